"""From a user's graph and solver to a checked problem of unit scale."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np

from plapjax._arrays import NodeVector, Scalar, is_traced, namespace, to_host, without_tangents
from plapjax.errors import InputError
from plapjax.graphs.edges import check_weights, real_array
from plapjax.graphs.graph import Graph, as_graph, node_measure
from plapjax.graphs.topology import components
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.linalg.backends import choose_backend

PAPER_A = 1e10


def connected_graph(graph: Any) -> Graph:
    """The graph without its names, after the checks that its concrete parts allow."""
    graph = as_graph(graph)
    if graph.num_edges == 0:
        raise InputError("The graph has no edges, so it has no second eigenvector.")
    bare = Graph(graph.tails, graph.heads, graph.weights, graph.num_nodes)
    values = jax.tree.map(without_tangents, bare)
    if is_traced(values.weights):
        values = replace(values, weights=np.ones(graph.num_edges))
    if not is_traced(values):
        values = to_host(values)
        check_weights(values.weights, lambda at: f"edge {at}")
        count = components(values)[0]
        if count > 1:
            raise InputError(
                f"The graph is disconnected: it has {count} components, so its second eigenvalue is 0. "
                "Use largest_component(graph), or cluster, which splits along components first."
            )
    return bare


def checked_vector(name: str, x: Any, graph: Graph) -> NodeVector:
    x = x if is_traced(x) else real_array(x, f"The entries of {name}")
    if x.shape != (graph.num_nodes,):
        raise InputError(f"{name} has shape {x.shape}, but the graph has {graph.num_nodes} nodes.")
    if not is_traced(x) and not (np.isfinite(x).all() and x.any()):
        raise InputError(f"{name} must be finite and not all zero.")
    return x


def check_solver(solver: Any) -> None:
    if not isinstance(solver, Solver):
        raise InputError(
            f"solver must be a Solver such as SCF(), not {solver!r}. Wrap an Optax optimizer in Gradient(...)."
        )


def with_backend(solver: Solver, graph: Graph) -> Solver:
    check_solver(solver)
    backend = choose_backend(solver.backend, graph)
    return eqx.tree_at(lambda each: each.backend, solver, backend, is_leaf=lambda leaf: leaf is None)


def as_arrays(tree: Any) -> Any:
    """Python floats as arrays, so that `filter_jit` traces them rather than compiling once for each value."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, tree)


def sharpness(a: Scalar | None, graph: Graph) -> Scalar:
    """Each tied edge adds about 1/a to the duality gap, so the default grows with the number of edges."""
    return np.asarray(PAPER_A * max(1.0, graph.num_edges / 2000)) if a is None else a


def unit_form(graph: Graph, p: Scalar, a: Scalar | None, normalized: bool) -> tuple[Form1, Scalar]:
    """The problem with its largest weight scaled to 1, and the factor that restores its eigenvalues."""
    xp = namespace(graph.weights, p)
    weights = xp.asarray(graph.weights, float)
    largest = without_tangents(weights.max())
    graph = Graph(xp.asarray(graph.tails, int), xp.asarray(graph.heads, int), weights / largest, graph.num_nodes)
    form = Form1(graph, node_measure(graph, normalized), xp.asarray(p, float), xp.asarray(sharpness(a, graph), float))
    return form, 1.0 if normalized else largest
