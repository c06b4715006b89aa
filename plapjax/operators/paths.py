"""How the free nodes of a graph hang on the held ones: by which paths, and at what distance."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Int
from scipy.sparse.csgraph import dijkstra

from plapjax._arrays import Array, EdgeVector, Flag, NodeVector, gather, namespace, scatter_max
from plapjax._loops import while_loop
from plapjax.operators.components import Components
from plapjax.operators.graph import Graph

TIE_RESOLUTION = 100.0  # a tie is found to within this factor


def reaches_held(graph: Graph, through: Bool[Array, " edges"]) -> Bool[Array, " nodes"]:
    """The nodes from which a path of these edges leads to a held one. Held and spare nodes count as well."""
    parts = Components.of(graph, through)
    anchored = parts.sum_of_edges(1.0 * (through & graph.cell_max(~graph.free_nodes))) > 0
    return anchored[parts.of_nodes] | ~graph.free_nodes


class HangingGroups(NamedTuple):
    """An edge that is `leaving` a group belongs to it, and leads to the node `outer`."""

    groups: Components
    leaving: Bool[Array, " edges"]
    outer: Int[Array, " edges"]


def hanging_groups(graph: Graph, inside: Bool[Array, " nodes"], links: Bool[Array, " edges"]) -> HangingGroups:
    """The groups that the `links` join the nodes `inside` into."""
    xp = namespace(inside, links, graph.tails)
    from_tail = gather(inside, graph.tails)
    from_head = gather(inside, graph.heads)
    labels = graph.component_labels(inside, links)
    groups = Components(labels, gather(labels, xp.where(from_tail, graph.tails, graph.heads)))
    return HangingGroups(groups, links & (from_tail != from_head), xp.where(from_tail, graph.heads, graph.tails))


class HeaviestPaths(NamedTuple):
    """For each node: its `tie`, a lower estimate of the lightest edge on its heaviest path to a held node, and the
    `value` at the end of that path."""

    tie: NodeVector
    value: NodeVector
    reached: Bool[Array, " nodes"]


def heaviest_paths(graph: Graph, weights: EdgeVector, values: NodeVector) -> HeaviestPaths:
    """`values` are those of the held nodes, and 0 elsewhere. A node without a path keeps zeros."""
    xp = namespace(weights, values)

    def heaviest_way_in(reached: Array) -> Array:
        return xp.where(reached[graph.tails] != reached[graph.heads], weights, 0.0).max()

    def lower_the_threshold(old: HeaviestPaths) -> HeaviestPaths:
        threshold = heaviest_way_in(old.reached) / TIE_RESOLUTION
        groups, leaving, outer = hanging_groups(graph, ~old.reached, weights > threshold)
        value = groups.max_of_edges(xp.where(leaving, old.value[outer], -np.inf), -np.inf)[groups.of_nodes]
        new = ~old.reached & (value != -np.inf)
        return HeaviestPaths(xp.where(new, threshold, old.tie), xp.where(new, value, old.value), old.reached | new)

    def unfinished(state: HeaviestPaths) -> Flag:
        heaviest = heaviest_way_in(state.reached)
        return (heaviest > 0) & (heaviest < np.inf)

    first = HeaviestPaths(xp.zeros(graph.num_nodes), xp.asarray(values, float), xp.asarray(~graph.free_nodes))
    return while_loop(xp, unfinished, lower_the_threshold, first)


class _Relaxation(NamedTuple):
    distances: NodeVector
    changed: Flag


def distances(graph: Graph, lengths: EdgeVector) -> NodeVector:
    """For each node, the length of a path to a held one. On the host it is the shortest, and compiled nearly so."""
    xp = namespace(lengths)
    start = xp.where(graph.free_nodes, np.inf, 0.0)
    if xp is np:
        return _by_dijkstra(graph, lengths)
    ends = xp.concatenate([graph.tails, graph.heads])
    others = xp.concatenate([graph.heads, graph.tails])

    def relax(old: _Relaxation) -> _Relaxation:
        new = -scatter_max(-old.distances, ends, -(gather(old.distances, others) + xp.tile(lengths, 2)))
        return _Relaxation(new, (new < old.distances / 2).any())

    return while_loop(xp, lambda state: state.changed, relax, _Relaxation(start, True)).distances


def _by_dijkstra(graph: Graph, lengths: EdgeVector) -> NodeVector:
    """The matrix is built by hand, since SciPy would add up parallel edges."""
    order = np.argsort(graph.tails, stable=True)
    starts = np.searchsorted(graph.tails[order], np.arange(graph.num_nodes + 1)).astype(np.int32)
    entries = lengths[order], graph.heads[order].astype(np.int32), starts
    matrix = scipy.sparse.csr_array(entries, shape=(graph.num_nodes,) * 2)
    return dijkstra(matrix, directed=False, indices=np.flatnonzero(~graph.free_nodes), min_only=True)
