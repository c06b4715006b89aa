"""Polygons into triangles, by clipping ears. It takes no corner away, so neighbours still share their edges."""

import numpy as np
from jaxtyping import Complex, Float, Int

from plapjax.errors import InputError

STRAIGHT = 1e-5  # the sine of a turn, under which it is the rounding of a straight side


def _in_their_planes(corners: Float[np.ndarray, "count size space"]) -> Complex[np.ndarray, "count size"]:
    """Each polygon, seen from the side from which it runs anticlockwise."""
    corners = np.pad(corners - corners[:, :1], ((0, 0), (0, 0), (0, 3 - corners.shape[2])))
    normal = np.cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1)
    across = np.cross(normal, np.eye(3)[abs(normal).argmin(axis=1)])
    axes = np.stack([across, np.cross(normal, across)], axis=2)
    lengths = np.linalg.norm(axes, axis=1, keepdims=True)
    return corners @ (axes / np.where(lengths > 0, lengths, 1.0)) @ np.array([1, 1j])


def _turn(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one.conj() * other).imag


def triangulated(
    points: Float[np.ndarray, "nodes space"], polygons: Int[np.ndarray, "count size"]
) -> Int[np.ndarray, "count triangles 3"]:
    """The shortest diagonal is cut first. A quadrilateral is cut from its first corner, unless that runs outside."""
    count, size = polygons.shape
    if size == 3:
        return polygons[:, None]
    plane = _in_their_planes(points[polygons])
    rows = np.arange(count)
    before, after = (np.tile(np.roll(np.arange(size), step), (count, 1)) for step in (1, -1))
    remaining = np.ones((count, size), bool)

    def cost(tip: np.ndarray | int) -> np.ndarray:
        """Of clipping this corner. It is infinite if the corner is no ear."""
        a, b, c = (plane[rows, at, None] for at in (before[rows, tip], tip, after[rows, tip]))
        area = _turn(b - a, c - b)
        depth = np.minimum.reduce([_turn(b - a, plane - a), _turn(c - b, plane - b), _turn(a - c, plane - c)])
        in_the_way = remaining & (depth >= -STRAIGHT * area) & (plane != a) & (plane != b) & (plane != c)
        is_ear = (area > STRAIGHT * abs(b - a) * abs(c - b)) & ~in_the_way.any(axis=1, keepdims=True)
        length = abs(c - a) if size > 4 else tip != 1
        return np.where((a == b) | (b == c), -1.0, np.where(is_ear, length, np.inf))[:, 0]

    costs = np.column_stack([cost(tip) for tip in range(size)])
    triangles = []
    for left in range(size - 1, 2, -1):
        tip = costs.argmin(axis=1)
        stuck = np.isinf(costs[rows, tip])
        if stuck.any():
            raise InputError(
                f"a polygon of {size} corners, from {points[polygons[stuck.argmax(), 0]]}, crosses itself."
            )
        first, last = before[rows, tip], after[rows, tip]
        triangles.append(np.column_stack([first, tip, last]))
        after[rows, first] = last
        before[rows, last] = first
        remaining[rows, tip] = False
        costs[rows, tip] = np.inf
        if left > 3:
            costs[rows, first] = cost(first)
            costs[rows, last] = cost(last)
    triangles.append(np.column_stack([first, last, after[rows, last]]))
    return polygons[rows[:, None, None], np.stack(triangles, axis=1)]
