"""The time of large solves from one start, over the baseline's. The two take turns, since a machine's speed drifts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import jax
import numpy as np
import pandas as pd

import plapjax as pl
from suites.common import Places, collection, in_fresh_process, load, one_branch, peak_gib, random_boundary, timed, warm

jax.config.update("jax_enable_x64", True)

POWERS = (1.5, 1.2)
LARGE_GRAPHS = ("facebook_combined.txt.gz", "power", "4elt", "20NEWS", "wing", "moons 100000 3")
MIDDLE_GRAPHS = ("add20", "minnesota.mat", "cora", "facebook_combined.txt.gz", "power", "bcspwr10.mtx")
TURNS = 3
SAME = 1e-5  # eigenvalues this close, relatively, are one


def _solver_of(work: str, graph: pl.Graph) -> Callable[[pl.Graph, float], Any]:
    """Ready to be timed: compiled, or warmed on a small graph."""
    if work == "jit":
        return jax.jit(one_branch).lower(graph, 2.0).compile()
    calls = {
        "plain": one_branch,
        "quick": partial(one_branch, solver=pl.SCF.quick()),
        "eight pairs": lambda graph, p: pl.eigenpairs(graph, 8, p, starts=1),
    }
    calls[work](pl.knn_graph(pl.two_moons(400)[0]), 1.9)
    return calls[work]


def _solves(work: str, name: str, data: Path) -> pd.DataFrame:
    graph = load(name, data)
    solve = _solver_of(work, graph)
    rows = []
    for p in POWERS:
        found, spent = timed(lambda: jax.block_until_ready(solve(graph, p)))
        value = np.sum(found.eigenvalues) if work == "eight pairs" else found.eigenvalue
        rows.append({"p": p, "seconds": spent, "value": float(value), "certified": float(np.mean(found.converged))})
    return pd.DataFrame(rows).assign(work=work, graph=name, nodes=graph.num_nodes)


def _beside_baseline(works: tuple[str, ...], names: tuple[str, ...], places: Places) -> pd.DataFrame:
    """Each of `works` over the baseline's run of the first."""
    tables = []
    for name in names:
        old = in_fresh_process(_solves, works[0], name, places.data, release=places.baseline)
        for work in works:
            new = in_fresh_process(_solves, work, name, places.data)
            new["time_ratio"] = new["seconds"] / old["seconds"]
            new["value_ratio"] = new["value"] / old["value"]
            tables.append(new.assign(baseline_certified=old["certified"]))
    table = pd.concat(tables)
    summary = table.groupby("work").agg(
        time=("time_ratio", geometric_mean),
        median_value=("value_ratio", "median"),
        worst_value=("value_ratio", "max"),
        elsewhere=("value_ratio", lambda ratios: (abs(ratios - 1) > SAME).sum()),
    )
    print(summary)
    return table


def plain_speed(places: Places) -> pd.DataFrame:
    return _beside_baseline(("plain", "quick"), LARGE_GRAPHS, places)


def jit_speed(places: Places) -> pd.DataFrame:
    return _beside_baseline(("jit",), LARGE_GRAPHS, places)


def pairs_speed(places: Places) -> pd.DataFrame:
    return _beside_baseline(("eight pairs",), MIDDLE_GRAPHS, places)


def _poisson(size: int) -> dict[str, Any]:
    for count in (1000, size):  # the first warms up
        graph = pl.largest_component(pl.knn_graph(pl.two_moons(count, 3)[0]))
        boundary, values = random_boundary(graph)
        found, spent = timed(lambda: pl.solve_poisson(graph, 1.5, boundary=boundary, values=values))
    return {"converged": bool(found.converged), "steps": int(found.steps), "seconds": spent, "gib": peak_gib()}


def poisson_speed(places: Places) -> pd.DataFrame:
    """At p = 1.5, on ten neighbours of a million points."""
    releases = {"now": None, "baseline": places.baseline}
    return pd.DataFrame(
        {"release": name} | in_fresh_process(_poisson, 1_000_000, release=home) for name, home in releases.items()
    )


def _small_call(data: Path) -> float:
    graphs = [pl.Graph.from_edges(edges) for edges in collection(data)[::50]]
    return warm(lambda: [bool(one_branch(graph, 1.5).converged) for graph in graphs]) / len(graphs)


def small_speed(places: Places) -> pd.DataFrame:
    """A warm plain call, over every 50th graph of the collection, by turns with the baseline."""
    rows = []
    for _ in range(2 * TURNS + 1):
        now, before = (in_fresh_process(_small_call, places.data, release=each) for each in (None, places.baseline))
        rows.append({"seconds": now, "over_baseline": now / before})
    return pd.DataFrame(rows)


def _held_calls(data: Path) -> pd.Series:
    spent = {}
    for name in ("football.gml", "power", "4elt"):
        graph = load(name, data)
        boundary, values = random_boundary(graph)
        for p in (1.5, 3, 6):
            spent["solve_poisson", name, p] = warm(lambda: pl.solve_poisson(graph, p, boundary=boundary, values=values))
            spent["ground_state", name, p] = warm(lambda: pl.ground_state(graph, p, boundary=boundary), 1)
    return pd.Series(spent).rename_axis(["call", "graph", "p"])


def held_speed(places: Places) -> pd.DataFrame:
    """The calls that check every node, with 2% of the nodes held."""
    turns = []
    for _ in range(TURNS):
        now, before = (in_fresh_process(_held_calls, places.data, release=each) for each in (None, places.baseline))
        turns.append(pd.DataFrame({"seconds": now, "over_baseline": now / before}))
    table = pd.concat(turns).groupby(["call", "graph", "p"], sort=False).median()
    print(table.groupby(["call", "p"])["over_baseline"].agg(geometric_mean))
    return table.reset_index()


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
