"""Padding to a few sizes, so that graphs share compiled programs and batches."""

from functools import singledispatch

import numpy as np

from plapjax._arrays import is_traced, namespace, resized, to_host
from plapjax.operators.base import AbstractOperator
from plapjax.operators.graph import Graph, bare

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
