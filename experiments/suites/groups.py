"""`find_groups` on the public sets, beside Leiden and k-means. Seeds also shuffle the nodes."""

import random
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

FAMILIES = ("suite/networks", "suite/planted", "suite/neighbours", "suite/points", "field/networks", "field/points")
SUITE_SEEDS = SEEDS[:3]


def _sets(data: Path, seed: int) -> Iterator[tuple[str, str, Any, np.ndarray]]:
    """Each as a graph or as points, with a row of classes for each published labelling."""
    for family in FAMILIES:
        for path in sorted((data / family).glob("*.npz")):
            stored = np.load(path)
            if "points" in stored:
                order = np.random.default_rng(seed).permutation(len(stored["points"]))
                given = stored["points"][order]
            else:
                given, order = shuffled(pl.Graph.from_edges(stored["edges"], stored["weights"]), seed)
            yield family, path.stem, given, stored["classes"][:, order]


def _ari(truth: np.ndarray, labels: Any) -> float:
    """Class 0 is noise, and is left out."""
    return adjusted_rand_score(truth[truth > 0], np.asarray(labels)[truth > 0])


def _count(truth: np.ndarray) -> int:
    return len(set(truth) - {0})


def _warm_up() -> None:
    for data in (pl.block_model((40, 40, 40))[0], pl.two_moons(500)[0]):
        pl.find_groups(data), pl.find_groups(data, 3)


def _runs(data: Path, seeds: range) -> pd.DataFrame:
    _warm_up()
    rows = []
    for seed in seeds:
        for family, name, given, classes in _sets(data, seed):
            told = [timed(lambda: pl.find_groups(given, _count(truth), seed=seed)) for truth in classes]
            chosen, spent = timed(lambda: pl.find_groups(given, seed=seed))
            row = {"family": family, "set": name, "seed": seed, "k": chosen.k}
            row["k_given"] = max(_ari(truth, found.labels) for truth, (found, _) in zip(classes, told, strict=True))
            row["k_chosen"] = max(_ari(truth, chosen.labels) for truth in classes)
            rows.append(row | {"given_seconds": told[0][1], "chosen_seconds": spent})
    return pd.DataFrame(rows)


def _by_family(runs: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    means = runs.groupby(["family", "seed"], sort=False)[columns].mean()
    return means.groupby("family", sort=False).agg(["median", "min"]).round(3)


def groups(places: Places) -> pd.DataFrame:
    """The mean ARI of each family, how steady k is, and the same for the baseline, if there is one."""
    runs = in_fresh_process(_runs, places.data, SUITE_SEEDS)
    print(_by_family(runs, ["k_given", "k_chosen"]))
    counts = runs.groupby("set")["k"]
    print("Share of sets whose k changes by half or more:", (counts.max() >= 1.5 * counts.min()).mean())
    if places.baseline:
        times = ["given_seconds", "chosen_seconds"]
        old = in_fresh_process(_runs, places.data, SUITE_SEEDS, release=places.baseline)
        print("The baseline:", _by_family(old, ["k_given", "k_chosen"]), sep="\n")
        ratios = runs.groupby("set")[times].median() / old.groupby("set")[times].median()
        print("Time over the baseline's:", ratios.agg([geometric_mean, "max"]), sep="\n")
    return runs


def _leiden(given: Any) -> list[int]:
    """At resolution 1. Points are joined to their 20 nearest, and weighted by the neighbours that they share."""
    import igraph

    graph = given
    if isinstance(given, np.ndarray):
        graph = pl.knn_graph(given, found := pl.nearest_neighbors(given, 20))
        near = [{at, *row} for at, row in enumerate(found.indices.tolist())]
        graph = graph.with_weights(
            [len(near[a] & near[b]) / len(near[a] | near[b]) for a, b in zip(graph.tails, graph.heads, strict=True)]
        )
    network = igraph.Graph(graph.num_nodes, np.column_stack([graph.tails, graph.heads]).tolist())
    return network.community_leiden("modularity", weights=graph.weights.tolist()).membership


def group_peers(places: Places) -> pd.DataFrame:
    """igraph's Leiden, not told k, and scikit-learn's k-means, told k."""
    from sklearn.cluster import KMeans

    rows = []
    for seed in SUITE_SEEDS:
        random.seed(seed)  # igraph draws from this
        for family, name, given, classes in _sets(places.data, seed):
            labels = _leiden(given)
            row = {"family": family, "set": name, "seed": seed, "leiden": max(_ari(truth, labels) for truth in classes)}
            if isinstance(given, np.ndarray):
                row["kmeans"] = max(
                    _ari(truth, KMeans(_count(truth), random_state=seed).fit_predict(given)) for truth in classes
                )
            rows.append(row)
    print(_by_family(pd.DataFrame(rows), ["leiden", "kmeans"]))
    return pd.DataFrame(rows)


def _many_points(size: int) -> dict[str, Any]:
    _warm_up()
    centres = [(8 * (at % 3), 8 * (at // 3 % 2), 8 * (at // 6)) for at in range(10)]
    points, truth = make_blobs(size, centers=centres, random_state=1)
    found, spent = timed(lambda: pl.find_groups(points))
    return {"points": size, "k": found.k, "ari": _ari(truth + 1, found.labels), "seconds": spent, "gib": peak_gib()}


def many_points(places: Places) -> pd.DataFrame:
    """Ten blobs in three dimensions, eight deviations apart."""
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
