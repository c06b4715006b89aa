"""SCF against gradient methods on five graphs, and the local rate of plain SCF."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import optax
import pandas as pd

import plapjax as pl

POWERS = (1.5, 1.2, 1.1)
STOP = {"tol": 1e-3, "level_tol": 1e-3}
LBFGS = optax.lbfgs()
REAL_GRAPHS = {"dolphins": "dolphins.gml", "football": "football.gml", "Omniglot": "Omniglot_Greek_10NN.mat"}


def draw_rates(graphs: dict[str, pl.Graph], out: Path) -> None:
    figure, axes = plt.subplots(1, len(graphs), figsize=(5 * len(graphs), 3.6), layout="constrained")
    for ax, (name, graph) in zip(axes, graphs.items(), strict=True):
        rates = pl.convergence_rates(graph, (1.9, 1.8, 1.7, 1.6, 1.5, 1.4, 1.3, 1.2))
        pl.plots.plot_rates(rates, ax).set_title(name)
        print(name, rates.to_string(), sep="\n")
    figure.savefig(out / "rates.png", dpi=90)


def solvers_for(graph: pl.Graph, p: float, earlier: pd.Series | None) -> dict[str, pl.Solver]:
    """Each method on each back end that may be its quickest. `earlier` has the learning rates, if they are known."""
    backends = [pl.Dense()] * (graph.num_nodes <= 320) + [pl.Sparse()] * (graph.num_nodes > 128)
    rates, solvers = {}, {}
    for name, optimizer in (("Adam", optax.adam), ("gradient descent", optax.sgd)):
        options = STOP | {"max_steps": 5000, "backend": backends[-1]}
        rate = pl.tune_learning_rate(graph, p, optimizer, **options).learning_rate if earlier is None else earlier[name]
        rates[name] = optimizer, float(rate)
    for backend in backends:
        options = STOP | {"backend": backend}
        methods = {
            "SCF": pl.SCF(**options),
            "plain SCF": pl.SCF(safeguard=False, max_steps=100, **options),
            "inverse power": pl.InversePower(**options),
            "L-BFGS": pl.Gradient(LBFGS, max_steps=5000, **options),
        }
        methods |= {name: pl.Gradient(*rate, max_steps=5000, **options) for name, rate in rates.items()}
        solvers |= {f"{name} ({type(backend).__name__})": solver for name, solver in methods.items()}
    return solvers


def quickest(found: Any) -> Any:
    """The comparison with one row for each method: that of its quicker back end, or of the one that converged."""
    table = found.table.assign(failed=found.table["status"] != "converged")
    table[["method", "backend"]] = table.index.str.extract(r"(.*) \((.*)\)").to_numpy()
    kept = table.sort_values(["failed", "seconds"]).drop_duplicates("method")["method"]
    table = table.loc[[kept.index[kept == method][0] for method in table["method"].unique()]]
    curves = pd.concat([found.curves[found.curves["solver"] == key].assign(solver=kept[key]) for key in table.index])
    return replace(found, table=table.drop(columns="failed").set_index("method").rename_axis("solver"), curves=curves)


def run_comparisons(name: str, graph: pl.Graph, out: Path, earlier: pd.Series | None) -> pd.DataFrame:
    figure, axes = plt.subplots(2, len(POWERS), figsize=(13, 7), sharey=True, layout="constrained")
    tables = {}
    for column, p in zip(axes.T, POWERS, strict=True):
        found = quickest(pl.compare(graph, p, solvers_for(graph, p, None if earlier is None else earlier[name, p])))
        found.plot(column)[0].set_title(f"{name}, p = {p}")
        tables[name, p] = found.table
        print(f"{name}, p = {p}", found, sep="\n", flush=True)
    for ax in axes.flat[1:]:
        ax.get_legend().remove()
    figure.savefig(out / f"comparison_{name.replace(' ', '_')}.png", dpi=80)
    return pd.concat(tables, names=["graph", "p"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder with graphs/; without it, only the two models run")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--rates", type=Path, help="an earlier comparison.csv, whose learning rates are used again")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_enable_x64", True)
    graphs = {"block model": pl.block_model()[0], "two moons": pl.knn_graph(pl.two_moons()[0], kernel="paper")}
    draw_rates(graphs, arguments.out)
    if arguments.data is not None:
        graphs |= {name: pl.read_graph(arguments.data / "graphs" / file) for name, file in REAL_GRAPHS.items()}
    earlier = arguments.rates and pd.read_csv(arguments.rates, index_col=[0, 1, 2])["learning_rate"].sort_index()
    tables = [run_comparisons(name, graph, arguments.out, earlier) for name, graph in graphs.items()]
    pd.concat(tables).to_csv(arguments.out / "comparison.csv", float_format="%.9g")


if __name__ == "__main__":
    main()
