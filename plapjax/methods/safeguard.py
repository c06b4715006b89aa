"""The safeguard of SCF, which the paper does not have: a search along several directions for the lowest F_p."""

from typing import NamedTuple

from plapjax._arrays import Flag, NodeVector, Scalar, magnitude, namespace, select, while_loop
from plapjax.methods.line_search import BestTrial, Trial, along, search
from plapjax.problem.base import Problem

DIRECTIONS = ("eigenvector", "inverse", "newton")
HEAVY_REGULARIZATION = 1e-2


class Ray(NamedTuple):
    """If it is `wanted`, it is searched from this `length`, and beyond that if it may `grow`."""

    direction: NodeVector
    length: Scalar
    grow: Flag
    wanted: Flag


def trusts_newton(value: Scalar, slack: Scalar) -> Flag:
    """The Hessian assumes scale invariance, which heavy regularization breaks."""
    return slack < HEAVY_REGULARIZATION * magnitude(value)


def lowest_along(form: Problem, rays: list[Ray], current: Trial, slack: Scalar, error: Scalar) -> NodeVector:
    """A later ray wins where the values cannot tell them apart. One loop serves all, so that it is compiled once."""
    xp = namespace(current.x)
    directions, lengths, grows, wanted = (xp.stack(each) for each in zip(*rays, strict=True))

    def try_next(old: BestTrial) -> BestTrial:
        at = xp.argmax(xp.cumsum(wanted) > old.tried)
        trial = search(along(form, current.x, directions[at], error), current, lengths[at], slack, grows[at])
        # Within the slack a full step is trusted, but one that had to be cut short must prove itself.
        trusted = (trial.length >= lengths[at]) | (old.best.length == 0)
        wins = trial.value <= old.best.value + xp.where(trusted, slack, -slack)
        return BestTrial(select(xp, wins, trial, old.best), old.tried + 1)

    return while_loop(xp, lambda state: state.tried < wanted.sum(), try_next, BestTrial(current, 0)).best.x
