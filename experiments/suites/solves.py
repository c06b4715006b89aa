"""Eigenpairs: compiling, many small graphs, the back ends, and several pairs at once."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import jax
import networkx as nx
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import plapjax as pl
from suites.common import (
    FIVE_GRAPHS,
    SEEDS,
    Places,
    collection,
    in_fresh_process,
    labelled,
    load,
    purity,
    seconds,
    stacks_by_size,
    timed,
    waited,
    warm,
)

jax.config.update("jax_enable_x64", True)

POWERS, SPARSE_POWERS = (1.2, 1.5, 3, 6), (1.5, 1.2, 1.05)
SPARSE_GRAPHS = ("moons 500 3", "cora", "power", "moons 10000 3", "4elt", "moons 100000 3")


def _numpy_loop(graphs: list[list[list[int]]]) -> float:
    def linear(edges: list[list[int]]) -> Any:
        tails, heads = np.array(edges).T
        laplacian = np.zeros((max(tails.max(), heads.max()) + 1,) * 2)
        laplacian[tails, heads] = laplacian[heads, tails] = -1
        return np.linalg.eigh(laplacian - np.diag(laplacian.sum(1)))[0]

    with threadpool_limits(1):  # threads only slow it down, which would flatter us
        return warm(lambda: [linear(edges) for edges in graphs])


def _in_a_loop(graphs: list[pl.Graph]) -> int:
    return sum(bool(pl.eigenpair(graph, 1.5).converged) for graph in graphs)


def _warm_loop(data: Path) -> float:
    graphs = [pl.Graph.from_edges(edges) for edges in collection(data)[::10]]
    return warm(lambda: _in_a_loop(graphs))


def _stacked(graphs: list[pl.Graph]) -> int:
    solve = jax.jit(jax.vmap(lambda graph: pl.eigenpair(graph, 1.5).converged))
    return sum(int(solve(batch).sum()) for batch in stacks_by_size(graphs))


def _collection(data: Path, solve: Callable[[list[pl.Graph]], int]) -> dict[str, Any]:
    os.environ["PLAPJAX_CACHE"] = "off"
    graphs = collection(data)
    numpy = _numpy_loop(graphs)
    certified, spent = timed(lambda: solve([pl.Graph.from_edges(edges) for edges in graphs]))
    return {
        "way": solve.__name__.strip("_"),
        "seconds": spent,
        "numpy": numpy,
        "ratio": spent / numpy,
        "certified": certified,
    }


def small_graphs(places: Places) -> pd.DataFrame:
    """The whole collection, with compiling."""
    return pd.DataFrame([in_fresh_process(_collection, places.data, way) for way in (_stacked, _in_a_loop)])


def small_loop(places: Places) -> pd.DataFrame:
    """Every tenth graph of the collection, warm, by turns with the baseline."""
    rows = [
        [in_fresh_process(_warm_loop, places.data, release=each) for each in (None, places.baseline)] for _ in range(3)
    ]
    return pd.DataFrame([{"seconds": now, "over_baseline": now / before} for now, before in rows])


def readme_example(places: Places) -> pd.DataFrame:
    """The README's first example as a whole process, with the Numba kernels cached, beside the baseline."""
    root = Path(__file__).parents[2]
    example = (root / "README.md").read_text("utf-8").split("```python\n")[1].split("```")[0]

    def process(release: Path, cache: str) -> float:
        settings = os.environ | {"PLAPJAX_CACHE": cache, "PYTHONPATH": str(release)}
        command = [sys.executable, "-c", example]
        return seconds(lambda: subprocess.run(command, env=settings, cwd=release, check=True, capture_output=True))

    baseline = places.baseline or root
    rows = []
    for _ in range(4):  # the first compiles the kernels
        with tempfile.TemporaryDirectory() as cache:
            rows.append((process(baseline, "off"), process(root, cache), process(root, cache)))
    times = pd.DataFrame(rows[1:], columns=["baseline", "first", "second"])
    return times.join(times[["first", "second"]].div(times["baseline"], axis=0).add_suffix("_over_baseline"))


def _first_call(data: Path, jitted: bool, sparse: bool) -> float:
    os.environ["PLAPJAX_CACHE"] = "off"
    graph, solver = load("networkx:karate", data), pl.SCF(backend=pl.Sparse() if sparse else pl.Dense())
    solve = partial(pl.eigenpair, p=1.5, solver=solver)
    return waited(lambda: (jax.jit(solve) if jitted else solve)(graph))


