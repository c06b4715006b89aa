"""The lowest eigenpair with a boundary or a potential, and the proof that it is the lowest."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np

from plapjax._arrays import NodeVector, Scalar, exportable, is_traced, namespace
from plapjax.errors import InputError
from plapjax.graphs.graph import GraphLike
from plapjax.solvers.base import Solver
from plapjax.solvers.domain import Boundary, eigenproblem_domain
from plapjax.solvers.job import Degenerate, Inputs, Outcome, Plan, UnitProblem, checked_inputs, checked_plan
from plapjax.solvers.paths.lowest import ground_pair
from plapjax.solvers.solution import Solution, describe
from plapjax.solvers.transforms.pacing import Observer, Pace
from plapjax.solvers.transforms.runner import run


class GroundState(Solution):
    """A `Solution` with a `lower_bound`: no vector has a lower quotient, even if the solve failed.

    The bound has no derivative.
    """

    lower_bound: Scalar = eqx.field(default=0.0, kw_only=True)

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in ("eigenvalue", "lower_bound", "status", "steps", "gap")}
        return describe(self, **shown)


_BLANKS: list[Any] = [None] * 7
exportable(GroundState, lambda _: GroundState(*_BLANKS))


def ground_state(
    graph: GraphLike,
    p: Scalar,
    *,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    measure: NodeVector | None = None,
    normalized: bool = False,
    solver: Solver | None = None,
    degenerate: Degenerate = "nan",
    throw: bool = False,
    progress: bool | None = None,
) -> GroundState:
    """The lowest eigenpair of `B'(w Phi_p(Bx)) + V Phi_p(x) = lambda mu Phi_p(x)`, with x = 0 on the boundary.

    The lowest eigenvalue lies between `lower_bound` and `eigenvalue`. It works under `jit` and `vmap`, and is
    differentiable in the weights, `p`, the potential and the measure.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix. Each component needs a boundary node or some
            potential.
        p: in (1, 10].
        boundary: the nodes that are held at 0, as a mask or a list of names.
        potential: V, not negative. Like the measure, it is one number or has an entry for each node.
        measure, normalized, solver, degenerate, throw, progress: as in `eigenpair`.

    Returns:
        A `Solution` with a `lower_bound`.

    Example:
        >>> found = pl.ground_state(nx.path_graph(4), 1.5, boundary=[0, 3])
        >>> round(float(found.lower_bound), 5), round(float(found.eigenvalue), 5)
        (1.0, 1.0)
    """
    options: dict[str, Any] = {"measure": measure, "normalized": normalized, "degenerate": degenerate, "throw": throw}
    return observed_ground_state(graph, p, solver, None, boundary, potential, progress=progress, eager=False, **options)


def observed_ground_state(
    graph: GraphLike,
    p: Scalar,
    solver: Solver | None,
    observer: Observer | None,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    measure: NodeVector | None = None,
    normalized: bool = False,
    degenerate: str = "nan",
    throw: bool = False,
    progress: bool | None = None,
    eager: bool = True,
) -> GroundState:
    """The observer sees the vectors on the nodes of the grounded graph."""
    if boundary is None and potential is None:
        raise InputError("Give a boundary or a potential: without them the ground state is constant. See eigenpair.")
    plan = checked_plan(normalized, degenerate)
    domain = eigenproblem_domain(graph, plan.normalized, measure, boundary, potential)
    inputs = checked_inputs(domain, p, solver)
    found = domain.restored(run(_solve, inputs, plan._replace(normalized=False), throw, progress, observer, eager))
    return replace(found, lower_bound=_rounded_down(found.lower_bound))


def _rounded_down(bound: Scalar) -> Scalar:
    """Rounding to float32 may have raised it."""
    if namespace(bound).asarray(bound).dtype != np.float32:
        return bound
    lowered = (bound if is_traced(bound) else np.asarray(bound)) * np.float32(1 - 2**-22)
    return jax.device_put(lowered)


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    (solution, single), limits, bound = ground_pair(inputs, plan, UnitProblem.of(inputs, plan), pace)
    result = GroundState(**vars(solution), lower_bound=namespace(bound).asarray(bound))
    return Outcome.of_one(result, single, limits)
