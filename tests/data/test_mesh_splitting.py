"""Polygons into triangles, and solids into tetrahedra."""

import numpy as np
import pytest
from helpers import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import plapjax as pl
from plapjax.data.meshes.assembly import assembled
from plapjax.data.meshes.contents import Contents, Kind
from plapjax.data.meshes.polygons import triangulated

SEEDS = st.integers(0, 2**32 - 1)
CUBE = np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]])


def assert_fills(outline, rng):
    """In any plane, from any corner, and in either direction."""
    x, y = outline.T
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    points = Rotation.random(rng=rng).apply(np.pad(outline, ((0, 0), (0, 1))))
    polygon = np.roll(np.arange(len(points)), rng.integers(len(points)))[:: rng.choice([1, -1])]
    assert_close(pl.Mesh(points, triangulated(points, polygon[None])[0]).cell_volumes.sum(), area)


@given(SEEDS, st.integers(4, 40))
def test_a_dented_polygon_is_filled_exactly(seed, size):
    rng = np.random.default_rng(seed)
    corners = rng.uniform(0.1, 1, size) * np.exp(2j * np.pi * (np.arange(size) + rng.uniform(0, 0.9, size)) / size)
    assert_fills(np.column_stack([corners.real, corners.imag]), rng)


@given(SEEDS, st.integers(1, 12))
def test_corners_on_straight_sides_are_kept_and_make_no_flat_triangle(seed, width):
    rng = np.random.default_rng(seed)
    heights = rng.integers(1, 4, width)
    top = [(x + step, heights[x]) for x in reversed(range(width)) for step in (1, 0)]
    assert_fills(np.array(list(dict.fromkeys([(x, 0) for x in range(width + 1)] + top)), float), rng)


def bricks(rng, warp):
    """A cube of 3 x 3 x 3 cells with its inner points moved, under a random numbering."""
    places = np.indices((4, 4, 4)).reshape(3, -1).T
    inner = (places % 3 > 0).all(axis=1, keepdims=True)
    order = rng.permutation(64)
    origins = places[(places < 3).all(axis=1)]
    return (places + inner * rng.uniform(-warp, warp, (64, 3)))[order], np.argsort(order)[
        (origins[:, None] + CUBE) @ (16, 4, 1)
    ]


def mesh_of(points, *blocks):
    contents = Contents()
    contents.set_points(points)
    for kind, nodes in blocks:
        contents.add(kind, nodes)
    return assembled(contents.resolved(), None)


@pytest.mark.parametrize("kinds", ["hexahedra", "prisms", "collapsed hexahedra", "pyramids"])
@given(seed=SEEDS)
def test_split_solids_agree_on_their_common_faces(kinds, seed):
    points, cells = bricks(np.random.default_rng(seed), 0.1)
    prisms = cells[:, [(0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7)]].reshape(-1, 6)
    sides = cells[0, [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]]
    blocks = {
        "hexahedra": [(Kind.HEXAHEDRON, cells)],
        "prisms": [(Kind.PRISM, prisms)],
        "collapsed hexahedra": [(Kind.HEXAHEDRON, prisms[:, [0, 1, 2, 2, 3, 4, 5, 5]])],
        "pyramids": [(Kind.HEXAHEDRON, cells[1:]), (Kind.PYRAMID, np.column_stack([sides, np.full(6, 64)]))],
    }
    mesh = mesh_of(np.vstack([points, 3 * [0.5]]), *blocks[kinds])
    assert_close([mesh.cell_volumes.sum(), mesh.node_volumes @ mesh.surface_density()], [27, 54])


def test_a_warped_cell_is_split_from_its_centre():
    cubes = [bricks(np.random.default_rng(seed), 0.25) for seed in range(200)]
    meshes = [mesh_of(points, (Kind.HEXAHEDRON, cells)) for points, cells in cubes]
    centred = [mesh for mesh in meshes if mesh.num_nodes > 64]
    assert centred
    for mesh in centred:
        assert_close([mesh.cell_volumes.sum(), mesh.node_volumes @ mesh.surface_density()], [27, 54])
