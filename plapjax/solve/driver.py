"""The loops of the paper's Algorithm 3, for every solver: over the levels of p, and over the steps on each.

The two are one flat loop with p in its state, so that each part is compiled once and the loop can be paused.
"""

from functools import partial
from typing import Any, cast

import numpy as np

from plapjax._arrays import NodeVector, Scalar, namespace
from plapjax._loops import cond, paused_loop
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver
from plapjax.problem.base import LinearStart, Problem
from plapjax.problem.iterate import Iterate
from plapjax.solve.continuation import SolvedLevels
from plapjax.solve.foreign import counted_throughout
from plapjax.solve.levels import first_guess, next_p, predicted_start
from plapjax.solve.solution import Status
from plapjax.solve.state import NextIterate, SolveState
from plapjax.solve.stopping import RUNNING, LevelProgress, takes_rough_levels
from plapjax.solve.verdict import Turn, tested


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
    """Test the iterate. Then take a step, or leave for the next level of p."""
    xp = namespace(run.reached)
    run, turn = tested(solver, goal, run)
    move = cond(xp, turn.takes_step, partial(_step, solver, turn, run.move), lambda: run.move)
    reached = xp.where(turn.takes_step & turn.ends_level, move.x, run.reached)
    run = run._replace(move=move, reached=reached, steps=run.steps + xp.where(turn.takes_step, solver.stride, 0))
    move, solved = cond(xp, turn.ends_level, partial(_next_level, solver, goal, run), lambda: (move, run.solved))
    return run._replace(move=move, solved=solved, status=turn.status)


def _step(solver: Solver, turn: Turn, old: NextIterate) -> NextIterate:
    """The body of the inner loop. For the paper's SCF, `solver.step` takes the second eigenvector of the pencil."""
    xp = namespace(old.x)
    if turn.newton is None:
        step = partial(_solvers_step, solver, turn.form, turn.point, old)
        x, state = step() if xp is np or solver._is_transparent else counted_throughout(step)
    else:
        x, state = cast(SCF, solver)._along_newton(turn.newton, turn.point)
    x = turn.form.normalized(x, old.x)
    level = old.level._replace(steps=old.level.steps + solver.stride)
    guess = turn.newton and turn.newton.guess
    return NextIterate(x, level, state, guess, xp.linalg.norm(x - old.x), solver.spectral_gap(state))


def _solvers_step(solver: Solver, form: Problem, point: Iterate, old: NextIterate) -> tuple[NodeVector, Any]:
    state = cond(namespace(old.x), old.level.steps == 0, lambda: solver.init(form, point.x), lambda: old.state)
    return solver.step(form, point, state)


def _next_level(solver: Solver, goal: Problem, run: SolveState) -> tuple[NextIterate, SolvedLevels]:
    """The body of the outer loop. The paper starts a level from the last one's vector; a prediction saves steps."""
    solved = run.solved.extended(run.move.level.p, run.reached)
    p = next_p(solver, goal, run)
    x = run.reached if solver.continues_as_printed else predicted_start(solver, goal, p, solved, run.reached)
    return NextIterate(x, LevelProgress(p), run.move.state, first_guess(solver, goal, p, solved)), solved
