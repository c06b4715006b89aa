"""The loops of the paper's Algorithm 3, for every solver: over the levels of p, and over the steps on each.

The two are one flat loop with p in its state, so that each part is compiled once and the loop can be paused. A round
tests the iterate, and then either takes a step or leaves for the next level.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, Scalar, cond, namespace, paused_loop, select
from plapjax.solvers.base import Solver
from plapjax.solvers.paths.continuation import (
    SolvedLevels,
    first_level,
    ladder,
    long_step,
    next_level,
    predict,
)
from plapjax.solvers.paths.history import HistoryRows
from plapjax.solvers.paths.stopping import RUNNING, LevelProgress, Tolerances, judge
from plapjax.solvers.problems.base import LinearStart, Problem
from plapjax.solvers.problems.clipping import ClippedForm
from plapjax.solvers.problems.iterate import Iterate, assess
from plapjax.solvers.solution import COLUMNS, History, Solution, Status

_SCALED_COLUMNS = np.isin(COLUMNS, ("eigenvalue", "delta"))


class NextIterate(NamedTuple):
    """The vector that is tested next, and how it came about. `state` is the solver's own."""

    x: NodeVector
    level: LevelProgress
    state: Any
    step_error: Scalar = np.nan
    delta: Scalar = np.nan


class SolveState(NamedTuple):
    """The state of the loop. `reached` is the last finite iterate, and `gap` its duality gap.

    `single` is false if the start was one of several Fiedler vectors. With `dp="auto"`, `long_steps` holds until one
    has failed.
    """

    move: NextIterate
    reached: NodeVector
    solved: SolvedLevels
    table: HistoryRows | None
    needs_start: Flag
    gap: Scalar = np.inf
    status: Count = RUNNING
    steps: Count = 0
    single: Flag = True
    long_steps: Flag = True

    @property
    def levels_done(self) -> Count:
        return self.solved.used


def begin(
    solver: Solver, goal: Problem, x: NodeVector, start_p: Scalar, linear: Flag, state: Any, record: bool = True
) -> SolveState:
    """A solve from x or, if `linear`, from the Fiedler vector. `state` gives only the shape of the solver's."""
    x = goal.normalized(x, x)
    levels = len(ladder(solver)) + 1
    table = HistoryRows.empty(x, levels * solver.rows_per_level) if record else None
    first = NextIterate(x, LevelProgress(first_level(start_p, goal.p)), state)
    return SolveState(first, x, SolvedLevels.empty(x, levels), table, linear)


def advance(solver: Solver, goal: Problem, run: SolveState, rounds: Scalar = np.inf) -> SolveState:
    """Run to the end, or pause after this many rounds."""
    xp = namespace(run.reached)
    run = _started(solver, goal, run)
    return paused_loop(xp, lambda state: state.status == RUNNING, partial(_round, solver, goal), run, rounds)


def _started(solver: Solver, goal: Problem, run: SolveState) -> SolveState:
    """At p = 2 the problem is linear, and its solution is the start."""
    xp = namespace(run.reached)

    given = LinearStart(run.move.x, run.move.delta, run.single)
    x, delta, single = cond(
        xp, run.needs_start, lambda: goal.linear_start(solver.linear_algebra, given.x), lambda: given
    )
    broke_down = run.needs_start & ~xp.isfinite(x.sum())
    status = xp.where(broke_down, int(Status.NONFINITE), run.status)
    return run._replace(move=run.move._replace(x=x, delta=delta), status=status, needs_start=False, single=single)


def _round(solver: Solver, goal: Problem, run: SolveState) -> SolveState:
    xp = namespace(run.reached)
    move = run.move
    last = move.level.p == goal.p
    form = goal if xp is np and last else goal.at(move.level.p)

    point = assess(form, solver.linear_algebra, move.x, form.accuracy)
    tested = form.levelled(move.x)
    gap = form.true_gap(point, tested)
    target = Tolerances.of(solver, last)
    level = move.level.after(point)
    status = judge(target, level, solver.max_steps, point.error, gap)

    if run.table is not None:
        row = {"step": run.steps, "p": form.p, "step_error": move.step_error, "delta": move.delta, "gap": gap}
        table = run.table.extended(goal, move.x, eigenvalue=form.value(move.x), error=point.error, **row)
        run = run._replace(table=table)
    reached, gap = select(xp, xp.isfinite(point.error), (tested, gap), (run.reached, run.gap))
    run = run._replace(move=move._replace(level=level), reached=reached, gap=gap)

    going = status == RUNNING
    if solver.dp == "auto":
        strayed = run.long_steps & goal.has_left_branch(move.x, run.solved.latest[1])
        run = _back_to_last_level(run, strayed)
        going &= ~strayed
        last &= ~strayed
    point = point._replace(tol=target.tol, idle=level.idle)
    move, solved = cond(xp, going, partial(_step, solver, form, point, run), partial(_leave, solver, goal, run))
    steps = run.steps + solver.stride * going
    return run._replace(move=move, solved=solved, steps=steps, status=xp.where(last, status, RUNNING))


def _step(solver: Solver, form: Problem, point: Iterate, run: SolveState) -> tuple[NextIterate, SolvedLevels]:
    """The body of the inner loop."""
    xp = namespace(point.x)
    level = run.move.level
    state = cond(xp, level.steps == 0, lambda: solver.init(form, point.x), lambda: run.move.state)
    x, state = solver.step(form, point, state)
    x = form.normalized(x, point.x)
    level = level._replace(steps=level.steps + solver.stride)
    return NextIterate(x, level, state, xp.linalg.norm(x - point.x), solver.spectral_gap(state)), run.solved


def _leave(solver: Solver, goal: Problem, run: SolveState) -> tuple[NextIterate, SolvedLevels]:
    """The body of the outer loop. The paper starts a level from the last one's vector; a prediction saves steps."""
    xp = namespace(run.reached)
    old_p = run.move.level.p
    solved = run.solved.extended(old_p, run.reached)
    p = next_level(ladder(solver), old_p, goal.p)
    if solver.dp == "auto":
        p = xp.where(run.long_steps, long_step(ladder(solver), old_p, goal.p), p)
    x = run.reached
    if not solver.continues_as_printed:
        x = cond(xp, old_p == goal.p, lambda: run.reached, lambda: predict(goal.at(p), solved))
    return NextIterate(x, LevelProgress(p), run.move.state), solved


def _back_to_last_level(run: SolveState, wanted: Flag) -> SolveState:
    """If `wanted`, as if that level had just ended, with short steps to follow."""
    xp = namespace(run.reached)
    p, x = select(xp, wanted, run.solved.latest, (run.move.level.p, run.reached))
    move = run.move._replace(level=run.move.level._replace(p=p))
    solved = run.solved._replace(used=run.solved.used - xp.where(wanted, 1, 0))
    return run._replace(move=move, reached=x, solved=solved, long_steps=run.long_steps & xp.logical_not(wanted))


def conclude(goal: ClippedForm, run: SolveState, scale: Scalar) -> Solution:
    """The solution at the end, with its eigenvalues multiplied by `scale`. The runner fixes the signs."""
    assert run.table is not None
    xp = namespace(run.reached)
    table = run.table.rows * xp.where(_SCALED_COLUMNS, scale, 1.0)
    return Solution(
        eigenvalue=scale * goal.true_quotient(run.reached),
        eigenvector=run.reached,
        status=xp.asarray(run.status),
        steps=xp.asarray(run.steps),
        gap=xp.asarray(run.gap),
        history=History(table, run.solved.p, run.solved.vectors),
        projected=xp.asarray(False),
    )
