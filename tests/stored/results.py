"""A result of every class. Run as a script, it stores those of the installed release in a folder."""

import pickle
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np

import plapjax as pl


def graph_of(scale):
    return pl.Graph.from_networkx(nx.path_graph("abcdef")).with_weights(scale * np.arange(1.0, 6))


def modules(scale):
    """Those that are Equinox modules, and so have checkpoints."""
    graph = graph_of(scale)
    solver = pl.SCF(max_steps=5, dp=0.5, backend=pl.Sparse())
    solution = pl.eigenpair(graph, 1.5, solver=solver)
    found = {
        "solution": solution,
        "certificate": pl.certify(graph, 1.5, solution.eigenvector),
        "nepv": pl.solve_nepv(lambda v: jnp.diag(scale * np.arange(1.0, 4) + 0.1 * v**2), np.ones(3), max_steps=9),
        "pairs": pl.eigenpairs(graph, 2, 1.5, solver=solver),
    }
    if hasattr(pl, "ground_state"):
        found["ground"] = pl.ground_state(graph, 1.5, boundary=["a"], solver=solver)
        found["poisson"] = pl.solve_poisson(graph, 1.5, boundary=["a"], source=np.ones((6, 2)), solver=solver)
    return found


def others():
    graph = graph_of(2.0)
    return {
        "partition": pl.cluster(graph),
        "groups": pl.find_groups(nx.ring_of_cliques(4, 5)),
        "sweep": pl.sweep(graph, np.arange(6.0)),
        "comparison": pl.compare(graph, 1.5, {"SCF": pl.SCF(max_steps=5, dp=0.5, backend=pl.Sparse())}),
        "solver": pl.SCF(mixing=pl.Anderson(), level_shift=0.1, backend=pl.Sparse()),
        "form": pl.problem.form1(graph, 1.5),
    }


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder = Path(sys.argv[1])
    found = modules(2.0)
    eqx.tree_serialise_leaves(folder / "results.eqx", found)
    if hasattr(pl, "ground_state"):
        (folder / "results.pickle").write_bytes(pickle.dumps(jax.device_get(found) | others()))
