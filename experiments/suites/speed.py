"""The time of large solves, over that of the linear problem and, if there is one, over the baseline's default."""

from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import jax
import numpy as np
import pandas as pd

import plapjax as pl
from suites.common import Places, in_fresh_process, load, one_branch, peak_gib, random_boundary, releases, timed

jax.config.update("jax_enable_x64", True)

POWERS = (1.5, 1.2, 3.0)
LARGE_GRAPHS = ("facebook_combined.txt.gz", "uk", "4elt", "20NEWS", "hubs 20000", "wing", "moons 100000 3")
MIDDLE_GRAPHS = ("facebook_combined.txt.gz", "uk", "power", "hubs 5000", "lastfm", "crack")
SPECTRUM_GRAPHS = ("cora", "minnesota.mat", "uk", "power")


def _solver_of(work: str, graph: pl.Graph) -> Callable[[pl.Graph, float], Any]:
    """Ready to be timed: compiled, or warmed on a small graph."""
    if work == "jit":
        return jax.jit(one_branch).lower(graph, 2.0).compile()
    calls = {
        "one start": one_branch,
        "default": pl.eigenpair,
        "eight pairs": lambda graph, p: pl.eigenpairs(graph, 8, p),
    }
    calls[work](pl.knn_graph(pl.two_moons(400)[0]), 1.9)
    return calls[work]


def _solves(work: str, name: str, powers: tuple[float, ...], data: Path) -> pd.DataFrame:
    graph = load(name, data)
    solve = _solver_of(work, graph)
    linear = timed(lambda: jax.block_until_ready(solve(graph, 2.0)))[1]
    rows = []
    for p in powers:
        found, spent = timed(lambda: jax.block_until_ready(solve(graph, p)))
        value = np.sum(found.eigenvalues) if work == "eight pairs" else found.eigenvalue
        row = {"p": p, "seconds": spent, "over_linear": spent / linear, "value": float(value)}
        counts = found.work._asdict() if hasattr(found, "work") else {}  # a baseline may have none
        rows.append(row | {"certified": int(np.sum(found.converged))} | jax.tree.map(int, counts))
    return pd.DataFrame(rows).assign(work=work, graph=name, nodes=graph.num_nodes, gib=peak_gib())


def _speeds(works: tuple[str, ...], names: tuple[str, ...], powers: tuple[float, ...], places: Places) -> pd.DataFrame:
    """The baseline does the first of the `works`. The two take turns, since a machine's speed drifts."""
    tables = []
    for name in names:
        old = places.baseline and in_fresh_process(
            _solves, works[0], name, powers, places.data, release=places.baseline
        )
        for work in works:
            new = in_fresh_process(_solves, work, name, powers, places.data)
            if old is not None:
                ratios = {f"{column}_ratio": new[column] / old[column] for column in ("seconds", "value", "gib")}
                new = new.assign(**ratios, baseline_certified=old["certified"])
            tables.append(new)
    table = pd.concat(tables)
    print(table.groupby(["work", "p"])[table.filter(regex="over_|_ratio").columns].agg(geometric_mean))
    return table


def plain_speed(places: Places) -> pd.DataFrame:
    return _speeds(("one start", "default"), LARGE_GRAPHS, POWERS, places)


def jit_speed(places: Places) -> pd.DataFrame:
    return _speeds(("jit",), MIDDLE_GRAPHS, POWERS, places)


def pairs_speed(places: Places) -> pd.DataFrame:
    return _speeds(("eight pairs",), SPECTRUM_GRAPHS, (1.5,), places)


def low_pairs_speed(places: Places) -> pd.DataFrame:
    return _speeds(("eight pairs",), SPECTRUM_GRAPHS, (1.2,), places)


def device_speed(places: Places) -> pd.DataFrame:
    """Under `jit` on JAX's default device. It needs no data."""
    table = _solves("jit", "moons 100000 3", POWERS, places.data)
    return table.assign(device=jax.devices()[0].device_kind)


def _poisson(size: int) -> dict[str, Any]:
    for count in (1000, size):  # the first warms up
        graph = pl.largest_component(pl.knn_graph(pl.two_moons(count, 3)[0]))
        boundary, values = random_boundary(graph)
        found, spent = timed(lambda: pl.solve_poisson(graph, 1.5, boundary=boundary, values=values))
    return {"converged": bool(found.converged), "steps": int(found.steps), "seconds": spent, "gib": peak_gib()}


def poisson_speed(places: Places) -> pd.DataFrame:
    """At p = 1.5, on ten neighbours of points."""
    return pd.DataFrame(
        {"release": name, "nodes": size} | in_fresh_process(_poisson, size, release=home)
        for size in (100_000, 1_000_000)
        for name, home in releases(places).items()
    )


def signed_speed(places: Places) -> pd.DataFrame:
    """At p = 1.5 and about 100,000 edges, beside the same graph without signs.

    Two random camps set the signs, and a share of them is then flipped. With a half, the signs are random.
    """
    rng = np.random.default_rng(0)
    rows = []
    for name in ("facebook_combined.txt.gz", "moons 17000 3", "wing"):
        graph = load(name, places.data)
        steps = int(one_branch(graph, 1.5).steps)
        camps = rng.choice([-1, 1], graph.num_nodes)
        for flipped in (0, 0.02, 0.1, 0.5):
            signs = camps[graph.tails] * camps[graph.heads] * np.where(rng.random(graph.num_edges) < flipped, -1, 1)
            signed = pl.SignedGraph.from_edges(np.column_stack([graph.tails, graph.heads]), signs * graph.weights)
            unsigned = timed(lambda: one_branch(graph, 1.5))[1]
            found, spent = timed(lambda: one_branch(signed, 1.5))
            rows.append((name, flipped, bool(found.converged), int(found.steps) / steps, spent / unsigned))
    table = pd.DataFrame(rows, columns=["graph", "flipped", "converged", "steps_ratio", "time_ratio"])
    print(table.groupby("flipped")[["steps_ratio", "time_ratio"]].agg([geometric_mean, "max"]))
    return table
