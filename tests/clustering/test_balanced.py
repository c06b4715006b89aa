"""The balanced cut, and clusters that are found all at once."""

import itertools
import os
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import CUTS, networkx_score, python, random_graph, seeds
from hypothesis import given, strategies
from sklearn.datasets import load_digits, make_blobs
from sklearn.metrics import adjusted_rand_score

import plapjax as pl


def balanced_by_the_book(graph, labels):
    """The docstring's formula on a dense matrix, for a connected graph."""
    matrix = graph.adjacency().toarray()
    matrix = matrix / np.outer(matrix.sum(1), matrix.sum(1)) ** 0.25
    members = np.unique(labels)[:, None] == labels
    sizes = members @ np.sqrt(matrix.sum(1))
    relative, leaving = sizes / sizes.mean(), ((members @ matrix) * ~members).sum(1)
    t = -np.log(relative)
    leak = (leaving / np.sqrt(relative)).sum() / matrix.sum()
    return (leak + 0.05 / np.sqrt(len(labels))) * np.exp(np.mean(1.25 * t + np.maximum(t, 0) ** 3 / 5))


def with_twigs(seed):
    """Three unequal communities, and long twigs that are cheaper to cut off than any of them."""
    graph, blocks = pl.block_model((150, 100, 60), 0.12, 0.008, seed=seed)
    network = nx.from_scipy_sparse_array(graph.adjacency())
    for root in range(0, 300, 50):
        nx.add_path(network, [root, *range(len(network), len(network) + 8)])
    return network, blocks


@given(seeds)
def test_the_score_is_the_stated_formula(seed):
    graph = random_graph(seed)
    labels = np.random.default_rng(seed).integers(0, 3, graph.num_nodes)
    assert pl.cut_score(graph, labels, "balanced") == pytest.approx(balanced_by_the_book(graph, labels))
    assert pl.cut_score(graph.with_weights(1e9 * graph.weights), labels, "balanced") == pytest.approx(
        pl.cut_score(graph, labels, "balanced")
    )


@pytest.mark.parametrize("cut", ["balanced", "rcut", "ncut"])
def test_three_clusters_reach_the_enumerated_optimum(cut):
    partitions = [np.array([0, *rest]) for rest in itertools.product(range(3), repeat=6) if {1, 2} <= {*rest}]
    partitions = [labels for labels in partitions if np.argmax(labels == 1) < np.argmax(labels == 2)]
    for seed in range(8):
        graph = random_graph(seed, 7, 7)
        optimum = min(pl.cut_score(graph, labels, cut) for labels in partitions)
        assert pl.cluster(graph, 3, cut=cut, p=2).score == pytest.approx(optimum)


def test_twigs_are_named_by_the_ratios_and_kept_by_the_balanced_cut():
    network, blocks = with_twigs(0)
    assert 'cut="balanced"' in pl.cluster(network, 3).notes[0]
    parts = pl.cluster(network, 3, cut="balanced")
    assert adjusted_rand_score(blocks, parts.labels[:310]) > 0.95
    assert parts.notes == pl.Graph.from_networkx(network).notes
    assert list(parts.stages) == ["linear", "recursion", "starts", "regrouping", "refinement"]


def test_hundreds_of_specks_and_isolated_nodes_form_no_cluster():
    network, blocks = with_twigs(1)
    network = nx.disjoint_union_all([network, *200 * [nx.path_graph(2)], nx.empty_graph(100)])
    parts = pl.cluster(network, 3, cut="balanced")
    assert adjusted_rand_score(blocks, parts.labels[:310]) > 0.95
    assert {*parts.labels[-500:]} == {np.bincount(parts.labels[:-500]).argmax()}
    assert parts.stages["refinement"] == pytest.approx(parts.score)


@pytest.mark.parametrize("refine", [True, False])
def test_specks_are_split_if_k_leaves_no_choice(refine):
    graph = pl.Graph.from_edges([(0, 1), (1, 2), (3, 4), (4, 5), (6, 7)], [1, 1, 1e-12, 1e-12, 1e-12])
    assert sorted(pl.cluster(graph, 7, cut="balanced", refine=refine).sizes) == [1] * 6 + [2]


def test_a_loose_group_moves_to_a_small_cluster_that_it_does_not_touch():
    # The best clusters of the digits need that move. Without it, about half of the seeds end 4% higher.
    graph = pl.knn_graph(load_digits().data)
    scores = [pl.cluster(graph, 10, cut="balanced", p=2, seed=seed).score for seed in range(5)]
    assert max(scores) < 1.005 * min(scores)


def test_blobs_of_very_unequal_size_stay_whole():
    points, truth = make_blobs([1000, 9000], centers=[[0, 0], [14, 0]], random_state=0)
    assert adjusted_rand_score(truth, pl.cluster(pl.knn_graph(points), cut="balanced").labels) == 1


@given(seeds, strategies.integers(1, 6), strategies.integers(1, 3), strategies.booleans())
def test_exactly_k_balanced_clusters_on_any_graph(seed, k, min_size, refine):
    rng = np.random.default_rng(seed)
    size = max(2, k * min_size + int(rng.integers(0, 4)))
    graph = pl.Graph.from_edges([(0, 1), *rng.integers(0, size, (int(rng.integers(0, 3 * size)), 2))], num_nodes=size)
    parts = pl.cluster(graph, k, cut="balanced", min_size=min_size, starts=3, seed=seed, refine=refine, p=1.5)
    assert len(parts.sizes) == k == parts.k and min(parts.sizes) >= min_size
    scores = list(parts.stages.values())
    assert scores == sorted(scores, reverse=True) and scores[-1] == pytest.approx(parts.score)


@pytest.mark.parametrize("cut", CUTS)
def test_the_hierarchy_describes_the_final_clusters(cut):
    graph = pl.block_model([15] * 6, 0.5, 0.03, seed=2)[0]
    parts = pl.cluster(graph, 6, cut=cut, starts=3)
    for k, split in enumerate(parts.hierarchy, 2):
        labels = parts.labels_at(k)
        assert split.score == pytest.approx(networkx_score(graph, labels, cut)) and split.child == k - 1
        assert split.sizes == ((labels == split.parent).sum(), (labels == split.child).sum())


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(Path(pl.__file__).parent, tmp_path / "plapjax", ignore=shutil.ignore_patterns("__pycache__"))
    (blocked := tmp_path / "plapjax/clustering/discrete/__pycache__").touch()  # a file stops even the superuser
    script = "from plapjax.clustering.discrete.kernel import noise\n"
    script += "assert 0 <= noise(1, 2) < 1 and noise.stats.cache_path is None"
    places = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    finished = python("-c", script, cwd=tmp_path, env=os.environ | places)
    assert finished.returncode == 0, finished.stderr
