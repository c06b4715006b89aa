"""Cuts and classes, beside the peers and the baseline release. Seeds also shuffle the nodes."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

import plapjax as pl
from suites.common import SEEDS, Places, in_fresh_process, labelled, load, peak_gib, purity, seconds, shuffled, timed

# RCut of Hein and Buehler's 1-spectral code, as recorded with the public data.
ONE_SPECTRAL = {
    ("football.gml", 12): 41.95685,
    ("sklearn:digits", 10): 0.089644,
    ("Omniglot_Greek_10NN.mat", 24): 4.343185,
    ("4elt.graph", 8): 0.535282,
}
CORA_SEEDS = 40  # it has many partitions of nearly one score and different purity
MAIN_SETS = ("cora", "lastfm", "20NEWS", "pendigits", "digits")
OTHER_SETS = ("whole cora", "email-Eu-core", "jain.arff", "Aggregation.txt", "iris.csv", "breast_cancer", "blobs")


def scikit_learn(graph: pl.Graph, k: int, eigen_solver: str | None = None) -> np.ndarray:
    from sklearn.cluster import spectral_clustering

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return spectral_clustering(graph.adjacency(), n_clusters=k, eigen_solver=eigen_solver, random_state=0)


def metis(graph: pl.Graph, k: int, tries: int = 1) -> np.ndarray:
    import pymetis

    matrix = graph.adjacency()
    whole = np.array_equal(matrix.data, np.rint(matrix.data))
    weights = np.maximum(1, np.rint(matrix.data * (1 if whole else 1000 / matrix.data.max()))).astype(int)
    links, options = pymetis.CSRAdjacency(matrix.indptr, matrix.indices), pymetis.Options(ncuts=tries)
    return np.array(pymetis.part_graph(k, links, eweights=weights, options=options)[1])


def _warm_up() -> None:
    graph = pl.block_model((40, 40, 40))[0]
    pl.cluster(graph, 2), pl.cluster(graph, 3)


def _runs(cases: list[tuple[str, int, str]], data: Path, count: int) -> pd.DataFrame:
    _warm_up()
    rows = []
    for name, k, cut in cases:
        for seed in SEEDS[:count]:
            graph = shuffled(load(name, data), seed)[0]
            parts, spent = timed(lambda: pl.cluster(graph, k, cut=cut, seed=seed, certify=False))
            rows.append({"graph": name, "k": k, "cut": cut, "score": parts.score, "seconds": spent, **parts.stages})
    return pd.DataFrame(rows)


def _against_baseline(cases: list[tuple[str, int, str]], places: Places) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Every run, and a row for each case. The baseline is slow, so it runs the first seed alone."""
    runs, keys = in_fresh_process(_runs, cases, places.data, len(SEEDS)), ["graph", "k", "cut"]
    table = runs.groupby(keys, sort=False).agg(
        median=("score", "median"), worst=("score", "max"), seconds=("seconds", "median")
    )
    if places.baseline:
        old = in_fresh_process(_runs, cases, places.data, 1, release=places.baseline).set_index(keys)
        table = table.assign(over_baseline=table["median"] / old["score"], speed_up=old["seconds"] / table["seconds"])
        print(table.groupby(["cut", "k"])[["over_baseline", "speed_up"]].agg(geometric_mean))
    return runs, table.reset_index()


def _print_stages(runs: pd.DataFrame, reference: pd.Series) -> None:
    ratios = runs.iloc[:, 5:].div(reference.to_numpy(), axis=0)
    by_seed = ratios.groupby(runs.groupby(["graph", "k"]).cumcount()).agg(geometric_mean)
    print("After each stage, in geometric mean:", by_seed.agg(["median", "max"]), sep="\n")


def peers(places: Places) -> pd.DataFrame:
    known = pd.read_csv(places.data / "peers.csv", index_col="graph")
    runs, table = _against_baseline([(name, 2, "rcc") for name in known.index], places)
    _print_stages(runs, known["best_peer"][runs["graph"]])
    table = table.join(known[["nodes", "best_peer"]], on="graph")
    return table.eval("median_over_peer = median / best_peer").eval("worst_over_peer = worst / best_peer")


