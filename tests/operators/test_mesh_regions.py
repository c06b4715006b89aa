"""Regions of nodes, faces and cells, and the density of a surface."""

import jax
import numpy as np
import pytest
import skfem
from helpers import assert_close, assert_same, central_difference

import plapjax as pl
from plapjax.operators.meshes.topology import Faces


def facets_where(mesh, mask):
    facets = Faces.of(mesh.cells, mesh.dimension).corners
    return facets[mask[facets].all(axis=1)]


def slab():
    """One cell thick, so that its nodes cannot tell its two walls from the solid between them."""
    box = pl.Mesh.box((1, 2, 2))
    x, y, z = box.points.T
    faces = {
        "walls": np.vstack([facets_where(box, x == 0), facets_where(box, x == 1)]),
        "middle": facets_where(box, y == 0.5),
        "rails": [np.flatnonzero((y == level) & (z == 0)) for level in (0, 0.5)],
        "tips": [[0], [1]],
    }
    return pl.Mesh(box.points, box.cells, cell_regions={"low": (z[box.cells] < 1).all(axis=1)}, face_regions=faces)


@pytest.mark.parametrize("times", [0, 1, 2])
def test_a_region_keeps_what_it_is_made_of(times):
    mesh = slab().refined(times)
    x, y, z = mesh.points.T
    assert_same(mesh.regions["walls"], x % 1 == 0)
    assert_same(mesh.regions["middle"], y == 0.5)
    assert_same(mesh.regions["rails"], np.isin(y, (0, 0.5)) & (z == 0))
    assert_same(mesh.regions["low"], z <= 0.5)
    assert mesh.regions["tips"].sum() == 2
    assert_same(mesh.cell_regions["low"], z[mesh.cells].mean(axis=1) < 0.5)
    names = [(), ("walls",), ("middle",), ("walls", "middle"), ("walls", "all")]
    assert_close([mesh.node_volumes @ mesh.surface_density(*each) for each in names], [6, 2, 1, 3, 6])


def test_the_largest_component_keeps_its_regions():
    points, cells = [0, 1, 5, 6, 8], [(0, 1), (2, 3), (3, 4)]
    inside = np.array([True, False, True])
    mesh = pl.largest_component(pl.Mesh(points, cells, cell_regions={"a": inside}, face_regions={"b": [[1], [4]]}))
    assert mesh.cell_regions["a"].tolist() == [False, True]
    assert_close(mesh.node_volumes * mesh.surface_density("b"), [0, 0, 1])


@pytest.mark.parametrize(("plain", "kind"), [(pl.Mesh.rectangle(4), skfem.MeshTri), (pl.Mesh.box(2), skfem.MeshTet)])
def test_the_density_is_the_lumped_mass_of_scikit_fem(plain, kind):
    mesh = plain.with_points(plain.points + np.random.default_rng(0).uniform(-0.05, 0.05, plain.points.shape))
    theirs = kind(mesh.points.T.copy(), mesh.cells.T.copy())
    left = np.flatnonzero(mesh.regions["left"][theirs.facets].all(axis=0))
    for names, facets in (((), theirs.boundary_facets()), (("left",), left)):
        mass = skfem.LinearForm(lambda v, _: v).assemble(skfem.FacetBasis(theirs, theirs.elem(), facets=facets))
        assert_close(mesh.node_volumes * mesh.surface_density(*names), mass, atol=1e-15)


def test_the_rim_of_a_surface_in_space():
    disc = pl.Mesh.disc(3)
    bowl = disc.with_points(np.column_stack([disc.points, (disc.points**2).sum(axis=1)]))
    assert_close(bowl.node_volumes * bowl.surface_density(), 2 * np.sin(np.pi / 18) * bowl.boundary)


@pytest.mark.parametrize("names", [(), ("walls",), ("front",)])
def test_the_density_is_traceable(names):
    mesh = pl.Mesh.box((1, 2, 2)) if "front" in names else slab()
    assert_close(jax.jit(lambda traced: traced.surface_density(*names))(mesh), mesh.surface_density(*names))

    def total(points):
        return (mesh.with_points(points).surface_density(*names) ** 2).sum()

    direction = np.random.default_rng(0).normal(size=mesh.points.shape)
    slope = (jax.jit(jax.grad(total))(mesh.points) * direction).sum()
    assert_close(slope, central_difference(total, mesh.points, direction), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("low", "region of cells"), ("rails", "no whole triangle"), ("wals", "'walls'"), (np.ones(3), "by its name")],
)
def test_a_region_without_a_surface_is_refused(name, cause):
    with pytest.raises(pl.InputError, match=cause):
        slab().surface_density(name)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"face_regions": {"a": [(1, 2)]}}, "not a face"),
        ({"face_regions": {"a": [(0, 9)]}}, "rows of node numbers"),
        ({"face_regions": {"a": [(0, 1, 3)]}}, "up to 2"),
        ({"cell_regions": {"a": np.ones(4, bool)}}, "one for each cell"),
    ],
)
def test_a_bad_region_is_refused(options, cause):
    square = pl.Mesh.rectangle(1)
    with pytest.raises(pl.InputError, match=cause):
        pl.Mesh(square.points, square.cells, **options)
