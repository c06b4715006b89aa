"""A mesh that is no domain is refused, and one in pieces gives up its largest."""

import equinox as eqx
import jax
import numpy as np
import pytest
from helpers import HOST, assert_close, assert_same, seeds
from hypothesis import given, strategies

import plapjax as pl

TILT = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0][:2]
SQUARE = pl.Mesh.rectangle(3)


def signed_volumes(points, cells):
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])


@given(seeds, strategies.sampled_from([pl.Mesh.interval(4), SQUARE, pl.Mesh.box(2)]), strategies.booleans())
def test_a_fold_is_where_some_cells_have_turned_over(seed, mesh, tilted):
    rng = np.random.default_rng(seed)
    points = mesh.points + rng.uniform(0, 0.2) * rng.normal(size=mesh.points.shape)
    turned = signed_volumes(points, mesh.cells) * signed_volumes(mesh.points, mesh.cells) < 0
    points = points @ TILT if tilted and mesh.dimension == 2 else -points
    cells = rng.permuted(mesh.cells, axis=1)
    if turned.any():
        with pytest.raises(pl.InputError, match=r"Cell \d+, .* is folded"):
            pl.Mesh(points, cells)
    else:
        assert pl.Mesh(points, cells).num_cells == mesh.num_cells


def test_a_sharp_crease_and_a_branching_are_no_folds():
    book = [(0, 0, 0), (0, 1, 0), (1, 0, 0), (1, 0, 0.02), (-1, 0, 0)]
    assert pl.Mesh(book, [(0, 1, 2), (0, 1, 3), (0, 1, 4)]).num_cells == 3


def test_a_repeated_cell_is_named():
    with pytest.raises(pl.InputError, match=r"Cell 4, .* repeated as cell 18"):
        pl.Mesh(SQUARE.points, np.r_[SQUARE.cells, SQUARE.cells[4:5, ::-1]])


def test_a_fold_cannot_reach_a_solve():
    points = SQUARE.points + np.outer(np.arange(16) == 5, [0.5, 0.1])

    def lowest(mesh):
        return pl.ground_state(mesh, 2.0, boundary=SQUARE.boundary, solver=HOST)

    moved = eqx.tree_at(lambda mesh: mesh.points, SQUARE, points)
    for call in (lambda: SQUARE.with_points(points), lambda: lowest(moved)):
        with pytest.raises(pl.InputError, match="folded"):
            call()
    quotient = jax.jit(lambda mesh: pl.problem.rayleigh_quotient(mesh, 3.0, SQUARE.points[:, 0]))
    assert np.isfinite(quotient(SQUARE)) and np.isnan(quotient(moved))


@pytest.mark.slow
def test_under_jit_a_fold_is_invalid():
    solve = jax.jit(lambda points: pl.solve_poisson(SQUARE.with_points(points), 3, boundary=SQUARE.boundary, source=1))
    found = solve(SQUARE.points + np.outer(np.arange(16) == 5, [0.5, 0.1]))
    assert found.status_name == "INVALID" and np.isnan(found.x).all() and solve(SQUARE.points).converged


def test_the_largest_piece_keeps_its_coefficients_and_regions():
    small = pl.Mesh.rectangle(1)
    weights, left = np.arange(1.0, 21), np.r_[small.regions["left"], SQUARE.regions["left"]]
    both = pl.Mesh(
        np.r_[small.points - 3, SQUARE.points], np.r_[small.cells, SQUARE.cells + 4], weights, {"left": left}
    )
    piece = pl.largest_component(both)
    assert_same(piece.points[piece.cells], SQUARE.points[SQUARE.cells])
    assert (piece.weights == weights[2:]).all() and (piece.regions["left"] == SQUARE.regions["left"]).all()
    assert "16 of 20 nodes" in piece.notes[0]


def test_the_formulas_take_a_mesh():
    x = SQUARE.points @ [3.0, 4]
    assert pl.problem.rayleigh_quotient(SQUARE, 3, x) == pytest.approx(125 / (SQUARE.node_volumes @ x**3))
    found = pl.eigenpair(SQUARE, 3, solver=HOST)
    x = np.asarray(found.eigenvector)
    assert pl.problem.centred_quotient(SQUARE, 3, x + 1) == pytest.approx(float(found.eigenvalue))
    assert_close(pl.problem.p_laplacian(SQUARE, 3, x), found.eigenvalue * x * abs(x), atol=1e-6)
