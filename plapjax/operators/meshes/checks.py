"""What makes points and cells a mesh."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import Array
from plapjax._tracing import is_traced, known
from plapjax.errors import InputError
from plapjax.operators.meshes.elements import Elements
from plapjax.operators.meshes.folds import neighbours
from plapjax.operators.meshes.marks import Marks, located, marks_at
from plapjax.operators.meshes.topology import CHILDREN
from plapjax.operators.weights import real_array

Points = Float[Array, "nodes space"]


def checked_points(points: Any) -> Points:
    points = jnp.asarray(points, float) if is_traced(points) else real_array(points, "Points").copy()
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2:
        raise InputError(f"points must have a row for each node, not the shape {points.shape}.")
    values = known(points)
    if values is not None and not np.isfinite(values).all():
        raise InputError(f"Point {np.argmin(np.isfinite(values).all(axis=1))} has a missing or infinite coordinate.")
    return points


def checked_cells(cells: Any, size: int, space: int) -> Int[np.ndarray, "cells corners"]:
    if is_traced(cells):
        raise InputError("The cells cannot be traced. Build the mesh outside jit, and move it by with_points.")
    cells = real_array(cells, "Cells")
    if cells.ndim != 2 or cells.shape[1] not in CHILDREN or not len(cells) or (cells % 1).any():
        raise InputError(f"cells must be rows of 2, 3 or 4 node numbers, but its shape is {cells.shape}.")
    if cells.shape[1] > space + 1:
        raise InputError(
            f"Cells of {cells.shape[1]} corners need points of {cells.shape[1] - 1} coordinates, not {space}. "
            "Split quadrilaterals into triangles, and give points and cells as rows."
        )
    if cells.min() < 0 or cells.max() >= size:
        raise InputError(f"Node numbers must lie in 0..{size - 1}, but they span {cells.min():g}..{cells.max():g}.")
    cells = cells.astype(np.int32)
    unused = np.bincount(cells.ravel(), minlength=size) == 0
    if unused.any():
        raise InputError(f"Point {np.argmax(unused)} is in no cell ({unused.sum()} in all). Leave such points out.")
    return cells


def checked_masks(regions: Mapping[str, Any] | None, size: int, of: str) -> dict[str, np.ndarray]:
    masks = {str(name): np.asarray(mask) for name, mask in (regions or {}).items()}
    for name, mask in masks.items():
        if mask.dtype != bool or mask.shape != (size,):
            raise InputError(f"The region {name!r} must be a mask of {size} booleans, one for each {of}.")
    return masks


def checked_faces(name: str, faces: Any, cells: Int[np.ndarray, "cells corners"]) -> Marks:
    faces = np.asarray(faces)
    most = cells.shape[1] - 1
    is_table = faces.ndim == 2 and faces.size and faces.dtype.kind in "iu" and faces.shape[1] <= most
    if not is_table or faces.min() < 0 or faces.max() > cells.max():
        raise InputError(f"The faces of {name!r} must be rows of node numbers, with up to {most} in a row.")
    owners, bits = located(cells, faces)
    if (owners < 0).any():
        raise InputError(f"The nodes {faces[owners.argmin()].tolist()} of {name!r} are not a face of any cell.")
    return marks_at(owners, bits, len(cells))


def check_domain(points: Points, cells: Array) -> None:
    values = known((points, cells))
    if values is None:
        return
    points, cells = values[0].astype(float), values[1]

    def named(cell: int) -> str:
        return f"Cell {cell}, of the points {cells[cell].tolist()},"

    with np.errstate(all="ignore"):
        flat = ~(Elements.of(points, cells).volumes > 0)
    if flat.any():
        raise InputError(f"{named(int(np.argmax(flat)))} is flat ({flat.sum()} in all).")
    pairs = neighbours(points, cells)
    ends = np.stack([pairs.one[pairs.folded], pairs.other[pairs.folded]])
    if not ends.size:
        return
    # A cell that has turned over overlaps all its neighbours, and each of those overlaps only it.
    cell = int(np.bincount(ends.ravel()).argmax())
    overlapping = ends[::-1][ends == cell]
    twins = overlapping[(np.sort(cells[overlapping]) == np.sort(cells[cell])).all(axis=1)]
    if len(twins):
        raise InputError(f"{named(cell)} is repeated as cell {twins[0]}. List each cell once.")
    raise InputError(
        f"{named(cell)} is folded over cell {overlapping[0]}: both lie on one side of their common face, "
        "so the mesh is no domain. If an optimizer moved the points, take a shorter step."
    )
