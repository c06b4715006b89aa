"""The model that is stored here. Run as a script, it writes the installed release's checkpoint, and a pickle beside."""

import pickle
import sys
from pathlib import Path

import equinox as eqx
import jax
import networkx as nx
import numpy as np

import plapjax as pl


def model(scale):
    graph = pl.Graph.from_networkx(nx.path_graph("abcdef"))
    graph = graph.with_weights(scale * np.arange(1.0, 6))
    solver = pl.SCF(max_steps=5, dp=0.5)
    parts = {"graph": graph, "solution": pl.eigenpair(graph, 1.5, solver=solver), "solver": solver, "z": scale}
    if hasattr(pl, "eigenpairs"):
        parts["pairs"] = pl.eigenpairs(graph, 2, 1.5, solver=pl.SCF(backend=pl.Sparse()))
    return parts


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    stored = model(2.0)
    eqx.tree_serialise_leaves(sys.argv[1], stored)
    Path(sys.argv[1]).with_suffix(".pickle").write_bytes(pickle.dumps(stored))
