"""Variants of SCF: Anderson's mixing, automatic steps in p, and a graph with hubs."""

import jax
import numpy as np
import pandas as pd

import plapjax as pl
from suites.common import Places, collection, load, one_branch, timed

jax.config.update("jax_enable_x64", True)

SAME = 1e-5  # eigenvalues this close, relatively, are one


def mixing(places: Places) -> pd.DataFrame:
    """Eigensolves to an error of 1e-8, with the paper's continuation."""
    variants = {"plain": {}, "Anderson": {"mixing": pl.Anderson()}, "damped": {"mixing": pl.Damping(0.5)}}
    variants["shifted"] = {"level_shift": 1.0}
    rows = []
    for name in ("dolphins.gml", "football.gml", "lesmis.graph"):
        for p in (1.5, 1.3, 1.2):
            row = {"graph": name, "p": p}
            for variant, options in variants.items():
                solver = pl.SCF(safeguard=False, tol=1e-8, **options)
                found = pl.eigenpair(load(name, places.data), p, solver=solver)
                row[variant] = int(found.steps) if found.converged else np.nan
            rows.append(row)
    return pd.DataFrame(rows)


def _side_by_side(graphs: list[pl.Graph], p: float) -> dict[str, float]:
    """The two take turns, so that the machine's other work slows both alike."""
    solvers = pl.SCF(), pl.SCF(dp="auto")
    for graph in graphs[:: max(1, len(graphs) // 300)]:  # these compile
        for solver in solvers:
            one_branch(graph, p, solver=solver)
    rows = []
    for graph in graphs:
        row = []
        for solver in solvers:
            found, spent = timed(lambda: jax.block_until_ready(one_branch(graph, p, solver=solver)))
            row.append((float(found.eigenvalue), spent, bool(found.converged)))
        rows.append(row)
    values, spent, certified = np.transpose(rows)
    ratios = values[1] / values[0]
    return {
        "p": p,
        "graphs": len(graphs),
        "certified": int(certified[1].sum()),
        "time": spent[1].sum() / spent[0].sum(),
        "higher": int((ratios > 1 + SAME).sum()),
        "lower": int((ratios < 1 - SAME).sum()),
        "median": np.median(ratios),
        "worst": ratios.max(),
    }


def auto_steps(places: Places) -> pd.DataFrame:
    """`dp="auto"` over the default: on a tenth of the collection, and on twelve similar communities."""
    small = [pl.Graph.from_edges(edges) for edges in collection(places.data)[::10]]
    communities = [pl.largest_component(pl.block_model((12,) * 12, 0.6, 0.015, seed=seed)[0]) for seed in range(20)]
    rows = [{"set": "collection"} | _side_by_side(small, 1.5)]
    rows += [{"set": "communities"} | _side_by_side(communities, p) for p in (1.5, 1.2)]
    return pd.DataFrame(rows)
