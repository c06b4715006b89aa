"""Padding to a few sizes, so that graphs share compiled programs and batches."""

from collections.abc import Iterable
from functools import singledispatch
from typing import Any

import jax
import numpy as np

from plapjax._arrays import is_traced, namespace, resized, to_host
from plapjax.errors import InputError
from plapjax.operators.base import AbstractOperator
from plapjax.operators.graph import Graph, Unnamed, as_graph, bare, is_graph, names_or_indices

FEWEST_NODES = 16
# Above these, padding to a power of two would cost more time than compiling does.
MOST_DOUBLED_NODES = 128
MOST_DOUBLED_EDGES = 1024


def _rounded_up(count: int, most_doubled: int) -> int:
    """The next power of two or, above `most_doubled`, the next of four even steps toward it."""
    power = 1 << (count - 1).bit_length()
    step = power if power <= most_doubled else power // 8
    return -(-count // step) * step


def size_class(nodes: int, edges: int) -> tuple[int, int]:
    nodes = _rounded_up(max(nodes, FEWEST_NODES), MOST_DOUBLED_NODES)
    return nodes, _rounded_up(max(edges, 2 * nodes), MOST_DOUBLED_EDGES)


def padded(graph: Graph, nodes: int, edges: int) -> Graph:
    """The graph without its names, filled up with spare nodes and edges."""
    graph = bare(graph)
    graph = graph if is_traced(graph) else to_host(graph)
    tails, heads = (resized(ends.astype(np.int32), edges) for ends in (graph.tails, graph.heads))
    size = graph.num_nodes if graph._size is None else graph._size
    weights = resized(graph.weights.astype(float), edges)
    return type(graph)(tails, heads, weights, nodes, None, namespace(size).asarray(size, np.int32))


@singledispatch
def in_size_class(operator: AbstractOperator) -> AbstractOperator:
    """Only graphs come in such numbers that they must share programs."""
    return operator


@in_size_class.register
def _(graph: Graph) -> Graph:
    nodes, edges = size_class(graph.most_free, graph.num_edges)
    return padded(graph, nodes + graph.num_nodes - graph.most_free, edges)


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
    batch = jax.tree.map(
        lambda *leaves: namespace(*leaves).stack(leaves), *(padded(graph, *shape) for graph in members)
    )
    if all(list(names_or_indices(graph)) == list(range(graph.num_nodes)) for graph in members):
        return batch
    return Unnamed(batch.tails, batch.heads, batch.weights, batch.num_nodes, None, batch._size)
