"""Carry every node's measure along a tree of shortest paths."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.heap import drop_first, push
from plapjax.clustering.discrete.kernel import kernel


class Tree(NamedTuple):
    """For each node: its parent, the edge to it, and the measure that this carries. The root is its own parent."""

    root: int
    parents: Int[np.ndarray, " nodes"]
    edges: Int[np.ndarray, " nodes"]
    loads: Float[np.ndarray, " nodes"]


@kernel
def shortest_path_tree(
    csr: CsrGraph, edge_of_arc: Int[np.ndarray, " arcs"], lengths: Float[np.ndarray, " arcs"], start: int
) -> Tree:
    """Dijkstra's tree from `start` in a connected graph, rooted at its centroid, where every load is least."""
    size = len(csr.measure)
    distances = np.full(size, np.inf)
    parents = np.arange(size)
    edges = np.zeros(size, np.int64)
    order = np.empty(size, np.int64)
    keys = np.empty(len(lengths) + 1)
    items = np.empty(len(lengths) + 1, np.int64)
    distances[start] = 0.0
    push(keys, items, 0, 0.0, start)
    waiting = 1
    reached = 0
    while waiting:
        distance, node = keys[0], items[0]
        waiting -= 1
        drop_first(keys, items, waiting)
        if distance > distances[node]:
            continue
        order[reached] = node
        reached += 1
        for arc in range(csr.starts[node], csr.starts[node + 1]):
            other = csr.neighbours[arc]
            if distance + lengths[arc] < distances[other]:
                distances[other] = distance + lengths[arc]
                parents[other] = node
                edges[other] = edge_of_arc[arc]
                push(keys, items, waiting, distances[other], other)
                waiting += 1

    below = csr.measure.copy()
    for node in order[:0:-1]:
        below[parents[node]] += below[node]
    # The nodes with over half of the measure below them are the path from the start to the centroid.
    on_path = below > 0.5000001 * below[start]
    loads = csr.measure.copy()
    for node in order[:0:-1]:
        if not on_path[node]:
            loads[parents[node]] += loads[node]
    root = start
    for node in order[1:]:  # summing along the reversed path, where a subtraction would lose the small measures
        if on_path[node]:
            parents[root] = node
            edges[root] = edges[node]
            loads[node] += loads[root]
            root = node
    parents[root] = root
    loads[root] = 0.0
    return Tree(root, parents, edges, loads)
