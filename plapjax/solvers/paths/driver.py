"""The one loop that runs every solver through the levels of p, and the stopping test they share.

The loop has p in its state and one stopping test in its body, so that it compiles quickly and can be paused.
"""

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, Scalar, cond, namespace, paused_loop, select, unit
from plapjax.graphs.graph import on_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import HISTORY_ROWS, Solver
from plapjax.solvers.paths.clipping import ClippedForm
from plapjax.solvers.paths.continuation import SolvedLevels, first_level, ladder, next_level, predict, start_modes
from plapjax.solvers.paths.history import HistoryRows
from plapjax.solvers.solution import COLUMNS, History, Solution, Status
from plapjax.solvers.steps.iterate import Iterate, assess

RUNNING = -1
DEFAULT_TOL = 1e-10
REGULARIZED_TOL = 1e-5  # with an error this small, a large gap is the fault of `a`, not of the solver
SETTLED = 4  # stopping tests in a row without progress before `settled_tol` applies
PATIENCE = 25  # stopping tests in a row without progress before a solve counts as stalled
SMALLEST_RELATIVE_GAP = 1e-7  # two eigenvalues any nearer count as one
_SCALED_COLUMNS = np.isin(COLUMNS, ("eigenvalue", "delta"))


class Tolerances(NamedTuple):
    """When a level is done. `settled_tol` replaces `tol` once the error has stopped falling."""

    tol: Scalar
    gap_tol: Scalar
    settled_tol: Scalar

    @classmethod
    def of(cls, solver: Solver, last: Flag) -> "Tolerances":
        xp = namespace(last, solver.tol, solver.level_tol, solver.gap_tol)
        tol, settled_tol = (DEFAULT_TOL, solver.settled_tol) if solver.tol is None else (solver.tol, solver.tol)
        loose = xp.where(last | solver.as_printed, 0.0, solver.level_tol)
        return cls(xp.maximum(loose, tol), xp.where(last, solver.gap_tol, np.inf), xp.maximum(loose, settled_tol))


class LevelProgress(NamedTuple):
    """The progress at one value of p. `idle` counts the stopping tests since the last gain."""

    p: Scalar
    steps: Count = 0
    lowest_error: Scalar = np.inf
    lowest_eigenvalue: Scalar = np.inf
    idle: Count = 0

    def after(self, point: Iterate) -> "LevelProgress":
        xp = namespace(point.x)
        sharper = point.error < 0.9 * self.lowest_error
        lower = point.eigenvalue < (1 - 1e-9) * self.lowest_eigenvalue
        return self._replace(
            lowest_error=xp.where(sharper, point.error, self.lowest_error),
            lowest_eigenvalue=xp.where(lower, point.eigenvalue, self.lowest_eigenvalue),
            idle=xp.where(sharper | lower, 0, self.idle + 1),
        )


def judge(target: Tolerances, level: LevelProgress, spent: Flag, error: Scalar, gap: Scalar) -> Count:
    """The status of an iterate, which never depends on the length of a step."""
    xp = namespace(error)
    accurate = error <= xp.where((level.idle >= SETTLED) | spent, target.settled_tol, target.tol)
    status = xp.where(level.idle >= PATIENCE, int(Status.STALLED), xp.where(spent, int(Status.MAX_STEPS), RUNNING))
    status = xp.where((status != RUNNING) & accurate & (error <= REGULARIZED_TOL), int(Status.UNCERTIFIED), status)
    status = xp.where(accurate & (gap <= target.gap_tol), int(Status.CONVERGED), status)
    return xp.where(xp.isfinite(error), status, int(Status.NONFINITE))


class NextIterate(NamedTuple):
    """The vector that is tested next, and how it came about."""

    x: NodeVector
    level: LevelProgress
    state: Any
    step_error: Scalar = np.nan
    delta: Scalar = np.nan


class SolveState(NamedTuple):
    """The state of the loop. `reached` is the last finite iterate, and `gap` its duality gap.

    `single` is false if the start was one of several Fiedler vectors. Only a `ClippedForm` gets a gap.
    """

    move: NextIterate
    reached: NodeVector
    gap: Scalar
    status: Count
    steps: Count
    solved: SolvedLevels
    table: HistoryRows | None
    needs_start: Flag
    single: Flag

    @property
    def levels_done(self) -> Count:
        return self.solved.used


