"""A damped solve with an indefinite matrix, for Newton's step toward a saddle."""

from typing import NamedTuple

from jaxtyping import Complex

from plapjax._arrays import TINY, Array, Count, Flag, NodeVector, Scalar, magnitude, namespace
from plapjax._loops import while_loop
from plapjax.linalg.krylov import Action, Effort, Solved

MOST_DAMPING = 0.05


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
