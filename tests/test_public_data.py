import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import HOST, central_difference
from sklearn.datasets import load_digits

import plapjax as pl
from plapjax.solve.transforms import compiling, sealed

COUNTS = {
    "add20.graph": (2395, 7462),
    "uk.graph": (4824, 6837),
    "crack.graph": (10240, 30380),
    "4elt.graph": (15606, 45878),
    "wing.graph": (62032, 121544),
    "power.graph": (4941, 6594),
    "lesmis.graph": (77, 254),
    "test.mgraph": (766, 1314),
    "dolphins.gml": (62, 159),
    "football.gml": (115, 613),
    "email-Eu-core.txt": (1005, 16064),
    "facebook_combined.txt.gz": (4039, 88234),
    "bcspwr10.mtx": (5300, 8271),
    "minnesota.mat": (2642, 3303),
    "LFR_20.mat": (1000, 4883),
    "Omniglot_Greek_10NN.mat": (480, 4139),
    "USAir97.net": (332, 2126),
    "out.moreno_names": (1773, 9131),
    "got-s1-edges.csv": (126, 549),
}


@pytest.fixture(scope="module", autouse=True)
def _compiled_as_for_users():
    """These are results that people publish, so their rounding must be that of a plain call's own compiler options."""
    with pytest.MonkeyPatch.context() as patch:
        jax.jit(lambda: 0)()  # XLA reads its flags once
        patch.delenv("XLA_FLAGS", raising=False)
        for cached in (compiling.quick_options, sealed._executable):
            cached.cache_clear()
        yield
    compiling.quick_options.cache_clear()


def load(data, name):
    if "karate" in name:
        return pl.Graph.from_networkx(nx.karate_club_graph(), weight=None)
    if "digits" in name:
        return pl.knn_graph(load_digits().data)
    if name == "two moons":
        return pl.knn_graph(pl.two_moons()[0], kernel="paper")
    return pl.largest_component(pl.read_graph(data / "graphs" / name))


@pytest.mark.parametrize("name", COUNTS)
def test_counts(data, name):
    graph = pl.read_graph(data / "graphs" / name)
    assert (graph.num_nodes, graph.num_edges) == COUNTS[name]


def test_negative_weights_are_refused(data):
    with pytest.raises(pl.InputError, match="negative"):
        pl.read_graph(data / "graphs/Pd.mtx")


@pytest.mark.parametrize(
    ("name", "shape"), [("jain.arff", (373, 2)), ("Aggregation.txt", (788, 2)), ("iris.csv", (150, 4))]
)
def test_points(data, name, shape):
    assert pl.read_points(data / "points" / name, label_column="last").points.shape == shape


@pytest.mark.parametrize(
    "name", ["dolphins.gml", "football.gml", "lesmis.graph", "two moons", "LFR_20.mat", "Omniglot_Greek_10NN.mat"]
)
@pytest.mark.slow
def test_converges_toward_one_on_both_back_ends(data, name):
    graph = load(data, name)
    dense = pl.eigenpair(graph, 1.01, starts=1)
    assert dense.converged and dense.gap <= 1e-6
    stayed = pl.eigenpair(graph, 1.01, solver=HOST, start=dense.eigenvector)
    assert stayed.converged and stayed.eigenvalue == pytest.approx(float(dense.eigenvalue), rel=1e-7)
    for p in (1.5, 1.2, 1.1):
        sparse = pl.eigenpair(graph, p, solver=HOST, starts=1)
        # The back ends need not follow one branch, but each must stay at the other's solution.
        polished = pl.eigenpair(graph, p, start=sparse.eigenvector)
        assert sparse.converged and sparse.gap <= 1e-6
        assert polished.eigenvalue == pytest.approx(float(sparse.eigenvalue), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("p", [3.0, 4.0])
def test_spreading_labels_over_cora_has_a_gradient(data, p):
    """Its many dead ends are tied, up to the noise of the solve."""
    saved = np.load(data / "classes/cora.npz")
    arcs = scipy.sparse.csr_array((saved["adj_data"], saved["adj_indices"], saved["adj_indptr"]), saved["adj_shape"])
    graph = pl.largest_component(pl.Graph.from_edges(np.column_stack(arcs.nonzero()), num_nodes=arcs.shape[0]))
    rng, classes = np.random.default_rng(1), saved["labels"][graph.names]
    held, direction = rng.random(graph.num_nodes) < 0.06, rng.normal(size=graph.num_edges)
    weights = rng.uniform(0.5, 1.5, graph.num_edges)
    for truth in 1.0 * (classes == np.array([[0], [2], [4]])):

        def loss(weights, truth=truth):
            found = pl.solve_poisson(graph.with_weights(weights), p, boundary=held, values=truth)
            return ((found.x - truth) ** 2).mean()

        expected = central_difference(loss, weights, direction, 5e-3)
        assert jax.grad(loss)(weights) @ direction == pytest.approx(expected, rel=2e-2)


@pytest.mark.slow
def test_cuts_beat_the_peers(data):
    peers = pd.read_csv(data / "peers.csv", index_col="graph")["best_peer"]
    ratios = np.array([pl.cluster(load(data, name), certify=False).score / best for name, best in peers.items()])
    assert ratios.max() <= 1.02 and np.log(ratios).mean() <= 0


@pytest.mark.parametrize(
    ("name", "k", "one_spectral"),
    [
        ("football.gml", 12, 41.95685),
        ("digits", 10, 0.089644),
        ("Omniglot_Greek_10NN.mat", 24, 4.343185),
        ("4elt.graph", 8, 0.535282),
    ],
)
@pytest.mark.slow
def test_k_way_cuts(data, name, k, one_spectral):
    assert pl.cluster(load(data, name), k).score <= 1.01 * one_spectral
