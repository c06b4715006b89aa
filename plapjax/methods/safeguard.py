"""The safeguard of SCF, which the paper does not have: a search along several directions for the lowest F_p."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from plapjax._arrays import Flag, NodeVector, Scalar, namespace
from plapjax._loops import cond, select, while_loop
from plapjax.linalg.backend import Backend, Modes
from plapjax.linalg.kept import no_factor_yet
from plapjax.methods.line_search import BestTrial, Trial, along, search, value_and_noise_floor
from plapjax.methods.newton import MINIMUM, Guess, Newton, newton, trusts_newton
from plapjax.problem.base import Frozen, Problem
from plapjax.problem.iterate import Iterate

DIRECTIONS = ("eigenvector", "inverse", "newton")
FAR = 0.02  # the relative size of Newton's step, from which no solution is near


class Ray(NamedTuple):
    """If it is `wanted`, it is searched from this `length`, and beyond that if it may `grow`."""

    direction: NodeVector
    length: Scalar
    grow: Flag
    wanted: Flag


def _lowest_along(form: Problem, rays: list[Ray], current: Trial, slack: Scalar, error: Scalar) -> NodeVector:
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


def _plain_rays(
    form: Problem, point: Iterate, names: tuple[str, ...], modes: Callable[[], Modes], eigensolve: Flag, inverse: Flag
) -> tuple[dict[str, Ray], Scalar]:
    """Those that need no Hessian, and the paper's delta."""
    xp = namespace(point.x)
    rays = {"inverse": Ray(point.correction, 1 / (xp.maximum(form.p, 2) - 1), True, inverse)}
    if "eigenvector" not in names:
        return rays, np.nan
    solve = partial(form.solve_frozen, point, modes)
    frozen = solve() if eigensolve is True else cond(xp, eigensolve, solve, lambda: Frozen(point.x, point.x))
    # Away from ties the SCF map contracts by 2 - p, so 1 / (p - 1) is Newton's length along it.
    return rays | {"eigenvector": Ray(frozen.toward, 1 / (form.p - 1), False, eigensolve)}, frozen.delta


def along_all(
    form: Problem, point: Iterate, directions: tuple[str, ...], modes: Callable[[], Modes], backend: Backend
) -> tuple[NodeVector, Scalar]:
    """The step from an iterate that was tested by the inverse step. `modes` computes those of its pencil."""
    names = form.distinct(directions)
    current, slack = value_and_noise_floor(form, point)
    rays, delta = _plain_rays(form, point, names, modes, True, True)
    if "newton" in names:
        guess = Guess.fresh(form, 0.0)._replace(flow=point.balanced_flow, size=point.error, error=point.error)
        step = newton(form, current.x, no_factor_yet(backend, form.linear), guess, MINIMUM, 0.0)
        rays["newton"] = Ray(step.bounded, 1.0, True, trusts_newton(current.value, slack))
    return _lowest_along(form, [rays[name] for name in names], current, slack, point.error), delta


def along_newton(
    step: Newton, point: Iterate, directions: tuple[str, ...], modes: Callable[[], Modes], settled_tol: float
) -> tuple[NodeVector, Scalar]:
    """The step from an iterate that was tested by Newton's. The other directions serve where that one fails."""
    xp = namespace(step.x)
    form = step.form
    names = form.distinct(directions)
    trusted = step.is_trusted
    stuck = xp.greater(point.idle, 0) & (point.error > settled_tol)
    far = step.guess.size > FAR
    # Far from a solution the SCF vector leads to lower minima, which repays `eigh` but not LOBPCG.
    eigensolve = stuck | ~trusted | (far & (not point.backend.prefers_host))
    rays, delta = _plain_rays(form, point, names, modes, eigensolve, step.is_failing(point.idle))
    rays["newton"] = Ray(step.bounded, 1.0, far, trusted)
    value = form.blunt_value(step.x, point.pencil, step.imbalance.across)
    x = _lowest_along(form, [rays[name] for name in names], Trial(step.x, value, 0 * value), step.slack, point.error)
    return x, xp.asarray(delta, float)
