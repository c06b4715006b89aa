"""The self-consistent field iteration on the regularized Form 1: the step of the paper's Algorithm 3."""

from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np

from plapjax._arrays import NodeVector, Scalar, namespace
from plapjax._loops import select
from plapjax._tracing import as_real, plain
from plapjax.errors import InputError, check_choice
from plapjax.linalg.backend import Modes
from plapjax.linalg.krylov import Effort
from plapjax.linalg.pencil import LevelShift
from plapjax.methods.line_search import value_and_noise_floor
from plapjax.methods.mixing import Mixing, check_variants
from plapjax.methods.newton import Newton
from plapjax.methods.safeguard import DIRECTIONS, along_all, along_newton
from plapjax.methods.solver import HISTORY_ROWS, Solver
from plapjax.problem.base import Problem
from plapjax.problem.iterate import Iterate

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
    def _is_safeguarded(self) -> bool:
        """Nothing is known of a subclass's step."""
        return type(self) is SCF and self.safeguard

    @property
    def _is_transparent(self) -> bool:
        return type(self) is SCF and self.mixing is None

    @property
    def _corrects(self) -> bool:
        """A mixing and a level shift need the SCF map itself in every step."""
        plain = self.mixing is None and self.level_shift is None
        return plain and self._is_safeguarded and "newton" in self.directions

    @property
    def _solves_sources(self) -> bool:
        return self.level_shift is None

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
        return state if self.mixing is None else state.delta

    def step(self, form: Problem, point: Iterate, state: Any) -> tuple[NodeVector, Any]:
        modes = partial(self._modes, point)
        if self.safeguard:
            x, delta = along_all(form, point, self.directions, modes, self.linear_algebra)
        else:  # Algorithm 3: the second eigenvector of the iterate's pencil
            x, _, delta = form.solve_frozen(point, modes)
        delta = namespace(x).asarray(delta, float)
        if self.mixing is None:
            return x, delta
        x, mixed = _mixed(self.mixing, form, point, x, state.mixed)
        return x, _Memory(delta, mixed)

    def _along_newton(self, step: Newton, point: Iterate) -> tuple[NodeVector, Scalar]:
        return along_newton(step, point, self.directions, partial(self._modes, point), self.settled_tol)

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
