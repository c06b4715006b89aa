import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from helpers import named_edges, random_graph, seeds
from hypothesis import given

import plapjax as pl

TRIANGLE = np.array([[0, 1, 2], [1, 0, 3], [2, 3, 0]])


@given(seeds)
def test_incidence_is_lexical_and_gives_the_laplacian(seed):
    graph = random_graph(seed)
    pairs = list(zip(graph.tails, graph.heads, strict=True))
    assert pairs == sorted(pairs) and (graph.tails < graph.heads).all()
    incidence = graph.incidence().toarray()
    assert (incidence[np.arange(graph.num_edges), graph.tails] == -1).all()
    laplacian = nx.laplacian_matrix(nx.from_scipy_sparse_array(graph.adjacency())).toarray()
    np.testing.assert_allclose(incidence.T * graph.weights @ incidence, laplacian, atol=1e-12)


@pytest.mark.parametrize("dtype", [int, np.uint8, np.float32, float, bool])
@pytest.mark.parametrize(
    "kind", [np.asarray, jnp.asarray, scipy.sparse.csr_matrix, scipy.sparse.coo_array, scipy.sparse.lil_array]
)
def test_any_matrix_type(kind, dtype):
    graph = pl.Graph.from_adjacency(kind(TRIANGLE.astype(dtype)))
    assert graph.weights.dtype == np.float64
    assert graph.weights.tolist() == ([1, 1, 1] if dtype is bool else [1, 2, 3])


def test_stored_zeros_and_loops_are_dropped_and_the_input_is_unchanged():
    matrix = scipy.sparse.csr_array((np.array([0.0, 1, 5, 1, 0]), [2, 1, 0, 0, 0], [0, 3, 4, 5]), shape=(3, 3))
    before = [array.copy() for array in (matrix.data, matrix.indices, matrix.indptr)]
    graph = pl.Graph.from_adjacency(matrix)
    assert named_edges(graph) == {("0", "1"): 1} and graph.notes == ("dropped 1 loop",)
    for old, new in zip(before, (matrix.data, matrix.indices, matrix.indptr), strict=True):
        np.testing.assert_array_equal(old, new)


def test_a_graph_does_not_share_the_callers_weights():
    weights = np.array([1.0, 2.0])
    built = pl.Graph.from_edges([(0, 1), (1, 2)], weights)
    reweighted = built.with_weights(weights)
    weights[:] = 9
    assert built.weights.tolist() == reweighted.weights.tolist() == [1, 2]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_asymmetry_at_rounding_level_is_accepted(dtype):
    matrix = TRIANGLE.astype(dtype)
    matrix[0, 1] = np.nextafter(matrix[0, 1], 2)
    np.testing.assert_allclose(pl.Graph.from_adjacency(matrix).weights, [1, 2, 3], rtol=1e-6)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (-TRIANGLE, "negative"),
        (TRIANGLE * np.nan, "non-finite"),
        (np.where(TRIANGLE == 3, np.inf, TRIANGLE), "non-finite"),
        (np.triu(TRIANGLE), r"\(W \+ W.T\) / 2"),
        (1e-12 * np.triu(TRIANGLE), "not symmetric"),
        (TRIANGLE[:2], "square"),
        (TRIANGLE * 1j, "real"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(pl.InputError, match=message):
        pl.Graph.from_adjacency(matrix)


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        ([(0, 1, 2)], {}, "pairs"),
        ([(0.5, 1)], {}, "integer"),
        ([(-1, 1)], {}, "must lie in"),
        ([(0, 5)], {"num_nodes": 3}, "must lie in"),
        ([(0, 10**12)], {}, "too many"),
        ([(0, 1)], {"weights": [1, 2]}, "shape"),
        ([(0, 1), (0, 1)], {"weights": [1e308, 1e308]}, "add up"),
    ],
)
def test_bad_edges(edges, options, message):
    with pytest.raises(pl.InputError, match=message):
        pl.Graph.from_edges(edges, **options)


@given(seeds)
def test_loops_drop_repeats_add_and_opposite_arcs_take_their_maximum(seed):
    rng = np.random.default_rng(seed)
    arcs, weights = rng.integers(0, 5, (30, 2)), rng.integers(0, 4, 30)
    dense = np.zeros((5, 5))
    np.add.at(dense, tuple(arcs.T), weights)
    np.fill_diagonal(dense, 0)
    found = pl.Graph.from_edges(arcs, weights, num_nodes=5).adjacency().toarray()
    np.testing.assert_array_equal(found, np.maximum(dense, dense.T))
    assert (pl.Graph.from_edges(arcs).weights == 1).all()


def test_with_weights_is_traceable_and_checked(karate):
    assert jax.jit(lambda w: karate.with_weights(w).degrees.sum())(karate.weights * 2) == 4 * 78
    with pytest.raises(pl.InputError, match="negative"):
        karate.with_weights(-karate.weights)
    with pytest.raises(pl.InputError, match="shape"):
        jax.jit(karate.with_weights)(np.ones(3))


def test_largest_component_keeps_names():
    graph = pl.largest_component(nx.Graph([("a", "b"), ("x", "y"), ("y", "z")]))
    assert list(graph.names) == ["x", "y", "z"] and repr(graph) == "Graph(nodes=3, edges=2)"
