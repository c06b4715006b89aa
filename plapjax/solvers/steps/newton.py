"""Newton's direction for the eigenproblem, with the edge flow as an unknown of its own."""

from typing import NamedTuple

from plapjax._arrays import TINY, EdgeVector, NodeVector, Scalar, namespace
from plapjax.graphs.graph import differences
from plapjax.problem.form1 import Form1
from plapjax.solvers.linalg.backend import Backend, seeded_noise
from plapjax.solvers.linalg.krylov import Hessian
from plapjax.solvers.steps.iterate import imbalance

LEAST_DAMPING = 1e-5
MOST_DAMPING = 1e-2
JITTER = 1e-3


class Newton(NamedTuple):
    """A direction, the flow that it predicts at the solution, and its relative size in the norm of N."""

    direction: NodeVector
    flow: EdgeVector
    size: Scalar


def newton(
    form: Form1, backend: Backend, x: NodeVector, flow: EdgeVector, error: Scalar, tol: Scalar, descend: bool = True
) -> Newton:
    """From x, whose `error` is known roughly, and an earlier prediction of the flow, toward an error of `tol`.

    With `descend`, it leaves a saddle along negative curvature. On a symmetric graph rounding would choose the way,
    so fixed noise does; and damping that falls with the error stops it from drifting along a continuum of solutions.
    """
    xp = namespace(x)
    state = imbalance(form, x)
    jacobians = form.jacobians(x, flow=flow)
    enough = backend.prefers_host * 0.03 * tol / xp.maximum(error, TINY)
    effort = backend.effort_for(xp.minimum(1e-3, xp.maximum(0.1 * error, enough)))
    if form.has_source:  # the energy is convex, and nothing needs deflating
        direction = backend.solve(jacobians, state.residual, effort.rtol)
    else:
        # At a saddle, damping would change the sign of a small curvature.
        damped = state.eigenvalue * (1 - (xp.clip(10 * error, LEAST_DAMPING, MOST_DAMPING) if descend else 1e-9))
        load = state.residual * (1 + JITTER * seeded_noise(1, len(x))[0] * xp.minimum(error, 1.0))
        hessian = Hessian(jacobians, damped, x, state.pencil.mass * x)
        direction = backend.solve_hessian(hessian, load, effort, descend).vector
    change = differences(form.graph, direction)
    size = xp.sqrt((state.pencil.conductance * change) @ change / xp.maximum(state.energy, TINY))
    return Newton(direction, state.flow + jacobians.conductance * change, size)
