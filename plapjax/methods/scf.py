"""The self-consistent field iteration on the regularized Form 1: the step of the paper's Algorithm 3."""

from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np

from plapjax._arrays import Flag, NodeVector, Scalar, as_real, cond, namespace, plain, select
from plapjax.errors import InputError, check_choice
from plapjax.linalg.backend import Modes
from plapjax.linalg.kept import no_factor_yet
from plapjax.linalg.krylov import Effort
from plapjax.linalg.level_shift import LevelShift
from plapjax.methods.line_search import Trial, value_and_noise_floor
from plapjax.methods.mixing import Mixing, check_variants
from plapjax.methods.newton import MINIMUM, Guess, Newton, newton
from plapjax.methods.safeguard import DIRECTIONS, Ray, lowest_along, trusts_newton
from plapjax.methods.solver import HISTORY_ROWS, Solver
from plapjax.problem.base import Frozen, Problem
from plapjax.problem.iterate import Iterate

FAR = 0.02  # the relative size of Newton's step, from which no solution is near
MOST_MODE_ITERATIONS = 40  # of LOBPCG for a direction, which the line search judges anyway


class _Memory(NamedTuple):
    """The paper's delta at the last eigensolve, and what the mixing remembers."""

    delta: Scalar
    mixed: Any


class SCF(Solver):
    """The paper's iteration: move to the second eigenvector of the pencil N(x), R(x).

    Args:
        safeguard: search along `directions` for the lowest F_p. With `False`, this is
            Algorithm 3 as printed, which is slow and on many graphs does not converge.
        directions: any of "eigenvector" (toward the SCF vector), "inverse" (one inverse iteration on
            the same pencil) and "newton". A later one wins if F_p cannot tell them apart. With
            "newton", the others are tried only where it gains nothing, and on the dense back end "eigenvector" also
            far from a solution. With `mixing` or `level_shift`, each step tries all.
        mixing: `Anderson()` or `Damping()`, between the iterate and the step's result. A mixed vector is refused, and
            the mixing restarts, if its F_p is above that of both.
        level_shift: raise the pencil's spectrum above the iterate by this many times the eigenvalue.
        tol, gap_tol, level_tol, max_steps, dp, continuation, a, backend: as in `Solver`.

    Example:
        >>> bool(pl.eigenpair(nx.path_graph(6), 1.8, solver=pl.SCF(tol=1e-6)).converged)
        True
    """

    safeguard: bool = eqx.field(default=True, kw_only=True, static=True, converter=plain)
    directions: tuple[str, ...] = eqx.field(default=DIRECTIONS, kw_only=True, static=True)
    mixing: Mixing | None = eqx.field(default=None, kw_only=True)
    level_shift: Scalar | None = eqx.field(default=None, kw_only=True, converter=as_real)

    runs_on_host: ClassVar[bool] = True
    accepts_padding: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_variants(self.mixing, self.level_shift)
        if self.level_shift is not None and self.safeguard and "eigenvector" not in self.directions:
            raise InputError('level_shift acts on the direction "eigenvector", which is not among the directions.')
        if not isinstance(self.directions, tuple) or not self.directions:
            raise InputError(f"directions must be a tuple of one or more of {DIRECTIONS}, not {self.directions!r}.")
        for direction in self.directions:
            check_choice("direction", direction, DIRECTIONS)

    @classmethod
    def quick(cls, **options: Any) -> Self:
        """A preset for large graphs: long steps of p, no eigensolve after the first, and `tol=1e-4`.

        The duality gap must be met as strictly as by default. It may end in another local minimum.

        Args:
            options: those of `SCF`, which override the preset's.

        Example:
            >>> bool(pl.eigenpair(nx.path_graph(6), 1.5, solver=pl.SCF.quick(backend=pl.Sparse())).converged)
            True
        """
        preset: dict[str, Any] = {"dp": "auto", "tol": 1e-4, "directions": ("inverse", "newton")}
        return cls(**preset | options)

    @property
    def _corrects(self) -> bool:
        """A subclass, a mixing and a level shift all need the SCF map itself in every step."""
        plain = type(self) is SCF and self.mixing is None and self.level_shift is None
        return plain and self.safeguard and "newton" in self.directions

    @property
    def as_printed(self) -> bool:
        return not self.safeguard

    @property
    def rows_per_level(self) -> int:
        """With Newton's direction a level takes a few steps, and ten thousand long histories would fill the memory."""
        return max(32, self.max_steps // 9) if self.safeguard and "newton" in self.directions else HISTORY_ROWS

    def init(self, form: Problem, x: NodeVector) -> Scalar | _Memory:
        unknown = namespace(x).asarray(np.float64(np.nan))
        return unknown if self.mixing is None else _Memory(unknown, self.mixing.init(x))

    def spectral_gap(self, state: Any) -> Scalar:
        return state.delta if isinstance(state, _Memory) else state

    def step(self, form: Problem, point: Iterate, state: Any) -> tuple[NodeVector, Any]:
        if self.safeguard:
            x, delta = self._along_all(form, point)
        else:
            x, _, delta = form.solve_frozen(point, lambda: self._modes(point))
        delta = namespace(x).asarray(delta, float)
        if self.mixing is None:
            return x, delta
        x, mixed = _mixed(self.mixing, form, point, x, state.mixed)
        return x, _Memory(delta, mixed)

    def _along_all(self, form: Problem, point: Iterate) -> tuple[NodeVector, Scalar]:
        """The safeguarded step from an iterate that was tested by the inverse step."""
        current, slack = value_and_noise_floor(form, point)
        rays, delta = self._plain_rays(form, point, True, True)
        if "newton" in self.directions:
            guess = Guess.fresh(form, 0.0)._replace(flow=point.balanced_flow, size=point.error, error=point.error)
            step = newton(form, current.x, no_factor_yet(self.linear_algebra, form), guess, MINIMUM, 0.0)
            rays["newton"] = Ray(step.bounded, 1.0, True, trusts_newton(current.value, slack))
        ordered = [rays[name] for name in form.distinct(self.directions)]
        return lowest_along(form, ordered, current, slack, point.error), delta

    def _along_newton(self, step: Newton, point: Iterate) -> tuple[NodeVector, Scalar]:
        """The step from an iterate that was tested by Newton's. The other directions serve where that one fails."""
        xp = namespace(step.x)
        form = step.form
        trusted = step.is_trusted
        stuck = xp.greater(point.idle, 0) & (point.error > self.settled_tol)
        far = step.guess.size > FAR
        # Far from a solution the SCF vector leads to lower minima, which repays `eigh` but not LOBPCG.
        eigensolve = stuck | ~trusted | (far & (not point.backend.prefers_host))
        rays, delta = self._plain_rays(form, point, eigensolve, step.is_failing(point.idle))
        rays["newton"] = Ray(step.bounded, 1.0, far, trusted)
        value = form.blunt_value(step.x, point.pencil, step.imbalance.across)
        ordered = [rays[name] for name in form.distinct(self.directions)]
        x = lowest_along(form, ordered, Trial(step.x, value, 0 * value), step.slack, point.error)
        return x, xp.asarray(delta, float)

    def _plain_rays(
        self, form: Problem, point: Iterate, eigensolve: Flag, inverse: Flag
    ) -> tuple[dict[str, Ray], Scalar]:
        """Those that need no Hessian, and the paper's delta."""
        xp = namespace(point.x)
        rays = {"inverse": Ray(point.correction, 1 / (xp.maximum(form.p, 2) - 1), True, inverse)}
        if "eigenvector" not in form.distinct(self.directions):
            return rays, np.nan
        solve = partial(form.solve_frozen, point, lambda: self._modes(point))
        frozen = solve() if eigensolve is True else cond(xp, eigensolve, solve, lambda: Frozen(point.x, point.x))
        # Away from ties the SCF map contracts by 2 - p, so 1 / (p - 1) is Newton's length along it.
        return rays | {"eigenvector": Ray(frozen.toward, 1 / (form.p - 1), False, eigensolve)}, frozen.delta

    def _modes(self, point: Iterate) -> Modes:
        """The second and third eigenpairs of the pencil, no more exact than the iterate's own error warrants."""
        backend = point.backend
        if self.safeguard:
            effort = backend.effort_for(0.1 * point.error)
            effort = effort._replace(iterations=min(backend.max_iterations, MOST_MODE_ITERATIONS))
        else:
            effort = Effort(namespace(point.x).clip(1e-3 * point.error, 1e-12, 1e-6), 500)
        if self.level_shift is None:
            return backend.lowest(point.pencil, 2, effort, point.x)
        pencil = point.pencil
        kept = pencil.centred(point.x)
        kept = kept / (pencil.mass @ kept**2) ** 0.5
        shift = LevelShift(self.level_shift * point.eigenvalue, kept[None], pencil.mass)
        return backend.lowest(pencil, 2, effort, point.x, shift)


def _mixed(mixing: Mixing, form: Problem, point: Iterate, image: NodeVector, memory: Any) -> tuple[NodeVector, Any]:
    xp = namespace(point.x)
    image = form.aligned(image, point.x)
    x, memory = mixing.mix(point.x, image, memory)
    current, slack = value_and_noise_floor(form, point)
    ceiling = xp.maximum(current.value, form.value(form.centre(image))) + slack
    return select(xp, form.value(form.centre(x)) <= ceiling, (x, memory), (image, mixing.init(x)))
