"""The self-consistent field iteration on the regularized Form 1: the step of the paper's Algorithm 3."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import numpy as np

from plapjax._arrays import NodeVector, Scalar, as_real, dots, namespace, plain, select, unit
from plapjax.errors import InputError, check_choice
from plapjax.problem.form1 import Form1, Pencil
from plapjax.solvers.base import HISTORY_ROWS, Solver
from plapjax.solvers.linalg.backend import Modes
from plapjax.solvers.linalg.krylov import Effort
from plapjax.solvers.linalg.level_shift import LevelShift
from plapjax.solvers.steps.iterate import Iterate
from plapjax.solvers.steps.line_search import standing
from plapjax.solvers.steps.mixing import Mixing, check_variants
from plapjax.solvers.steps.safeguard import DIRECTIONS, safeguarded_step

MOST_MODE_ITERATIONS = 40  # of LOBPCG for a direction, which the line search judges anyway


class _Memory(NamedTuple):
    """The paper's delta at the last eigensolve, and what the mixing remembers."""

    delta: Scalar
    mixed: Any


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

    @property
    def as_printed(self) -> bool:
        return not self.safeguard

    @property
    def rows_per_level(self) -> int:
        """With Newton's direction a level takes a few steps, and ten thousand long histories would fill the memory."""
        return max(32, self.max_steps // 9) if self.safeguard and "newton" in self.directions else HISTORY_ROWS

    def init(self, form: Form1, x: NodeVector) -> Scalar | _Memory:
        unknown = namespace(x).asarray(np.float64(np.nan))
        return unknown if self.mixing is None else _Memory(unknown, self.mixing.init(x))

    def spectral_gap(self, state: Any) -> Scalar:
        return state.delta if isinstance(state, _Memory) else state

    def step(self, form: Form1, point: Iterate, state: Any) -> tuple[NodeVector, Any]:
        x = point.x
        delta = self.spectral_gap(state)
        directions = self.directions
        if form.has_source:  # the frozen problem is N(x) y = f, and its solution is the inverse step
            x = x + point.correction
            directions = tuple(dict.fromkeys("inverse" if name == "eigenvector" else name for name in directions))
        elif not self.safeguard or "eigenvector" in directions:
            # Algorithm 3: `point.pencil` is N(x) and R(x), and the next iterate is its second eigenvector.
            modes = self._modes(point)
            x = modes.vectors[0]
            delta = modes.spectral_gap
        if self.safeguard:
            toward = point.correction if form.has_source else toward_mode(point.pencil, point.x, x)
            x = safeguarded_step(form, point, toward, directions)
        if self.mixing is None:
            return x, delta
        x, mixed = _mixed(self.mixing, form, point, x, state.mixed)
        return x, _Memory(delta, mixed)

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


def _mixed(mixing: Mixing, form: Form1, point: Iterate, image: NodeVector, memory: Any) -> tuple[NodeVector, Any]:
    xp = namespace(point.x)
    if not form.has_source:
        image = unit(image) * xp.where(image @ point.x < 0, -1.0, 1.0)
    x, memory = mixing.mix(point.x, image, memory)
    current, slack = standing(form, point)
    ceiling = xp.maximum(current.value, form.quotient(form.centre(image))) + slack
    return select(xp, form.quotient(form.centre(x)) <= ceiling, (x, memory), (image, mixing.init(x)))
