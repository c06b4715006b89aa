"""Summarize a run of `configs/comparison.toml`, and draw the local rate of plain SCF."""

import argparse
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pandas as pd

import plapjax as pl
from plapjax.plots.profiles import ends_higher

WORK = ["products", "factors", "linear_solves", "eigensolves"]
COLUMNS = [
    "problem",
    "solver",
    "nodes",
    "status",
    "steps",
    *WORK,
    "eigenvalue",
    "gap",
    "rcc",
    "seconds",
    "compile_seconds",
]


def draw_rates(graphs: dict[str, pl.Graph], out: Path) -> None:
    figure, axes = plt.subplots(1, len(graphs), figsize=(5 * len(graphs), 3.6), layout="constrained")
    for ax, (name, graph) in zip(axes, graphs.items(), strict=True):
        rates = pl.convergence_rates(graph, (1.9, 1.8, 1.7, 1.6, 1.5, 1.4, 1.3, 1.2))
        pl.plots.plot_rates(rates, ax).set_title(name)
        print(name, rates.to_string(), sep="\n")
    figure.savefig(out / "rates.png", dpi=90)


def outcomes(rows: pd.DataFrame) -> pd.DataFrame:
    """For each trial: did it converge, did it end above another that did, and was it the quickest of the lowest?"""
    converged = rows["status"] == "converged"
    higher = ends_higher(rows)
    seconds = rows["seconds"].where(converged & ~higher)
    quickest = seconds == seconds.groupby(rows["problem"]).transform("min")
    return pd.DataFrame({"converged": converged, "higher": higher, "quickest": quickest})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, help="the run folder, which also gets the results")
    folder = parser.parse_args().run
    rows = pl.load_run(folder).by_problem
    rows[COLUMNS].to_csv(folder / "comparison.csv", index=False, float_format="%.7g")
    counts = outcomes(rows).groupby([rows["solver"], rows["p"]], sort=False).sum()
    print(counts.unstack("p", sort=False).to_string())
    print(rows[rows["status"] == "converged"].groupby("solver", sort=False)[WORK].median().to_string())

    jax.config.update("jax_enable_x64", True)
    graphs = {"block model": pl.block_model()[0], "two moons": pl.knn_graph(pl.two_moons()[0], kernel="paper")}
    draw_rates(graphs, folder / "figures")


if __name__ == "__main__":
    main()
