"""Several starts, of which the lowest certified one is kept."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, namespace, scrambled, select, while_loop, zeros_like_result
from plapjax.problem.form1 import Form1, Pencil
from plapjax.solvers.job import Start
from plapjax.solvers.linalg.backend import Backend
from plapjax.solvers.solution import Solution

FURTHER_P = 1.05  # or the target, if higher; nearer 2, most starts would slide back to the Fiedler vector


class Attempt(NamedTuple):
    """`single` is false if the branch that was followed is one of several from a multiple eigenvalue."""

    solution: Solution
    single: Flag


class _BestStart(NamedTuple):
    best: Attempt
    tried: Count


def node_noise(goal: Form1, index: Count) -> NodeVector:
    """Uniform in [-1, 1), for a traced index too. It does not depend on the padding."""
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


def lowest_of(
    attempt: Callable[[Start], Attempt], first: Start, further: Callable[[Count], Start], count: int
) -> Attempt:
    """A certified eigenvalue beats one that is not. A later start must be lower by more than rounding."""
    if count == 1:
        return attempt(first)
    xp = namespace(first.x)

    def try_next(contest: _BestStart) -> _BestStart:
        opening = contest.tried == 0
        found = attempt(select(xp, opening, first, further(contest.tried)))
        new = found.solution
        old = contest.best.solution
        wins = new.converged & (~old.converged | (new.eigenvalue < (1 - 1e-9) * old.eigenvalue))
        return _BestStart(select(xp, opening | wins, found, contest.best), contest.tried + 1)

    # Compiled, the first start goes through the loop too, so that the program holds the solver once.
    opening = _BestStart(attempt(first), 1) if xp is np else _BestStart(zeros_like_result(attempt, first), 0)
    return while_loop(xp, lambda contest: contest.tried < count, try_next, opening).best
