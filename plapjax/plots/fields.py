"""Pictures of a function on a mesh."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import CenteredNorm, Normalize

from plapjax._tracing import to_host
from plapjax.errors import InputError
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.meshes.topology import Faces
from plapjax.operators.weights import real_array
from plapjax.plots.canvas import axes_or_new

# The rows lead to the right, up, and toward the viewer, who stands above the corner of low y and high x.
VIEW = np.array([[0.866, 0.5, 0.0], [-0.211, 0.366, 0.906], [0.453, -0.785, 0.423]])
NEGLIGIBLE = 1e-6  # of the range: a smaller part beyond zero does not count as a change of sign


def _visible_faces(mesh: Mesh) -> np.ndarray:
    """A solid is cut open, since its rim is often held at zero."""
    if mesh.dimension < 3:
        return np.asarray(mesh.cells)
    depths = mesh.points[mesh.cells, 1].mean(axis=1)
    return Faces.of(np.asarray(mesh.cells)[depths >= np.median(depths)], 3).outer


def plot_field(mesh: Mesh, x: Any, ax: Axes | None = None) -> Axes:
    """A function on the nodes of a mesh: a curve over an interval, and otherwise colours. A solid is cut in half.

    Args:
        mesh: a `Mesh`.
        x: a value for each node. If it changes sign, zero is white.
        ax: where to draw.

    Example:
        >>> mesh = pl.Mesh.disc(4)
        >>> ax = pl.plots.plot_field(mesh, mesh.points[:, 0])
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"plot_field takes a Mesh, not {type(mesh).__name__}. For a graph use plot_eigenvector.")
    mesh = to_host(mesh)
    x = real_array(x, "The entries of x")
    if x.shape != (mesh.num_nodes,):
        raise InputError(f"x has shape {x.shape}, but the mesh has {mesh.num_nodes} nodes.")
    ax = axes_or_new(ax)
    points = np.asarray(mesh.points)
    if points.shape[1] == 1:
        ax.add_collection(LineCollection(list(np.column_stack([points, x])[mesh.cells])))
        ax.autoscale_view()
        return ax

    changes_sign = min(x.max(), -x.min()) > NEGLIGIBLE * np.ptp(x)
    style: dict[str, Any] = {"cmap": "RdBu_r", "norm": CenteredNorm()} if changes_sign else {"norm": Normalize()}
    drawn: Any
    if points.shape[1] == mesh.dimension == 2:
        drawn = ax.tripcolor(points[:, 0], points[:, 1], x, triangles=mesh.cells, shading="gouraud", **style)
    else:
        seen = points[:, :3] @ VIEW.T if points.shape[1] > 2 else np.pad(points, ((0, 0), (0, 1)))
        faces = _visible_faces(mesh)
        faces = faces[np.argsort(seen[faces, 2].mean(axis=1))]
        kind = LineCollection if mesh.dimension == 1 else PolyCollection
        drawn = kind(list(seen[faces, :2]), array=x[faces].mean(axis=1), antialiased=False, **style)
        ax.add_collection(drawn)
        ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    ax.figure.colorbar(drawn, ax=ax, shrink=0.8)
    return ax
