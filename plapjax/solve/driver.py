"""The loops of the paper's Algorithm 3, for every solver: over the levels of p, and over the steps on each.

The two are one flat loop with p in its state, so that each part is compiled once and the loop can be paused. A round
tests the iterate, and then either takes a step or leaves for the next level.
"""

from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, Scalar, cond, namespace, paused_loop, select
from plapjax.linalg.kept import KeptFactor, no_factor_yet
from plapjax.methods.newton import MINIMUM, Guess
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver
from plapjax.problem.base import LinearStart, Problem
from plapjax.problem.clipping import ClippedForm
from plapjax.problem.iterate import Iterate
from plapjax.solve.continuation import SolvedLevels, first_level, ladder, long_step, next_level, predict
from plapjax.solve.foreign import counted_throughout
from plapjax.solve.history import HistoryRows
from plapjax.solve.race import Rival
from plapjax.solve.solution import COLUMNS, History, Solution, Status
from plapjax.solve.stopping import (
    MOST_ROUGH_STEPS,
    ROUGH_LEVEL_SIZE,
    RUNNING,
    LevelProgress,
    Tolerances,
    bluntest,
    bluntness_on_the_way,
    takes_rough_levels,
)
from plapjax.solve.verdict import Candidate, Verdict, by_inverse_step, by_newton_step

_SCALED_COLUMNS = np.isin(COLUMNS, ("eigenvalue", "delta"))


class NextIterate(NamedTuple):
    """The vector that is tested next, and how it came about. `state` is the solver's own, `guess` the corrector's."""

    x: NodeVector
    level: LevelProgress
    state: Any
    guess: Guess | None
    step_error: Scalar = np.nan
    delta: Scalar = np.nan


class SolveState(NamedTuple):
    """The state of the loop. `reached` is the last finite iterate, and `gap` its duality gap.

    Only a solver that corrects keeps a `factor`, and gives way to a `rival`. `single` is false if the start was one of
    several Fiedler vectors. With `dp="auto"`, `long_steps` holds until one has failed.
    """

    move: NextIterate
    reached: NodeVector
    solved: SolvedLevels
    table: HistoryRows | None
    needs_start: Flag
    factor: KeptFactor | None
    rival: Rival | None = None
    gap: Scalar = np.inf
    status: Count = RUNNING
    steps: Count = 0
    single: Flag = True
    long_steps: Flag = True

    @property
    def levels_done(self) -> Count:
        return self.solved.used


def begin(
    solver: Solver,
    goal: Problem,
    x: NodeVector,
    start_p: Scalar,
    linear: Flag,
    state: Any,
    record: bool = True,
    cold: Flag = False,
) -> SolveState:
    """A solve from x or, if `linear`, from the Fiedler vector. `state` gives only the shape of the solver's.

    A `cold` start is known to be far from any solution.
    """
    p = first_level(start_p, goal.p)
    x = goal.at(p).normalized(x, x)
    levels = len(ladder(solver)) + 1
    table = HistoryRows.empty(x, levels * solver.rows_per_level) if record else None
    first = NextIterate(x, LevelProgress(p), state, _fresh_guess(solver, goal, cold | linear))
    factor = no_factor_yet(solver.linear_algebra, goal) if solver._corrects else None
    return SolveState(first, x, SolvedLevels.empty(x, levels), table, linear, factor)


def _fresh_guess(solver: Solver, goal: Problem, cold: Flag = True) -> Guess | None:
    return Guess.fresh(goal, bluntest(solver, goal, MINIMUM), cold) if solver._corrects else None


def advance(solver: Solver, goal: Problem, run: SolveState, rounds: Scalar = np.inf) -> SolveState:
    """Run to the end, or pause after this many rounds."""
    xp = namespace(run.reached)
    run = _started(solver, goal, run)
    return paused_loop(xp, lambda state: state.status == RUNNING, partial(_round, solver, goal), run, rounds)


def _started(solver: Solver, goal: Problem, run: SolveState) -> SolveState:
    """At p = 2 the problem is linear, and its solution is the start."""
    xp = namespace(run.reached)

    given = LinearStart(run.move.x, run.move.delta, run.single)
    linear = partial(goal.linear_start, solver.linear_algebra, given.x, takes_rough_levels(solver))
    x, delta, single = cond(xp, run.needs_start, linear, lambda: given)
    broke_down = run.needs_start & ~xp.isfinite(x.sum())
    status = xp.where(broke_down, int(Status.NONFINITE), run.status)
    return run._replace(move=run.move._replace(x=x, delta=delta), status=status, needs_start=False, single=single)


