"""The null space of an operator's B: nothing, the constants, or the multiples of one vector."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, Count, Flag, NodeVector, Scalar, magnitude, namespace

# From the null vector to the multiple of it that is to be taken off.
Shift: TypeAlias = Callable[[NodeVector | float], Scalar]
Mask: TypeAlias = Bool[Array, " nodes"]

PARALLEL = 1e-12  # of a vector's largest entry: what may be left of it beside the null vector


def masked(free: Mask | None, x: NodeVector) -> NodeVector:
    return x if free is None else namespace(x, free).where(free, x, 0.0)


class Trivial(NamedTuple):
    """B is injective on the `free` nodes."""

    free: Mask

    @property
    def dimension(self) -> Count:
        return 0

    @property
    def vector(self) -> NodeVector:
        return np.zeros(len(self.free))

    def contains(self, x: NodeVector) -> Flag:
        return ~masked(self.free, x).any()

    def orthogonal(self, x: NodeVector, mass: NodeVector) -> NodeVector:
        """The part of x that is orthogonal to the null space in this mass."""
        return masked(self.free, x)

    def balanced(self, load: NodeVector, mass: NodeVector) -> NodeVector:
        """The load, projected into the range of B' along the mass times the null vector."""
        return masked(self.free, load)

    def shifted(self, x: NodeVector, shift: Shift) -> NodeVector:
        return masked(self.free, x)


class Constants(NamedTuple):
    """`free` is `None` if all `size` nodes are."""

    free: Mask | None
    size: int

    @property
    def dimension(self) -> Count:
        return 1

    @property
    def vector(self) -> NodeVector:
        return masked(self.free, np.ones(self.size))

    def contains(self, x: NodeVector) -> Flag:
        return ~masked(self.free, x - x[0]).any()

    def orthogonal(self, x: NodeVector, mass: NodeVector) -> NodeVector:
        return masked(self.free, x - (mass @ x) / mass.sum())

    def balanced(self, load: NodeVector, mass: NodeVector) -> NodeVector:
        return load - mass * (load.sum() / mass.sum())

    def shifted(self, x: NodeVector, shift: Shift) -> NodeVector:
        return masked(self.free, x - shift(1.0))


class Line(NamedTuple):
    """The `vector` may be zero, since under a trace only the values say whether there is one."""

    free: Mask
    vector: NodeVector

    @property
    def dimension(self) -> Count:
        return namespace(self.vector).asarray(self.vector.any(), int)

    def contains(self, x: NodeVector) -> Flag:
        return magnitude(self.orthogonal(x, 1.0 * self.free)).max() <= PARALLEL * magnitude(x).max()

    def _squared_norm(self, mass: NodeVector) -> Scalar:
        return mass @ self.vector**2 + (1 - self.dimension)

    def orthogonal(self, x: NodeVector, mass: NodeVector) -> NodeVector:
        return masked(self.free, x - self.vector * ((mass * self.vector) @ x / self._squared_norm(mass)))

    def balanced(self, load: NodeVector, mass: NodeVector) -> NodeVector:
        return masked(self.free, load - mass * self.vector * (self.vector @ load / self._squared_norm(mass)))

    def shifted(self, x: NodeVector, shift: Shift) -> NodeVector:
        return masked(self.free, x - shift(self.vector) * self.vector)


NullSpace: TypeAlias = Trivial | Constants | Line
