"""The second eigenpair of the p-Laplacian."""

from typing import Any, Literal

from plapjax._arrays import NodeVector, Scalar
from plapjax.graphs.graph import GraphLike
from plapjax.solvers.base import Solver
from plapjax.solvers.domain import eigenproblem_domain
from plapjax.solvers.job import Degenerate, Inputs, Outcome, Plan, UnitProblem, checked_inputs, checked_plan
from plapjax.solvers.paths.lowest import lowest_pair
from plapjax.solvers.solution import Solution
from plapjax.solvers.transforms.pacing import Observer, Pace
from plapjax.solvers.transforms.runner import run


def eigenpair(
    graph: GraphLike,
    p: Scalar,
    *,
    solver: Solver | None = None,
    normalized: bool = False,
    measure: NodeVector | None = None,
    start: NodeVector | None = None,
    start_p: Scalar | None = None,
    starts: int | Literal["auto"] = 1,
    degenerate: Degenerate = "nan",
    throw: bool = False,
    progress: bool | None = None,
) -> Solution:
    """Follow the second eigenpair of a connected graph from p = 2 to `p`.

    It works under `jit` and `vmap`, and is differentiable in the weights, `p` and the measure. It computes in float64,
    and returns the precision of your program. The result is a critical point of F_p, not always the global minimum.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        solver: `SCF()` by default.
        normalized: weigh the nodes by their degrees.
        measure: weigh them by this instead: one positive number, or one for each node.
        start: a vector to start from, in place of the Fiedler vector.
        start_p: where the continuation begins. The default is 2, or `p` itself if `start` is given.
        starts: "auto" also solves from the best three of many screened cuts, and keeps the lowest certified
            eigenvalue. Use it when the value must be the second eigenvalue: on random regular, small-world and
            scale-free graphs, one start ends above it in over half the solves. A number tries `starts - 1` random
            starts instead. The steps and the history are those of the start that is kept.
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
    plan = checked_plan(normalized, degenerate, starts)
    domain = eigenproblem_domain(graph, plan.normalized, measure, joined=plan.project)
    return run(_solve, checked_inputs(domain, p, solver, start, start_p), plan, throw, progress)


def observed_eigenpair(
    graph: GraphLike,
    p: Scalar,
    solver: Solver,
    observer: Observer | None,
    normalized: bool = False,
    starts: int | str = 1,
    degenerate: str = "nan",
    throw: bool = False,
    measure: NodeVector | None = None,
    **options: Any,
) -> Solution:
    """With or without an observer it runs the same program, so that one call can compile for the other."""
    plan = checked_plan(normalized, degenerate, starts)
    domain = eigenproblem_domain(graph, plan.normalized, measure, joined=plan.project)
    return run(_solve, checked_inputs(domain, p, solver, **options), plan, throw, None, observer, eager=True)


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    (solution, single), limits = lowest_pair(inputs, plan, UnitProblem.of(inputs, plan), pace)
    return Outcome.of_one(solution, single, limits)