def first_calls(places: Places) -> pd.DataFrame:
    """On karate, so that the time is that of compiling."""
    return pd.DataFrame(
        {
            "jit": jitted,
            "sparse": sparse,
            "seconds": np.median([in_fresh_process(_first_call, places.data, jitted, sparse) for _ in range(3)]),
        }
        for jitted, sparse in product((False, True), repeat=2)
    )


def _on_the_host(name: str, data: Path) -> list[tuple[float, float]]:
    graph = load(name, data)
    pl.eigenpair(pl.knn_graph(pl.two_moons(300)[0]), 1.5)
    return [timed(lambda: float(pl.eigenpair(graph, p).eigenvalue)) for p in SPARSE_POWERS]


def _jitted(name: str, data: Path) -> list[dict[str, float]]:
    def loss(weights: Any, p: float) -> Any:
        solution = pl.eigenpair(graph.with_weights(weights), p)
        return solution.eigenvalue + solution.eigenvector[0]

    graph, rows = load(name, data), []
    solve, slope = jax.jit(lambda graph, p: pl.eigenpair(graph, p).eigenvalue), jax.jit(jax.grad(loss))
    compiling = seconds(lambda: solve.lower(graph, 2.0).compile())
    slope.lower(graph.weights, 2.0).compile()
    for p in SPARSE_POWERS:
        value, spent = timed(lambda: float(solve(graph, p)))
        rows.append({"nodes": graph.num_nodes, "p": p, "value": value, "seconds": spent, "compiling": compiling})
    rows[0]["with_gradient"] = waited(lambda: slope(graph.weights, SPARSE_POWERS[0])) / rows[0]["seconds"]
    return rows


def sparse_jit(places: Places) -> pd.DataFrame:
    """A jitted sparse solve, warm, beside a plain call on the host."""
    rows = []
    for name in SPARSE_GRAPHS:
        plain = in_fresh_process(_on_the_host, name, places.data)
        for row, (value, spent) in zip(in_fresh_process(_jitted, name, places.data), plain, strict=True):
            rows.append(
                {"graph": name} | row | {"over_host": row["seconds"] / spent, "differs": row["value"] / value - 1}
            )
    table = pd.DataFrame(rows)
    print("Over the host's time:", geometric_mean(table["over_host"]))
    return table


def scaling(places: Places) -> pd.DataFrame:
    """Plain calls at p = 1.5, on ten neighbours of two moons."""
    rows = []
    for size in (10_000, 100_000):
        graphs = [pl.knn_graph(pl.two_moons(size, 3, seed=seed)[0]) for seed in SEEDS[:3]]
        one = np.median([seconds(lambda: pl.eigenpair(graph, 1.5)) for graph in graphs])
        found, spent = timed(lambda: pl.eigenpairs(graphs[0], 3, 1.5))
        rows.append({"nodes": size, "one": one, "three pairs": spent, "certified": int(found.converged.sum())})
    return pd.DataFrame(rows)


def crossover(places: Places) -> pd.DataFrame:
    """Warm seconds to p = 1.2 on two moons."""
    rows = []
    for size in (128, 192, 256, 320, 384, 512, 800):
        graph = pl.knn_graph(pl.two_moons(size)[0], kernel="paper")
        backends = {"dense": pl.SCF(backend=pl.Dense()), "sparse": pl.SCF(backend=pl.Sparse())}
        rows.append(
            {"nodes": size}
            | {name: warm(lambda: pl.eigenpair(graph, 1.2, solver=solver)) for name, solver in backends.items()}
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
            ratio = warm(lambda: pl.eigenpairs(graph, 5, p), 1) / warm(lambda: pl.eigenpair(graph, p)) / 5
            rows.append((name, p, 5, int(found.converged.sum()), int(found.jumped.sum()), ratio))
        found = [pl.eigenpairs(graph, 5, p) for graph in small]
        counts = [sum(np.sum(np.asarray(getattr(each, name))) for each in found) for name in ("converged", "jumped")]
        rows.append(("collection, every 20th", p, 5 * len(small), *counts, np.nan))
    return pd.DataFrame(rows, columns=["graph", "p", "pairs", "certified", "jumped", "time_per_pair"])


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
