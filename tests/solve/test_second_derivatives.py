"""Second derivatives, and first ones of source problems beside equal values."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from helpers import HOST, assert_close, central_difference, laplacian

import plapjax as pl

SOURCE = pl.SCF(dp="auto", level_tol=0.1, gap_tol=1e-8, backend=pl.Sparse())
LOLLIPOP = pl.Graph.from_networkx(nx.lollipop_graph(4, 3))
SQUARE = pl.Mesh.rectangle(3)


def second(loss, point, direction):
    return jax.jvp(jax.grad(loss), (point,), (direction,))[1]


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.6, 3.0])
def test_second_derivatives_match_differences_of_the_first(p):
    rng = np.random.default_rng(0)
    weights, direction = rng.uniform(0.5, 1.5, (2, LOLLIPOP.num_edges))

    def loss(weights):
        found = pl.eigenpair(LOLLIPOP.with_weights(weights), p, solver=HOST)
        return found.eigenvalue + found.eigenvector[4] ** 2

    expected = central_difference(lambda at: jax.grad(loss)(at) @ direction**2, weights, direction)
    assert second(loss, weights, direction) @ direction**2 == pytest.approx(expected, rel=1e-5)


def stiffness_of(mesh):
    return np.asarray(pl.problem.form1(mesh, 2).pencil(np.arange(1.0, mesh.num_nodes + 1)).matrix())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "matrix", "held"),
    [
        (LOLLIPOP, laplacian(LOLLIPOP), np.array([1, 1, 0, 0, 0, 1, 0], bool)),
        (SQUARE, stiffness_of(SQUARE), SQUARE.boundary),
    ],
    ids=["graph", "mesh"],
)
def test_at_p_2_and_equal_values_the_hessian_is_the_schur_complement(domain, matrix, held):
    def energy(values):
        return pl.solve_poisson(domain, 2.0, boundary=held, values=values, solver=SOURCE).energy

    direction = held * np.cos(np.arange(len(held)))
    inner = np.linalg.solve(matrix[~held][:, ~held], (matrix @ direction)[~held])
    expected = held * (matrix @ direction - matrix[:, ~held] @ inner)
    for values in (np.zeros(len(held)), np.eye(len(held))[0]):
        assert_close(second(energy, values, direction), expected, atol=1e-8)


@pytest.mark.slow
def test_at_p_2_an_eigenvalue_has_its_second_derivative_at_ties_and_zeros():
    graph = pl.Graph.from_networkx(nx.barbell_graph(3, 1))
    direction = np.cos(np.arange(8.0))
    values, vectors = np.linalg.eigh(laplacian(graph))
    incidence = graph.incidence().toarray()
    couplings = np.delete(vectors.T @ incidence.T @ (direction * (incidence @ vectors[:, 1])), 1)
    found = second(lambda w: pl.eigenpair(graph.with_weights(w), 2.0, solver=HOST).eigenvalue, np.ones(8), direction)
    assert found @ direction == pytest.approx(2 * couplings**2 @ (1 / (values[1] - np.delete(values, 1))))


@pytest.mark.parametrize("domain", [LOLLIPOP, SQUARE], ids=["graph", "mesh"])
def test_the_linear_laplacian_has_its_jacobian_at_a_constant(domain):
    jacobian = jax.jacfwd(lambda x: pl.problem.p_laplacian(domain, 2.0, x))(jnp.ones(domain.num_nodes))
    expected = laplacian(domain) if domain is LOLLIPOP else stiffness_of(domain) / domain.node_volumes[:, None]
    assert_close(jacobian, expected, atol=1e-12)


@pytest.mark.slow
def test_below_p_2_equal_held_values_have_no_second_derivative():
    def energy(values):
        return pl.solve_poisson(LOLLIPOP, 1.5, boundary=[0, 1, 5], values=values, solver=SOURCE).energy

    values = np.eye(7)[5]
    assert np.isfinite(jax.grad(energy)(values)).all()
    with pytest.warns(pl.DerivativeWarning, match="second derivative"):
        assert np.isnan(second(energy, values, np.eye(7)[0])[0])


@pytest.mark.slow
@pytest.mark.parametrize("p", [3.0, 6.0])
def test_a_chain_between_twins_has_a_derivative(p):
    """Nodes 2 and 3 are twins, so the chain 4, 5 between them is tied. Any change of their weights pulls it apart."""
    edges = [(0, 2), (0, 3), (1, 2), (1, 3), (2, 4), (3, 5), (4, 5)]
    graph, direction = pl.Graph.from_edges(edges, [1, 1, 1, 1, 0.5, 2, 1]), np.eye(7)[0]

    def entry(weights):
        return pl.solve_poisson(graph.with_weights(weights), p, boundary={0: 0.0, 1: 1.0}, solver=SOURCE).x[4]

    expected = central_difference(entry, graph.weights, direction, 3e-2)
    assert jax.grad(entry)(graph.weights) @ direction == pytest.approx(expected, rel=2e-2)


@pytest.mark.slow
def test_a_load_on_a_flat_mesh_moves_it_by_a_root():
    def middle(source):
        return pl.solve_poisson(SQUARE, 3.0, boundary=SQUARE.boundary, source=source, solver=SOURCE).x[5]

    with pytest.warns(pl.DerivativeWarning):
        assert np.isnan(jax.grad(middle)(0.0))
    assert jax.grad(middle)(1.0) == pytest.approx(float(middle(1.0)) / 2, rel=1e-6)
