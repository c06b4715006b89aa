"""Hanging nodes, as local refinement leaves them. Linear elements take the faces around one for a crack."""

import numpy as np
from jaxtyping import Int

from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.meshes.topology import Faces, rim_facets

ON_THE_EDGE = 1e-5  # of its length
NEAREST = 4  # nodes to an edge's midpoint. One that hangs there is nearer than the edge's ends.


def hanging_nodes(mesh: Mesh) -> Int[np.ndarray, " count"]:
    """The nodes of the rim that lie inside one of its edges."""
    from scipy.spatial import KDTree

    rim = np.flatnonzero(mesh.boundary)
    if mesh.dimension == 1 or not len(rim):
        return rim[:0]
    points = np.asarray(mesh.points)
    facets = rim_facets(np.asarray(mesh.cells), mesh._edges)
    tails, heads = points[Faces.of(facets, 2).corners.T, None]
    near = rim[KDTree(points[rim]).query((tails + heads)[:, 0] / 2, min(NEAREST, len(rim)))[1]]
    sides = heads - tails
    squares = (sides**2).sum(axis=2)
    shares = ((points[near] - tails) * sides).sum(axis=2) / squares
    offsets = points[near] - tails - shares[..., None] * sides
    on_the_line = (offsets**2).sum(axis=2) < ON_THE_EDGE**2 * squares
    return np.unique(near[on_the_line & (abs(shares - 0.5) < 0.5 - 100 * ON_THE_EDGE)])
