"""A result of every class. Run as a script, it stores those of the installed release in a folder."""

import pickle
import sys
import tempfile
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
    if hasattr(pl, "Mesh"):
        found |= operators(scale)
        found["largest"] = pl.largest_eigenpair(graph, 1.5)
    return found


def operators(scale):
    square = pl.Mesh.rectangle(2, scale)
    return {
        "mesh": square.with_weights(scale * np.arange(1.0, 9)),
        "signed": pl.SignedGraph.from_edges([(0, 1), (1, 2), (0, 2)], [scale, 1, -1], names="abc"),
        "operator": pl.Operator(scale * np.diff(np.eye(5), axis=0), weights=np.arange(1.0, 5), null=np.ones(5)),
    }


def others():
    graph = graph_of(2.0)
    found = {
        "partition": pl.cluster(graph),
        "groups": pl.find_groups(nx.ring_of_cliques(4, 5)),
        "sweep": pl.sweep(graph, np.arange(6.0)),
        "comparison": pl.compare(graph, 1.5, {"SCF": pl.SCF(max_steps=5, dp=0.5, backend=pl.Sparse())}),
        "solver": pl.SCF(mixing=pl.Anderson(), level_shift=0.1, backend=pl.Sparse()),
        "form": pl.problem.form1(graph, 1.5),
    }
    if hasattr(pl, "Mesh"):
        found["bracket"] = pl.cheeger_constant(graph)
        found["minima"] = pl.local_minima(graph, 1.5, solver=pl.SCF(backend=pl.Sparse()), starts=1)
        found["rate"] = pl.local_rate(graph, 1.5, pl.eigenpair(graph, 1.5).eigenvector)
        found["neighbors"] = pl.nearest_neighbors(np.arange(12.0).reshape(6, 2) ** 2, 2)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "points.csv").write_text("id,x,y\na,0.5,1\nb,1.5,2.5\n")
            found["points"] = pl.read_points(Path(folder, "points.csv"))
        points = pl.two_moons(30, 2)[0]
        estimators = pl.PSpectralClustering(), pl.SpectralClustering(2), pl.PSpectralEmbedding(1)
        found["estimators"] = [each.fit(points) for each in estimators]
    return found


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder = Path(sys.argv[1])
    found = modules(2.0)
    eqx.tree_serialise_leaves(folder / "results.eqx", found)
    if hasattr(pl, "ground_state"):
        (folder / "results.pickle").write_bytes(pickle.dumps(jax.device_get(found) | others()))
