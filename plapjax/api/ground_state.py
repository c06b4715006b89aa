"""The lowest eigenpair with a boundary or a potential, and the proof that it is the lowest."""

import warnings
from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from plapjax._arrays import Array, Flag, NodeVector, Scalar, namespace
from plapjax._tracing import exportable, is_traced, known
from plapjax.api.arguments import Degenerate, checked_inputs, checked_plan, default_starts, with_starts
from plapjax.api.domain import Domain, eigenproblem_domain
from plapjax.api.node_data import Boundary
from plapjax.data.objects import OperandLike, as_operand
from plapjax.eigen.checks.data import EigenData
from plapjax.eigen.ground.search import ground_pair
from plapjax.errors import InputError
from plapjax.methods.solver import Solver
from plapjax.operators.base import may_be_grounded
from plapjax.solve.job import Inputs, Outcome, Plan, UnitProblem
from plapjax.solve.pace import Pace
from plapjax.solve.runner import Watch, run
from plapjax.solve.solution import Solution, Status, describe
from plapjax.solve.transforms.precision import LARGEST_FLOAT32

PROVED = 1e-4
NOTHING_HELD = "Give a boundary or a potential: without them the ground state is the null vector. See eigenpair."


class GroundState(Solution):
    """A `Solution` with a `lower_bound`: no vector has a lower quotient, even if the solve failed.

    The bound has no derivative.
    """

    lower_bound: Scalar = eqx.field(default=0.0, kw_only=True)

    @property
    def proved(self) -> Flag:
        """Whether the bracket is within 1e-4, so that no eigenvalue lies further below this one."""
        return (self.lower_bound >= (1 - PROVED) * self.eigenvalue) & (self.lower_bound > 0)

    @property
    def message(self) -> str:
        """The status in words, and whether the eigenvalue is proved lowest."""
        if np.ndim(self.status) or self.proved or self.status == int(Status.INVALID):
            return super().message
        bracket = f"the lowest lies between {float(self.lower_bound):.8g} and {float(self.eigenvalue):.8g}"
        return f"{super().message} The eigenvalue is not proved lowest: {bracket}."

    def __repr__(self) -> str:
        shown = {
            name: getattr(self, name) for name in ("eigenvalue", "lower_bound", "proved", "status", "steps", "gap")
        }
        return describe(self, **shown)


_BLANKS: list[Any] = [None] * 7
exportable(GroundState, lambda _: GroundState(*_BLANKS), added_at=len(_BLANKS))


def ground_state(
    graph: OperandLike,
    p: Scalar,
    *,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    measure: NodeVector | None = None,
    normalized: bool = False,
    solver: Solver | None = None,
    start: Float[Array, "nodes *count"] | None = None,
    start_p: Scalar | None = None,
    degenerate: Degenerate = "nan",
    throw: bool = False,
    progress: bool | None = None,
) -> GroundState:
    """The lowest eigenpair of `B'(w Phi_p(Bx)) + V Phi_p(x) = lambda mu Phi_p(x)`, with x = 0 on the boundary.

    The lowest eigenvalue lies between `lower_bound` and `eigenvalue`. If they are not within 1e-4, `proved` is false,
    and a plain call warns. It works under `jit` and `vmap`, and is differentiable in the weights, `p`, the potential
    and the measure.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix. Each component needs a boundary node or some
            potential. For a `SignedGraph`, `Mesh` or `Operator` the lowest is searched for, but no bound is proved, and
            `lower_bound` is 0.
        p: in (1, 10].
        boundary: the nodes that are held at 0, as a mask or a list of names.
        potential: V, not negative. Like the measure, it is one number or has an entry for each node.
        measure, normalized, solver, start, start_p, degenerate, throw, progress: as in `eigenpair`.

    Returns:
        A `Solution` with a `lower_bound`.

    Example:
        >>> found = pl.ground_state(nx.path_graph(4), 1.5, boundary=[0, 3])
        >>> round(float(found.lower_bound), 5), round(float(found.eigenvalue), 5)
        (1.0, 1.0)
    """
    graph = as_operand(graph)
    if boundary is None and potential is None and graph._has_positive_ground_state:
        raise InputError(NOTHING_HELD)
    domain = eigenproblem_domain(graph, normalized, measure, boundary, potential)
    plan = ground_plan(domain, solver, start, degenerate)
    found = lowest_held_pair(domain, p, solver, plan, Watch(throw, progress), start, start_p)
    if domain.graph.ordinary_graph is not None and not is_traced(found.status):
        values = known(found)
        if values.converged and not values.proved:
            warnings.warn(values.message, stacklevel=2)
    return found


def ground_plan(domain: Domain, solver: Solver | None, start: Any = None, degenerate: str = "nan") -> Plan:
    starts = 1 if domain.operand._has_positive_ground_state else default_starts(solver, start)
    return checked_plan(degenerate, starts)._replace(rescue=True)


def lowest_held_pair(
    domain: Domain, p: Scalar, solver: Solver | None, plan: Plan, watch: Watch, start: Any = None, start_p: Any = None
) -> GroundState:
    if not may_be_grounded(domain.graph):
        raise InputError(NOTHING_HELD)
    inputs = checked_inputs(domain.graph, domain.measure, p, solver, EigenData())
    found = domain.restored(run(_solve, *with_starts(domain, inputs, plan, start, start_p), watch))
    return _in_float32(found) if found.lower_bound.dtype == np.float32 else found


def _in_float32(found: GroundState) -> GroundState:
    """Rounding may have raised the bound."""
    with jax.debug_nans(False):
        bound = found.lower_bound if is_traced(found.lower_bound) else np.asarray(found.lower_bound)
        bound = namespace(bound).minimum(bound, np.float32(LARGEST_FLOAT32)) * np.float32(1 - 2**-22)
        return replace(found, lower_bound=jax.device_put(bound))


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    problem = UnitProblem.of(inputs, plan)
    problem = problem._replace(valid=problem.valid & (inputs.graph.null_space.dimension == 0))
    (solution, single, limits), bound = ground_pair(inputs, plan, problem, pace)
    result = GroundState(**vars(solution), lower_bound=namespace(bound).asarray(bound))
    return Outcome.of_one(result, single, limits)
