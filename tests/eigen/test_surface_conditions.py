"""The conditions of Robin and Steklov, and a given flux, against the radial equation and scikit-fem."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import skfem
from helpers import HOST, assert_close, assert_each_derivative_matches_differences
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from skfem.models import laplace, unit_load

import plapjax as pl

DISC = pl.Mesh.disc(24)
RIM = DISC.surface_density()
RADII = np.linalg.norm(DISC.points, axis=1)
EXPONENTS = [1.2, 1.5, 2, 3, 6]


def radial(p, growth):
    """The profile with `div(|u'|^(p-2) u') = growth u^(p-1)`, at the nodes; and at the rim, its flux over u^(p-1)."""

    def slopes(radius, state):
        u, flux = state
        return np.sign(flux) * abs(flux / radius) ** (1 / (p - 1)), growth * radius * abs(u) ** (p - 1)

    found = solve_ivp(slopes, (1e-9, 1), (1, 0), rtol=1e-10, atol=1e-12, dense_output=True)
    u, flux = found.y[:, -1]
    return found.sol(RADII.clip(1e-9, 1))[0] / u, flux / abs(u) ** (p - 1)


def assert_is_profile(found, value, profile):
    """To the error of the mesh."""
    assert found.converged
    assert_close(found.eigenvalue, value, rtol=3e-3)
    assert_close(found.eigenvector, profile / np.linalg.norm(profile), rtol=2e-2)


@pytest.mark.parametrize("p", EXPONENTS)
def test_robin_meets_the_radial_equation(p):
    value = brentq(lambda value: radial(p, -value)[1] + 1, 1e-3, 2)  # a constant has the quotient 2
    assert_is_profile(pl.ground_state(DISC, p, potential=RIM), value, radial(p, -value)[0])


@pytest.mark.parametrize("p", EXPONENTS)
def test_the_trace_constant_and_a_flux_meet_the_radial_equation(p):
    profile, value = radial(p, 1)
    assert_is_profile(pl.ground_state(DISC, p, potential=1.0, measure=RIM), value, profile)
    found = pl.solve_poisson(DISC, p, potential=1.0, source=value * RIM)
    assert found.converged
    assert_close(found.x, profile, rtol=2e-2)


def test_the_steklov_spectrum_of_the_disc():
    assert_close(pl.eigenpairs(DISC, 4, 2, measure=RIM).eigenvalues, [1, 1, 2, 2], rtol=2e-3)


@pytest.mark.parametrize("p", EXPONENTS)
def test_a_flux_through_a_bar_gives_a_straight_line(p):
    bar = pl.Mesh.box((4, 2, 2), (2, 1, 0.5))
    found = pl.solve_poisson(bar, p, boundary=bar.regions["left"], source=3 * bar.surface_density("right"), solver=HOST)
    assert_close(found.x, 3 ** (1 / (p - 1)) * bar.points[:, 0], rtol=1e-5)


@pytest.mark.parametrize(("plain", "kind"), [(pl.Mesh.l_shape(3), skfem.MeshTri), (pl.Mesh.box(3), skfem.MeshTet)])
def test_each_condition_agrees_with_scikit_fem(plain, kind):
    mesh = plain.with_points(plain.points + np.random.default_rng(0).uniform(-0.05, 0.05, plain.points.shape))
    theirs = kind(mesh.points.T.copy(), mesh.cells.T.copy())
    inside = skfem.Basis(theirs, theirs.elem())
    stiffness = laplace.assemble(inside).toarray()
    volumes = np.diag(unit_load.assemble(inside))
    areas = np.diag(unit_load.assemble(inside.boundary()))
    rim = mesh.surface_density()

    values, vectors = scipy.linalg.eigh(stiffness + 3 * areas, volumes)
    robin = pl.ground_state(mesh, 2, potential=3 * rim, solver=HOST)
    assert_close(robin.eigenvalue, values[0])
    assert_close(robin.eigenvector, abs(vectors[:, 0]) / np.linalg.norm(vectors[:, 0]), rtol=1e-6)

    inverses, vectors = scipy.linalg.eigh(areas, stiffness + areas)
    steklov = pl.eigenpairs(mesh, 3, 2, measure=rim, solver=HOST)
    assert_close(steklov.eigenvalues, 1 / inverses[-2:-5:-1] - 1)
    modes = vectors[:, -2:-5:-1] / np.linalg.norm(vectors[:, -2:-5:-1], axis=0)
    assert_close(abs(steklov.eigenvectors), abs(modes), atol=1e-5)

    flux = pl.solve_poisson(mesh, 2, potential=1.0, source=rim, solver=HOST)
    assert_close(flux.x, np.linalg.solve(stiffness + volumes, areas.diagonal()), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.5, 3.0])
@pytest.mark.parametrize("condition", ["robin", "steklov", "flux"])
def test_derivatives_in_the_shape(condition, p):
    plain = pl.Mesh.rectangle((5, 4), (1.5, 1))
    probe = np.sin(np.arange(plain.num_nodes))

    def loss(point):
        mesh = plain.with_points(point[0])
        density = point[1] * mesh.surface_density("right", "top")
        if condition == "flux":
            found = pl.solve_poisson(mesh, p, boundary=plain.regions["left"], source=density)
            return found.energy + probe @ found.x
        if condition == "robin":
            found = pl.ground_state(mesh, p, potential=density)
        else:
            found = pl.eigenpair(mesh, p, measure=density)
        return found.eigenvalue + probe @ found.eigenvector

    points = plain.points + np.random.default_rng(0).uniform(-0.03, 0.03, plain.points.shape)
    assert_each_derivative_matches_differences(loss, (jnp.asarray(points), jnp.asarray(1.3)))
