"""How the free nodes of a grounded graph hang on the ground: their components, bottlenecks and distances."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Int
from scipy.sparse.csgraph import dijkstra

from plapjax._arrays import Array, EdgeVector, Flag, NodeVector, gather, namespace, scatter_add, scatter_max, while_loop
from plapjax.operators.graph import Graph
from plapjax.operators.restriction import component_labels

TIE_RESOLUTION = 100.0  # a tie is found to within this factor


def touches_ground(graph: Graph) -> Bool[Array, " edges"]:
    return (graph.tails == 0) != (graph.heads == 0)


class Components(NamedTuple):
    """A label for each node and edge. An edge to the ground belongs to its free end.

    Its reductions give an entry for each label, so that `result[of_nodes]` spreads them again.
    """

    of_nodes: Int[Array, " nodes"]
    of_edges: Int[Array, " edges"]

    @classmethod
    def of(cls, graph: Graph, through: Bool[Array, " edges"]) -> "Components":
        labels = component_labels(graph, through)
        return cls(labels, gather(labels, namespace(graph.tails).maximum(graph.tails, graph.heads)))

    def max_of_nodes(self, values: NodeVector, least: float = 0.0) -> NodeVector:
        return scatter_max(np.full(len(self.of_nodes), least), self.of_nodes, values)

    def max_of_edges(self, values: EdgeVector, least: float = 0.0) -> NodeVector:
        return scatter_max(np.full(len(self.of_nodes), least), self.of_edges, values)

    def sum_of_nodes(self, values: NodeVector) -> NodeVector:
        return scatter_add(self.of_nodes, values, len(self.of_nodes))

    def sum_of_edges(self, values: EdgeVector) -> NodeVector:
        return scatter_add(self.of_edges, values, len(self.of_nodes))


def reaches_ground(graph: Graph, through: Bool[Array, " edges"]) -> Bool[Array, " nodes"]:
    """The nodes from which a path of these edges leads to the ground. The ground and spare nodes count as well."""
    parts = Components.of(graph, through)
    anchored = parts.sum_of_edges(1.0 * (through & touches_ground(graph))) > 0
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
    labels = component_labels(graph, links & from_tail & from_head)
    groups = Components(labels, gather(labels, xp.where(from_tail, graph.tails, graph.heads)))
    return HangingGroups(groups, links & (from_tail != from_head), xp.where(from_tail, graph.heads, graph.tails))


class HeaviestPaths(NamedTuple):
    """For each node: its `tie`, a lower estimate of the lightest edge on its heaviest path to the ground, and the
    `value` at the end of that path."""

    tie: NodeVector
    value: NodeVector
    reached: Bool[Array, " nodes"]


def heaviest_paths(graph: Graph, weights: EdgeVector, values: EdgeVector) -> HeaviestPaths:
    """`values` has one for each edge to the ground. A node without a path keeps zeros."""
    xp = namespace(weights, values)

    def heaviest_way_in(reached: Array) -> Array:
        return xp.where(reached[graph.tails] != reached[graph.heads], weights, 0.0).max()

    def lower_the_threshold(old: HeaviestPaths) -> HeaviestPaths:
        threshold = heaviest_way_in(old.reached) / TIE_RESOLUTION
        groups, leaving, outer = hanging_groups(graph, ~old.reached, weights > threshold)
        offered = xp.where(outer == 0, values, old.value[outer])
        value = groups.max_of_edges(xp.where(leaving, offered, -np.inf), -np.inf)[groups.of_nodes]
        new = ~old.reached & (value != -np.inf)
        return HeaviestPaths(xp.where(new, threshold, old.tie), xp.where(new, value, old.value), old.reached | new)

    def unfinished(state: HeaviestPaths) -> Flag:
        heaviest = heaviest_way_in(state.reached)
        return (heaviest > 0) & (heaviest < np.inf)

    first = HeaviestPaths(xp.zeros(graph.num_nodes), xp.zeros(graph.num_nodes), xp.asarray(~graph.free_nodes))
    return while_loop(xp, unfinished, lower_the_threshold, first)


class _Relaxation(NamedTuple):
    distances: NodeVector
    changed: Flag


def distances(graph: Graph, lengths: EdgeVector) -> NodeVector:
    """For each node, the length of a path to the ground. On the host it is the shortest, and compiled nearly so."""
    xp = namespace(lengths)
    start = xp.where(graph.free_nodes, np.inf, 0.0)
    if xp is np:
        return np.minimum(start, _by_dijkstra(graph, lengths))
    ends = xp.concatenate([graph.tails, graph.heads])
    others = xp.concatenate([graph.heads, graph.tails])

    def relax(old: _Relaxation) -> _Relaxation:
        new = -scatter_max(-old.distances, ends, -(gather(old.distances, others) + xp.tile(lengths, 2)))
        return _Relaxation(new, (new < old.distances / 2).any())

    return while_loop(xp, lambda state: state.changed, relax, _Relaxation(start, True)).distances


def _by_dijkstra(graph: Graph, lengths: EdgeVector) -> NodeVector:
    """The matrix is built by hand, since SciPy would add up the parallel edges to the ground."""
    order = np.argsort(graph.tails, stable=True)
    starts = np.searchsorted(graph.tails[order], np.arange(graph.num_nodes + 1)).astype(np.int32)
    entries = lengths[order], graph.heads[order].astype(np.int32), starts
    return dijkstra(scipy.sparse.csr_array(entries, shape=(graph.num_nodes,) * 2), directed=False, indices=0)
