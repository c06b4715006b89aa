import numpy as np
import pytest
from helpers import CUTS, HOST, assert_same, enumerated_optimum, networkx_score, random_graph, seeds
from hypothesis import given

import plapjax as pl


@pytest.mark.parametrize("cut", CUTS)
@given(seeds)
def test_scores_match_networkx(cut, seed):
    graph = random_graph(seed)
    labels = np.random.default_rng(seed).integers(0, 3, graph.num_nodes)
    assert pl.cut_score(graph, labels, cut) == pytest.approx(networkx_score(graph, labels, cut))


def test_plain_cut():
    assert pl.cut_score(pl.Graph.from_edges([(0, 1), (1, 2)], [2, 5]), ["a", "a", "b"], "cut") == 5


@pytest.mark.parametrize("cut", CUTS)
@given(seeds)
def test_sweep_is_the_best_threshold_and_keeps_ties(cut, seed):
    graph = random_graph(seed)
    x = np.random.default_rng(seed).integers(0, 4, graph.num_nodes).astype(float)
    x[:2] = 0, 3
    found = pl.sweep(graph, x, cut)
    assert found.score == pytest.approx(min(networkx_score(graph, x > t, cut) for t in np.unique(x)[:-1]))
    assert_same(found.labels, x > found.threshold)


def test_sweep_resolves_light_cuts_among_heavy_edges():
    graph = pl.Graph.from_edges([(0, 1), (1, 2), (2, 3), (3, 4), (4, 5)], [0.7, 3e-30, 0.1, 1e-30, 0.3])
    assert pl.sweep(graph, np.arange(6.0)).score == pytest.approx(5e-31, rel=1e-9, abs=0)


def test_sweep_refuses_what_it_cannot_split(karate):
    with pytest.raises(pl.InputError, match="tie"):
        pl.sweep(karate, np.ones(34))
    with pytest.raises(pl.InputError, match="finite"):
        pl.sweep(karate, np.full(34, np.nan))


@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_cheeger_bounds_hold(seed, normalized):
    graph = random_graph(seed, 10)
    optimum = enumerated_optimum(graph, "ncc" if normalized else "rcc")
    best = pl.cluster(graph, cut="ncc" if normalized else "rcc", certify=False).labels
    for p in (2, 1.5):
        low, high = pl.cheeger_bounds(graph, p, optimum, normalized=normalized)
        # The bounds are on the global minimum, and the branch from p = 2 can end in a local one above them.
        values = [pl.eigenpair(graph, p, solver=HOST, normalized=normalized, start=x).eigenvalue for x in (None, best)]
        assert low <= min(values) <= high * (1 + 1e-12)


def test_cheeger_bounds_refuse_bad_input(karate):
    for p, score in ((0.5, 1.0), (1.5, -1.0)):
        with pytest.raises(pl.InputError, match="must"):
            pl.cheeger_bounds(karate, p, score)
