"""How narrow the proved brackets are: on the ground state, and on the Cheeger constant."""

import warnings

import jax
import networkx as nx
import pandas as pd

import plapjax as pl
from suites.common import FIVE_GRAPHS, SEEDS, Places, load, random_boundary, shuffled, timed

jax.config.update("jax_enable_x64", True)


def brackets(places: Places) -> pd.DataFrame:
    """`1 - lower_bound / eigenvalue`, over five boundaries on each small graph, and one on each large one."""
    warnings.simplefilter("ignore")  # the table says what was not proved
    rows = []
    for name in (*FIVE_GRAPHS, "power", "4elt"):
        graph = load(name, places.data)
        small = name in FIVE_GRAPHS
        for seed in range(5 if small else 1):
            for p in (1.05, 1.2, 1.5, 3, 6, 10):
                found, spent = timed(lambda: pl.ground_state(graph, p, boundary=random_boundary(graph, seed)[0]))
                width = float(1 - found.lower_bound / found.eigenvalue)
                rows.append(("small" if small else name, p, bool(found.converged), bool(found.proved), width, spent))
    runs = pd.DataFrame(rows, columns=["graph", "p", "converged", "proved", "width", "seconds"])
    columns = {"converged": ("converged", "mean"), "proved": ("proved", "mean"), "worst": ("width", "max")}
    return runs.groupby(["graph", "p"], sort=False).agg(**columns, seconds=("seconds", "median")).reset_index()


def cheeger(places: Places) -> pd.DataFrame:
    """The bound over the cut, on the public graphs up to 4elt and on two expanders."""
    graphs = {name: load(name, places.data) for name in pd.read_csv(places.data / "peers.csv")["graph"][:16]}
    public = list(graphs)
    for degree in (3, 10):
        graphs[f"random, degree {degree}"] = pl.Graph.from_networkx(nx.random_regular_graph(degree, 1000, 0))
    pl.cheeger_constant(pl.block_model((40, 40))[0])
    rows = []
    for name, graph in graphs.items():
        for seed in SEEDS[:3]:
            found, spent = timed(lambda: pl.cheeger_constant(shuffled(graph, seed)[0], seed=seed))
            rows.append((name, graph.num_nodes, found.lower_bound / found.upper_bound, spent))
    runs = pd.DataFrame(rows, columns=["graph", "nodes", "ratio", "seconds"])
    table = runs.groupby(["graph", "nodes"], sort=False).agg(
        median=("ratio", "median"), worst=("ratio", "min"), seconds=("seconds", "median")
    )
    print("On the public graphs:", table.loc[public].agg(["median", "min", "max"]), sep="\n")
    return table.reset_index()
