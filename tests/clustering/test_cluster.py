import io
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import networkx as nx
import numpy as np
import optax
import pytest
from helpers import CUTS, HOST, assert_same, enumerated_optimum, networkx_score, random_graph, seeds
from hypothesis import given, strategies
from threadpoolctl import threadpool_info, threadpool_limits

import plapjax as pl
from plapjax import _progress

MOONS = pl.knn_graph(pl.two_moons(160, seed=2)[0])


@pytest.mark.slow
def test_finds_the_enumerated_optimum():
    hits = 0
    for seed in range(200):
        graph, cut = random_graph(seed), CUTS[seed // 2 % 4]
        parts, optimum = pl.cluster(graph, cut=cut, certify=False), enumerated_optimum(graph, cut)
        hits += parts.score <= optimum * (1 + 1e-9)
        assert parts.lower_bound <= optimum
    assert hits >= 196


@given(seeds, strategies.sampled_from(CUTS), strategies.integers(1, 6), strategies.integers(1, 4))
def test_exactly_k_clusters_of_min_size_with_the_reported_score(seed, cut, k, min_size):
    rng = np.random.default_rng(seed)
    size = max(2, k * min_size + int(rng.integers(0, 3)))
    graph = pl.Graph.from_edges([(0, 1), *rng.integers(0, size, (int(rng.integers(0, 3 * size)), 2))], num_nodes=size)
    parts = pl.cluster(graph, k, cut=cut, min_size=min_size, starts=2, seed=seed)
    assert len(parts.sizes) == k == parts.k and min(parts.sizes) >= min_size
    assert parts.score == pytest.approx(networkx_score(graph, parts.labels, cut))
    scores = list(parts.stages.values())
    assert scores == sorted(scores, reverse=True) and (k == 1 or scores[-1] == pytest.approx(parts.score))


def test_stages_can_be_switched_off_and_each_only_gains():
    graph = pl.block_model([25] * 8, 0.3, 0.02, seed=1)[0]
    linear = pl.sweep(graph, pl.eigenpair(graph, 2, solver=HOST).eigenvector).score
    full, pure = pl.cluster(graph), pl.cluster(graph, starts=1, refine=False)
    assert (
        list(full.stages) == ["linear", "continuation", "starts", "refinement"]
        and list(pure.stages) == list(full.stages)[:2]
    )
    assert pl.cluster(graph, p=2, starts=1, refine=False).score == pytest.approx(linear) == full.stages["linear"]
    assert pure.score == full.stages["continuation"] < linear
    assert full.score <= min(pl.cluster(graph, starts=1).score, pl.cluster(graph, refine=False).score)


def test_karate_is_certified_at_its_best_cut(karate):
    parts = pl.cluster(karate)
    assert parts.score == pytest.approx(10 / 17) and parts.solution.converged
    assert pl.certify(karate, 1.02, parts.solution.eigenvector, backend=pl.Sparse()).critical


def test_the_same_seed_gives_the_same_clusters():
    graph = nx.random_regular_graph(3, 200, seed=0)
    one, other = (pl.cluster(graph, 3, seed=5, starts=3) for _ in range(2))
    assert_same(one.labels, other.labels)
    assert one.score <= one.stages["linear"]


def test_a_large_grid_is_cut_straight_across():
    order = np.random.default_rng(0).permutation(120 * 200)
    matrix = nx.to_scipy_sparse_array(nx.grid_2d_graph(120, 200))[order][:, order]
    parts = pl.cluster(pl.Graph.from_adjacency(matrix), starts=2)
    assert parts.score == pytest.approx(120 / 12_000) and parts.solution is None


def test_hierarchy_and_names():
    network = nx.relabel_nodes(nx.ring_of_cliques(4, 5), lambda node: f"n{node}")
    parts = pl.cluster(network, 4)
    assert {*map(frozenset, parts.communities())} == {frozenset(f"n{5 * c + i}" for i in range(5)) for c in range(4)}
    assert parts.cut == "rcut" and [split.child for split in parts.hierarchy] == [1, 2, 3]
    for k, split in enumerate(parts.hierarchy, 2):
        assert pl.cut_score(network, parts.labels_at(k), "rcut") == pytest.approx(split.score)
    assert repr(parts) == "Partition(k=4, rcut=1.6, sizes=[5, 5, 5, 5])"


@pytest.mark.parametrize("cut", CUTS)
def test_components_and_isolated_nodes(cut):
    network = nx.disjoint_union_all([nx.barbell_graph(4, 0), nx.cycle_graph(5), nx.empty_graph(2)])
    for k in (2, 3, 4):
        parts = pl.cluster(network, k, cut=cut)
        assert parts.score == 0 and "4 components" in parts.notes[0] and parts.hierarchy[0].along_components
    assert sorted(pl.cluster(network, 5, cut=cut).sizes) == [1, 1, 4, 4, 5]


def test_min_size_overrules_a_leaf_and_a_small_component():
    network = nx.barbell_graph(5, 0)
    network.add_edge(0, 10, weight=0.01)
    assert pl.cluster(network).sizes == [10, 1]
    assert pl.cluster(network, min_size=2).sizes == [6, 5]
    network.add_node(11)
    parts = pl.cluster(network, min_size=3)
    assert parts.sizes == [6, 6] and "ruled out" in parts.notes[0]


def test_min_size_among_ties():
    assert pl.cluster(nx.star_graph(11), 4, min_size=3).sizes == [3, 3, 3, 3]


def test_extreme_k_on_a_six_node_tree():
    tree = pl.Graph.from_edges([(0, 1), (0, 2), (0, 3), (3, 4), (3, 5)])
    assert pl.cluster(tree, 1).labels.tolist() == 6 * [0]
    assert pl.cluster(tree).score == pytest.approx(1 / 3)
    assert sorted(pl.cluster(tree, 6).labels) == list(range(6))
    with pytest.raises(pl.InputError, match="from 6 nodes"):
        pl.cluster(tree, 7)


@pytest.mark.parametrize("seed", range(8))
def test_weights_over_forty_orders_of_magnitude(seed):
    graph, cut = random_graph(seed, smallest=5), CUTS[seed % 4]
    graph = graph.with_weights(10 ** np.random.default_rng(seed).uniform(-40, 0, graph.num_edges))
    parts = pl.cluster(graph, cut=cut)
    assert parts.lower_bound <= parts.score == pytest.approx(enumerated_optimum(graph, cut), rel=1e-6, abs=0)
    assert parts.solution.converged or "not certified" in parts.notes[0]


@pytest.mark.parametrize(
    "solver", [pl.SCF(), pl.SCF(safeguard=False), pl.InversePower(), pl.Gradient(optax.adam, 1e-3, max_steps=500)]
)
def test_any_solver_runs_the_levels(solver):
    with jax.enable_x64(False):
        stages = pl.cluster(MOONS, p=1.3, starts=1, refine=False, solver=solver, certify=False).stages
    assert stages["continuation"] < 0.95 * stages["linear"]


def test_a_solver_that_does_nothing_gains_nothing():
    class Idle(pl.Solver):
        runs_on_host = True

        def step(self, form, point, state):
            return point.x, state

    stages = pl.cluster(MOONS, p=1.3, starts=1, refine=False, solver=Idle(), certify=False).stages
    assert stages["continuation"] == pytest.approx(stages["linear"])


def test_every_step_of_the_papers_method_takes_an_eigenvector(monkeypatch):
    calls, lowest = [], pl.Sparse.lowest
    monkeypatch.setattr(pl.Sparse, "lowest", lambda *given: calls.append(1) or lowest(*given))
    parts = pl.paper_cut(MOONS, 1.4, backend=pl.Sparse())
    solution = parts.solution
    assert solution.converged and len(calls) == solution.steps + 1 > 20, "and one for the start at p = 2"
    assert list(solution.history.levels()) == [2, 1.9, 1.8, 1.7, 1.6, 1.5, 1.4]
    thresholds = [pl.cut_score(MOONS, solution.eigenvector > value) for value in np.unique(solution.eigenvector)[:-1]]
    assert parts.score == pytest.approx(min(thresholds)) == pytest.approx(pl.cut_score(MOONS, parts.labels))
    assert "not certified" in pl.paper_cut(MOONS, 1.4, cut="ncc", max_steps=1, backend=pl.Sparse()).notes[0]


def test_min_size_says_nothing_of_an_unrelated_eigenpair():
    parts = pl.cluster(nx.les_miserables_graph(), min_size=15)
    assert parts.solution is None and not parts.notes and min(parts.sizes) >= 15


def test_calls_in_threads_leave_blas_as_it_was():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        list(pool.map(lambda k: pl.cluster(MOONS, k, certify=False), [2, 5, 3, 2, 4, 2]))
        assert threadpool_info() == before


def test_recursion_compiles_nothing(caplog):
    with jax.log_compiles():
        pl.cluster(nx.ring_of_cliques(5, 4), 5, starts=2)
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize(
    "options",
    [
        {"k": 0},
        {"k": 2.5},
        {"cut": "rc"},
        {"p": 1},
        {"starts": 0},
        {"min_size": 18},
        {"seed": -1},
        {"k": 3, "certify": True},
    ],
)
def test_bad_options(karate, options):
    with pytest.raises(pl.InputError):
        pl.cluster(karate, **options)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_in_a_terminal(karate, monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    pl.cluster(karate, starts=1)
    assert "clustering" in stream.getvalue() if terminal else stream.getvalue() == ""
