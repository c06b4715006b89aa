"""The levels of p between 2 and the target, and the prediction of each level from the last ones."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Array, Count, NodeVector, Scalar, namespace, set_at
from plapjax._loops import select, while_loop
from plapjax.methods.line_search import BestTrial, Trial
from plapjax.methods.solver import DEFAULT_DP, Solver
from plapjax.problem.base import Problem

HALVINGS = 7
SMOOTH = 0.3  # the most by which a vector changes between two levels of one branch
REMEMBERED = 4  # levels that a prediction draws on


def ladder(solver: Solver) -> Float[np.ndarray, " rungs"]:
    """The values of p to stop at. Near 1, where a step of dp would be too long, p - 1 is halved instead."""
    dp = DEFAULT_DP if isinstance(solver.dp, str) else solver.dp
    even = np.round(np.arange(2, 1 + 1e-9, -dp), 12)
    if solver.continues_as_printed or dp >= 1:
        return even
    return np.concatenate([even, 1 + (even[-1] - 1) / 2.0 ** np.arange(1, HALVINGS + 1)])


def min_with_conjugate(p: Scalar) -> Scalar:
    """p, or above 2 its dual exponent. The ladder leads up from 2 by the duals of its rungs."""
    return namespace(p).minimum(p, p / (p - 1))


def levels_to(solver: Solver, goal: Scalar) -> tuple[Float[Array, " positions"], Count]:
    """The levels from 2 to the goal, which also fills the rest of the array, and how many there are."""
    xp = namespace(goal)
    rungs = np.append(ladder(solver), [1 + 1e-12] * 2)
    on_the_way = rungs > min_with_conjugate(goal) + 1e-9
    return xp.where(on_the_way, xp.where(goal > 2, rungs / (rungs - 1), rungs), goal), on_the_way.sum() + 1


def first_level(start_p: Scalar, goal: Scalar) -> Scalar:
    """`start_p` if it lies between 2 and the goal, and else the goal."""
    between = ((start_p - 2) * (goal - 2) >= 0) & (min_with_conjugate(start_p) > min_with_conjugate(goal) + 1e-9)
    return namespace(start_p, goal).where(between, start_p, goal)


def next_level(rungs: Float[np.ndarray, " rungs"], p: Scalar, goal: Scalar) -> Scalar:
    xp = namespace(p, goal)
    rung = xp.where(rungs < min_with_conjugate(p) - 1e-9, rungs, 1 + 1e-12).max()
    return xp.where(rung < min_with_conjugate(goal) + 1e-9, goal, xp.where(goal > 2, rung / (rung - 1), rung))


def long_step(rungs: Float[np.ndarray, " rungs"], p: Scalar, goal: Scalar) -> Scalar:
    """The first level at which p - 1 has halved."""
    return next_level(rungs, (1 + min_with_conjugate(p)) / 2 + 1e-8, goal)


class SolvedLevels(NamedTuple):
    """The vectors that the first `used` levels ended with, their signs aligned. The rest is NaN."""

    p: Float[Array, " levels"]
    vectors: Float[Array, "levels nodes"]
    used: Count

    @classmethod
    def empty(cls, like: NodeVector, levels: int) -> "SolvedLevels":
        xp = namespace(like)
        return cls(xp.full(levels, np.nan), xp.full((levels, len(like)), np.nan), 0)

    @property
    def latest(self) -> tuple[Scalar, NodeVector]:
        return self.p[self.used - 1], self.vectors[self.used - 1]

    def secant(self, p: Scalar) -> NodeVector:
        """A prediction that costs nothing, for levels that are too rough to give a better one.

        Above p = 2 the vector changes evenly with the dual exponent, and ever less with p itself.
        """
        before = namespace(self.p).maximum(self.used - 2, 0)
        last_p, last = self.latest
        earlier_p, last_p, p = map(min_with_conjugate, (self.p[before], last_p, p))
        return extrapolated(earlier_p, self.vectors[before], last_p, last, p)

    def extended(self, p: Scalar, x: NodeVector) -> "SolvedLevels":
        return SolvedLevels(set_at(self.p, self.used, p), set_at(self.vectors, self.used, x), self.used + 1)


def extrapolated(earlier_p: Scalar, earlier: NodeVector, last_p: Scalar, last: NodeVector, p: Scalar) -> NodeVector:
    """Along the line through two solutions, unless they are too far apart to lie on one smooth branch."""
    xp = namespace(last)
    change = last - earlier
    smooth = (change @ change < SMOOTH**2 * (last @ last)) & (earlier_p != last_p)
    return last + xp.where(smooth, (p - last_p) / xp.where(smooth, last_p - earlier_p, 1.0), 0.0) * change


def predict(form: Problem, levels: SolvedLevels) -> NodeVector:
    """The last level's vector, or an extrapolation of the last few to this p: whichever has the lowest F_p.

    Where the branch has just jumped, an extrapolation is poor, and F_p turns it down.
    """
    xp = namespace(levels.vectors)
    recent = xp.maximum(levels.used - 1 - np.arange(REMEMBERED), 0)
    ps = levels.p[recent]
    vectors = levels.vectors[recent]
    factors = xp.where(np.eye(REMEMBERED, dtype=bool), 1.0, (form.p - ps) / (ps[:, None] - ps))

    def try_order(state: BestTrial) -> BestTrial:
        used = np.arange(REMEMBERED) <= state.tried
        lagrange = xp.where(used, xp.where(used, factors, 1.0).prod(axis=1), 0.0)
        x = form.centre(lagrange @ vectors, 1e-9)
        trial = Trial(x, form.value(x), 0.0)
        return BestTrial(select(xp, trial.value < state.best.value * (1 - 1e-13), trial, state.best), state.tried + 1)

    first = BestTrial(Trial(vectors[0], xp.inf, 0.0), 0)
    return while_loop(xp, lambda state: state.tried < xp.minimum(levels.used, REMEMBERED), try_order, first).best.x
