"""Parts of a graph, also under a trace: a component, or the nodes that a boundary leaves free."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from plapjax._arrays import Array, EdgeVector, Flag, NodeVector, gather, is_traced, namespace, resized, while_loop
from plapjax.operators.base import Cover
from plapjax.operators.graph import Graph
from plapjax.operators.null_spaces import NullSpace, Trivial
from plapjax.operators.topology import linked_groups


class GroundedGraph(Graph):
    """Node 0 is the ground, where every vector is 0. It stands for all held nodes, so edges may be parallel."""

    __hash__ = Graph.__hash__

    @property
    def null_space(self) -> NullSpace:
        return Trivial(self.node_mask & (np.arange(self.num_nodes) > 0))

    @property
    def most_free(self) -> int:
        return self.num_nodes - 1

    def cover(self, conductance: EdgeVector) -> Cover:
        """The ground takes up the load of all other nodes."""
        return Cover(self, conductance, lambda load: with_ground_load(load[1:]), lambda x: x - x[0])


def with_ground_load(load: NodeVector) -> NodeVector:
    return namespace(load).concatenate([-load.sum(keepdims=True), load])


class Restriction(NamedTuple):
    """A `graph` on the `kept` nodes of another.

    `places` has the new number of each old node, and `nodes` and `edges` the old number of each new one.
    """

    graph: Graph
    kept: Bool[Array, " old"]
    places: Int[Array, " old"]
    nodes: Int[Array, " new"]
    edges: Int[Array, " edges"]

    def inward(self, x: Array) -> Array:
        """Values on the old nodes, along the last axis, as values on the new."""
        return self.graph.on_nodes(namespace(x, self.nodes).take(x, self.nodes, axis=-1))

    def outward(self, x: Array) -> Array:
        """The reverse, with zeros on the nodes that were not kept."""
        xp = namespace(x, self.places)
        return xp.where(self.kept, xp.take(x, self.places, axis=-1), 0.0)


def restricted(graph: Graph, kept: Bool[Array, " nodes"], grounded: bool, same_shape: bool = False) -> Restriction:
    """If `grounded`, the other nodes become the ground. Otherwise their edges go too.

    With `same_shape`, or under a trace, what goes leaves spare nodes and edges.
    """
    xp = namespace(kept, graph.tails, graph._size)
    kept = kept & graph.free_nodes
    places = xp.where(kept, xp.cumsum(kept, dtype=np.int32) - (not grounded), 0)
    at_tail = xp.take(kept, graph.tails)
    at_head = xp.take(kept, graph.heads)
    stays = (at_tail | at_head if grounded else at_tail & at_head) & graph.edge_mask
    nodes = xp.argsort(~kept, stable=True)[: graph.most_free]
    if grounded:
        nodes = xp.concatenate([nodes[:1], nodes])
    size = kept.sum(dtype=np.int32) + grounded
    kind = GroundedGraph if grounded else Graph
    tails, heads = (xp.where(stays, xp.take(places, ends), 0) for ends in (graph.tails, graph.heads))
    if same_shape or is_traced((stays, size)):
        edges = np.arange(graph.num_edges)
        weights = namespace(stays, graph.weights).where(stays, graph.weights, 0.0)
        return Restriction(kind(tails, heads, weights, len(nodes), None, xp.asarray(size)), kept, places, nodes, edges)
    edges = np.flatnonzero(stays)
    part = kind(tails[edges], heads[edges], graph.weights[edges], int(size))
    return Restriction(part, kept, places, nodes[:size], edges)


def with_potential(graph: Graph, potential: NodeVector) -> Graph:
    """A potential is an edge from each node of a grounded graph to the ground. These edges come last."""
    xp = namespace(graph.tails, graph._size)
    heads = xp.where(graph.node_mask, np.arange(graph.num_nodes, dtype=np.int32), 0)[1:]
    tails = resized(graph.tails, graph.num_edges + len(heads))
    weights = namespace(graph.weights, potential).concatenate([graph.weights, potential[1:]])
    return GroundedGraph(tails, xp.concatenate([graph.heads, heads]), weights, graph.num_nodes, None, graph._size)


class _Hooking(NamedTuple):
    labels: Int[Array, " nodes"]
    changed: Flag


def component_labels(graph: Graph, through: Bool[Array, " edges"]) -> Int[Array, " nodes"]:
    """Numbers below that of the nodes, which rise with each component's first node. The ground joins nothing."""
    free = graph.free_nodes
    through = through & gather(free, graph.tails) & gather(free, graph.heads)
    if not is_traced((through, graph.tails)):
        return linked_groups(graph.tails[through], graph.heads[through], graph.num_nodes)[1]
    tails = jnp.where(through, graph.tails, 0)
    heads = jnp.where(through, graph.heads, 0)

    def hook(old: _Hooking) -> _Hooking:
        one = old.labels[tails]
        other = old.labels[heads]
        labels = jnp.asarray(old.labels).at[jnp.maximum(one, other)].min(jnp.minimum(one, other))
        labels = labels[labels]
        return _Hooking(labels, (labels != old.labels).any())

    # Under `shard_map` the state must differ between devices from the start, as the edges do.
    first = _Hooking(jnp.arange(graph.num_nodes) + 0 * tails[0], tails[0] >= 0)
    return while_loop(jnp, lambda state: state.changed, hook, first).labels
