"""Several starts, of which the lowest certified one is kept."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from plapjax._arrays import (
    Count,
    Flag,
    NodeVector,
    magnitude,
    namespace,
    scrambled,
    select,
    while_loop,
    zeros_like_result,
)
from plapjax.linalg.backend import Backend
from plapjax.problem.form1 import Form1, Pencil
from plapjax.solve.job import Start
from plapjax.solve.race import SAME_VECTOR
from plapjax.solve.solution import History, Solution

FURTHER_P = 1.05  # or the target, if higher; nearer 2, most starts would slide back to the Fiedler vector
SAME_VALUE = 1e-9  # relative, beside the two duality gaps
PLAINLY = 1e-3
SAME_MINIMUM = 1 - 1e-7  # the cosine from which a lower value shows only a more accurate solve


class Attempt(NamedTuple):
    """`single` is false if the branch that was followed is one of several from a multiple eigenvalue."""

    solution: Solution
    single: Flag


class _BestStart(NamedTuple):
    best: Attempt
    tried: Count


def node_noise(goal: Form1, index: Count) -> NodeVector:
    """Uniform in [-1, 1), for a traced index too, or for a column of them. It does not depend on the padding."""
    xp = namespace(goal.measure)
    size = goal.graph.num_nodes
    state = (xp.arange(1, size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)) ^ xp.asarray(index, np.uint64)
    return (scrambled(state) >> np.uint64(11)) / 2.0**52 - 1


def random_start(goal: Form1, backend: Backend, index: Count) -> Start:
    """Smoothed noise: a random mix of the low eigenvectors that does not depend on their basis."""
    xp = namespace(goal.measure)
    noise = node_noise(goal, index)
    x = backend.solve(Pencil(goal.graph, goal.at(2.0).graph.weights, goal.measure), xp.sqrt(goal.measure) * noise)
    return Start(x, xp.asarray(FURTHER_P), xp.asarray(False))


def _with_linear_level(history: History, earlier: History) -> History:
    """A start that did not come from p = 2 gets that level from the `earlier` one, if that did."""
    xp = namespace(history.level_p)
    # Where there is no room, it takes the place of the first level.
    shift = xp.where(xp.isnan(history.level_p[-1]), 1, 0)
    places = xp.arange(1, len(history.level_p)) - shift
    level_p = xp.concatenate([earlier.level_p[:1], history.level_p[places]])
    vectors = xp.concatenate([earlier.level_vectors[:1], history.level_vectors[places]])
    lacking = (earlier.level_p[0] == 2) & (history.level_p[0] != 2)
    return select(xp, lacking, History(history.table, level_p, vectors), history)


def with_linear_level(later: Attempt, earlier: Attempt) -> Attempt:
    history = _with_linear_level(later.solution.history, earlier.solution.history)
    return later._replace(solution=replace(later.solution, history=history))


def better_of(earlier: Attempt, later: Attempt, centred: bool) -> Attempt:
    """A certified eigenvalue beats one that is not, unless that is plainly lower. The earlier attempt wins a tie.

    Only a `centred` vector has the quotient F_p even if its solve failed, which shows that the other is not lowest.
    A tie between two different vectors is a multiple eigenvalue.
    """
    old = earlier.solution
    new = later.solution
    xp = namespace(old.eigenvector)
    margin = (SAME_VALUE + old.gap + new.gap) * old.eigenvalue
    cosine = magnitude(old.eigenvector @ new.eigenvector)
    lower = (new.eigenvalue < old.eigenvalue - margin) & (cosine < SAME_MINIMUM)
    twins = old.converged & new.converged & (new.eigenvalue <= old.eigenvalue + margin) & (cosine < SAME_VECTOR)
    kept = earlier._replace(single=earlier.single & ~twins)
    wins = new.converged & (lower | ~old.converged)
    if centred:
        plainly_lower = new.eigenvalue < (1 - PLAINLY) * old.eigenvalue
        plainly_higher = old.eigenvalue < (1 - PLAINLY) * new.eigenvalue
        wins = xp.where(plainly_higher, False, wins | plainly_lower)
    return select(xp, wins, with_linear_level(later, earlier), kept)


def lowest_of(
    attempt: Callable[..., Attempt],
    first: Start,
    further: Callable[[Count], Start],
    count: Count,
    given: int,
    centred: bool,
) -> Attempt:
    """An `attempt` takes a start, the best so far, and whether the start is cold: none of the user's `given` ones."""
    xp = namespace(first.x)

    def try_next(contest: _BestStart) -> _BestStart:
        opening = contest.tried == 0
        found = attempt(select(xp, opening, first, further(contest.tried)), contest.best, contest.tried >= given)
        return _BestStart(select(xp, opening, found, better_of(contest.best, found, centred)), contest.tried + 1)

    # Compiled, the first start goes through the loop too, so that the program holds the solver once.
    opening = _BestStart(attempt(first), 1) if xp is np else _BestStart(zeros_like_result(attempt, first), 0)
    return while_loop(xp, lambda contest: contest.tried < count, try_next, opening).best
