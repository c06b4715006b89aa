"""The edges and the rim of a mesh, and how its cells are halved."""

from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Int

from plapjax._arrays import Array

Cells: TypeAlias = Int[np.ndarray, "cells corners"]

# The corners of the children. A cell's own corners come first, and then the midpoints of its edges in lexical order.
# The tetrahedra are Bey's, whose shapes do not degenerate however often they are refined.
CHILDREN: dict[int, list[tuple[int, ...]]] = {
    2: [(0, 2), (2, 1)],
    3: [(0, 3, 4), (3, 1, 5), (4, 5, 2), (3, 5, 4)],
    4: [(0, 4, 5, 6), (4, 1, 7, 8), (5, 7, 2, 9), (6, 8, 9, 3), (4, 5, 6, 8), (4, 5, 7, 8), (5, 6, 8, 9), (5, 7, 8, 9)],
}


class Faces(NamedTuple):
    """The distinct faces of some size, as sorted rows. `slots[j, c]` is the j-th face of cell c, in lexical order."""

    corners: Int[Array, "faces size"]
    slots: Int[Array, "choices cells"]

    @classmethod
    def of(cls, cells: Cells, size: int) -> "Faces":
        every = np.sort(np.concatenate([cells[:, each] for each in combinations(range(cells.shape[1]), size)]), axis=1)
        slots = np.zeros(len(every), np.int64)
        for at, column in enumerate(every.T):  # ranking after each column keeps the keys within 64 bits
            keys = slots * (int(cells.max()) + 1) + column
            slots = keys if at == 0 and size > 1 else np.unique(keys, return_inverse=True)[1]
        corners = np.empty((slots.max() + 1, size), np.int32)
        corners[slots] = every
        return cls(corners, slots.reshape(-1, len(cells)).astype(np.int32))

    @property
    def outer(self) -> Int[np.ndarray, "outer size"]:
        """Those that only one cell has."""
        return np.asarray(self.corners)[np.bincount(np.ravel(self.slots)) == 1]


def rim_facets(cells: Cells, edges: Faces) -> Int[np.ndarray, "outer size"]:
    return (edges if cells.shape[1] == 3 else Faces.of(cells, cells.shape[1] - 1)).outer


def rim(cells: Cells, edges: Faces, size: int) -> Bool[np.ndarray, " nodes"]:
    return np.bincount(rim_facets(cells, edges).ravel(), minlength=size) > 0


def halved(cells: Cells, edges: Faces, size: int) -> Cells:
    """The midpoint of edge e becomes the node `size + e`. The children of each cell are consecutive."""
    nodes = np.column_stack([cells, size + np.asarray(edges.slots).T])
    return nodes[:, CHILDREN[cells.shape[1]]].reshape(-1, cells.shape[1])
