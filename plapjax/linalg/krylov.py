"""Conjugate gradients, a damped solve for saddles, and the Hessian of F_p that they are applied to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from plapjax._arrays import TINY, Array, Count, Flag, NodeVector, Scalar, magnitude, namespace
from plapjax._loops import while_loop
from plapjax.linalg.pencil import Pencil

Action = Callable[[NodeVector], NodeVector]
MOST_DAMPING = 0.05


class Effort(NamedTuple):
    """Stop at this relative residual, or after this many iterations.

    A linear solve also stops at a squared residual of `floor`, and an eigensolve once the first vector's error, which
    is its residual over the gap to the next, is within this `angle`.
    """

    rtol: Scalar
    iterations: Count | float
    floor: Scalar = TINY
    angle: Scalar = 0.0


TIGHT = Effort(1e-10, 2000)  # for derivatives
WORST_RESIDUAL = 1e-7  # that such a solve may end with


class Solved(NamedTuple):
    """`residual` is relative, in the preconditioner's norm. `broke_down` says that the curvature ended it."""

    vector: NodeVector
    residual: Scalar
    broke_down: Flag
    iterations: Count


class _Search(NamedTuple):
    solution: NodeVector
    residual: NodeVector
    direction: NodeVector
    size: Scalar
    first_size: Scalar
    rounds: Count
    going: Flag
    broke_down: Flag


def conjugate_gradients(
    apply: Action, precondition: Action, load: NodeVector, effort: Effort, descend: bool = False
) -> Solved:
    """Solve a symmetric system. With `descend`, leave along the first direction of negative curvature.

    The library versions cannot do that, and measure the residual in the 2-norm, which means nothing
    when conductances span ten orders of magnitude.
    """
    xp = namespace(load)

    # A round starts with the preconditioner, so that the compiled program holds it once.
    def iterate(old: _Search) -> _Search:
        search = precondition(old.residual)
        size = old.residual @ search
        first_size = xp.where(old.rounds == 0, size, old.first_size)
        going = (size > effort.rtol**2 * first_size) & (size > effort.floor) & (old.rounds < effort.iterations)
        if xp is np and not going:
            return old._replace(solution=old.solution + 0 * size, size=size, first_size=first_size, going=False)
        direction = search + (size / old.size) * old.direction
        image = apply(direction)
        curvature = direction @ image
        length = size / xp.where(going & (curvature != 0), abs(curvature) if descend else curvature, xp.inf)
        broke_down = going & (curvature <= 0 if descend else curvature == 0)
        solution = old.solution + length * direction
        residual = old.residual - length * image
        return _Search(
            solution, residual, direction, size, first_size, old.rounds + going, going & ~broke_down, broke_down
        )

    nothing = xp.zeros_like(load)
    end = while_loop(xp, lambda state: state.going, iterate, _Search(nothing, load, nothing, 1.0, 1.0, 0, True, False))
    residual = xp.sqrt(abs(end.size) / xp.maximum(end.first_size, TINY))
    return Solved(end.solution, residual, end.broke_down, end.rounds)


class Hessian(NamedTuple):
    """The Hessian of F_p at a centred x, up to a factor, on the directions across x and the constants.

    `jacobians` holds those of N(x) x and R(x) x, and `load` is R(x) x.
    """

    jacobians: Pencil
    eigenvalue: Scalar
    x: NodeVector
    load: NodeVector

    def across(self, direction: NodeVector) -> NodeVector:
        return direction - self.x * ((self.load @ direction) / (self.load @ self.x))

    def across_transposed(self, force: NodeVector) -> NodeVector:
        return force - self.load * ((self.x @ force) / (self.load @ self.x))

    def apply(self, direction: NodeVector, stiffness: Action | None = None) -> NodeVector:
        """`stiffness` is a quicker way to compute `jacobians.apply`, if there is one."""
        jacobians = self.jacobians
        direction = self.across(direction)
        force = (stiffness or jacobians.apply)(direction)
        return self.across_transposed(force - self.eigenvalue * jacobians.mass * jacobians.centred(direction))


class _Lanczos(NamedTuple):
    """The last two forces, and the state of Gauss's elimination in their tridiagonal matrix."""

    solution: NodeVector
    force: NodeVector
    earlier: NodeVector
    direction: Complex[Array, " nodes"]
    pivot: Complex[Array, ""] | complex = 1 + 0j
    share: Complex[Array, ""] | complex = -1 + 0j
    first_size: Scalar = 1.0
    rounds: Count = 0
    going: Flag = True


def damped_lanczos(apply: Action, precondition: Action, load: NodeVector, effort: Effort, scale: Scalar) -> Solved:
    """A curvature c, relative to the preconditioner, is inverted as `c / (c^2 + d^2)`, which is Marquardt's damping.

    That is the real part of `1 / (c - i d)`, so one shifted solve gives it, and no pivot can vanish. The damping d is
    the size of the load over `scale`, and so fades near a solution.
    """
    xp = namespace(load)

    def iterate(old: _Lanczos) -> _Lanczos:
        search = precondition(old.force)
        coupling = xp.sqrt(magnitude(old.force @ search))
        first_size = xp.where(old.rounds == 0, coupling, old.first_size)
        share = -coupling * old.share / old.pivot
        size = magnitude(share)
        going = (size > effort.rtol * first_size) & (size**2 > effort.floor) & (old.rounds < effort.iterations)

        search = search / xp.maximum(coupling, TINY)
        force = old.force / xp.maximum(coupling, TINY)
        image = apply(search)
        curvature = search @ image
        damping = xp.minimum(first_size / scale, MOST_DAMPING)
        pivot = xp.where(going, curvature - 1j * damping - (old.rounds > 0) * coupling**2 / old.pivot, 1.0)
        direction = (search - coupling * old.direction) * (1 / pivot)
        solution = old.solution + (going * share * direction).real
        following = image - curvature * force - coupling * old.earlier
        return _Lanczos(solution, following, force, direction, pivot, share, first_size, old.rounds + going, going)

    nothing = xp.zeros_like(load)
    end = while_loop(xp, lambda state: state.going, iterate, _Lanczos(nothing, load, nothing, nothing + 0j))
    return Solved(end.solution, xp.abs(end.share) / xp.maximum(end.first_size, TINY), False, end.rounds)
