"""Saunders and Hillier's level shift, which widens the gap above the wanted eigenvectors and so shortens a step."""

from typing import NamedTuple

from jaxtyping import Float

from plapjax._arrays import Array, Scalar, namespace


class LevelShift(NamedTuple):
    """It raises the spectrum of a pencil with the diagonal `mass` by `amount`, except on the `kept` vectors.

    Those are rows, and orthonormal in the mass.
    """

    amount: Scalar
    kept: Float[Array, "count n"]
    mass: Float[Array, " n"]

    def apply(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """What it adds to the matrix, times x."""
        return self.amount * self.mass * (x - (self.kept @ (self.mass * x)) @ self.kept)

    def matrix(self) -> Float[Array, "n n"]:
        loads = self.kept * self.mass
        return self.amount * (namespace(loads).diag(self.mass) - loads.T @ loads)
