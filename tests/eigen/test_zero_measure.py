"""A measure that is zero at some nodes."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from helpers import HOST, assert_close, assert_proves, assert_solves_the_equation, central_difference, random_graph
from hypothesis import given
from hypothesis import strategies as st

import plapjax as pl
from plapjax.linalg.krylov import Effort
from plapjax.linalg.pencil import Pencil

# A ring with a bare leaf and a bare triangle, through which nothing can flow.
EDGES = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 0), (1, 6), (4, 7), (7, 8), (8, 9), (9, 7), (3, 10)]
GRAPH = pl.Graph.from_edges(EDGES, 1 + np.sin(np.arange(12.0)) / 2)
MEASURE = np.array([1.0, 0, 2, 0, 0, 0.5, 0, 0, 0, 0, 1.5])
PATH = nx.path_graph(5)
ENDS = np.array([1.0, 0, 0, 0, 1])


def condensed_eigenvalues(matrix, measure):
    kept = measure > 0
    coupling = matrix[kept][:, ~kept]
    complement = matrix[kept][:, kept] - coupling @ np.linalg.solve(matrix[~kept][:, ~kept], coupling.T)
    return np.linalg.eigvalsh(complement / np.sqrt(np.outer(measure[kept], measure[kept])))


def sparse_measure(seed, size):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.5, 2, size) * (rng.permutation(size) < rng.integers(3, size))


@pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()])
@given(seed=st.integers(0, 10**6))
def test_a_pencil_has_one_finite_eigenvalue_for_each_mass(backend, seed):
    graph = random_graph(seed, smallest=5)
    measure = sparse_measure(seed, graph.num_nodes)
    pencil = Pencil(graph.prepared(np), np.asarray(graph.weights), measure)
    expected = condensed_eigenvalues(np.asarray(pencil.matrix()), measure)[1:]
    values, vectors = backend.lowest(pencil, len(expected) + 1, Effort(1e-12, 200))
    assert_close(values, [*expected, np.inf], rtol=1e-6)
    assert_close(pencil.apply(vectors[0]), values[0] * measure * vectors[0], atol=1e-7)


@pytest.mark.parametrize("p", [1.1, 1.5, 2, 3, 10])
def test_the_steklov_problem_of_a_path(p):
    found = pl.eigenpair(PATH, p, measure=ENDS, solver=HOST)
    assert found.converged and found.eigenvalue == pytest.approx(2 ** (1 - p))
    assert_close(abs(found.eigenvector), np.array([2, 1, 0, 1, 2]) / 10**0.5, atol=1e-6)


@pytest.mark.parametrize("solver", [HOST, pytest.param(pl.SCF(backend=pl.Dense()), marks=pytest.mark.slow)])
@pytest.mark.parametrize("p", [2, 3, 6])
def test_every_node_has_its_equation_solved(solver, p):
    assert_solves_the_equation(GRAPH, p, pl.eigenpair(GRAPH, p, measure=MEASURE, solver=solver), MEASURE)


@given(seed=st.integers(0, 10**6), p=st.sampled_from([1.1, 1.5, 3.0, 6.0]))
def test_a_ground_state_is_proved_and_is_the_limit_of_small_measures(seed, p):
    graph = random_graph(seed, smallest=5)
    measure = sparse_measure(seed, graph.num_nodes)
    found, near = (pl.ground_state(graph, p, boundary=[0], measure=measure + each, solver=HOST) for each in (0, 1e-8))
    assert found.converged and found.proved and found.lower_bound <= found.eigenvalue
    assert_close(found.eigenvalue, near.eigenvalue, rtol=1e-5)


@pytest.mark.parametrize("kind", ["signed", "matrix"])
def test_other_operators(kind):
    if kind == "signed":
        signs = np.where(np.arange(12) == 2, -1, 1)
        operand = pl.SignedGraph.from_edges(EDGES, signs * 1.0)
        rows = np.array(
            [np.eye(11)[tail] - sign * np.eye(11)[head] for (tail, head), sign in zip(EDGES, signs, strict=True)]
        )
    else:
        rows = np.diff(np.eye(13), 2, axis=0)[:, 1:-1]
        operand = pl.Operator(rows)
    linear = pl.eigenpairs(operand, 4, 2, measure=MEASURE, solver=HOST)
    assert_close(linear.eigenvalues, condensed_eigenvalues(rows.T @ rows, MEASURE))
    found = pl.eigenpair(operand, 3, measure=MEASURE, solver=HOST)
    x = np.asarray(found.eigenvector)
    assert_close(rows.T @ (abs(rows @ x) * (rows @ x)), found.eigenvalue * MEASURE * abs(x) * x, atol=1e-8)


def test_the_certificate_sees_a_node_without_measure():
    options = {"measure": ENDS, "backend": pl.Sparse()}
    assert pl.certify(PATH, 3, [2, 1, 0, -1, -2], **options).critical
    assert not pl.certify(PATH, 3, [2, 1, 0.05, -1, -2], **options).critical


def test_components_without_measure_have_no_finite_eigenvalue():
    graph = nx.disjoint_union_all([nx.path_graph(size) for size in (6, 5, 3)])
    measure = np.concatenate([np.zeros(6), ENDS, [0, 1, 0]])
    pairs = pl.eigenpairs(graph, 3, 3, measure=measure, any_graph=True, solver=HOST)
    assert pairs.mask.tolist() == [True, True, False] and not pairs.eigenvectors[:6].any()
    assert_close(pairs.eigenvalues, [0, 1 / 4, 0])
    found = pl.ground_state(graph, 3, boundary=[0, 6, 11], measure=measure, solver=HOST)
    assert found.proved and found.eigenvalue == pytest.approx(1 / 16)


def test_a_bound_is_proved():
    found = pl.eigenvalue_bounds(GRAPH, 1.8, measure=MEASURE, pair=1)
    assert_proves(GRAPH, 1.8, found, 2, MEASURE)
    assert found.lower_bound > 0.8 * pl.eigenpairs(GRAPH, 2, 1.8, measure=MEASURE, solver=HOST).eigenvalues[1]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pl.eigenpairs(PATH, 2, 3, measure=ENDS), "has 1 to follow"),
        (lambda: pl.eigenpair(PATH, 3, measure=np.eye(5)[0]), "only one node"),
        (lambda: pl.ground_state(PATH, 3, boundary=[0, 4], measure=ENDS), "0 at every free node"),
        (lambda: pl.eigenpair(pl.Operator([[1, -1, 0], [0, 0, 1]], null=[1, 1, 0]), 3, measure=[0, 0, 1]), "null"),
        (lambda: pl.largest_eigenpair(PATH, 3, measure=ENDS), "otherwise infinite"),
        (lambda: pl.eigenvalue_bounds(PATH, 3, measure=ENDS, pair=1), "has 1 pairs"),
        (lambda: pl.eigenvalue_bounds(PATH, 1, measure=ENDS), "positive for the cuts"),
    ],
)
def test_what_is_infinite_is_refused(call, cause):
    with pytest.raises(pl.InputError, match=cause):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()])
def test_a_traced_measure(backend):
    measures = np.stack([MEASURE, MEASURE + 1, np.eye(11)[0], np.zeros(11)])
    found = jax.jit(jax.vmap(lambda each: pl.eigenpair(GRAPH, 1.5, measure=each, solver=pl.SCF(backend=backend))))(
        measures
    )
    assert found.status.tolist() == 2 * [pl.Status.CONVERGED] + 2 * [pl.Status.INVALID]
    plain = [pl.eigenpair(GRAPH, 1.5, measure=each, solver=HOST).eigenvalue for each in measures[:2]]
    assert_close(found.eigenvalue[:2], plain)


@pytest.mark.slow
@pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()])
@pytest.mark.parametrize("p", [1.5, 3.0, 6.0])
def test_dead_ends_follow_their_neighbours_in_a_derivative(backend, p):
    """The differences are those of the graph without its dead ends, whose nodes then copy the ones they hang from."""
    live = np.array([0, 1, 2, 3, 4, 5, 10])
    copies = np.array([0, 1, 2, 3, 4, 5, 1, 4, 4, 4, 6])
    kept = np.isin(GRAPH.tails, live) & np.isin(GRAPH.heads, live)
    core = pl.Graph(copies[GRAPH.tails[kept]], copies[GRAPH.heads[kept]], GRAPH.weights[kept], 7)
    probe = np.cos(np.arange(11.0))

    def whole(point):
        found = pl.eigenpair(GRAPH.with_weights(point[0]), p, measure=point[1], solver=pl.SCF(backend=backend))
        return found.eigenvalue + (probe @ found.eigenvector) ** 2

    def reduced(point):
        found = pl.eigenpair(core.with_weights(point[0][kept]), p, measure=point[1][live], solver=HOST)
        x = found.eigenvector[copies]
        return found.eigenvalue + (probe @ x) ** 2 / (x @ x)

    point = np.asarray(GRAPH.weights), MEASURE
    direction = np.sin(3 * np.arange(12.0)), MEASURE * probe
    slope = sum(map(jnp.dot, jax.grad(whole)(point), direction))
    assert_close(slope, central_difference(reduced, point, direction, 1e-4), rtol=1e-3)
