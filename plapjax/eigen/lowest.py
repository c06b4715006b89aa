"""The one search over starts, for the lowest pair that is not null.

The listed starts come first, and race against the best so far. Then a review looks at the result, and may ask for more.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, Scalar, namespace
from plapjax._loops import cond, select, while_loop, zeros_like_result
from plapjax.eigen.starts import Attempt, better_of, listed_starts, with_linear_level
from plapjax.methods.solver import DEFAULT_MAX_STEPS, Solver
from plapjax.problem.clipping import ClippedForm, WeightRange, weight_range
from plapjax.solve.driver import advance
from plapjax.solve.job import Inputs, Plan, Start, UnitProblem
from plapjax.solve.pace import Pace
from plapjax.solve.solution import Solution, Status
from plapjax.solve.state import SolveState, begin, conclude
from plapjax.solve.stopping import RUNNING, Rival


class Arena(NamedTuple):
    """The problem that the driver is given. `scale` restores its eigenvalues."""

    solver: Solver
    goal: ClippedForm
    limits: WeightRange
    scale: Scalar
    valid: Flag

    @classmethod
    def of(cls, solver: Solver, problem: UnitProblem) -> "Arena":
        estimate = problem.lowest[0]
        # Weights far from the eigenvalue's scale cannot move the solution, and would ruin the conditioning.
        limits = weight_range(problem.form, estimate, estimate)
        return cls(solver, ClippedForm.of(problem.form, limits), limits, problem.scale * limits.unit, problem.valid)

    def begun(self, pace: Pace, start: Start, cold: Flag = False) -> SolveState:
        xp = namespace(self.goal.measure)
        x = self.goal.graph.on_nodes(start.x)
        initial = pace.initial_state(self.solver, self.goal, x)
        state = begin(self.solver, self.goal, x, start.p, start.linear & self.valid, initial, cold=cold)
        # Invalid input, for which a trace could raise no error, ends before it begins.
        status = xp.where(self.valid, RUNNING, int(Status.INVALID))
        reached = self.goal.graph.on_nodes(xp.where(self.valid, state.reached, xp.nan))
        return state._replace(status=status, reached=reached, rival=Rival(np.inf, x))

    def attempt(self, end: SolveState) -> Attempt:
        xp = namespace(end.reached)
        return Attempt(
            conclude(self.goal, end, self.scale), xp.asarray(end.single), jax.tree.map(xp.asarray, self.limits)
        )


class Notes(NamedTuple):
    """What a review keeps between solves. If another is `due`, it begins at `restart`, unless that is zero.

    Only a graph's review has the `part` that is solved on, and for each node the lower bound of its component and its
    eigenvalue, once that is known.
    """

    due: Flag
    restart: NodeVector
    single: Flag
    part: Any = None
    bounds: Any = None
    values: Any = None


class Review:
    """This one is content with the listed starts."""

    asks_for_more = False

    def __init__(self, solver: Solver, problem: UnitProblem) -> None:
        self.whole = Arena.of(solver, problem)

    def opening(self) -> Notes:
        xp = namespace(self.whole.goal.measure)
        return Notes(xp.asarray(False), xp.zeros(self.whole.goal.graph.num_nodes), xp.asarray(True))

    def arena(self, notes: Notes) -> Arena:
        return self.whole

    def start(self, notes: Notes, arena: Arena, listed: Start) -> Start:
        """That of the next solve. Once the `listed` ones are through, it is given the first again."""
        return listed

    def after(self, notes: Notes, arena: Arena, earlier: Attempt, latest: Attempt) -> tuple[Attempt, Notes]:
        """The best attempt. The `latest` is the best of the listed starts, or else the solve that was due."""
        return latest, notes

    def concluded(self, best: Attempt, notes: Notes) -> tuple[Attempt, Scalar]:
        """With a lower bound on every quotient."""
        return best, 0 * best.solution.eigenvalue


class _Search(NamedTuple):
    best: Attempt
    notes: Notes
    tried: Count


def lowest_pair(inputs: Inputs, plan: Plan, review: Review, pace: Pace) -> tuple[Attempt, Scalar]:
    whole = review.whole
    xp = namespace(whole.goal.measure)
    count, start_at = listed_starts(inputs, plan, whole.goal, whole.valid)
    if plan.starts == 1 and not review.asks_for_more:
        state = pace.to_end(advance, whole.solver, whole.goal, whole.begun(pace, inputs.first))
        return review.concluded(whole.attempt(state), review.opening())

    def solve_next(old: _Search) -> _Search:
        is_listed = xp.less(old.tried, count)
        arena = review.arena(old.notes)
        start = review.start(old.notes, arena, start_at(old.tried * is_listed))
        state = arena.begun(pace, start, cold=is_listed & (old.tried >= plan.given))
        if old.best is not None:
            leader = old.best.solution
            races = is_listed & (old.tried > 0) & leader.converged & (leader.eigenvalue > 0)
            state = state._replace(
                rival=Rival(xp.where(races, leader.eigenvalue / arena.scale, np.inf), leader.eigenvector)
            )
        latest = arena.attempt(pace.to_end(advance, arena.solver, arena.goal, state))
        if old.best is not None:
            if plan.starts > 1:
                better = better_of(old.best, latest, centred=arena.solver._is_safeguarded)
                latest = select(xp, is_listed & (old.tried > 0), better, latest)
            latest = with_linear_level(latest, old.best) if review.asks_for_more else latest
        reviewed = partial(review.after, old.notes, arena, old.best, latest)
        return _Search(*cond(xp, old.tried + 1 >= count, reviewed, lambda: (latest, old.notes)), old.tried + 1)

    # Compiled, the first start goes through the loop too, so that the program holds the driver once.
    blank: Any = None if xp is np else zeros_like_result(lambda: whole.attempt(whole.begun(pace, inputs.first)))
    end = while_loop(
        xp, lambda state: (state.tried < count) | state.notes.due, solve_next, _Search(blank, review.opening(), 0)
    )
    return review.concluded(end.best, end.notes)


def was_limited(solver: Solver, solution: Solution) -> Flag:
    """A caller who limits the steps gets what the solver reached in them."""
    return (solution.status == int(Status.MAX_STEPS)) & (solver.max_steps < DEFAULT_MAX_STEPS)
