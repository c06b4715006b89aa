"""Algorithm 3: follow the second eigenvector from p = 2 down to the target, and keep the history."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plapjax._arrays import TINY, Array, NodeVector, Scalar, namespace, notify, select, set_at, unit, while_loop
from plapjax.graphs.graph import Graph
from plapjax.problem.form1 import Form1, Pencil
from plapjax.problem.operator import apply_laplacian
from plapjax.problem.scalar import phi
from plapjax.solvers.base import Solver
from plapjax.solvers.driver import Event, Target, run_level
from plapjax.solvers.iterate import duality_gap
from plapjax.solvers.linalg.backends import Backend, Modes
from plapjax.solvers.linalg.krylov import Effort
from plapjax.solvers.solution import COLUMNS, History, Solution

HISTORY_ROWS = 4096
HALVINGS = 7

# Called with the steps so far, the level's p and the iterate, as NumPy values.
Observer = Callable[[Any, Any, NodeVector], None]


def ladder(solver: Solver) -> np.ndarray:
    """The values of p to stop at. Near 1, where a step of dp would be too long, p - 1 is halved instead."""
    even = np.round(np.arange(2, 1 + 1e-9, -solver.dp), 12)
    if solver.as_printed or solver.dp >= 1:
        return even
    return np.concatenate([even, 1 + (even[-1] - 1) / 2.0 ** np.arange(1, HALVINGS + 1)])


def linear_modes(graph: Graph, measure: NodeVector, backend: Backend, count: int = 2, rtol: float = 1e-10) -> Modes:
    """The lowest modes at p = 2; the first is the Fiedler vector."""
    return backend.lowest(Pencil(graph, graph.weights, measure), count, Effort(rtol, 1000))


def fix_sign(x: NodeVector) -> NodeVector:
    """Make the largest entry positive. The margin stops rounding from deciding between equal ones."""
    xp = namespace(x)
    return x * xp.where(x[xp.argmax(abs(x) >= 0.999 * abs(x).max())] < 0, -1.0, 1.0)


def _relative_residual(left: NodeVector, right: NodeVector, x: NodeVector) -> Scalar:
    xp = namespace(x)
    return xp.linalg.norm(left - (left @ x) / (right @ x) * right) / xp.maximum(xp.linalg.norm(left), TINY)


def _row(goal: Form1, event: Event, steps: Array) -> Array:
    form, point, x = event.form, event.point, event.point.x
    pencil = goal.pencil(x)
    row = {
        "step": steps,
        "p": form.p,
        "eigenvalue": form.quotient(x),
        "step_error": event.step_error,
        "residual": _relative_residual(apply_laplacian(goal.graph, goal.p, x), goal.measure * phi(x, goal.p), x),
        "regularized_residual": _relative_residual(pencil.apply(x), pencil.mass * x, x),
        "error": point.error,
        "gap": duality_gap(form, point),
        "delta": event.delta,
    }
    return namespace(x).asarray([row[name] for name in COLUMNS], float)


class _Course(NamedTuple):
    x: NodeVector
    p: Scalar
    gap: Scalar
    status: Array
    steps: Array
    table: tuple[Array, Array]
    levels: Array
    level_p: Array
    level_vectors: Array


def blank_history(solver: Solver, x: NodeVector) -> History:
    xp, levels = namespace(x), len(ladder(solver)) + 1
    columns = {name: xp.full(HISTORY_ROWS, np.nan) for name in COLUMNS}
    return History(**columns, level_p=xp.full(levels, np.nan), level_vectors=xp.full((levels, len(x)), np.nan))


def follow(
    solver: Solver, goal: Form1, start: NodeVector | None, start_p: Scalar, observer: Observer | None = None
) -> Solution:
    """Solve at `start_p`, then at each lower rung of the ladder, ending exactly on `goal.p`."""
    xp = namespace(goal.graph.weights)
    rungs, final = xp.asarray(ladder(solver)), Target.final(solver)
    loose = 0.0 if solver.as_printed else solver.level_tol
    passing = Target(xp.maximum(loose, final.tol), np.inf, xp.maximum(loose, final.settled_tol))
    linear_gap = np.nan
    if start is None:
        modes = linear_modes(goal.graph, goal.measure, solver.linear_algebra)
        start, linear_gap = modes.vectors[0], modes.spectral_gap

    def solve_level(course: _Course) -> _Course:
        below = xp.where(rungs < course.p - 1e-9, rungs, 1.0).max()
        p = xp.where(course.levels == 0, start_p, below)
        p = xp.where(p < goal.p + 1e-9, goal.p, p)

        def recorder(table: tuple[Array, Array], event: Event) -> tuple[Array, Array]:
            rows, used = table
            steps = course.steps + event.steps
            if observer is not None:
                notify(observer, steps, p, event.point.x)
            event = event._replace(delta=xp.where(used == 0, linear_gap, event.delta))
            return set_at(rows, xp.minimum(used, HISTORY_ROWS - 1), _row(goal, event, steps)), used + 1

        form = replace(goal, p=p)
        level = run_level(solver, form, course.x, select(xp, p == goal.p, final, passing), recorder, course.table)
        x = level.point.x
        return _Course(
            x,
            p,
            duality_gap(form, level.point),
            level.status,
            course.steps + level.steps,
            level.record,
            course.levels + 1,
            set_at(course.level_p, course.levels, p),
            set_at(course.level_vectors, course.levels, fix_sign(x)),
        )

    blank, zero, infinity = blank_history(solver, start), xp.zeros((), int), xp.full((), np.inf)
    table = xp.full((HISTORY_ROWS, len(COLUMNS)), np.nan), zero
    first = _Course(unit(start), infinity, infinity, zero, zero, table, zero, blank.level_p, blank.level_vectors)
    end = while_loop(xp, lambda course: course.p > goal.p, solve_level, first)
    columns = dict(zip(COLUMNS, end.table[0].T, strict=True))
    history = History(**columns, level_p=end.level_p, level_vectors=end.level_vectors)
    return Solution(goal.quotient(end.x), fix_sign(end.x), end.status, end.steps, end.gap, history)
