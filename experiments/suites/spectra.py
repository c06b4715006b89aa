"""Whether the eigenvalues are the lowest: screened starts, and eight pairs of molecules."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import plapjax as pl
from suites.common import FIVE_GRAPHS, Places, load, one_branch, shuffled, timed
from suites.families import expanders, molecule

jax.config.update("jax_enable_x64", True)

SAME = 1e-5  # eigenvalues this close, relatively, are one
MOLECULES = 60
PAIRS = 8
ASCENT_STEPS = 100
CARRIED = 8  # the latest minima, from which an ascent also starts
POWERS = (1.2, 1.5, 3, 6)


def lowest(places: Places) -> pd.DataFrame:
    """On 36 graphs of 60 nodes: the excess over the lowest F_p that any method reached, and the time."""
    ways = {"one": {"starts": 1}, "default": {}, "8 starts": {"starts": 8}}
    others = [pl.InversePower(), pl.SCF(dp=1.0)]
    graphs = [graph for seed in range(12) for graph in expanders(seed).values()]
    for graph in graphs[:6]:  # these compile
        for options in ways.values():
            pl.eigenpair(graph, 1.9, **options)
    rows = []
    for p in (1.05, 1.2, 1.5, 3):
        for graph in graphs:
            found = {
                way: timed(lambda: float(pl.eigenpair(graph, p, **options).eigenvalue)) for way, options in ways.items()
            }
            values = [value for value, _ in found.values()]
            values += [float(one_branch(graph, p, solver=solver).eigenvalue) for solver in others]
            values += pl.local_minima(graph, p).eigenvalues[:1].tolist()
            rows += [(p, way, value / np.nanmin(values) - 1, spent) for way, (value, spent) in found.items()]
    runs = pd.DataFrame(rows, columns=["p", "way", "excess", "seconds"])
    table = runs.assign(missed=runs["excess"] > SAME).groupby(["p", "way"], sort=False)
    table = table.agg(
        missed=("missed", "mean"), mean=("excess", "mean"), worst=("excess", "max"), time=("seconds", "sum")
    )
    return table.assign(time=table["time"] / table["time"].xs("one", level="way")).reset_index()


def _ascent(graph: pl.Graph, p: float, seed: int) -> list[tuple[float, float, float]]:
    """Raise the second eigenvalue at a fixed total weight. Each row has the excess of three searches at one step."""
    rng = np.random.default_rng(seed)
    weights = rng.uniform(0.9, 1.1, graph.num_edges)
    known = rng.normal(size=(graph.num_nodes, CARRIED))
    rows = []
    for step in range(ASCENT_STEPS):
        here = graph.with_weights(weights)
        best = pl.eigenpair(here, p, start=known, starts="auto")
        if step % 20 == 19:
            minima = pl.local_minima(here, p)
            found = (one_branch(here, p).eigenvalue, pl.eigenpair(here, p).eigenvalue)
            found = np.array([*found, minima.eigenvalues[0]])
            others = best.eigenvalue, pl.eigenpair(here, p, starts=100).eigenvalue
            rows.append(tuple(found / min(*found, *others) - 1))
        x = np.asarray(best.eigenvector)
        known[:, step % CARRIED] = x
        slope = abs(x[graph.tails] - x[graph.heads]) ** p
        weights = weights * np.exp(0.5 * slope / slope.max() / np.sqrt(1 + step))
        weights *= graph.num_edges / weights.sum()
    return rows


def ascents(places: Places) -> pd.DataFrame:
    """The excess over the lowest known eigenvalue, along ascents that make many minima nearly equal."""
    graphs = {name: load(name, places.data) for name in FIVE_GRAPHS[:2]} | expanders(20, 50)
    rows = [(name, p, *row) for name, graph in graphs.items() for p in (1.5, 1.2) for row in _ascent(graph, p, 0)]
    runs = pd.DataFrame(rows, columns=["graph", "p", "one", "default", "local_minima"])
    print(runs.iloc[:, 2:].agg(["count", "median", "max"]))
    return runs.groupby(["graph", "p"], sort=False).max().reset_index()


def _renumbering_changes(graph: pl.Graph, p: float, found: pl.Eigenpairs, seed: int) -> bool:
    again = pl.eigenpairs(shuffled(graph, seed)[0], PAIRS, p)
    certified = found.converged.all() and again.converged.all()
    return bool(certified and not np.allclose(found.eigenvalues, again.eigenvalues, SAME, 0))


def _gradient_norm(graph: pl.Graph, p: float) -> float:
    def loss(weights: jax.Array) -> jax.Array:
        return jnp.sum(pl.eigenpairs(graph.with_weights(weights), PAIRS, p, degenerate="project").eigenvectors ** 4)

    return float(np.linalg.norm(jax.grad(loss)(graph.weights)))


def molecules(places: Places) -> pd.DataFrame:
    """Counts of graphs, and the gradient of `sum(x**4)` under "project" where all are certified."""
    graphs = [molecule(seed) for seed in range(MOLECULES)]
    rows = []
    for p in POWERS:
        found = [pl.eigenpairs(graph, PAIRS, p) for graph in graphs]
        certified = [graph for graph, each in zip(graphs, found, strict=True) if each.converged.all()]
        norms = [_gradient_norm(graph, p) for graph in certified]
        changed = [_renumbering_changes(graphs[seed], p, each, seed) for seed, each in enumerate(found)]
        row = {"p": p, "certified": len(certified), "skipped": sum(bool(each.skipped.any()) for each in found)}
        rows.append(row | {"changed": sum(changed), "median_norm": np.median(norms), "worst_norm": np.max(norms)})
    return pd.DataFrame(rows)
