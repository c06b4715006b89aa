"""The safeguard of SCF, which the paper does not have: a search along several directions for the lowest F_p."""

from typing import NamedTuple

from plapjax._arrays import Count, EdgeVector, Flag, NodeVector, Scalar, cond, magnitude, namespace, select, while_loop
from plapjax.solvers.problems.base import Problem
from plapjax.solvers.problems.iterate import Iterate
from plapjax.solvers.steps.line_search import Trial, along, search, value_and_noise_floor
from plapjax.solvers.steps.newton import Newton, newton

DIRECTIONS = ("eigenvector", "inverse", "newton")
EIGENVECTOR = DIRECTIONS.index("eigenvector")
NEWTON = DIRECTIONS.index("newton")
HEAVY_REGULARIZATION = 1e-2
POLISHES = 3  # further Newton steps, each far cheaper than another eigensolve
POLISH_BELOW = 0.15  # further from the solution, the next eigensolve should have its say first
POLISH_ABOVE = 30  # a Newton step of less than this many tolerances is the last that a level needs


class _Round(NamedTuple):
    """`flow` and `size` are those of the last Newton direction."""

    best: Trial
    flow: EdgeVector
    size: Scalar
    tried: Count
    going: Flag


def _first_length(direction: Count, p: Scalar, idle: Count) -> Scalar:
    xp = namespace(direction, p)
    # Away from ties the SCF map contracts by 2 - p, so 1 / (p - 1) is Newton's length along it.
    length = 1 / (xp.where(direction == EIGENVECTOR, p, xp.maximum(p, 2)) - 1)
    # Newton's own steps can cycle where F_p cannot judge them, so they shorten while nothing is gained.
    return xp.where(direction == NEWTON, 1 / (1 + idle), length)


def safeguarded_step(form: Problem, point: Iterate, toward: NodeVector, directions: tuple[str, ...]) -> NodeVector:
    """The best point along the directions, polished by Newton's. `toward` leads to the SCF vector.

    One loop serves all directions, so that the line search is compiled once.
    """
    xp = namespace(point.x)
    current, slack = value_and_noise_floor(form, point)
    # The Hessian assumes scale invariance, which heavy regularization breaks.
    trusts_newton = "newton" in directions and slack < HEAVY_REGULARIZATION * magnitude(current.value)
    sequence = xp.asarray([DIRECTIONS.index(name) for name in directions] + POLISHES * [NEWTON])

    def ray_from(base: NodeVector, direction: Count, old: _Round) -> Newton:
        plain = Newton(xp.where(direction == EIGENVECTOR, toward, point.correction), old.flow, old.size)
        if "newton" not in directions:
            return plain
        error = xp.minimum(old.size, point.error)
        wanted = (direction == NEWTON) & trusts_newton
        return cond(xp, wanted, lambda: newton(form, point.backend, base, old.flow, error, point.tol), lambda: plain)

    def try_next(old: _Round) -> _Round:
        direction = sequence[old.tried]
        polishing = old.tried >= len(directions)
        base, start = select(xp, polishing, (old.best.x, old.best), (point.x, current))
        ray = ray_from(base, direction, old)
        length = _first_length(direction, form.p, point.idle)
        trial = search(along(form, point, base, ray.direction), start, length, slack, grow=direction != EIGENVECTOR)

        # Within the slack a full step is trusted, but one that had to be cut short must prove itself.
        trusted = (trial.length >= length) | (old.best.length == 0)
        wins = trial.value <= old.best.value + xp.where(trusted, slack, -slack)
        unfinished = (point.error < POLISH_BELOW) & (ray.size > POLISH_ABOVE * point.tol)
        worth_polishing = trusts_newton & wins & (trial.length > 0) & unfinished
        tried = old.tried + 1
        going = (tried < len(directions)) | (worth_polishing & (tried < len(sequence)))
        return _Round(select(xp, wins, trial, old.best), ray.flow, ray.size, tried, going)

    first = _Round(current, point.balanced_flow, point.error, 0, True)
    return while_loop(xp, lambda state: state.going, try_next, first).best.x
