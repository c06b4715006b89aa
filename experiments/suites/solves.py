"""Eigenpairs: compiling, many small graphs, the back ends, and several pairs at once."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import jax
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
    one_branch,
    purity,
    releases,
    seconds,
    stacks_by_size,
    timed,
    waited,
    warm,
)

jax.config.update("jax_enable_x64", True)

POWERS = (1.2, 1.5, 3, 6)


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
    return pd.DataFrame(
        {"release": name} | in_fresh_process(_collection, places.data, way, release=home)
        for way in (_stacked, _in_a_loop)
        for name, home in releases(places).items()
    )


def readme_example(places: Places) -> pd.DataFrame:
    """The README's first example as a whole process, before and after its programs are on disk."""
    root = Path(__file__).parents[2]
    example = (root / "README.md").read_text("utf-8").split("```python\n")[1].split("```")[0]

    def process(cache: str) -> float:
        settings = os.environ | {"PLAPJAX_CACHE": cache}
        command = [sys.executable, "-c", example]
        return seconds(lambda: subprocess.run(command, env=settings, cwd=root, check=True, capture_output=True))

    rows = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            rows.append((process(cache), process(cache)))
    return pd.DataFrame(rows, columns=["first", "second"])


def _first_call(data: Path, jitted: bool, sparse: bool) -> float:
    os.environ["PLAPJAX_CACHE"] = "off"
    graph, solver = load("networkx:karate", data), pl.SCF(backend=pl.Sparse() if sparse else pl.Dense())
    solve = partial(pl.eigenpair, p=1.5, solver=solver)
    return waited(lambda: (jax.jit(solve) if jitted else solve)(graph))


def first_calls(places: Places) -> pd.DataFrame:
    """On karate, so that the time is that of compiling."""
    return pd.DataFrame(
        {
            "release": name,
            "jit": jitted,
            "sparse": sparse,
            "seconds": np.median(
                [in_fresh_process(_first_call, places.data, jitted, sparse, release=home) for _ in range(3)]
            ),
        }
        for jitted, sparse in product((False, True), repeat=2)
        for name, home in releases(places).items()
    )


def crossover(places: Places) -> pd.DataFrame:
    """Warm seconds to p = 1.2 on two moons."""
    rows = []
    for size in (128, 256, 384, 512):
        graph = pl.knn_graph(pl.two_moons(size)[0], kernel="paper")
        backends = {"dense": pl.SCF(backend=pl.Dense()), "sparse": pl.SCF(backend=pl.Sparse())}
        rows.append(
            {"nodes": size}
            | {name: warm(lambda: one_branch(graph, 1.2, solver=solver)) for name, solver in backends.items()}
        )
    return pd.DataFrame(rows)


def pairs(places: Places) -> pd.DataFrame:
    """Five pairs: how many are certified and distinct, and the time over five single eigenpairs."""
    rows, small = [], [pl.Graph.from_edges(edges) for edges in collection(places.data)[::100]]
    for p in POWERS:
        for name in FIVE_GRAPHS:
            graph = load(name, places.data)
            found = pl.eigenpairs(graph, 5, p)
            ratio = warm(lambda: pl.eigenpairs(graph, 5, p, starts=1), 1) / warm(lambda: one_branch(graph, p)) / 5
            rows.append((name, p, 5, int(found.converged.sum()), int(found.jumped.sum()), ratio))
        found = [pl.eigenpairs(graph, 5, p) for graph in small]
        counts = [sum(np.sum(np.asarray(getattr(each, name))) for each in found) for name in ("converged", "jumped")]
        rows.append(("collection, every 100th", p, 5 * len(small), *counts, np.nan))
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
