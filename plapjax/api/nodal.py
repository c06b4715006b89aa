"""The regions on which a vector keeps its sign."""

from typing import Any

import numpy as np

from plapjax._arrays import Labels, is_traced, to_host
from plapjax.errors import InputError
from plapjax.operators.edges import real_array
from plapjax.operators.graph import GraphLike, as_graph, host_graph
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.signed import SignedGraph
from plapjax.operators.topology import linked_groups


def nodal_domains(graph: GraphLike | SignedGraph | Mesh, x: Any, *, tol: float = 1e-7) -> Labels:
    """The strong nodal domains: the largest connected sets on which x is positive, or negative.

    Args:
        graph: a graph or a `Mesh`. In a `SignedGraph`, a negative edge joins ends of opposite signs.
        x: a value for each node.
        tol: an entry counts as zero if its size is at most this share of the largest. The default is the rounding of
            float32, and is above the error that a converged solve leaves at a zero.

    Returns:
        A label for each node, and -1 where x is zero. Domains are numbered in the order of their first nodes.

    Example:
        >>> pl.nodal_domains(nx.path_graph(5), [2, -1, 1e-12, -1, -2]).tolist()
        [0, 1, -1, 2, 2]
    """
    if is_traced((graph, x)):
        raise InputError("nodal_domains makes discrete choices and cannot be traced.")
    if not 0 <= tol < 1:
        raise InputError(f"tol must lie in [0, 1), not {tol!r}.")
    if isinstance(graph, Mesh):
        size = graph.num_nodes
        tails, heads = np.asarray(graph._edges.corners).T
        weights = np.ones(len(tails))
    else:
        edges = to_host(graph) if isinstance(graph, SignedGraph) else host_graph(as_graph(graph))
        size = edges.num_nodes
        tails, heads, weights = map(np.asarray, (edges.tails, edges.heads, edges.weights))
    x = real_array(x, "The entries of x")
    if x.shape != (size,) or not np.isfinite(x).all():
        raise InputError(f"x must hold a finite value for each of the {size} nodes, but its shape is {x.shape}.")
    signs = np.sign(x) * (np.abs(x) > tol * np.abs(x).max())
    joined = signs[tails] * signs[heads] * weights > 0
    groups = linked_groups(tails[joined], heads[joined], size)[1]
    _, firsts, numbers = np.unique(groups[signs != 0], return_index=True, return_inverse=True)
    labels = np.full(size, -1)
    labels[signs != 0] = np.argsort(np.argsort(firsts))[numbers]
    return labels