def _round(solver: Solver, goal: Problem, run: SolveState) -> SolveState:
    xp = namespace(run.reached)
    move = run.move
    last = move.level.p == goal.p
    form = goal if xp is np and last else goal.at(move.level.p)
    rough = xp.logical_not(last) & takes_rough_levels(solver)

    candidate = Candidate(form, move.x, form.levelled(move.x), move.level, Tolerances.of(solver, last))
    if run.factor is None or move.guess is None:
        verdict = by_inverse_step(candidate, solver.linear_algebra)
    else:
        verdict = by_newton_step(candidate, run.factor, move.guess, rough, run.table is not None)
    run = _noted(goal, run, candidate, verdict)

    status = verdict.status
    if run.rival is not None and verdict.newton is not None:
        outrun = last & run.rival.outruns(move.x, verdict.gap.quotient, verdict.newton)
        status = xp.where(outrun, int(Status.DUPLICATE), status)
    going = status == RUNNING
    if solver.dp == "auto":
        strayed = run.long_steps & goal.has_left_branch(move.x, run.solved.latest[1])
        run = _back_to_last_level(run, strayed)
        going &= ~strayed
        last &= ~strayed

    move = cond(xp, going, partial(_step, solver, candidate, verdict, run.move), lambda: run.move)
    run = run._replace(move=move, steps=run.steps + solver.stride * going)
    if verdict.newton is not None:
        # The step that shows a rough level to be done is taken all the same, since its solve is paid for.
        done = (
            going & rough & ((verdict.newton.guess.size <= ROUGH_LEVEL_SIZE) | (move.level.steps >= MOST_ROUGH_STEPS))
        )
        run = run._replace(reached=xp.where(done, move.x, run.reached))
        going &= ~done
    move, solved = cond(xp, going, lambda: (move, run.solved), partial(_leave, solver, goal, run))
    return run._replace(move=move, solved=solved, status=xp.where(last, status, RUNNING))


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


def _step(solver: Solver, candidate: Candidate, verdict: Verdict, old: NextIterate) -> NextIterate:
    """The body of the inner loop."""
    xp = namespace(old.x)
    form = candidate.form
    level = old.level
    point = verdict.point._replace(tol=candidate.target.tol, idle=level.idle)
    if verdict.newton is None:
        own_step = partial(_own_step, solver, form, point, old)
        x, state = own_step() if xp is np or type(solver) is SCF else counted_throughout(own_step)
    else:
        x, state = cast(SCF, solver)._along_newton(verdict.newton, point)
    x = form.normalized(x, old.x)
    level = level._replace(steps=level.steps + solver.stride)
    guess = verdict.newton and verdict.newton.guess
    return NextIterate(x, level, state, guess, xp.linalg.norm(x - old.x), solver.spectral_gap(state))


def _own_step(solver: Solver, form: Problem, point: Iterate, old: NextIterate) -> tuple[NodeVector, Any]:
    state = cond(namespace(old.x), old.level.steps == 0, lambda: solver.init(form, point.x), lambda: old.state)
    return solver.step(form, point, state)


def _leave(solver: Solver, goal: Problem, run: SolveState) -> tuple[NextIterate, SolvedLevels]:
    """The body of the outer loop. The paper starts a level from the last one's vector; a prediction saves steps."""
    xp = namespace(run.reached)
    old_p = run.move.level.p
    solved = run.solved.extended(old_p, run.reached)
    p = next_level(ladder(solver), old_p, goal.p)
    if solver.dp == "auto":
        p = xp.where(run.long_steps, long_step(ladder(solver), old_p, goal.p), p)
    x = run.reached
    if takes_rough_levels(solver):
        x = goal.at(p).normalized(solved.secant(p), x)
    elif not solver.continues_as_printed:
        x = cond(xp, old_p == goal.p, lambda: run.reached, lambda: predict(goal.at(p), solved))
    guess = _fresh_guess(solver, goal)
    if guess is not None:
        # A start at any other p is the caller's choice of a branch, which annealing would lose.
        on_the_way = (solved.p[0] == 2) & (p != goal.p)
        guess = guess._replace(floor=xp.where(on_the_way, bluntness_on_the_way(solver, goal), 0.0))
    return NextIterate(x, LevelProgress(p), run.move.state, guess), solved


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
