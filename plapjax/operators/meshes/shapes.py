"""The points, cells and regions of the standard meshes."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from plapjax.errors import InputError, check_integer

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))


class Shape(NamedTuple):
    points: np.ndarray
    cells: np.ndarray
    regions: dict[str, np.ndarray]


def without_unused(shape: Shape) -> Shape:
    used = np.bincount(shape.cells.ravel(), minlength=len(shape.points)) > 0
    regions = {name: mask[used] for name, mask in shape.regions.items()}
    return Shape(shape.points[used], (np.cumsum(used) - 1)[shape.cells], regions)


def lattice(steps: int | Sequence[int], size: float | Sequence[float], dimension: int) -> Shape:
    """Kuhn's simplices in each box of a grid, which all share its rising diagonal."""
    if any(np.shape(each) not in ((), (dimension,)) for each in (steps, size)):
        raise InputError(f"steps and size must each be one number, or one for each of {dimension} axes.")
    counts = np.broadcast_to(steps, dimension).tolist()
    for count in counts:
        check_integer("steps", count, 1)
    places = np.indices(np.add(counts, 1)).reshape(dimension, -1).T
    strides = np.cumprod([1, *np.add(counts, 1)[:0:-1]])[::-1]
    origins = np.flatnonzero((places < counts).all(axis=1))
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    regions = {}
    for axis, (low, high) in enumerate(SIDES[:dimension]):
        regions[low] = places[:, axis] == 0
        regions[high] = places[:, axis] == counts[axis]
    return Shape(
        places / counts * np.asarray(size), (origins[:, None, None] + paths).reshape(-1, dimension + 1), regions
    )


def l_shape(steps: int) -> Shape:
    check_integer("steps", steps, 1)
    points, cells, _ = lattice(2 * steps, 2.0, 2)
    in_the_notch = (points[cells] >= 1).all(axis=(1, 2))
    return without_unused(Shape(points, cells[~in_the_notch], {}))


def disc(steps: int) -> Shape:
    """Ring k has 6 k points."""
    from scipy.spatial import Delaunay

    check_integer("steps", steps, 1)
    rings = [ring / steps * np.exp(2j * np.pi * np.arange(6 * ring) / (6 * ring)) for ring in range(1, steps + 1)]
    places = np.concatenate([[0], *rings])
    points = np.column_stack([places.real, places.imag])
    return Shape(points, Delaunay(points).simplices, {})
