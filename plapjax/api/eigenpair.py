"""The second eigenpair of the p-Laplacian."""

from typing import Any, Literal

from jaxtyping import Float

from plapjax._arrays import Array, NodeVector, Scalar
from plapjax.api.arguments import Degenerate, checked_inputs, checked_plan, default_starts, with_starts
from plapjax.api.domain import Domain, eigenproblem_domain
from plapjax.data.objects import OperandLike
from plapjax.eigen.checks.data import EigenData
from plapjax.eigen.ground.search import ground_pair
from plapjax.methods.solver import Solver
from plapjax.operators.base import may_be_grounded
from plapjax.solve.job import Inputs, Outcome, Plan, UnitProblem
from plapjax.solve.pace import Pace
from plapjax.solve.runner import Watch, run
from plapjax.solve.solution import Solution


def eigenpair(
    graph: OperandLike,
    p: Scalar,
    *,
    solver: Solver | None = None,
    normalized: bool = False,
    measure: NodeVector | None = None,
    start: Float[Array, "nodes *count"] | None = None,
    start_p: Scalar | None = None,
    starts: int | Literal["auto"] | None = None,
    degenerate: Degenerate = "nan",
    throw: bool = False,
    progress: bool | None = None,
) -> Solution:
    """The second eigenpair of a connected graph: the lowest of the branch from p = 2 and of a search at `p`.

    It works under `jit` and `vmap`, and is differentiable in the weights, `p` and the measure. It computes in float64,
    and returns the precision of your program. The result is certified as an eigenpair, and `eigenvalue_bounds`
    proves how far below it the second eigenvalue can lie.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix; or a `SignedGraph`, `Mesh` or `Operator`. If it
            has no null vector, the pair is the very lowest.
        p: in (1, 10].
        solver: `SCF()` by default.
        normalized: weigh the nodes by their degrees.
        measure: weigh them by this instead: one number, or one for each node. It may be 0 at some, as in Steklov's
            problem.
        start: a vector to start from, in place of the Fiedler vector. With several as columns, it solves from each and
            keeps the lowest certified eigenvalue.
        start_p: where the continuation begins. The default is 2, or `p` itself if `start` is given.
        starts: "auto" also solves from the best few of many screened candidates, and keeps the lowest certified
            eigenvalue. 1 keeps to the branch from p = 2, which on random graphs ends higher in over half the solves.
            A number tries `starts - 1` random starts. The default is "auto" for the safeguarded `SCF`, and 1 with
            `start` or any other solver. The steps and the history are those of the start that is kept, and
            `history.levels()` also has the vector at p = 2.
        degenerate: the derivative at a multiple eigenvalue. "nan" gives NaN and a warning. "project" gives a
            subgradient of the eigenvalue, differentiates the vector across its null directions, and sets `projected`.
            It also solves a graph that only edges of weight 0 hold together.
        throw: raise `equinox.EquinoxRuntimeError` if the solve fails, under `jit` too. Otherwise check `converged`.
        progress: show a bar on a long solve outside `jit`. The default does so in a terminal or notebook.

    Returns:
        A `Solution`.

    Example:
        >>> graph = pl.Graph.from_networkx(nx.path_graph(6))
        >>> round(float(pl.eigenpair(graph, 1.5).eigenvalue), 5)
        0.35202
    """
    plan = checked_plan(degenerate, default_starts(solver, start) if starts is None else starts)
    domain = eigenproblem_domain(graph, normalized, measure, joined=plan.project)
    return second_pair(domain, p, solver, plan, Watch(throw, progress), start, start_p)


def second_pair(
    domain: Domain, p: Scalar, solver: Solver | None, plan: Plan, watch: Watch, start: Any = None, start_p: Any = None
) -> Solution:
    plan = plan._replace(rescue=plan.screened and may_be_grounded(domain.graph))
    inputs = checked_inputs(domain.graph, domain.measure, p, solver, EigenData())
    return run(_solve, *with_starts(domain, inputs, plan, start, start_p), watch)


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    return Outcome.of_one(*ground_pair(inputs, plan, UnitProblem.of(inputs, plan), pace)[0])
