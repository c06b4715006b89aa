"""Data, timing and fresh processes for the suites."""

import json
import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

import plapjax as pl

SEEDS = range(5)
FIVE_GRAPHS = ("networkx:karate", "dolphins.gml", "lesmis.graph", "football.gml", "got-s1-edges.csv")


class Places(NamedTuple):
    """The public data, and a checkout of the release to compare with, if there is one."""

    data: Path
    baseline: Path | None


def releases(places: Places) -> dict[str, Path | None]:
    """Where to import plapjax from, by name."""
    return {"now": None} | ({"baseline": places.baseline} if places.baseline else {})


def labelled(name: str, data: Path) -> tuple[pl.Graph, np.ndarray]:
    """A graph and its published classes: the largest component of a network, or ten neighbours of points."""
    from sklearn import datasets

    classes = data / "classes"
    if name in ("cora", "whole cora"):
        stored = np.load(classes / "cora.npz")
        arcs = scipy.sparse.csr_array(tuple(stored[f"adj_{part}"] for part in ("data", "indices", "indptr")))
        graph, truth = pl.Graph.from_adjacency(arcs.maximum(arcs.T)), stored["labels"]
    elif name == "lastfm":
        graph = pl.read_graph(classes / "lastfm_edges.csv")
        truth = pd.read_csv(classes / "lastfm_target.csv")["target"].to_numpy()
    elif name == "20NEWS":
        stored = scipy.io.loadmat(classes / "20NEWS.mat", spmatrix=False)
        graph, truth = pl.Graph.from_adjacency(stored["A"].maximum(stored["A"].T)), stored["C"].ravel()
    elif name == "email-Eu-core":
        graph = pl.read_graph(data / "graphs/email-Eu-core.txt")
        truth = pd.read_csv(data / "graphs/email-Eu-core-department-labels.txt", sep=" ")["label"].to_numpy()
    elif name == "blobs":
        points, truth = datasets.make_blobs([10_000, 90_000], centers=[[0, 0], [14, 0]], random_state=0)
        return pl.knn_graph(points), truth
    elif name in ("digits", "breast_cancer"):
        points, truth = getattr(datasets, f"load_{name}")(return_X_y=True)
        return pl.knn_graph(points if name == "digits" else points / points.std(axis=0)), truth
    else:
        path = classes / "pendigits.csv" if name == "pendigits" else data / "points" / name
        found = pl.read_points(path, label_column=-1)
        return pl.knn_graph(found.points), found.labels
    graph = graph if name == "whole cora" else pl.largest_component(graph)
    return graph, truth[[int(node) for node in graph.names]]


def load(name: str, data: Path) -> pl.Graph:
    if name.startswith("networkx:karate"):
        import networkx as nx

        return pl.Graph.from_networkx(nx.karate_club_graph(), weight=None)
    if name.startswith("sklearn:digits"):
        from sklearn.datasets import load_digits

        return pl.knn_graph(load_digits().data)
    if name.startswith("moons"):
        return pl.knn_graph(pl.two_moons(*map(int, name.split()[1:]))[0])
    if name.startswith("hubs"):
        import networkx as nx

        return pl.Graph.from_networkx(nx.barabasi_albert_graph(int(name.split()[1]), 3, seed=7))
    if name in ("cora", "lastfm", "20NEWS"):
        return labelled(name, data)[0]
    return pl.largest_component(pl.read_graph(data / "graphs" / (name if "." in name else f"{name}.graph")))


def collection(data: Path) -> list[list[list[int]]]:
    return list(json.loads((data / "collections/reddit10k_graphs.json").read_bytes()).values())


def shuffled(graph: pl.Graph, seed: int) -> tuple[pl.Graph, np.ndarray]:
    """The graph with its nodes in a random order, and that order."""
    order = np.random.default_rng(seed).permutation(graph.num_nodes)
    return pl.Graph.from_adjacency(graph.adjacency()[order][:, order]), order


def random_boundary(graph: pl.Graph, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """2% of the nodes, and normal values."""
    rng = np.random.default_rng(seed)
    boundary = rng.permutation(graph.num_nodes) < max(2, 0.02 * graph.num_nodes)
    return boundary, rng.normal(size=graph.num_nodes)


def one_branch(graph: Any, p: float, **options: Any) -> pl.Solution:
    """The branch from the Fiedler vector, where a suite studies the solver and not the search."""
    return pl.eigenpair(graph, p, starts=1, **options)


def purity(truth: np.ndarray, labels: np.ndarray) -> float:
    return pd.crosstab(truth, labels).max().sum() / len(labels)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def seconds(work: Callable[[], Any]) -> float:
    return timed(work)[1]


def waited(work: Callable[[], Any]) -> float:
    return seconds(lambda: jax.block_until_ready(work()))


def warm(work: Callable[[], Any], repeats: int = 3) -> float:
    work()
    return float(np.median([waited(work) for _ in range(repeats)]))


def peak_gib() -> float:
    """Of this process. getrusage would report the parent's peak if that is higher."""
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20


def in_fresh_process(function: Callable[..., Any], *arguments: Any, release: Path | None = None) -> Any:
    """With `release`, the process imports plapjax from that folder."""
    usual = sys.path
    sys.path = [str(release), *usual] if release else usual
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()
    finally:
        sys.path = usual


def stacks_by_size(graphs: list[pl.Graph]) -> list[pl.Graph]:
    """One stack for each doubling of the nodes, from 32."""
    members: dict[int, list[pl.Graph]] = {}
    for graph in graphs:
        members.setdefault(max(5, (graph.num_nodes - 1).bit_length()), []).append(graph)
    return [pl.stack(each) for each in members.values()]
