"""Eigenpairs: compiling, many small graphs, the back ends, and several pairs at once."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import networkx as nx
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import plapjax as pl
from suites.common import SEEDS, Places, collection, in_fresh_process, labelled, load, peak_gib, purity, seconds, timed

jax.config.update("jax_enable_x64", True)

FIVE_GRAPHS = ("networkx:karate", "dolphins.gml", "lesmis.graph", "football.gml", "got-s1-edges.csv")
POWERS = (1.2, 1.5, 3, 6)


def _waited(work: Callable[[], Any]) -> float:
    return seconds(lambda: jax.block_until_ready(work()))


def _warm(work: Callable[[], Any], repeats: int = 3) -> float:
    work()
    return float(np.median([_waited(work) for _ in range(repeats)]))


def _loop(data: Path) -> dict[str, float]:
    def linear(edges: list[list[int]]) -> Any:
        tails, heads = np.array(edges).T
        laplacian = np.zeros((max(tails.max(), heads.max()) + 1,) * 2)
        laplacian[tails, heads] = laplacian[heads, tails] = -1
        return np.linalg.eigh(laplacian - np.diag(laplacian.sum(1)))[0]

    graphs, events = collection(data), []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    with threadpool_limits(1):  # threads only slow it down, which would flatter us
        numpy = _warm(lambda: [linear(edges) for edges in graphs])
    found, spent = timed(lambda: [pl.eigenpair(pl.Graph.from_edges(edges), 1.5) for edges in graphs])
    row = {"loop": spent, "numpy loop": numpy, "peak GiB": peak_gib()}
    row["compilations"] = sum("backend_compile" in event for event in events)
    return row | {"certified": sum(bool(each.converged) for each in found)}


def _first_call(data: Path) -> float:
    graph = load("networkx:karate", data)
    return _waited(lambda: pl.eigenpair(graph, 1.5))


def _mapped(data: Path) -> dict[str, float]:
    graphs = [graph for graph in map(pl.Graph.from_edges, collection(data)[:500]) if 16 < graph.num_nodes <= 32][:64]
    batch, solve = pl.stack(graphs), jax.jit(jax.vmap(lambda graph: pl.eigenpair(graph, 1.5)))
    row = {
        "first call of one": _waited(lambda: pl.eigenpair(graphs[0], 1.5)),
        "first jit of one": _waited(lambda: jax.jit(lambda graph: pl.eigenpair(graph, 1.5))(graphs[0])),
        "first vmap": _waited(lambda: solve(batch)),
    }
    return row | {
        "loop of 64": _warm(lambda: [pl.eigenpair(each, 1.5) for each in graphs]),
        "vmap": _warm(lambda: solve(batch)),
    }


def compiled(places: Places) -> pd.DataFrame:
    row = in_fresh_process(_loop, places.data) | in_fresh_process(_mapped, places.data)
    releases = {"first karate": None} | ({"first karate, baseline": places.baseline} if places.baseline else {})
    firsts = [
        {name: in_fresh_process(_first_call, places.data, release=home) for name, home in releases.items()}
        for _ in range(3)
    ]
    row |= pd.DataFrame(firsts).median().to_dict()
    for name, safeguard in (("eigensolves", True), ("eigensolves, plain", False)):
        row[name] = int(pl.eigenpair(pl.block_model()[0], 1.2, solver=pl.SCF(safeguard=safeguard, tol=1e-8)).steps)
    return pd.Series(row, name="value").rename_axis("figure").reset_index()


def crossover(places: Places) -> pd.DataFrame:
    """Warm seconds to p = 1.2 on two moons."""
    rows = []
    for size in (128, 192, 256, 320, 384, 512, 800):
        graph = pl.knn_graph(pl.two_moons(size)[0], kernel="paper")
        backends = {"dense": pl.SCF(backend=pl.Dense()), "sparse": pl.SCF(backend=pl.Sparse())}
        rows.append(
            {"nodes": size}
            | {name: _warm(lambda: pl.eigenpair(graph, 1.2, solver=solver)) for name, solver in backends.items()}
        )
    return pd.DataFrame(rows)


def certified(places: Places) -> pd.DataFrame:
    """Both back ends on the collection, and on every connected graph of up to 7 nodes."""
    sets = {
        "up to 7 nodes": [pl.Graph.from_networkx(each) for each in nx.graph_atlas_g()[2:] if nx.is_connected(each)],
        "collection": [pl.Graph.from_edges(edges) for edges in collection(places.data)],
    }
    rows = []
    for backend in (pl.Dense(), pl.Sparse()):
        for name, graphs in sets.items():
            for p in (1.5, 1.1):
                solver = pl.SCF(backend=backend)
                failed = [at for at, graph in enumerate(graphs) if not pl.eigenpair(graph, p, solver=solver).converged]
                rows.append(
                    {"set": name, "backend": type(backend).__name__, "p": p, "graphs": len(graphs), "failed": failed}
                )
                print(rows[-1], flush=True)
    return pd.DataFrame(rows)


def pairs(places: Places) -> pd.DataFrame:
    """Five pairs: how many are certified and distinct, and the time over five single eigenpairs."""
    rows, small = [], [pl.Graph.from_edges(edges) for edges in collection(places.data)[::20]]
    for p in POWERS:
        for name in FIVE_GRAPHS:
            graph = load(name, places.data)
            found = pl.eigenpairs(graph, 5, p)
            ratio = _warm(lambda: pl.eigenpairs(graph, 5, p), 1) / _warm(lambda: pl.eigenpair(graph, p)) / 5
            rows.append((name, p, 5, int(found.converged.sum()), int(found.jumped.sum()), ratio))
        found = [pl.eigenpairs(graph, 5, p) for graph in small]
        counts = [sum(np.sum(np.asarray(getattr(each, name))) for each in found) for name in ("converged", "jumped")]
        rows.append(("collection, every 20th", p, 5 * len(small), *counts, np.nan))
    return pd.DataFrame(rows, columns=["graph", "p", "pairs", "certified", "jumped", "time_per_pair"])


def sparse_pairs(places: Places) -> pd.DataFrame:
    rows = []
    for size in (10_000, 100_000):
        graph = pl.knn_graph(pl.two_moons(size, 3)[0])
        found, spent = timed(lambda: pl.eigenpairs(graph, 3, 1.5))
        one = seconds(lambda: pl.eigenpair(graph, 1.5))
        rows.append({"nodes": size, "three pairs": spent, "one": one, "certified": int(found.converged.sum())})
    return pd.DataFrame(rows)


def embeddings(places: Places) -> pd.DataFrame:
    """k-means on k - 1 normalized eigenvectors with unit rows, and its balanced cut over that which `cluster` finds."""
    from sklearn.cluster import KMeans
    from sklearn.metrics import adjusted_rand_score
    from sklearn.preprocessing import normalize

    rows = []
    for name in ("cora", "digits", "jain.arff", "iris.csv"):
        graph, truth = labelled(name, places.data)
        k = len(set(truth))
        best = pl.cluster(graph, k, cut="balanced").score
        for p in (1.3, 1.5, 2, 3):
            embedding = pl.PSpectralEmbedding(k - 1, p=p, affinity="precomputed").fit(graph.adjacency())
            for seed in SEEDS:
                labels = KMeans(k, n_init=5, random_state=seed).fit_predict(normalize(embedding.embedding_))
                scores = (
                    purity(truth, labels),
                    adjusted_rand_score(truth, labels),
                    pl.cut_score(graph, labels, "balanced"),
                )
                rows.append((name, p, embedding.converged_.mean(), *scores[:2], scores[2] / best))
    runs = pd.DataFrame(rows, columns=["graph", "p", "certified", "purity", "ari", "over_cluster"])
    groups = runs.groupby(["graph", "p"], sort=False)
    return groups.median().join(groups["purity"].min().rename("worst_purity")).reset_index()
