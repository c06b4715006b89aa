"""The graph that resembles an operator: it preconditions B' C B, and tells which nodes nothing holds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, EdgeVector, NodeVector, gather, namespace, resized, scatter_add, without_tangents
from plapjax.operators.base import Cover
from plapjax.operators.graph import Graph
from plapjax.operators.paths import reaches_ground
from plapjax.operators.restriction import GroundedGraph, component_labels, with_ground_load


def _grounded(tails: Array, heads: Array, conductance: Array, size: int) -> Graph:
    """A link that conducts nothing, or joins two held nodes, becomes a spare edge."""
    used = (conductance > 0) & (tails != heads)
    return GroundedGraph(tails * used, heads * used, conductance * used, size)


class Links(NamedTuple):
    """Link `slots[k]` gets `shares[k]` times the conductance of cell `owners[k]`. The node after the last is held.

    With `negative`, the graph is the double cover: each node has an opposite, which its negative links lead to.
    """

    tails: Int[Array, " links"]
    heads: Int[Array, " links"]
    slots: Int[Array, " parts"]
    owners: Int[Array, " parts"]
    shares: Float[Array, " parts"]
    negative: Bool[Array, " links"] | None = None

    def with_ground(self, size: int, cells: int) -> "Links":
        """With a link from each node to the held one, for as many further cells."""
        nodes = np.arange(size, dtype=np.int32)
        added = nodes, np.full(size, size, np.int32), len(self.tails) + nodes, cells + nodes, np.ones(size), nodes < 0
        pairs = zip(self, added, strict=True)
        return Links._make(None if old is None else namespace(old).concatenate([old, new]) for old, new in pairs)

    def scaled(self, x: NodeVector) -> "Links":
        """Each link times the values at its two ends."""
        values = resized(x, len(x) + 1)
        products = gather(values, self.tails) * gather(values, self.heads)
        return self._replace(shares=self.shares * gather(products, self.slots))

    def cover(self, free: Bool[Array, " nodes"], conductance: EdgeVector) -> Cover:
        xp = namespace(free, conductance, self.tails, self.shares)
        size = len(free)
        parts = without_tangents(self.shares) * gather(conductance, self.owners)
        conductance = scatter_add(self.slots, parts, len(self.tails))
        places = xp.append(free * np.arange(1, size + 1, dtype=np.int32), np.int32(0))
        tails = gather(places, self.tails)
        heads = gather(places, self.heads)
        if self.negative is None:
            graph = _grounded(tails, heads, conductance, size + 1)
            return Cover(graph, graph.weights, with_ground_load, lambda x: x[1:] - x[0])

        def sheet(ends: Array, opposite: Array | bool) -> Array:
            return xp.where(opposite & (ends > 0), ends + size, ends)

        tails = xp.concatenate([tails, sheet(tails, True)])
        heads = xp.concatenate([sheet(heads, self.negative), sheet(heads, ~self.negative)])
        graph = _grounded(tails, heads, xp.tile(conductance, 2), 2 * size + 1)

        def lift(load: NodeVector) -> NodeVector:
            return namespace(load).concatenate([0 * load[:1], load, -load])

        return Cover(graph, graph.weights, lift, lambda x: (x[1 : size + 1] - x[size + 1 :]) / 2)

    def loose_parts(self, free: Bool[Array, " nodes"], weights: EdgeVector) -> tuple[Bool[Array, " nodes"], NodeVector]:
        """The nodes on which some null vector is not zero, and the one null vector that is 1 at node 0, or zero."""
        size = len(free)
        graph = self.cover(free, without_tangents(weights)).graph
        labels = component_labels(graph, graph.edge_mask)
        own = labels[1 : size + 1]
        loose = free & ~reaches_ground(graph, graph.edge_mask)[1 : size + 1]
        null = 1.0 * (own == own[0])
        if self.negative is not None:  # an odd cycle joins a node to its opposite
            opposite = labels[size + 1 :]
            loose &= own != opposite
            null -= own == opposite[0]
        return loose, null * loose
