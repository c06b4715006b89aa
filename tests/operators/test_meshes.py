"""Meshes, against radial equations, published energies, scikit-fem and finite differences."""

import jax
import numpy as np
import pytest
import scipy.linalg
import skfem
from helpers import HOST, assert_close, assert_each_derivative_matches_differences, seeds
from hypothesis import given, settings, strategies
from scipy.integrate import solve_ivp
from skfem.models.poisson import laplace, unit_load

import plapjax as pl


def radial_eigenvalue(p, dimension):
    """Shoot with the eigenvalue 1 to the first zero R. On the unit ball it is then R^p."""

    def slope(r, state):
        value, flux = state
        return -((abs(flux) / r ** (dimension - 1)) ** (1 / (p - 1))), r ** (dimension - 1) * abs(value) ** (p - 1)

    def zero(r, state):
        return state[0]

    zero.terminal = True
    return solve_ivp(slope, (1e-9, 9), (1, 0), events=zero, rtol=1e-9, atol=1e-12).t_events[0][0] ** p


def ball(steps):
    box = pl.Mesh.box(steps, 2.0)
    squares = (box.points - 1) ** 2
    one, other = np.roll(squares, 1, axis=1), np.roll(squares, 2, axis=1)
    return box.with_points((box.points - 1) * np.sqrt(1 - one / 2 - other / 2 + one * other / 3))


def shaken(mesh, seed=0):
    rng = np.random.default_rng(seed)
    moved = mesh.with_points(mesh.points + rng.uniform(-0.03, 0.03, mesh.points.shape))
    return moved.with_weights(rng.uniform(0.5, 2, mesh.num_cells))


@pytest.mark.parametrize("p", [1.2, 3])
@pytest.mark.parametrize(("make", "steps"), [(pl.Mesh.disc, 10), (ball, 8)])
def test_the_disc_and_the_ball_tend_to_their_radial_eigenvalues(make, steps, p):
    meshes = make(steps), make(2 * steps)
    found = [pl.ground_state(mesh, p, boundary=mesh.boundary, solver=HOST) for mesh in meshes]
    coarse, fine = (abs(each.eigenvalue / radial_eigenvalue(p, meshes[0].dimension) - 1) for each in found)
    assert all(each.converged and each.lower_bound == 0 for each in found)
    assert fine < coarse / 2.5 and fine < 0.02


@pytest.mark.parametrize(("steps", "energy"), [(4, -7.3411), (16, -7.9051), (32, -7.9430)])
def test_the_l_shape_has_the_energies_of_beres_and_valdman(steps, energy):
    mesh = pl.Mesh.l_shape(steps)
    found = pl.solve_poisson(mesh, 3, boundary=mesh.boundary, source=-10.0, solver=HOST)
    assert found.converged and found.energy == pytest.approx(energy, abs=6e-5)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.05, 1.5, 10])
def test_the_steps_do_not_grow_and_the_torsion_function_is_right(p):
    steps = []
    for mesh in (pl.Mesh.disc(10), pl.Mesh.disc(30)):
        ground = pl.ground_state(mesh, p, boundary=mesh.boundary)
        torsion = pl.solve_poisson(mesh, p, boundary=mesh.boundary, source=2.0)
        assert ground.converged and torsion.converged
        steps.append(np.array([ground.steps, torsion.steps]))
    assert (steps[1] <= 1.3 * steps[0] + 2).all()
    exact = (p - 1) / p * (1 - np.linalg.norm(mesh.points, axis=1) ** (p / (p - 1)))
    assert_close(torsion.x, exact, atol=0.03 * exact.max())


@pytest.mark.parametrize(("mesh", "kind"), [(pl.Mesh.l_shape(3), skfem.MeshTri), (pl.Mesh.box(3), skfem.MeshTet)])
def test_the_linear_problems_match_scikit_fem(mesh, kind):
    mesh = shaken(mesh).with_weights(1.0)
    theirs = kind(mesh.points.T.copy(), mesh.cells.T.copy())
    basis = skfem.Basis(theirs, theirs.elem())
    stiffness, volumes = laplace.assemble(basis).toarray(), unit_load.assemble(basis)
    assert np.flatnonzero(mesh.boundary).tolist() == theirs.boundary_nodes().tolist()
    density = 1 + mesh.points[:, 0]
    neumann = scipy.linalg.eigvalsh(stiffness, np.diag(density * volumes))
    assert_close(pl.eigenpairs(mesh, 3, 2, measure=density, solver=HOST).eigenvalues, neumann[1:4])
    free = ~mesh.regions["left"] if mesh.regions else ~mesh.boundary
    expected = np.linalg.solve((stiffness + np.diag(3 * volumes))[free][:, free], (density * volumes)[free])
    found = pl.solve_poisson(mesh, 2, boundary=~free, source=density, potential=3.0, solver=HOST)
    assert_close(found.x[free], expected, rtol=1e-6)


@pytest.mark.parametrize("p", [1.5, 4])
def test_with_nothing_held_the_condition_is_neumanns(p):
    exact = (p - 1) * (2 * np.pi / (p * np.sin(np.pi / p))) ** p
    assert pl.eigenpair(pl.Mesh.interval(400), p).eigenvalue == pytest.approx(exact, rel=1e-3)
    strip = pl.Mesh.rectangle((60, 3), (1.0, 0.1))
    found = pl.eigenpair(strip, p, solver=HOST)
    assert found.eigenvalue == pytest.approx(exact, rel=1e-2) and pl.certify(strip, p, found.eigenvector).critical


