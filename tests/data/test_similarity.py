import tracemalloc

import jax
import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close, assert_same
from scipy.spatial.distance import cdist

import plapjax as pl


@pytest.mark.parametrize("features", [3, 40])
@pytest.mark.parametrize(("kernel", "factor", "neighbour"), [("paper", 2, 1), ("local", 4, 5), ("connectivity", 0, 1)])
def test_knn_matches_the_formula(kernel, factor, neighbour, features):
    points = np.random.default_rng(0).normal(size=(60, features)) + 1e6
    distances = cdist(points, points)
    ranked = np.sort(distances, axis=1)
    similarity = np.exp(-factor * distances**2 / ranked[:, [neighbour]] ** 2)
    near = (distances <= ranked[:, [5]]) & (distances > 0)
    expected = np.maximum(similarity, similarity.T) * (near | near.T)
    assert_close(pl.knn_graph(points, 5, kernel=kernel).adjacency().toarray(), expected, atol=1e-12)


def test_epsilon_and_gaussian_graphs():
    points = np.random.default_rng(0).normal(size=(30, 2))
    distances = cdist(points, points)
    full = np.exp(-(distances**2) / 0.7**2) - np.eye(30)
    assert_close(pl.gaussian_graph(points, 0.7).adjacency().toarray(), full, atol=1e-14)
    assert_close(pl.epsilon_graph(points, 1, sigma=0.7).adjacency().toarray(), full * (distances <= 1))
    assert pl.epsilon_graph(points, 1).weights.sum() == ((distances <= 1).sum() - 30) / 2
    with pytest.raises(pl.InputError, match="max_edges"):
        pl.gaussian_graph(points, 1, max_edges=100)


@pytest.mark.parametrize("kernel", ["paper", "local"])
@pytest.mark.parametrize("copies", [2, 15])
def test_duplicates_and_an_outlier(kernel, copies):
    points = np.vstack([np.repeat(pl.two_moons(20, 2)[0], copies, axis=0), [[1e9, 1e9]]])
    graph = pl.knn_graph(points, kernel=kernel)
    assert np.isfinite(graph.weights).all() and graph.weights.min() > 0 and graph.degrees.min() > 0
    assert np.isfinite(pl.cluster(graph, cut="ncc", starts=2).score)


def test_an_outlier_whose_weights_underflow_is_cut_off():
    points = np.vstack([np.random.default_rng(0).normal(size=(20, 2)), [[1e4, 0]]])
    assert pl.cluster(pl.gaussian_graph(points, 1.0)).sizes == [20, 1]


def test_bad_points():
    with pytest.raises(pl.InputError, match="Row 1"):
        pl.knn_graph([[0, 0], [np.nan, 1], [2, 2]])
    with pytest.raises(pl.InputError, match="nearest_neighbors"):
        jax.jit(pl.knn_graph)(np.eye(3))


def test_neighbour_search_holds_no_square_array():
    points = pl.two_moons(20_000, 3)[0]
    tracemalloc.start()
    pl.knn_graph(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000**2 / 4


def test_models():
    graph, blocks = pl.block_model((200, 200), 0.8, 0.3, seed=1)
    within = blocks[graph.tails] == blocks[graph.heads]
    assert within.sum() / (200 * 199) == pytest.approx(0.8, abs=0.01)
    assert (~within).sum() / 200**2 == pytest.approx(0.3, abs=0.01)
    points, moon = pl.two_moons(100, 4, variance=0)
    assert_close(np.linalg.norm(points - moon[:, None] * [1, 0.5, 0, 0], axis=1), 1)
    assert pl.two_moons(4000)[0][:, 2:].var() == pytest.approx(0.02, rel=0.05)


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.coo_array])
def test_the_brute_force_search_finds_the_nearest(kind):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(2100, 30)) * (rng.random((2100, 30)) < 0.4)  # more rows than one block
    found = pl.nearest_neighbors(kind(points), 4).indices
    assert_same(found, np.argsort(cdist(points, points), axis=1)[:, 1:5])
    assert_close(pl.knn_graph(kind(points[:50])).weights, pl.knn_graph(points[:50]).weights)


def test_the_brute_force_search_keeps_its_digits_far_from_the_origin():
    points = np.random.default_rng(0).normal(size=(80, 30))
    assert_same(pl.nearest_neighbors(points + 1e9).indices, pl.nearest_neighbors(points).indices)


def test_the_edge_limit_names_a_way_out():
    with pytest.raises(pl.InputError, match=r"6 edges, over the limit of 5.*max_edges=6"):
        pl.gaussian_graph(np.eye(4), 1.0, max_edges=5)
    with pytest.raises(pl.InputError, match='affinity="nearest_neighbors"'):
        pl.PSpectralClustering(affinity="rbf").fit(np.arange(10_001)[:, None])
