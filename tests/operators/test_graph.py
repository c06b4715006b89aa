import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import HOST, assert_close, assert_same, named_edges, random_graph, seeds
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
    assert_close(incidence.T * graph.weights @ incidence, laplacian, atol=1e-12)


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
        assert_same(old, new)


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
    assert_close(pl.Graph.from_adjacency(matrix).weights, [1, 2, 3], rtol=1e-6)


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
    assert_same(found, np.maximum(dense, dense.T))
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


def test_edges_from_iterators_and_from_an_edge_index():
    sources, targets = [0, 1, 1], [1, 2, 3]
    expected = {("0", "1"): 2, ("1", "2"): 3, ("1", "3"): 4}
    assert named_edges(pl.Graph.from_edges(zip(sources, targets, strict=True), iter([2, 3, 4]))) == expected
    assert named_edges(pl.Graph.from_edge_index(jnp.array([sources, targets]), [2, 3, 4])) == expected
    assert [*named_edges(pl.Graph.from_edge_index([[0, 1], [2, 3]]))] == [("0", "2"), ("1", "3")]
    with pytest.raises(pl.InputError, match="from_edge_index"):
        pl.Graph.from_edges(np.array([sources, targets]))


def test_networkx_weights_are_never_dropped_in_silence():
    valued, other = (nx.Graph([(0, 1, {key: 3})]) for key in ("value", "length"))
    assert (
        pl.Graph.from_networkx(valued).weights.tolist() == [3] and "'value'" in pl.Graph.from_networkx(valued).notes[0]
    )
    assert "ignored the edge attribute length" in pl.Graph.from_networkx(other).notes[0]
    with pytest.raises(pl.InputError, match="Did you mean 'length'"):
        pl.Graph.from_networkx(other, weight="lenght")


def test_a_frame_keeps_its_labels():
    frame = pd.DataFrame(TRIANGLE, list("abc"), list("abc"))
    assert named_edges(pl.Graph.from_adjacency(frame[["c", "a", "b"]])) == {("a", "b"): 1, ("a", "c"): 2, ("b", "c"): 3}
    assert list(pl.Graph.from_adjacency(frame.reset_index(drop=True)).names) == list("abc")
    for build in (pl.knn_graph, lambda x: pl.gaussian_graph(x, 1.0), lambda x: pl.epsilon_graph(x, 9.0)):
        assert list(build(frame).names) == list("abc")


def test_a_sparse_matrix_is_a_graph(karate):
    x = np.arange(34.0)
    for use in (
        lambda graph: pl.eigenpair(graph, 1.8, solver=HOST).eigenvalue,
        lambda graph: pl.cluster(graph, starts=1, certify=False).score,
        lambda graph: pl.cut_score(graph, x > 9),
        lambda graph: pl.sweep(graph, x).score,
        lambda graph: pl.stack([graph]).weights.sum(),
        lambda graph: pl.problem.centred_quotient(graph, 1.5, x),
        lambda graph: pl.problem.form1(graph, 1.5).quotient(x),
        lambda graph: pl.problem.form2(graph, 1.5, x + 1)[0].sum(),
    ):
        assert use(scipy.sparse.csr_matrix(karate.adjacency())) == use(karate)
