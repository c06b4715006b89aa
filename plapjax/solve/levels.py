"""How the driver passes from one level of p to the next, beyond what the paper does."""

from plapjax._arrays import Flag, NodeVector, Scalar, namespace
from plapjax._loops import cond, select
from plapjax.methods.newton import Guess
from plapjax.methods.solver import Solver
from plapjax.problem.base import Problem
from plapjax.solve.continuation import SolvedLevels, ladder, long_step, next_level, predict
from plapjax.solve.state import SolveState, fresh_guess
from plapjax.solve.stopping import bluntness_on_the_way, takes_rough_levels


def next_p(solver: Solver, goal: Problem, run: SolveState) -> Scalar:
    rungs = ladder(solver)
    old_p = run.move.level.p
    p = next_level(rungs, old_p, goal.p)
    return (
        namespace(run.reached).where(run.long_steps, long_step(rungs, old_p, goal.p), p) if solver.dp == "auto" else p
    )


def predicted_start(solver: Solver, goal: Problem, p: Scalar, solved: SolvedLevels, x: NodeVector) -> NodeVector:
    """For the level p, after the `solved` ones, which ended with x."""
    if takes_rough_levels(solver):
        return goal.at(p).normalized(solved.secant(p), x)
    return cond(namespace(x), solved.latest[0] == goal.p, lambda: x, lambda: predict(goal.at(p), solved))


def first_guess(solver: Solver, goal: Problem, p: Scalar, solved: SolvedLevels) -> Guess | None:
    """The corrector's, on the level p."""
    guess = fresh_guess(solver, goal)
    # A start at any other p is the caller's choice of a branch, which annealing would lose.
    on_the_way = (solved.p[0] == 2) & (p != goal.p)
    return guess and guess._replace(
        floor=namespace(solved.p).where(on_the_way, bluntness_on_the_way(solver, goal), 0.0)
    )


def back_to_last_level(run: SolveState, wanted: Flag) -> SolveState:
    """If `wanted`, as if that level had just ended, with short steps to follow."""
    xp = namespace(run.reached)
    p, x = select(xp, wanted, run.solved.latest, (run.move.level.p, run.reached))
    move = run.move._replace(level=run.move.level._replace(p=p))
    solved = run.solved._replace(used=run.solved.used - xp.where(wanted, 1, 0))
    return run._replace(move=move, reached=x, solved=solved, long_steps=run.long_steps & xp.logical_not(wanted))
