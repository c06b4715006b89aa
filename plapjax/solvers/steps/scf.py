"""The self-consistent field iteration on the regularized Form 1."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import numpy as np

from plapjax._arrays import (
    Count,
    EdgeVector,
    Flag,
    NodeVector,
    Scalar,
    cond,
    dots,
    namespace,
    plain,
    select,
    while_loop,
)
from plapjax.errors import InputError, check_choice
from plapjax.problem.form1 import Form1, Pencil
from plapjax.solvers.base import HISTORY_ROWS, Solver
from plapjax.solvers.linalg.krylov import Effort
from plapjax.solvers.steps.iterate import Iterate
from plapjax.solvers.steps.line_search import Trial, along, search, standing
from plapjax.solvers.steps.newton import Newton, newton

DIRECTIONS = ("eigenvector", "inverse", "newton")
EIGENVECTOR, _, NEWTON = range(3)
HEAVY_REGULARIZATION = 1e-2
MOST_MODE_ITERATIONS = 40  # of LOBPCG for a direction, which the line search judges anyway
POLISHES = 3  # further Newton steps, each far cheaper than another eigensolve
POLISH_BELOW = 0.15  # further from the solution, the next eigensolve should have its say first
POLISH_ABOVE = 30  # a Newton step of less than this many tolerances is the last that a level needs


class _Round(NamedTuple):
    best: Trial
    flow: EdgeVector
    size: Scalar
    tried: Count
    going: Flag


def toward_mode(pencil: Pencil, x: NodeVector, mode: NodeVector) -> NodeVector:
    """The SCF step: from x to the mode, scaled to the same norm in R."""
    xp = namespace(x)
    own, other, overlap = dots(pencil.mass, x**2, mode**2, x * mode)
    # At a saddle the two can be orthogonal, and rounding must not choose the sign.
    return xp.sqrt(own / other) * xp.where(overlap < -1e-6 * xp.sqrt(own * other), -1.0, 1.0) * mode - x


class SCF(Solver):
    """The paper's iteration: move to the second eigenvector of the pencil N(x), R(x).

    Args:
        safeguard: search along each of `directions` for the lowest F_p. With `False`, this is
            Algorithm 3 as printed, which is slow and on many graphs does not converge.
        directions: any of "eigenvector" (toward the SCF vector), "inverse" (one inverse iteration on
            the same pencil) and "newton". A later one wins if F_p cannot tell them apart. Where
            "newton" comes last and wins, a few more Newton steps polish the result.
        tol, gap_tol, level_tol, max_steps, dp, a, backend: as in `Solver`.

    Example:
        >>> bool(pl.eigenpair(nx.path_graph(6), 1.8, solver=pl.SCF(tol=1e-6)).converged)
        True
    """

    safeguard: bool = eqx.field(default=True, kw_only=True, static=True, converter=plain)
    directions: tuple[str, ...] = eqx.field(default=DIRECTIONS, kw_only=True, static=True)

    runs_on_host: ClassVar[bool] = True
    accepts_padding: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not isinstance(self.directions, tuple) or not self.directions:
            raise InputError(f"directions must be a tuple of one or more of {DIRECTIONS}, not {self.directions!r}.")
        for direction in self.directions:
            check_choice("direction", direction, DIRECTIONS)

    @property
    def as_printed(self) -> bool:
        return not self.safeguard

    @property
    def rows_per_level(self) -> int:
        """With Newton's direction a level takes a few steps, and ten thousand long histories would fill the memory."""
        return max(32, self.max_steps // 9) if self.safeguard and "newton" in self.directions else HISTORY_ROWS

    def init(self, form: Form1, x: NodeVector) -> Scalar:
        return namespace(x).asarray(np.float64(np.nan))

    def spectral_gap(self, state: Scalar) -> Scalar:
        return state

    def step(self, form: Form1, point: Iterate, state: Scalar) -> tuple[NodeVector, Scalar]:
        xp = namespace(point.x)
        x = point.x
        pencil = point.pencil
        backend = point.backend
        if not self.safeguard:
            modes = backend.lowest(pencil, 2, Effort(xp.clip(1e-3 * point.error, 1e-12, 1e-6), 500), x)
            return modes.vectors[0], modes.spectral_gap
        toward = point.correction
        if "eigenvector" in self.directions:
            effort = backend.effort_for(0.1 * point.error)._replace(
                iterations=min(backend.max_iterations, MOST_MODE_ITERATIONS)
            )
            modes = backend.lowest(pencil, 2, effort, x)
            toward = toward_mode(pencil, x, modes.vectors[0])
            state = modes.spectral_gap
        return self._searched(form, point, toward), state

    def _searched(self, form: Form1, point: Iterate, toward: NodeVector) -> NodeVector:
        """The best point along the directions, polished by Newton's. One loop serves all, to keep compiling short."""
        xp = namespace(point.x)
        given = len(self.directions)
        current, slack = standing(form, point)
        # The Hessian assumes scale invariance, which heavy regularization breaks.
        trusts_newton = "newton" in self.directions and slack < HEAVY_REGULARIZATION * current.value
        names = xp.asarray([DIRECTIONS.index(name) for name in self.directions] + POLISHES * [NEWTON])

        def try_next(old: _Round) -> _Round:
            name = names[old.tried]
            polishing = old.tried >= given
            base, start = select(xp, polishing, (old.best.x, old.best), (point.x, current))
            ray = Newton(xp.where(name == EIGENVECTOR, toward, point.correction), old.flow, old.size)
            if "newton" in self.directions:
                plain = ray
                ray = cond(
                    xp,
                    (name == NEWTON) & trusts_newton,
                    lambda: newton(form, point.backend, base, old.flow, xp.minimum(old.size, point.error), point.tol),
                    lambda: plain,
                )
            # Away from ties the SCF map contracts by 2 - p, so 1 / (p - 1) is Newton's length along it. Newton's own
            # steps can cycle where F_p cannot judge them, so they shorten while nothing is gained.
            length = 1 / (xp.where(name == EIGENVECTOR, form.p, xp.maximum(form.p, 2)) - 1)
            length = xp.where(name == NEWTON, 1 / (1 + point.idle), length)
            trial = search(along(form, point, base, ray.direction), start, length, slack, name != EIGENVECTOR)
            # Within the slack a full step is trusted, but one that had to be cut short must prove itself.
            margin = xp.where((trial.length >= length) | (old.best.length == 0), slack, -slack)
            wins = trial.value <= old.best.value + margin
            worthwhile = (
                trusts_newton
                & (point.error < POLISH_BELOW)
                & wins
                & (trial.length > 0)
                & (ray.size > POLISH_ABOVE * point.tol)
            )
            going = (old.tried + 1 < given) | (worthwhile & (old.tried + 1 < len(names)))
            return _Round(select(xp, wins, trial, old.best), ray.flow, ray.size, old.tried + 1, going)

        first = _Round(current, point.balanced_flow, point.error, 0, True)
        return while_loop(xp, lambda state: state.going, try_next, first).best.x
