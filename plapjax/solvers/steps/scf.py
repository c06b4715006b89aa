"""The self-consistent field iteration on the regularized Form 1."""

from typing import ClassVar

import equinox as eqx
import numpy as np

from plapjax._arrays import NodeVector, Scalar, namespace
from plapjax.errors import InputError, check_choice
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.iterate import Iterate
from plapjax.solvers.linalg.krylov import Effort, Hessian
from plapjax.solvers.steps.line_search import Ray, best_along, standing

DIRECTIONS = ("eigenvector", "inverse", "newton")
HEAVY_REGULARIZATION = 1e-2


class SCF(Solver):
    """The paper's iteration: move to the second eigenvector of the pencil N(x), R(x).

    Args:
        safeguard: search along each of `directions` for the lowest F_p. With `False`, this is
            Algorithm 3 as printed, which is slow and on many graphs does not converge.
        directions: any of "eigenvector" (toward the SCF vector), "inverse" (one inverse iteration on
            the same pencil) and "newton". A later one wins if F_p cannot tell them apart.

    The other arguments are those of `Solver`.
    """

    safeguard: bool = eqx.field(default=True, kw_only=True, static=True)
    directions: tuple[str, ...] = eqx.field(default=DIRECTIONS, kw_only=True, static=True)

    runs_on_host: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not isinstance(self.directions, tuple) or not self.directions:
            raise InputError(f"directions must be a tuple of one or more of {DIRECTIONS}, not {self.directions!r}.")
        for direction in self.directions:
            check_choice("direction", direction, DIRECTIONS)

    @property
    def as_printed(self) -> bool:
        return not self.safeguard

    def init(self, form: Form1, x: NodeVector) -> Scalar:
        return namespace(x).asarray(np.float64(np.nan))

    def spectral_gap(self, state: Scalar) -> Scalar:
        return state

    def step(self, form: Form1, point: Iterate, state: Scalar) -> tuple[NodeVector, Scalar]:
        xp, x, pencil = namespace(point.x), point.x, point.pencil
        if not self.safeguard:
            modes = self.linear_algebra.lowest(pencil, 2, Effort(xp.clip(1e-3 * point.error, 1e-12, 1e-6), 500), x)
            return modes.vectors[0], modes.spectral_gap

        current, slack = standing(form, point)
        rays = []
        for name in self.directions:
            if name == "eigenvector":
                modes = self.linear_algebra.lowest(pencil, 2, self.linear_algebra.effort, x)
                target, state = modes.vectors[0], modes.spectral_gap
                scale = xp.sqrt((pencil.mass @ x**2) / (pencil.mass @ target**2))
                # Away from ties the SCF map contracts by 2 - p, so this length is Newton's.
                rays.append(Ray(xp.copysign(scale, (pencil.mass * x) @ target) * target - x, 1 / (form.p - 1), False))
            elif name == "inverse":
                rays.append(Ray(point.correction, 1.0, True))
            else:
                # The Hessian assumes scale invariance, which heavy regularization breaks.
                usable = slack < HEAVY_REGULARIZATION * current.value
                rays.append(Ray(xp.where(usable, self._newton(form, point), point.correction), 1.0, True))
        return best_along(form, point, current, slack, rays), state

    def _newton(self, form: Form1, point: Iterate) -> NodeVector:
        x, backend = point.x, self.linear_algebra
        hessian = Hessian(form.jacobians(x, x + point.correction), point.eigenvalue, x, point.pencil.mass * x)
        return backend.solve_hessian(hessian, point.residual, backend.effort, descend=True).vector
