"""Step lengths that lower F_p."""

from collections.abc import Callable
from typing import NamedTuple

from plapjax._arrays import Count, Flag, NodeVector, Scalar, magnitude, namespace
from plapjax._loops import select, while_loop
from plapjax.problem.base import Problem
from plapjax.problem.iterate import Iterate, centring_tolerance

MAX_TRIALS = 24  # far above p = 2, a heavy cell near a tie can allow only a millionth of a step


class Trial(NamedTuple):
    x: NodeVector
    value: Scalar
    length: Scalar


class _Search(NamedTuple):
    best: Trial
    length: Scalar
    factor: Scalar
    found: Flag
    rounds: Count
    going: Flag


class BestTrial(NamedTuple):
    """The best of the first `tried` candidates."""

    best: Trial
    tried: Count


def search(attempt: Callable[[Scalar], Trial], current: Trial, length: Scalar, slack: Scalar, grow: Flag) -> Trial:
    """The best trial at `length` times a power of two, or `current` if none is better.

    A first trial within `slack` of the current value is taken as it is: the values can no longer judge it.
    """
    xp = namespace(current.x)

    def try_next(state: _Search) -> _Search:
        trial = attempt(state.length)
        first = state.rounds == 0
        better = trial.value < state.best.value
        too_close = first & (magnitude(trial.value - current.value) <= slack)
        # After a good first trial the lengths double if they may, and after a bad one halve, until the values rise.
        factor = xp.where(first & better, 2.0, state.factor)
        going = (better | ~state.found) & ~too_close & (grow | ~(first & better))
        best = select(xp, better | too_close, trial, state.best)
        return _Search(best, state.length * factor, factor, state.found | better, state.rounds + 1, going)

    start = _Search(current, xp.asarray(length, float), 0.5, xp.asarray(False), 0, True)
    return while_loop(xp, lambda state: state.going & (state.rounds < MAX_TRIALS), try_next, start).best


def along(form: Problem, x: NodeVector, direction: NodeVector, error: Scalar) -> Callable[[Scalar], Trial]:
    """Trials of F_p along a ray, from an x of this error."""
    direction = form.within_reach(direction)

    def attempt(length: Scalar) -> Trial:
        moved = form.centre(x + length * direction, centring_tolerance(error))
        return Trial(moved, form.value(moved), length)

    return attempt


def value_and_noise_floor(form: Problem, point: Iterate) -> tuple[Trial, Scalar]:
    """The iterate as a trial, and the change in F_p that rounding and regularization leave meaningless."""
    x = form.centre(point.x, centring_tolerance(point.error))
    value = form.value(x)
    return Trial(x, value, 0 * value), form.noise_floor(x, form.across(x), value, point.pencil)


def line_search(form: Problem, point: Iterate, direction: NodeVector, length: Scalar = 1.0) -> NodeVector:
    """For a solver's `step`: the centred unit vector of lowest F_p along a direction from the iterate.

    It tries `length`, and then doubles or halves that. If nothing is lower, the iterate stays.

    Args:
        form, point: the arguments of `step`.
        direction: one that is longer than the unit iterate is cut to that length.
        length: the first step length.

    Example:
        >>> class Searched(pl.Solver):
        ...     def step(self, form, point, state):
        ...         return pl.line_search(form, point, point.eigenvectors()[0] - point.x), state
        >>> bool(pl.eigenpair(nx.path_graph(6), 1.5, solver=Searched()).converged)
        True
    """
    current, slack = value_and_noise_floor(form, point)
    return search(along(form, point.x, direction, point.error), current, length, slack, grow=True).x
