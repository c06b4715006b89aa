"""Many graphs as one pytree."""

from collections.abc import Iterable
from typing import Any

import jax

from plapjax._arrays import namespace
from plapjax.data.objects import as_graph, is_graph
from plapjax.errors import InputError
from plapjax.operators.graph import Graph, Unnamed
from plapjax.operators.operand import names_or_indices
from plapjax.operators.padding import size_class


def stack(graphs: Iterable[Any]) -> Graph:
    """One pytree from graphs of any sizes, to map over with `vmap`, `lax.map` or `shard_map`.

    Every array has a leading axis of graphs, and is padded to the size class of the largest. `node_mask` and
    `edge_mask` mark the real entries, which come first and in their own order. Names stay with the original graphs.

    Args:
        graphs: a list of them.

    Example:
        >>> pl.stack([nx.path_graph(3), nx.cycle_graph(9)])
        Graph(batch=(2,), nodes=16, edges=32)
    """
    if is_graph(graphs) or not isinstance(graphs, Iterable):
        raise InputError(f"stack takes a list of graphs, not one {type(graphs).__name__}.")
    members = [as_graph(graph) for graph in graphs]
    if not members:
        raise InputError("stack needs at least one graph.")
    shape = size_class(max(graph.num_nodes for graph in members), max(graph.num_edges for graph in members))
    batch = jax.tree.map(lambda *leaves: namespace(*leaves).stack(leaves), *(graph.padded(*shape) for graph in members))
    if all(list(names_or_indices(graph)) == list(range(graph.num_nodes)) for graph in members):
        return batch
    return Unnamed(batch.tails, batch.heads, batch.weights, batch.num_nodes, None, batch._size)
