import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import far_groups, random_graph, same_groups, seeds
from hypothesis import given, strategies
from sklearn.metrics import adjusted_rand_score

import plapjax as pl


@given(seeds)
def test_far_groups_of_any_size_are_found_exactly(seed):
    points, truth = far_groups(seed)
    for k in (None, truth.max() + 1):
        assert same_groups(pl.find_groups(points, k).labels, truth)


@given(seeds, strategies.sampled_from([0.03, 0.3, 3, 30]))
def test_the_width_of_a_kernel_does_not_matter(seed, width):
    points, truth = far_groups(seed)
    graph = pl.gaussian_graph(points, width * 10 * points.shape[1] ** 0.5)
    for k in (None, truth.max() + 1):
        assert same_groups(pl.find_groups(graph, k).labels, truth)


@given(strategies.lists(strategies.integers(4, 12), min_size=2, max_size=120))
def test_a_ring_of_cliques_of_any_sizes(sizes):
    ring, firsts = nx.disjoint_union_all(map(nx.complete_graph, sizes)), np.cumsum([0, *sizes[:-1]])
    ring.add_edges_from(zip(firsts.tolist(), (np.roll(firsts, 1) + 1).tolist(), strict=True))
    for k in (None, len(sizes)):
        assert same_groups(pl.find_groups(ring, k).labels, np.repeat(np.arange(len(sizes)), sizes))


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_partition_with_much_mixing(seed):
    graph, truth = pl.block_model((120, 80, 50, 40), 0.4, 0.04, seed=seed)
    for k in (None, 4):
        found = pl.find_groups(graph, k, seed=seed)
        assert same_groups(found.labels, truth) and found.criterion == "likelihood"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: nx.gnp_random_graph(400, 0.03, seed=seed),
        lambda seed: nx.barabasi_albert_graph(300, 3, seed=seed),
        lambda seed: np.random.default_rng(seed).normal(size=(600, 2)),
        lambda seed: pl.knn_graph(np.random.default_rng(seed).normal(size=(400, 20))),
    ],
    ids=["random", "scale-free", "blob", "blob's graph"],
)
def test_where_there_are_no_groups_it_says_so(make, seed):
    found = pl.find_groups(make(seed))
    assert found.k == 1 and "no groups" in repr(found) and found.candidates.index[0] == 1


@given(seeds, strategies.none() | strategies.integers(1, 6))
def test_any_small_graph_gives_a_partition_and_true_conductances(seed, k):
    graph = random_graph(seed, 20, 6)
    found, network = pl.find_groups(graph, k), nx.from_scipy_sparse_array(graph.adjacency())
    assert found.k == len(set(found.labels)) == (k or found.k)
    for part, outside in zip(found.communities(), found.outside, strict=True):
        cut, volume = nx.cut_size(network, part, weight="weight"), nx.volume(network, part, "weight")
        assert outside == pytest.approx(cut / volume, abs=1e-6)
    assert [len(set(found.labels_at(at))) for at in range(1, found.k + 1)] == list(range(1, found.k + 1))


def test_the_conductance_inside_a_clique_has_its_closed_form():
    found = pl.find_groups(nx.barbell_graph(14, 0))
    np.testing.assert_allclose(found.inside, 7 * 7 / (7 * 13))
    assert "inside" in repr(found) and "<table" in found._repr_html_() and list(found.table["size"]) == [14, 14]


def test_the_hierarchy_finds_the_groups_of_groups():
    nearness = np.kron(np.eye(3), np.ones((3, 3))) * 0.1 + np.eye(9) * 0.6 + 0.01
    network = nx.stochastic_block_model([25] * 9, nearness, seed=0)
    found = pl.find_groups(network, 9)
    assert same_groups(found.labels, np.arange(225) // 25) and same_groups(found.labels_at(3), np.arange(225) // 75)


def test_moons_and_the_names_of_a_frame():
    points, truth = pl.two_moons(600, 2, variance=0.008)
    found = pl.find_groups(pd.DataFrame(points, index=[f"p{at}" for at in range(600)]))
    assert adjusted_rand_score(truth, found.labels) > 0.98 and found.names[5] == "p5"


@pytest.mark.parametrize(
    ("data", "k", "message"),
    [
        (np.repeat(np.arange(6.0).reshape(3, 2), 5, axis=0), 4, "only 3 distinct"),
        (np.ones((4, 4)), None, "from_adjacency"),
        (nx.empty_graph(3), None, "no edges"),
        (nx.path_graph(3), 4, "from 3 nodes"),
        (nx.path_graph(3), 0, "k must"),
        ([[0, 1], [np.nan, 2], [3, 4]], None, "Row 1"),
    ],
)
def test_bad_input(data, k, message):
    with pytest.raises(pl.InputError, match=message):
        pl.find_groups(data, k)


def test_a_graph_of_mere_repeats_says_so():
    points = np.repeat([[0.0, 0], [0, 1], [1, 0], [50, 50], [50, 51], [51, 50]], 15, axis=0)
    assert "repeats" in repr(pl.find_groups(pl.knn_graph(points), 2))
    assert same_groups(pl.find_groups(points, 2).labels, np.arange(90) // 45)
