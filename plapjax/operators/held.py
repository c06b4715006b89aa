"""A graph with held nodes, and the numbering that leaves out the nodes which a solve does not need."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Int

from plapjax._arrays import Array, EdgeEnds, EdgeVector, NodeVector, gather, namespace, resized
from plapjax._tracing import is_traced
from plapjax.operators.base import Cover
from plapjax.operators.graph import Graph, NodeMap
from plapjax.operators.links import grounded_cover
from plapjax.operators.null_spaces import NullSpace, Trivial
from plapjax.operators.padding import size_class
from plapjax.operators.paths import reaches_held


class HeldGraph(Graph):
    """Only the `free` nodes move. Node 0 is held at 0 in every problem, so a potential is an edge to it.

    The free nodes are among the next `room`, so that a dense factor need not cover the others.
    """

    free: Bool[Array, " nodes"] = eqx.field(kw_only=True)
    room: int = eqx.field(kw_only=True, static=True)

    __hash__ = Graph.__hash__

    @property
    def null_space(self) -> NullSpace:
        return Trivial(self.free)

    @property
    def most_free(self) -> int:
        return self.room

    @property
    def front(self) -> Self:
        size = self.room + 1
        tails, heads = (ends * (ends < size) for ends in (self.tails, self.heads))
        return self.rebuilt(tails, heads, self.weights, lambda x: x[:size], num_nodes=size)

    def in_size_class(self) -> Self:
        room, edges = size_class(self.room, self.num_edges)
        nodes = size_class(self.num_nodes - 1, edges)[0]
        return replace(self.padded(nodes + 1, edges), room=room)

    def rebuilt(self, tails: EdgeEnds, heads: EdgeEnds, weights: EdgeVector, move: NodeMap, **fields: Any) -> Self:
        return super().rebuilt(tails, heads, weights, move, free=move(self.free), **fields)

    def holding(self, held: Bool[Array, " nodes"], potential: NodeVector | None = None) -> Self:
        free = self.free & ~held
        alive = self.cell_max(free)
        tails = self.tails * alive
        heads = self.heads * alive
        weights = namespace(alive, self.weights).where(alive, self.weights, 0.0)
        if potential is not None:
            ends = free[1:] * np.arange(1, self.num_nodes, dtype=np.int32)
            tails = resized(tails, len(tails) + len(ends))
            heads = namespace(heads, ends).concatenate([heads, ends])
            xp = namespace(weights, potential, free)
            weights = xp.concatenate([weights, xp.where(free, potential, 0.0)[1:]])
        return replace(self, tails=tails, heads=heads, weights=weights, free=free)

    def cover(self, conductance: EdgeVector) -> Cover:
        return grounded_cover(self.tails, self.heads, conductance, self.free)

    def loose_nodes(self) -> Bool[Array, " nodes"]:
        return ~reaches_held(self, self.weights > 0)


class Numbering(NamedTuple):
    """`nodes` has the old number of each new node, and `places` the new number of each old one.

    A number past the end stands for no node, whose values are zero.
    """

    nodes: Int[Array, " new"]
    places: Int[Array, " old"]

    @classmethod
    def of_order(cls, nodes: Int[Array, " nodes"]) -> "Numbering":
        return cls(nodes, namespace(nodes).argsort(nodes))

    def inward(self, x: Array) -> Array:
        """Values on the old nodes, along the last axis, as values on the new."""
        return gather(resized(x, len(self.places) + 1), self.nodes)

    def outward(self, x: Array) -> Array:
        return gather(resized(x, len(self.nodes) + 1), self.places)


def _restricted(graph: Graph, kept: Array, first: Array, stays: Array, added: int) -> tuple[Graph, Numbering]:
    """After the `added` nodes come the `kept` ones, led by the `first`. Under a trace, what goes leaves spare ones."""
    xp = namespace(kept, stays, graph.tails)
    size = xp.sum(kept, dtype=np.int32) + added
    is_padded = is_traced((stays, size))
    room = graph.num_nodes + added if is_padded else int(size)
    ranks = xp.where(first, xp.cumsum(first), first.sum() + xp.cumsum(kept & ~first)).astype(np.int32)
    places = xp.where(kept, ranks + (added - 1), room)
    order = xp.argsort(places, stable=True)[: room - added]
    nodes = xp.concatenate([np.full(added, graph.num_nodes), xp.where(gather(kept, order), order, graph.num_nodes)])
    tails, heads = (gather(places * kept, ends) * stays for ends in (graph.tails, graph.heads))
    if is_padded:
        return Graph(tails, heads, xp.where(stays, graph.weights, 0.0), room, None, size), Numbering(nodes, places)
    edges = np.flatnonzero(stays)
    return Graph(tails[edges], heads[edges], graph.weights[edges], room), Numbering(nodes, places)


def induced(graph: Graph, kept: Bool[Array, " nodes"]) -> tuple[Graph, Numbering]:
    return _restricted(graph, kept, kept, gather(kept, graph.tails) & gather(kept, graph.heads) & graph.edge_mask, 0)


def trimmed(graph: Graph, held: Bool[Array, " nodes"], have_values: bool) -> tuple[HeldGraph, Numbering]:
    """Without the held nodes that no free one can tell from node 0, so that a solve costs what its free nodes do."""
    free = ~held & graph.node_mask
    stays = graph.cell_max(free) & graph.edge_mask
    kept = free | (graph.incident_sum(1.0 * stays) > 0) if have_values else free
    part, numbering = _restricted(graph, kept, free, stays, 1)
    room = part.num_nodes - 1 if is_traced(part._size) else int(free.sum())
    fields = part.tails, part.heads, part.weights, part.num_nodes, None, part._size
    return HeldGraph(*fields, free=numbering.inward(free), room=room), numbering
