"""`find_groups` on the public suite: its groups, its hierarchy and its time. Seeds also shuffle the nodes."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

import plapjax as pl
from suites.common import SEEDS, Places, in_fresh_process, peak_gib, seconds, shuffled, timed

FAMILIES = ("networks", "planted", "neighbours", "points")
SUITE_SEEDS = SEEDS[:3]


def _sets(data: Path) -> Iterator[tuple[str, str, pl.Graph, np.ndarray]]:
    for family in FAMILIES:
        for path in sorted((data / "suite" / family).glob("*.npz")):
            stored = np.load(path)
            points = "points" in stored
            graph = (
                pl.knn_graph(stored["points"]) if points else pl.Graph.from_edges(stored["edges"], stored["weights"])
            )
            yield family, path.stem, graph, stored["classes"]


def _ari(truth: np.ndarray, labels: np.ndarray) -> float:
    """Class 0 is noise, and is left out."""
    return adjusted_rand_score(truth[truth > 0], labels[truth > 0])


def _count(truth: np.ndarray) -> int:
    return len(set(truth) - {0})


def _suite_run(graph: pl.Graph, classes: np.ndarray, seed: int) -> dict[str, float]:
    graph, order = shuffled(graph, seed)
    classes = classes[:, order]
    given = [timed(lambda: pl.find_groups(graph, _count(truth), seed=seed)) for truth in classes]
    chosen, spent = timed(lambda: pl.find_groups(graph, seed=seed))
    finer = pl.find_groups(graph, min(2 * _count(classes[0]), graph.num_nodes), seed=seed)
    return {
        "k_given": max(_ari(truth, found.labels) for truth, (found, _) in zip(classes, given, strict=True)),
        "k_chosen": max(_ari(truth, chosen.labels) for truth in classes),
        "from_2k": _ari(classes[0], finer.labels_at(_count(classes[0]))),
        "given_seconds": given[0][1],
        "chosen_seconds": spent,
    }


def _balanced_seconds(data: Path) -> dict[str, float]:
    pl.cluster(pl.block_model((40, 40, 40))[0], 3, cut="balanced")
    return {
        name: seconds(lambda: pl.cluster(graph, _count(classes[0]), cut="balanced"))
        for _, name, graph, classes in _sets(data)
    }


def _warm_up() -> None:
    for data in (pl.block_model((40, 40, 40))[0], pl.two_moons(500)[0]):
        pl.find_groups(data), pl.find_groups(data, 3)


def groups(places: Places) -> pd.DataFrame:
    """The mean ARI of each family, and the time over that of the balanced cut: the baseline's, if there is one."""
    _warm_up()
    runs = pd.DataFrame(
        {"family": family, "set": name, "seed": seed} | _suite_run(graph, classes, seed)
        for family, name, graph, classes in _sets(places.data)
        for seed in SUITE_SEEDS
    )
    means = runs.groupby(["family", "seed"], sort=False)[["k_given", "k_chosen", "from_2k"]].mean()
    print(means.groupby("family", sort=False).agg(["median", "min"]).round(4))
    table = runs.groupby(["family", "set"], sort=False).median().drop(columns="seed").reset_index()
    balanced = table["set"].map(in_fresh_process(_balanced_seconds, places.data, release=places.baseline))
    ratios = table[["given_seconds", "chosen_seconds"]].div(balanced, axis=0)
    print("Time over the balanced cut's:", ratios.groupby(table["family"]).agg([geometric_mean, "max"]), sep="\n")
    return table.assign(balanced_seconds=balanced)


def _many_points(size: int) -> dict[str, Any]:
    _warm_up()
    points, truth = make_blobs(size, 3, centers=10, cluster_std=0.8, random_state=1)
    graph = pl.knn_graph(points)
    found, spent = timed(lambda: pl.find_groups(graph))
    return {"points": size, "k": found.k, "ari": _ari(truth + 1, found.labels), "seconds": spent, "gib": peak_gib()}


def many_points(places: Places) -> pd.DataFrame:
    return pd.DataFrame([in_fresh_process(_many_points, size) for size in (100_000, 1_000_000)])


def new_points(places: Places) -> pd.DataFrame:
    """Fit on half of pendigits, and place the rest. An embedding is judged by k-means on its fitted half."""
    from sklearn.cluster import KMeans

    _warm_up()
    warnings.filterwarnings("ignore", "The (affinity|graph)")  # a few digits lie apart from the rest
    found, rows = pl.read_points(places.data / "classes/pendigits.csv", label_column=-1), []
    for seed in SEEDS:
        old, new = np.array_split(np.random.default_rng(seed).permutation(len(found.points)), 2)
        for name, estimator in {
            "SpectralClustering": pl.SpectralClustering(10, affinity="nearest_neighbors", random_state=seed),
            "PSpectralClustering": pl.PSpectralClustering(10, cut="balanced", random_state=seed),
            "PSpectralEmbedding": pl.PSpectralEmbedding(10),
        }.items():
            fitting = seconds(lambda: estimator.fit(found.points[old]))
            if hasattr(estimator, "predict"):
                fitted, (placed, placing) = estimator.labels_, timed(lambda: estimator.predict(found.points[new]))
            else:
                embedded, placing = timed(lambda: estimator.transform(found.points[new]))
                means = KMeans(10, n_init=10, random_state=seed).fit(estimator.embedding_)
                fitted, placed = means.labels_, means.predict(embedded)
            before, after = (adjusted_rand_score(found.labels[at], got) for at, got in ((old, fitted), (new, placed)))
            rows.append((name, before, after, abs(after - before), fitting, placing / fitting))
    runs = pd.DataFrame(rows, columns=["estimator", "fitted", "placed", "difference", "fit_seconds", "time_share"])
    each = runs.groupby("estimator", sort=False)
    return each.median().join(each[["difference", "time_share"]].max().add_prefix("worst_")).reset_index()
