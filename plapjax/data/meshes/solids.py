"""Hexahedra, prisms and pyramids into tetrahedra.

Every face is cut from its corner of the lowest number, so the two cells on it agree (Dompierre, Labbe, Vallet and
Camarero, 1999). A cell is then the cone from its own lowest corner over the faces that do not have that corner.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax.data.meshes.contents import Block, Kind

# All run the same way round their cell. Abaqus numbers them in this order.
FACES: dict[Kind, list[tuple[int, ...]]] = {
    Kind.TETRAHEDRON: [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    Kind.PYRAMID: [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    Kind.PRISM: [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    Kind.HEXAHEDRON: [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)],
}
SLIVER = 1e-4  # of its cell's volume, under which a tetrahedron is too flat to keep


class Split(NamedTuple):
    """The tetrahedra, and the corners of the cells whose centres are new points, after the old ones."""

    tetrahedra: Block
    centred: Int[np.ndarray, "count corners"]


def fanned(faces: Int[np.ndarray, "count size"]) -> Int[np.ndarray, "count triangles 3"]:
    size = faces.shape[1]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(size)) % size, axis=1)
    return turned[:, [(0, at, at + 1) for at in range(1, size - 1)]]


def has_distinct_corners(cells: np.ndarray) -> np.ndarray:
    return np.diff(np.sort(cells, axis=-1), axis=-1).min(axis=-1) > 0


def split(points: Float[np.ndarray, "nodes 3"], block: Block) -> Split:
    """A cell that is too warped for that is the cone from its centre. Corners may be repeated, as in a wedge."""
    kind, corners, places = block
    triangles = np.concatenate([fanned(corners[:, face]) for face in FACES[kind]], axis=1)
    apexes = corners.min(axis=1)
    proper = has_distinct_corners(triangles)
    bases = proper & (triangles != apexes[:, None, None]).all(axis=2)
    owners = np.nonzero(bases)[0]
    one, other, third = (points[nodes] - points[apexes[owners]] for nodes in triangles[bases].T)
    volumes = (np.cross(one, other) * third).sum(axis=1)
    totals = np.bincount(owners, volumes, len(corners))[owners]
    warped = np.unique(owners[volumes * totals <= SLIVER * totals**2])
    # A cell that is listed twice gets one centre.
    centred, which = np.unique(np.sort(corners[warped], axis=1), axis=0, return_inverse=True)
    apexes[warped] = len(points) + which.ravel()
    bases[warped] = proper[warped]
    owners = np.nonzero(bases)[0]
    return Split(Block(Kind.TETRAHEDRON, np.column_stack([apexes[owners], triangles[bases]]), places[owners]), centred)
