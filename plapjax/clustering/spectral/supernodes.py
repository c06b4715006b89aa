"""Follow one start toward p = 1, merging nodes as their values come together, and keep the best sweep."""

from collections.abc import Callable, Sequence

import numpy as np

from plapjax._arrays import NodeVector, unit
from plapjax.clustering.bisection import Bisection, Candidate, best_of
from plapjax.clustering.sweep import best_threshold
from plapjax.linalg.sparse import Sparse
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver, with_backend, with_options
from plapjax.operators.graph import Graph
from plapjax.operators.topology import components
from plapjax.problem.eigen import Eigenproblem
from plapjax.problem.scaling import sharpness
from plapjax.solve.runner import run_level
from plapjax.solve.stopping import level_tolerance

MERGE_BELOW = 3e-4  # an edge is merged when its difference is this small, relative to the range of x
WORTH_MERGING = 0.9  # with more of the nodes left than this, contracting costs more than it saves


def _quick_solver(graph: Graph) -> Solver:
    """A cut needs far less accuracy than an eigenpair: a few inverse steps a level, each solved roughly."""
    backend = Sparse(rtol=0.1, max_iterations=3).on_host(
        graph, most_spread=np.inf
    )  # over one level, the pencil changes little
    return SCF(directions=("inverse",), max_steps=3, tol=1e-3, a=1e6 * graph.num_nodes**0.5, backend=backend)


def _solve_level(task: Bisection, x: NodeVector, p: float, solver: Solver | None) -> NodeVector:
    solver = _quick_solver(task.graph) if solver is None else with_backend(solver, task.graph)
    if solver.tol is None:
        solver = with_options(solver, tol=level_tolerance(solver))
    form = Eigenproblem(task.graph, task.measure, p, sharpness(solver.a, task.graph))
    return run_level(solver, form, form.centre(x, 1e-3))


def swept(task: Bisection, x: NodeVector) -> Candidate:
    side, profile = best_threshold(task, x)
    return Candidate(task.score(side) if np.isfinite(profile.min()) else np.inf, side)


def descend(
    task: Bisection, x: NodeVector, levels: Sequence[float], solver: Solver | None, report: Callable[[float], None]
) -> Candidate:
    """The best sweep at any of the `levels` of p, starting from x. `report` hears each level's share of the work."""
    best = Candidate(np.inf, np.zeros(task.size, bool))
    owner = np.arange(task.size)
    for p in levels:
        x = _solve_level(task, unit(x), p, solver)
        score, side = swept(task, x)
        best = best_of(best, Candidate(score, side[owner]))
        report(1 / len(levels))
        if solver is not None and not solver.runs_on_host:
            continue  # every new shape would compile again
        count, groups = components(task.graph, abs(task.graph.differences(x)) < MERGE_BELOW * np.ptp(x))
        if count == 2:
            break
        if 2 < count < WORTH_MERGING * task.size:
            merged = task.merged(groups, count)
            task, owner, x = merged, groups[owner], np.bincount(groups, task.measure * x) / merged.measure
    return best