def ncut(places: Places) -> pd.DataFrame:
    known = pd.read_csv(places.data / "peers_ncut.csv")
    runs, table = _against_baseline([(row.graph, row.k, "ncut") for row in known.itertuples()], places)
    _print_stages(runs, runs["score"])
    return table.merge(known)


def rcut(places: Places) -> pd.DataFrame:
    table = _against_baseline([(name, k, "rcut") for name, k in ONE_SPECTRAL], places)[1]
    return table.assign(one_spectral=list(ONE_SPECTRAL.values()))


def classes(places: Places) -> pd.DataFrame:
    """The balanced cut with the true k, and the same with p = 2 throughout, beside scikit-learn's quicker solver."""
    from sklearn.metrics import adjusted_rand_score

    _warm_up()
    rows = []
    for name in MAIN_SETS + OTHER_SETS:
        whole, known = labelled(name, places.data)
        k = len(set(known))
        for seed in range(CORA_SEEDS) if "cora" in name else SEEDS:
            graph, order = shuffled(whole, seed)
            parts, spent = timed(lambda: pl.cluster(graph, k, cut="balanced", seed=seed))
            row = {"graph": name, "k": k, "cut": "balanced", "score": parts.score, "seconds": spent, **parts.stages}
            row |= {
                "purity": purity(known[order], parts.labels),
                "ari": adjusted_rand_score(known[order], parts.labels),
            }
            if name in MAIN_SETS and seed in SEEDS:
                solvers = ("lobpcg", "amg") if graph.num_nodes > 15_000 else ("lobpcg", "amg", "arpack")
                labels, theirs = min(
                    (timed(lambda: scikit_learn(graph, k, each)) for each in solvers), key=lambda run: run[1]
                )
                linear = pl.cluster(graph, k, cut="balanced", seed=seed, p=2).score
                row |= {
                    "sklearn_seconds": theirs,
                    "sklearn_purity": purity(known[order], labels),
                    "over_p_2": parts.score / linear,
                }
            rows.append(row)
    runs = pd.DataFrame(rows)
    main = runs.dropna(subset="over_p_2")
    _print_stages(main.loc[:, :"refinement"], main["score"])
    groups = runs.groupby("graph", sort=False)
    table = groups[["k", "purity", "ari", "seconds", "sklearn_seconds", "sklearn_purity", "over_p_2"]].median()
    print("Time over scikit-learn's:", geometric_mean((table["seconds"] / table["sklearn_seconds"]).dropna()))
    return table.join(groups[["purity", "ari"]].min().add_prefix("worst_")).reset_index()


def _large(size: int, k: int) -> dict[str, Any]:
    from sklearn.datasets import make_blobs
    from sklearn.metrics import adjusted_rand_score

    _warm_up()
    points, truth = pl.two_moons(size, 3) if k == 2 else make_blobs(size, 3, centers=k, cluster_std=0.8, random_state=1)
    graph = pl.knn_graph(points)
    parts, spent = timed(lambda: pl.cluster(graph, k, cut="rcc" if k == 2 else "balanced"))
    row = {"nodes": size, "k": k, "score": parts.score, "ari": adjusted_rand_score(truth, parts.labels)}
    row |= {"seconds": spent, "peak_gib": peak_gib()}
    labels, spent = timed(lambda: metis(graph, k))
    return row | {"metis_score": pl.cut_score(graph, labels, parts.cut), "metis_seconds": spent}


def large(places: Places) -> pd.DataFrame:
    return pd.DataFrame([in_fresh_process(_large, size, k) for k in (10, 2) for size in (100_000, 1_000_000)])


def start_up(places: Places) -> pd.DataFrame:
    """Whole commands. The first use compiles the kernels; later ones load them."""
    with tempfile.TemporaryDirectory() as out:
        job = ["-m", "plapjax", "cluster", places.data / "graphs/dolphins.gml", "--out", out, "--overwrite"]
        settings = os.environ | {"NUMBA_CACHE_DIR": f"{out}/kernels"}

        def run(*command: Any) -> float:
            return seconds(
                lambda: subprocess.run([sys.executable, *command], check=True, capture_output=True, env=settings)
            )

        first = run(*job)
        later = pd.DataFrame([{"import jax": run("-c", "import jax"), "cluster dolphins": run(*job)} for _ in SEEDS])
    return later.median().to_frame().T.assign(first_use=first)
