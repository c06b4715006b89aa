import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, far_groups, random_graph, same_groups, seeds
from hypothesis import given, strategies
from sklearn.metrics import adjusted_rand_score

import plapjax as pl


@pytest.mark.slow
@given(seeds)
def test_far_groups_of_any_size_are_found_exactly(seed):
    points, truth = far_groups(seed)
    for k in (None, truth.max() + 1):
        assert same_groups(pl.find_groups(points, k).labels, truth)


@pytest.mark.slow
@given(strategies.lists(strategies.integers(4, 12), min_size=2, max_size=120))
def test_a_ring_of_cliques_of_any_sizes(sizes):
    ring, firsts = nx.disjoint_union_all(map(nx.complete_graph, sizes)), np.cumsum([0, *sizes[:-1]])
    ring.add_edges_from(zip(firsts.tolist(), (np.roll(firsts, 1) + 1).tolist(), strict=True))
    cliques = np.repeat(np.arange(len(sizes)), sizes)
    assert same_groups(pl.find_groups(ring, len(sizes)).labels, cliques)
    # Fewer groups are mildly preferred, so cliques that are far smaller than others may join up. None is ever split.
    chosen = pl.find_groups(ring).labels
    assert len(set(zip(cliques, chosen, strict=True))) == len(sizes)
    for clique in np.flatnonzero(2 * np.array(sizes) > max(sizes)):
        company = set(cliques[chosen == chosen[firsts[clique]]]) - {clique}
        assert all(2 * sizes[other] <= max(sizes) for other in company)


@pytest.mark.parametrize("seed", range(3))
def test_a_planted_partition_with_much_mixing(seed):
    graph, truth = pl.block_model((120, 80, 50, 40), 0.4, 0.04, seed=seed)
    for k in (None, 4):
        found = pl.find_groups(graph, k, seed=seed)
        assert same_groups(found.labels, truth) and found.criterion == ("likelihood" if k else "gap")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "make",
    [
        lambda seed: nx.gnp_random_graph(400, 0.03, seed=seed),
        lambda seed: nx.barabasi_albert_graph(300, 3, seed=seed),
        lambda seed: np.random.default_rng(seed).normal(size=(600, 2)),
        lambda seed: np.random.default_rng(seed).normal(size=(400, 20)),
        lambda seed: np.random.default_rng(seed).normal(size=(300, 1)),
    ],
    ids=["random", "scale-free", "blob", "wide blob", "one column"],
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
    assert_close(found.inside, 7 * 7 / (7 * 13))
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


def blobs(sizes, dimensions, apart, seed=0):
    truth = np.repeat(np.arange(len(sizes)), sizes)
    noise = np.random.default_rng(seed).normal(size=(len(truth), dimensions))
    return apart * np.eye(len(sizes), dimensions)[truth] + noise, truth


@pytest.mark.parametrize(("copies", "jitter", "k"), [(2, 1e-7, None), (30, 1e-6, None), (30, 1e-2, 3), (4, 0, None)])
def test_replicates_count_as_one_point(copies, jitter, k):
    points, truth = blobs([30, 20, 25], 5, 8)
    points = np.repeat(points, copies, axis=0) + jitter * np.random.default_rng(1).normal(size=(75 * copies, 5))
    assert same_groups(pl.find_groups(points, k).labels, np.repeat(truth, copies))


@pytest.mark.parametrize(("dimensions", "apart", "rounded"), [(1, 7, False), (1, 7, True), (2, 4, True)])
def test_density_alone_parts_modes_on_a_line_or_a_lattice(dimensions, apart, rounded):
    points, truth = blobs([700, 600], dimensions, apart)
    points = np.rint(2 * points) if rounded else points
    assert adjusted_rand_score(truth, pl.find_groups(points).labels) > 0.9


@pytest.mark.parametrize("seed", range(8))
def test_modes_that_touch_on_a_coarse_lattice_are_parted_and_one_mode_is_not(seed):
    points, truth = blobs([1200, 1400], 2, 3.7, seed)
    assert adjusted_rand_score(truth, pl.find_groups(np.rint(points)).labels) > 0.85
    assert pl.find_groups(np.rint(2 * points[truth == 0])).k == 1


