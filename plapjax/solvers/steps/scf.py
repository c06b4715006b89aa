"""The self-consistent field iteration on the regularized Form 1: the step of the paper's Algorithm 3."""

from typing import ClassVar

import equinox as eqx
import numpy as np

from plapjax._arrays import NodeVector, Scalar, dots, namespace, plain
from plapjax.errors import InputError, check_choice
from plapjax.problem.form1 import Form1, Pencil
from plapjax.solvers.base import HISTORY_ROWS, Solver
from plapjax.solvers.linalg.backend import Modes
from plapjax.solvers.linalg.krylov import Effort
from plapjax.solvers.steps.iterate import Iterate
from plapjax.solvers.steps.safeguard import DIRECTIONS, safeguarded_step

MOST_MODE_ITERATIONS = 40  # of LOBPCG for a direction, which the line search judges anyway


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
        if self.safeguard and "eigenvector" not in self.directions:
            return safeguarded_step(form, point, point.correction, self.directions), state
        # Algorithm 3: `point.pencil` is N(x) and R(x), and the next iterate is its second eigenvector.
        modes = self._modes(point)
        x = modes.vectors[0]
        if self.safeguard:
            x = safeguarded_step(form, point, toward_mode(point.pencil, point.x, x), self.directions)
        return x, modes.spectral_gap

    def _modes(self, point: Iterate) -> Modes:
        """The second and third eigenpairs of the pencil, no more exact than the iterate's own error warrants."""
        backend = point.backend
        if self.safeguard:
            effort = backend.effort_for(0.1 * point.error)
            effort = effort._replace(iterations=min(backend.max_iterations, MOST_MODE_ITERATIONS))
        else:
            effort = Effort(namespace(point.x).clip(1e-3 * point.error, 1e-12, 1e-6), 500)
        return backend.lowest(point.pencil, 2, effort, point.x)
