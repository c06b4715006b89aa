"""Units, sizes and precisions at which a call once crashed, refused, or returned a number that was none."""

import os

import jax
import networkx as nx
import numpy as np
import pytest
from helpers import HOST, python

import plapjax as pl


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-7, 1e8])
def test_a_result_that_float32_cannot_hold_has_failed(scale):
    mesh = pl.Mesh.rectangle(3, scale)
    calls = [
        lambda: pl.eigenpair(mesh, 6, solver=HOST, starts=1),
        lambda: pl.eigenpairs(mesh, 2, 6, solver=HOST, boundary=mesh.boundary),
        lambda: pl.solve_poisson(mesh, 1.15, boundary=mesh.boundary, source=1.0, solver=HOST),
    ]
    for call in calls:
        assert call().converged.all()
        with jax.enable_x64(False):
            assert np.all(call().status == pl.Status.NONFINITE) and "float32" in call().message


@pytest.mark.parametrize("p", [1.3, 2.0, 3.0])
def test_the_units_of_the_unknowns_do_not_matter(p):
    matrix, units = np.random.default_rng(3).normal(size=(9, 6)), np.logspace(-4, 6, 6)
    plain = pl.eigenpair(pl.Operator(matrix), p, solver=HOST)
    found = pl.eigenpair(pl.Operator(matrix * units), p, measure=units**p, solver=HOST)
    assert found.converged and found.eigenvalue == pytest.approx(float(plain.eigenvalue), rel=1e-8)
    with pytest.raises(pl.InputError, match="null vector"):
        pl.eigenpair(pl.Operator((matrix - matrix.mean(axis=1, keepdims=True)) * units), p)


def test_the_faces_of_a_cube_are_a_boundary_although_they_have_as_many_entries_as_it_has_nodes():
    at = np.arange(216).reshape(6, 6, 6)
    faces = np.concatenate([at.take(end, axis).ravel() for axis in range(3) for end in (0, -1)])
    cube = nx.convert_node_labels_to_integers(nx.grid_graph([6, 6, 6]), ordering="sorted")
    found = pl.ground_state(cube, 2, boundary=faces.tolist(), solver=HOST)
    assert found.eigenvalue == pytest.approx(6 * (1 - np.cos(np.pi / 5)))


@pytest.mark.slow
def test_stored_programs_tell_the_shapes_of_unused_arguments_apart(tmp_path):
    script = """
import numpy as np
from plapjax.solve.transforms.sealed import sealed
def doubled(used, unused):
    return 2 * used
assert [float(sealed(doubled, np.ones(()), np.ones(size))) for size in (3, 4)] == [2, 2]
"""
    finished = python("-c", script, env=os.environ | {"PLAPJAX_CACHE": str(tmp_path)})
    assert finished.returncode == 0, finished.stderr
    assert len(list((tmp_path / "programs").iterdir())) == 2