@pytest.mark.parametrize("seed", range(4))
def test_no_chosen_group_is_one_node_with_neighbours(seed):
    found = pl.find_groups(nx.les_miserables_graph(), seed=seed)
    assert all(np.bincount(found.candidate_labels(k)).min() > 1 for k in found.candidates.index)


def test_one_far_point_hides_no_groups_and_is_none_itself():
    points, truth = blobs([80, 80, 80], 3, 4)
    for k in (None, 3):
        found = pl.find_groups(np.vstack([points, [1e4, 0, 0]]), k)
        assert found.k == 3 and adjusted_rand_score(truth, found.labels[:-1]) > 0.85


def test_groups_of_far_groups_are_joined_by_where_they_lie():
    points, truth = blobs([40] * 4, 4, 30)
    points[truth % 2 == 1] += 500
    assert same_groups(pl.find_groups(points, 2).labels, truth % 2)


@pytest.mark.parametrize("floor", [1e-3, 0.5, 30])
def test_a_weight_on_every_pair_changes_no_group_and_is_in_the_conductances(floor):
    graph, truth = pl.block_model((25, 30, 35), 0.6, 0.05)
    matrix = (graph.adjacency().toarray() + floor) * (1 - np.eye(90))
    found = pl.find_groups(pl.Graph.from_adjacency(matrix))
    inside = [matrix[found.labels == label][:, found.labels == label].sum() for label in range(3)]
    assert same_groups(found.labels, truth)
    assert_close(found.outside, 1 - inside / np.bincount(found.labels, matrix.sum(axis=1)))


@given(strategies.lists(seeds, min_size=2, max_size=5), strategies.none() | strategies.integers(0, 3))
def test_components_share_no_group_unless_k_forces_it(parts, more):
    networks = [nx.from_scipy_sparse_array(random_graph(seed, 30, 4).adjacency()) for seed in parts]
    pieces = np.repeat(np.arange(len(parts) + 1), [*map(len, networks), 1])
    network = nx.disjoint_union_all([*networks, nx.empty_graph(1)])
    found = pl.find_groups(network, None if more is None else len(parts) + 1 + more)
    assert len(set(zip(found.labels, pieces, strict=True))) == found.k
    forced = pl.find_groups(network, 2)
    assert forced.k == 2 and "more than k" in forced.notes[-1]


def test_the_chosen_k_has_the_most_evidence_and_the_runners_up_are_at_hand():
    nearness = np.kron(np.eye(3), np.ones((3, 3))) * 0.1 + np.eye(9) * 0.6 + 0.01
    found = pl.find_groups(nx.stochastic_block_model([25] * 9, nearness, seed=0))
    table = found.candidates
    assert table["evidence"].idxmax() == table.index[0] == found.k and set(table.index[:2]) == {3, 9}
    assert (np.diff(np.log(sorted(table.index))) > np.log(1.2)).all()
    for k in (3, 9):
        assert same_groups(found.candidate_labels(k), np.arange(225) // (225 // k))
        assert same_groups(found.labels_at(k), found.candidate_labels(k))
    with pytest.raises(pl.InputError, match="No candidate has 224"):
        found.candidate_labels(224)


def test_a_large_graph_is_searched_in_supernodes(monkeypatch):
    monkeypatch.setattr("plapjax.clustering.groups.ladder.SEARCH_ARCS", 1000)
    points, truth = blobs([700] * 4, 4, 5)
    for k in (None, 4):
        assert adjusted_rand_score(truth, pl.find_groups(points, k).labels) > 0.98


def test_the_neighbour_graph_of_blobs_is_not_cut_into_patches():
    classes = np.repeat(np.arange(9), 250)
    points = np.c_[classes // 3, classes % 3] + 0.22 * np.random.default_rng(3).standard_normal((len(classes), 2))
    assert 6 <= pl.find_groups(pl.knn_graph(points)).k <= 14
