"""Linear elements on simplices of any dimension, in a space of that dimension or more."""

import math
from itertools import combinations
from typing import NamedTuple

from jaxtyping import Float, Int

from plapjax._arrays import Array, namespace

FLAT = 1e-12  # the height of a cell, over its longest side, at which it counts as flat


class Elements(NamedTuple):
    """`gradients` are those of each corner's hat function, in an orthonormal basis of the cell."""

    gradients: Float[Array, "dimension cells corners"]
    volumes: Float[Array, " cells"]

    @classmethod
    def of(cls, points: Float[Array, "nodes space"], cells: Int[Array, "cells corners"]) -> "Elements":
        """With the sides from the first corner as the rows of S = C Q, a gradient is C^-1 times the differences."""
        xp = namespace(points, cells)
        first, *others = (xp.take(points.T, corner, axis=1) for corner in cells.T)
        sides = [other - first for other in others]
        longest = xp.sqrt(xp.stack([(side * side).sum(axis=0) for side in sides]).max(axis=0))
        basis: list[Array] = []
        rows: list[Array] = []
        volumes = 1 / math.factorial(len(sides))
        for at, side in enumerate(sides):  # Gram-Schmidt, which does to the differences what it does to the sides
            row = (xp.eye(len(sides) + 1)[at + 1] - xp.eye(len(sides) + 1)[0])[None]
            for direction, earlier in zip(basis, rows, strict=True):
                overlap = (side * direction).sum(axis=0)
                side = side - overlap * direction
                row = row - overlap[:, None] * earlier
            height = xp.sqrt((side * side).sum(axis=0))
            height = xp.where(height > FLAT * longest, height, xp.nan)
            basis.append(side / height)
            rows.append(row / height[:, None])
            volumes = volumes * height
        return cls(xp.stack(rows), xp.asarray(volumes))

    def couplings(self) -> Float[Array, "pairs cells"]:
        """For each pair of corners, the positive part of its edge's weight in the cell's stiffness matrix."""
        xp = namespace(self.gradients)
        pairs = combinations(range(self.gradients.shape[-1]), 2)
        products = [(self.gradients[..., one] * self.gradients[..., other]).sum(axis=0) for one, other in pairs]
        return xp.maximum(-xp.stack(products), 0.0)