def begin(
    solver: Solver, goal: Form1, x: NodeVector, start_p: Scalar, linear: Flag, state: Any, record: bool = True
) -> SolveState:
    """A solve from x or, if `linear`, from the Fiedler vector. `state` gives only the shape of the solver's."""
    xp = namespace(x)
    levels = len(ladder(solver)) + 1
    x = unit(x)
    solved = SolvedLevels(xp.full(levels, np.nan), xp.full((levels, len(x)), np.nan), 0)
    shape = min(HISTORY_ROWS, levels * solver.rows_per_level), len(COLUMNS)
    table = HistoryRows(xp.full(shape, np.nan), 0) if record else None
    return SolveState(
        NextIterate(x, LevelProgress(first_level(start_p, goal.p)), state),
        x,
        np.inf,
        RUNNING,
        0,
        solved,
        table,
        linear,
        True,
    )


def _started(solver: Solver, goal: Form1, run: SolveState) -> SolveState:
    def fiedler() -> tuple[NodeVector, Scalar, Flag]:
        modes = start_modes(goal, solver.linear_algebra)
        return unit(modes.vectors[0]), modes.spectral_gap, modes.spectral_gap > SMALLEST_RELATIVE_GAP * modes.values[0]

    move = run.move
    xp = namespace(run.reached)
    x, delta, single = cond(xp, run.needs_start, fiedler, lambda: (move.x, move.delta, run.single))
    status = xp.where(xp.isfinite(x.sum()) | xp.logical_not(run.needs_start), run.status, int(Status.NONFINITE))
    return run._replace(move=move._replace(x=x, delta=delta), status=status, needs_start=False, single=single)


def _round(solver: Solver, goal: Form1, run: SolveState) -> SolveState:
    """Test the vector. Then take a step, or else go on to the next level."""
    move = run.move
    xp = namespace(run.reached)
    table = run.table
    last = move.level.p == goal.p
    form = goal if xp is np and last else goal.at(move.level.p)
    target = Tolerances.of(solver, last)
    point = assess(form, solver.linear_algebra, move.x, form.accuracy if isinstance(form, ClippedForm) else 0.0)
    level = move.level.after(point)
    tested = move.x
    gap = cast(Scalar, 0.0)
    if isinstance(form, ClippedForm):
        gap = form.true_gap(point, tested := form.levelled(move.x))
    status = judge(target, level, level.steps >= solver.max_steps, point.error, gap)
    if table is not None:
        row = {"step": run.steps, "p": form.p, "step_error": move.step_error, "delta": move.delta}
        table = table.extended(goal, move.x, eigenvalue=form.quotient(move.x), error=point.error, gap=gap, **row)
    reached, gap = select(xp, xp.isfinite(point.error), (tested, gap), (run.reached, run.gap))

    def step() -> tuple[NextIterate, SolvedLevels]:
        state = cond(xp, level.steps == 0, lambda: solver.init(form, move.x), lambda: move.state)
        x, state = solver.step(form, point._replace(tol=target.tol, idle=level.idle), state)
        x = on_nodes(goal.graph, xp.asarray(x))
        x = unit(x) * xp.where(x @ move.x < 0, -1.0, 1.0)
        stepped = level._replace(steps=level.steps + solver.stride)
        return NextIterate(x, stepped, state, xp.linalg.norm(x - move.x), solver.spectral_gap(state)), run.solved

    def leave() -> tuple[NextIterate, SolvedLevels]:
        solved = run.solved.extended(form.p, reached)
        p = next_level(ladder(solver), form.p, goal.p)
        x = reached
        if not solver.as_printed:
            x = cond(xp, last, lambda: reached, lambda: predict(goal.at(p), solved))
        return NextIterate(x, LevelProgress(p), move.state), solved

    following, solved = cond(xp, status == RUNNING, step, leave)
    steps = run.steps + solver.stride * (status == RUNNING)
    return SolveState(following, reached, gap, xp.where(last, status, RUNNING), steps, solved, table, False, run.single)


def advance(solver: Solver, goal: Form1, run: SolveState, rounds: Scalar = np.inf) -> SolveState:
    """Run to the end, or pause after this many stopping tests."""
    xp = namespace(run.reached)
    run = _started(solver, goal, run)
    return paused_loop(xp, lambda state: state.status == RUNNING, partial(_round, solver, goal), run, rounds)


def conclude(goal: ClippedForm, run: SolveState, scale: Scalar) -> Solution:
    """The solution at the end, with its eigenvalues multiplied by `scale`. The runner fixes the signs."""
    assert run.table is not None
    xp = namespace(run.reached)
    x = run.reached
    solved = run.solved
    history = History(run.table.rows * xp.where(_SCALED_COLUMNS, scale, 1.0), solved.p, solved.vectors)
    status, steps, gap = (xp.asarray(each) for each in (run.status, run.steps, run.gap))
    return Solution(scale * goal.true_quotient(x), x, status, steps, gap, history, xp.asarray(False))
