"""Connected regions of a graph or a mesh: its largest component, and those on which a vector keeps its sign."""

from typing import Any

import numpy as np
from jaxtyping import Int

from plapjax._arrays import Labels
from plapjax._tracing import is_traced
from plapjax.data.objects import OperandLike, as_operand
from plapjax.errors import InputError
from plapjax.operators.components import linked_groups
from plapjax.operators.weights import real_array


def nodal_domains(graph: OperandLike, x: Any, *, tol: float = 1e-7) -> Labels:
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
    graph = as_operand(graph)._on_host()
    size = graph.num_nodes
    tails, heads, weights = graph._links_between_nodes()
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


def largest_piece(graph: OperandLike) -> tuple[Any, Int[np.ndarray, " kept"]]:
    """The largest component, and the original indices of its nodes."""
    graph = as_operand(graph)._on_host()
    tails, heads, weights = graph._links_between_nodes()
    count, groups = linked_groups(tails[weights != 0], heads[weights != 0], graph.num_nodes)
    if count <= 1:
        return graph, np.arange(graph.num_nodes)
    kept = groups == np.bincount(groups).argmax()
    note = f"kept the largest of {count} components: {kept.sum()} of {graph.num_nodes} nodes"
    return graph._part(kept, (*graph.notes, note)), np.flatnonzero(kept)


def largest_component(graph: Any) -> Any:
    """The component with the most nodes, under the same node names. A mesh keeps its coefficients and regions.

    Args:
        graph: a `Graph`, a NetworkX graph, a sparse adjacency matrix, a `SignedGraph` or a `Mesh`.

    Example:
        >>> pl.largest_component(nx.Graph([(0, 1), (2, 3), (3, 4)])).names
        [2, 3, 4]
    """
    return largest_piece(graph)[0]
