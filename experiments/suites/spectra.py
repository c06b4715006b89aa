"""Whether the eigenvalues are the lowest: screened starts, and eight pairs of molecules."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import plapjax as pl
from suites.common import Places, in_fresh_process, shuffled, timed, warm
from suites.families import expanders, molecule

jax.config.update("jax_enable_x64", True)

SAME = 1e-5  # eigenvalues this close, relatively, are one
MOLECULES = 60
PAIRS = 8
POWERS = (1.2, 1.5, 3, 6)


def lowest(places: Places) -> pd.DataFrame:
    """On 36 graphs of 60 nodes: the excess over the lowest F_p that any method reached, and the time."""
    ways = {"default": {}, "auto": {"starts": "auto"}, "8 starts": {"starts": 8}, "24 starts": {"starts": 24}}
    others = [pl.InversePower(), pl.SCF(dp=1.0), pl.Gradient(optax.lbfgs(), max_steps=300)]
    graphs = [graph for seed in range(12) for graph in expanders(seed).values()]
    for graph in graphs[:6]:  # these compile
        for options in ways.values():
            pl.eigenpair(graph, 1.9, **options)
    rows = []
    for p in (1.5, 1.2, 1.05, 3):
        for graph in graphs:
            found = {
                way: timed(lambda: float(pl.eigenpair(graph, p, **options).eigenvalue)) for way, options in ways.items()
            }
            values = [value for value, _ in found.values()]
            values += [float(pl.eigenpair(graph, p, solver=solver).eigenvalue) for solver in others]
            rows += [(p, way, value / np.nanmin(values) - 1, spent) for way, (value, spent) in found.items()]
    runs = pd.DataFrame(rows, columns=["p", "way", "excess", "seconds"])
    table = runs.assign(missed=runs["excess"] > SAME).groupby(["p", "way"], sort=False)
    table = table.agg(
        missed=("missed", "mean"), mean=("excess", "mean"), worst=("excess", "max"), time=("seconds", "sum")
    )
    return table.assign(time=table["time"] / table["time"].xs("default", level="way")).reset_index()


def _seconds_for_all(p: float) -> float:
    graphs = [molecule(seed) for seed in range(MOLECULES)]
    return warm(lambda: [pl.eigenpairs(graph, PAIRS, p) for graph in graphs], 1)


def _all_times() -> list[float]:
    return [_seconds_for_all(p) for p in POWERS]


def _renumbering_changes(graph: pl.Graph, p: float, found: pl.Eigenpairs, seed: int) -> bool:
    again = pl.eigenpairs(shuffled(graph, seed)[0], PAIRS, p)
    certified = found.converged.all() and again.converged.all()
    return bool(certified and not np.allclose(found.eigenvalues, again.eigenvalues, SAME, 0))


def _gradient_norm(graph: pl.Graph, p: float) -> float:
    def loss(weights: jax.Array) -> jax.Array:
        return jnp.sum(pl.eigenpairs(graph.with_weights(weights), PAIRS, p, degenerate="project").eigenvectors ** 4)

    return float(np.linalg.norm(jax.grad(loss)(graph.weights)))


def molecules(places: Places) -> pd.DataFrame:
    """Counts of graphs, the gradient of `sum(x**4)` under "project" where all are certified, and the time."""
    graphs = [molecule(seed) for seed in range(MOLECULES)]
    rows = []
    for p in POWERS:
        found = [pl.eigenpairs(graph, PAIRS, p) for graph in graphs]
        certified = [graph for graph, each in zip(graphs, found, strict=True) if each.converged.all()]
        norms = [_gradient_norm(graph, p) for graph in certified]
        changed = [_renumbering_changes(graphs[seed], p, each, seed) for seed, each in enumerate(found)]
        row = {"p": p, "certified": len(certified), "skipped": sum(bool(each.skipped.any()) for each in found)}
        rows.append(row | {"changed": sum(changed), "median_norm": np.median(norms), "worst_norm": np.max(norms)})
    table = pd.DataFrame(rows).assign(seconds=in_fresh_process(_all_times))
    return table.assign(over_baseline=table["seconds"] / in_fresh_process(_all_times, release=places.baseline))
