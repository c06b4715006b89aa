"""Cells that lie on top of a neighbour. The energy counts such an overlap twice, so the mesh is no domain."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, namespace

SAME_SIDE = 1e-3  # the angle between two cells at their common face, under which they overlap; float32 resolves it


class Neighbours(NamedTuple):
    """Pairs of cells, and whether the two share a face and are `folded` onto the same side of it."""

    one: Int[Array, " pairs"]
    other: Int[Array, " pairs"]
    folded: Bool[Array, " pairs"]


def _unit(vectors: Float[Array, "space count"]) -> Float[Array, "space count"]:
    return vectors / namespace(vectors).sqrt((vectors * vectors).sum(axis=0))


def _inward_normals(
    points: Float[Array, "nodes space"], faces: Int[Array, "size count"], apexes: Int[Array, " count"]
) -> Float[Array, "space count"]:
    """The direction from each face to the last corner of its cell, at right angles to the face."""
    xp = namespace(points, faces)
    origin, *others = (xp.take(points.T, nodes, axis=1) for nodes in (*faces, apexes))
    basis: list[Array] = []
    for other in others:
        side = other - origin
        for direction in basis:
            side = side - (side * direction).sum(axis=0) * direction
        basis.append(_unit(side))
    return basis[-1]


def neighbours(points: Float[Array, "nodes space"], cells: Int[Array, "cells corners"]) -> Neighbours:
    """It reads no orientation from the order of a cell's corners, and serves surfaces in space too."""
    xp = namespace(cells)
    count, corners = cells.shape
    nodes = xp.sort(cells, axis=1).T
    faces = xp.concatenate([nodes[np.array(kept)] for kept in combinations(range(corners), corners - 1)], axis=1)
    order = xp.lexsort(faces)
    faces = faces[:, order]
    normals = _inward_normals(points, faces, nodes[::-1].ravel()[order])
    owners = order % count

    def apart_by(step: int) -> Neighbours:
        shared = (faces[:, step:] == faces[:, :-step]).all(axis=0)
        alike = ((normals[:, step:] - normals[:, :-step]) ** 2).sum(axis=0) < SAME_SIDE**2
        return Neighbours(owners[:-step], owners[step:], shared & alike)

    # A face has two sides, so of any three cells on it two overlap, unless the mesh branches there.
    return Neighbours(*(namespace(*each).concatenate(each) for each in zip(apart_by(1), apart_by(2), strict=True)))
