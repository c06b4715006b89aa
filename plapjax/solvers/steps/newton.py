"""Newton's direction, with the edge flow as an unknown of its own."""

from typing import NamedTuple

from plapjax._arrays import TINY, EdgeVector, NodeVector, Scalar, inner, namespace
from plapjax.solvers.linalg.backend import LARGEST_DENSE, Backend
from plapjax.solvers.problems.base import Problem

ROUGH_SOLVE = 1e-2  # among ties a step gains two digits at most, and the line search judges it anyway


class Newton(NamedTuple):
    """A direction, the flow that it predicts at the solution, and its relative size in the norm of N."""

    direction: NodeVector
    flow: EdgeVector
    size: Scalar


def _forcing(backend: Backend, error: Scalar, tol: Scalar, rough: bool) -> Scalar:
    """The relative residual that the linear solve may leave.

    A `rough` solve can leave a saddle by another way, so it is not for sizes at which the back ends must agree.
    """
    if rough and backend.prefers_host:
        return ROUGH_SOLVE
    xp = namespace(error, tol)
    enough = backend.prefers_host * 0.03 * tol / xp.maximum(error, TINY)
    return xp.minimum(1e-3, xp.maximum(0.1 * error, enough))


def newton(
    form: Problem, backend: Backend, x: NodeVector, flow: EdgeVector, error: Scalar, tol: Scalar, descend: bool = True
) -> Newton:
    """From x, whose `error` is known roughly, and an earlier prediction of the flow, toward an error of `tol`."""
    xp = namespace(x)
    state = form.imbalance(x)
    jacobians, flow_of = form.linearized(x, state.pencil, flow)
    effort = backend.effort_for(_forcing(backend, error, tol, descend and len(x) > LARGEST_DENSE))
    direction = form.solve_newton(backend, x, state, jacobians, error, effort, descend)
    change = form.graph.differences(direction)
    size = xp.sqrt(inner(state.pencil.conductance * change, change) / xp.maximum(state.work, TINY))
    return Newton(direction, state.flow + flow_of(change), size)
