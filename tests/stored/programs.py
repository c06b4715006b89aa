"""A program that returns every exportable class. Run as a script, it exports that of the installed release."""

import gzip
import sys
from pathlib import Path

import jax
import numpy as np

import plapjax as pl

WEIGHTS = np.arange(1.0, 6)


def results(weights, backend=None):
    graph = pl.Graph.from_edges(np.c_[:5, 1:6]).with_weights(weights)
    solver = pl.SCF(max_steps=20, dp=0.5, backend=backend)
    found = {"graph": graph, "solution": pl.eigenpair(graph, 1.5, solver=solver)}
    found["certificate"] = pl.certify(graph, 1.5, found["solution"].eigenvector)
    found["pairs"] = pl.eigenpairs(graph, 2, 1.5, solver=solver)
    if hasattr(pl, "ground_state"):
        found["ground"] = pl.ground_state(graph, 1.5, boundary=[0], solver=solver)
        found["poisson"] = pl.solve_poisson(graph, 1.5, boundary=[0], source=np.ones(6), solver=solver)
    return found


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    # The format lies in the classes. Constants stand in for the solves, which would take megabytes and minutes.
    leaves, structure = jax.tree.flatten(results(WEIGHTS))
    program = jax.jit(
        lambda scale: jax.tree.unflatten(structure, [leaf * scale.astype(np.asarray(leaf).dtype) for leaf in leaves])
    )
    exported = jax.export.export(program)(np.ones(()))
    Path(sys.argv[1], "program.gz").write_bytes(gzip.compress(bytes(exported.serialize()), mtime=0))
