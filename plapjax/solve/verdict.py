"""The test of an iterate, which is by the inverse step or by the solve that gives Newton's direction."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, namespace
from plapjax._loops import cond, select
from plapjax.linalg.backend import Backend
from plapjax.linalg.kept import KeptFactor
from plapjax.methods.newton import CONCAVE_SIZE, MINIMUM, Guess, Newton, newton
from plapjax.methods.solver import Solver
from plapjax.problem.base import Gap, Problem
from plapjax.problem.iterate import Iterate, assess
from plapjax.solve.levels import back_to_last_level
from plapjax.solve.solution import Status
from plapjax.solve.state import SolveState
from plapjax.solve.stopping import (
    MOST_ROUGH_STEPS,
    ROUGH_LEVEL_SIZE,
    RUNNING,
    LevelProgress,
    Tolerances,
    judge,
    takes_rough_levels,
)

LONGEST_LAST_STEP = 30.0  # tolerances


class Candidate(NamedTuple):
    """The iterate x of a level's `form`, the vector that would be `reported` for it, and the level's `target`."""

    form: Problem
    x: NodeVector
    reported: NodeVector
    level: LevelProgress
    target: Tolerances


class Verdict(NamedTuple):
    """`status` is a `Status`, or `RUNNING`."""

    point: Iterate
    level: LevelProgress
    gap: Gap
    status: Count
    newton: Newton | None = None


def _by_inverse_step(candidate: Candidate, backend: Backend) -> Verdict:
    form = candidate.form
    point = assess(form, backend, candidate.x, form.accuracy)
    gap = form.true_gap(candidate.reported, point.balanced_flow)
    level = candidate.level.after(point)
    return Verdict(point, level, gap, judge(candidate.target, level, point.error, gap.total))


def _by_newton_step(candidate: Candidate, factor: KeptFactor, guess: Guess, rough: Flag, recorded: bool) -> Verdict:
    """The inverse step is solved for only to confirm the end of a level, or as a direction where Newton's fails.

    A `rough` level needs neither. Unless it is `recorded`, the gap is measured only when the error is small enough.
    """
    form, x, reported, level, target = candidate
    xp = namespace(x)
    step = newton(form, x, factor, guess.hurried(level.idle > 0), MINIMUM, xp.minimum(target.tol, target.gap_tol))
    state = step.imbalance
    backend = step.factor.backend
    # Along a soft direction Newton's step stays long when the inverse step is short, and is then worth taking.
    error = xp.maximum(xp.maximum(step.guess.error, step.guess.size / LONGEST_LAST_STEP), step.guess.bluntness * ~rough)
    point = Iterate(step.x, state.pencil, state.value, state.residual, 0 * x, error, backend, state.flow)
    # Errors at different widths of softabs do not compare.
    level = select(xp, step.guess.bluntness == guess.bluntness, level, LevelProgress(level.p, level.steps)).after(point)

    def predicted_gap() -> Gap:
        # Any flow gives a bound, and far from a solution the iterate's own gives the better one.
        return form.true_gap(reported, xp.where(step.guess.size < CONCAVE_SIZE, step.guess.flow, state.flow))

    may_end = ~rough & (judge(target, level, error, 0.0) != RUNNING)
    gap = predicted_gap() if recorded else cond(xp, may_end, predicted_gap, lambda: Gap(np.inf))
    status = judge(target, level, error, xp.where(rough, 0.0, gap.in_cells))

    def confirmed() -> tuple:
        exact = assess(form, backend, x, form.accuracy)
        flow = exact.balanced_flow
        gap = form.true_gap(reported, flow)
        return exact.correction, exact.error, flow, gap, judge(target, level, exact.error, gap.total)

    wanted = ((status != RUNNING) & ~rough) | step.is_failing(level.idle)
    estimated = point.correction, error, step.guess.flow, gap, status
    correction, error, flow, gap, status = cond(xp, wanted, confirmed, lambda: estimated)
    step = step._replace(guess=step.guess._replace(flow=flow))
    return Verdict(point._replace(correction=correction, error=error), level, gap, status, step)


def _noted(goal: Problem, run: SolveState, candidate: Candidate, verdict: Verdict) -> SolveState:
    """With the verdict in the history and in the state."""
    xp = namespace(run.reached)
    move = run.move
    error = verdict.point.error
    gap = verdict.gap.total
    if run.table is not None:
        row = {"step": run.steps, "p": candidate.form.p, "step_error": move.step_error, "delta": move.delta}
        table = run.table.extended(goal, move.x, eigenvalue=verdict.gap.quotient, error=error, gap=gap, **row)
        run = run._replace(table=table)
    reached, gap = select(xp, xp.isfinite(error), (candidate.reported, gap), (run.reached, run.gap))
    factor = verdict.newton and verdict.newton.factor
    return run._replace(move=move._replace(level=verdict.level), reached=reached, gap=gap, factor=factor)


class Turn(NamedTuple):
    """What a round does after its test of the `point`. `status` is that of the whole solve."""

    form: Problem
    point: Iterate
    newton: Newton | None
    takes_step: Flag
    ends_level: Flag
    status: Count


def tested(solver: Solver, goal: Problem, run: SolveState) -> tuple[SolveState, Turn]:
    """The state with the test in its history, and what follows from it."""
    xp = namespace(run.reached)
    move = run.move
    last = move.level.p == goal.p
    form = goal if xp is np and last else goal.at(move.level.p)
    rough = xp.logical_not(last) & takes_rough_levels(solver)
    candidate = Candidate(form, move.x, form.levelled(move.x), move.level, Tolerances.of(solver, last))
    if run.factor is None or move.guess is None:
        verdict = _by_inverse_step(candidate, solver.linear_algebra)
    else:
        verdict = _by_newton_step(candidate, run.factor, move.guess, rough, run.table is not None)
    run = _noted(goal, run, candidate, verdict)
    point, level, gap, status, step = verdict
    if run.rival is not None and step is not None:
        status = xp.where(last & run.rival.outruns(move.x, gap.quotient, step), int(Status.DUPLICATE), status)
    going = xp.equal(status, RUNNING)
    if solver.dp == "auto":
        strayed = run.long_steps & goal.has_left_branch(move.x, run.solved.latest[1])
        run = back_to_last_level(run, strayed)
        going &= ~strayed
        last &= ~strayed
    ends_level = ~going
    if step is not None:
        # The step that shows a rough level to be done is taken all the same, since its solve is paid for.
        ends_level |= rough & ((step.guess.size <= ROUGH_LEVEL_SIZE) | (level.steps + 1 >= MOST_ROUGH_STEPS))
    point = point._replace(tol=candidate.target.tol, idle=level.idle)
    return run, Turn(form, point, step, going, ends_level, xp.where(last, status, RUNNING))
