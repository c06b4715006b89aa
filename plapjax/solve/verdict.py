"""The two ways to test an iterate: by the inverse step, or by the solve that gives Newton's direction."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, cond, namespace, select
from plapjax.linalg.backend import Backend
from plapjax.linalg.kept import KeptFactor
from plapjax.methods.newton import CONCAVE_SIZE, MINIMUM, Guess, Newton, newton
from plapjax.problem.base import Gap, Problem
from plapjax.problem.iterate import Iterate, assess
from plapjax.solve.stopping import RUNNING, LevelProgress, Tolerances, judge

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


def by_inverse_step(candidate: Candidate, backend: Backend) -> Verdict:
    form = candidate.form
    point = assess(form, backend, candidate.x, form.accuracy)
    gap = form.true_gap(candidate.reported, point.balanced_flow)
    level = candidate.level.after(point)
    return Verdict(point, level, gap, judge(candidate.target, level, point.error, gap.total))


def by_newton_step(candidate: Candidate, factor: KeptFactor, guess: Guess, rough: Flag, recorded: bool) -> Verdict:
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