@settings(max_examples=6)
@given(seeds, strategies.sampled_from([1.3, 3.0]), strategies.sampled_from([1e-6, 1.0, 1e4]))
def test_a_mesh_may_be_scaled_and_turned_in_space(seed, p, scale):
    flat = shaken(pl.Mesh.rectangle((5, 4)), seed)
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    surface = pl.Mesh(scale * flat.points @ rotation[:2], flat.cells[:, ::-1], flat.weights)
    one, other = (pl.ground_state(mesh, p, boundary=mesh.boundary, solver=HOST) for mesh in (flat, surface))
    assert other.converged and other.eigenvalue * scale**p == pytest.approx(one.eigenvalue)
    assert_close(one.eigenvector, other.eigenvector, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.2, 6])
@pytest.mark.parametrize("mesh", [pl.Mesh.rectangle(12), pl.Mesh.l_shape(6)], ids=["square", "L"])
def test_the_four_lowest_pairs_converge(mesh, p):
    pairs = pl.eigenpairs(mesh, 4, p, boundary=mesh.boundary, solver=HOST)
    assert pairs.converged.all()
    assert all(pl.certify(mesh, p, x, boundary=mesh.boundary).critical for x in pairs.eigenvectors.T)


@pytest.mark.slow
@pytest.mark.parametrize("solve", ["ground_state", "solve_poisson"])
def test_derivatives_match_finite_differences(solve):
    mesh = shaken(pl.Mesh.rectangle((4, 3)))
    probe = np.sin(np.arange(mesh.num_nodes))

    def loss(point):
        points, weights, p = point
        moved = mesh.with_points(points).with_weights(weights)
        if solve == "ground_state":
            found = pl.ground_state(moved, p, boundary=mesh.regions["left"], solver=HOST)
            return found.eigenvalue + found.eigenvector @ probe
        found = pl.solve_poisson(moved, p, boundary=mesh.boundary, source=5.0, solver=HOST)
        return found.energy + found.x @ probe

    assert_each_derivative_matches_differences(loss, (mesh.points, mesh.weights, 1.7))


@pytest.mark.slow
@pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()], ids=["dense", "sparse"])
def test_the_shape_derivative_under_jit_in_float32(backend):
    mesh = pl.Mesh.disc(5)

    @jax.jit
    @jax.value_and_grad
    def lowest(points):
        moved = mesh.with_points(points)
        return pl.ground_state(moved, 3, boundary=mesh.boundary, solver=pl.SCF(backend=backend)).eigenvalue

    with jax.enable_x64(False):
        value, slopes = map(np.asarray, lowest(mesh.points.astype(np.float32)))
    assert value.dtype == np.float32
    expected = pl.ground_state(mesh, 3, boundary=mesh.boundary, solver=HOST).eigenvalue
    assert value == pytest.approx(float(expected), rel=1e-5)
    assert (slopes * mesh.points).sum() == pytest.approx(-3 * value, rel=1e-4)  # it scales as length^-p


@pytest.mark.parametrize("make", [pl.Mesh.interval, pl.Mesh.rectangle, pl.Mesh.box])
def test_refining_gives_the_finer_lattice(make):
    refined, finer = make(2).with_weights(3.0).refined(), make(4)
    order = np.lexsort(refined.points.T[::-1])
    assert_close(refined.points[order], finer.points)
    assert_close(refined.cell_volumes, finer.cell_volumes)
    assert (refined.weights == 3).all() and (refined.boundary[order] == finer.boundary).all()
    assert all((refined.regions[name][order] == mask).all() for name, mask in finer.regions.items())


def test_a_comparison_and_a_config_take_a_mesh(tmp_path):
    mesh = pl.Mesh.l_shape(2)
    pl.write_mesh(mesh, tmp_path / "l.vtu")
    config = 'p = 3\ndata = { mesh = "l.vtu", refine = [0, 1] }\nproblem.boundary = "all"\nsolvers.backend = "sparse"'
    (tmp_path / "run.toml").write_text(config)
    found = pl.run(tmp_path / "run.toml", tmp_path / "out").table["eigenvalue"]
    tables = [pl.compare(each, 3, {"SCF": HOST}, boundary=each.boundary).table for each in (mesh, pl.Mesh.l_shape(4))]
    assert_close(found, [table["eigenvalue"].iloc[0] for table in tables])


TRIANGLE = [(0, 0), (1, 0), (0, 1)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pl.Mesh([*TRIANGLE, (2, 0)], [(0, 1, 2), (0, 1, 3)]), r"Cell 1, of the points \[0, 1, 3\], is flat"),
        (lambda: pl.Mesh([*TRIANGLE, (2, 2)], [(0, 1, 2)]), "Point 3 is in no cell"),
        (lambda: pl.Mesh(TRIANGLE, [(1, 2, 3)]), "must lie in 0..2"),
        (lambda: pl.Mesh([*TRIANGLE, (1, 1)], [(0, 1, 3, 2)]), "quadrilaterals"),
        (lambda: pl.Mesh(TRIANGLE, [(0, 1, 2)], regions={"a": [0]}), "mask of 3"),
        (lambda: pl.eigenpair(pl.Mesh([0, 1, 2, 3], [(0, 1), (2, 3)]), 2), "disconnected"),
        (lambda: pl.cluster(pl.Mesh.disc(2)), "ordinary graph"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(pl.InputError, match=cause):
        call()


@pytest.mark.parametrize("boundary", ["left", ["left"], {"left": 1.0}])
def test_a_regions_name_as_the_boundary_says_what_to_pass(boundary):
    with pytest.raises(pl.InputError, match=r"mesh\.regions\[name\]"):
        pl.solve_poisson(pl.Mesh.rectangle(2), 3, boundary=boundary, source=1.0)
