"""The graph that resembles an operator: it preconditions B' C B, and tells which nodes nothing holds."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, EdgeEnds, EdgeVector, NodeVector, gather, namespace, resized, scatter_add, set_at
from plapjax._tracing import without_tangents
from plapjax.operators.base import Cover
from plapjax.operators.components import linked_labels
from plapjax.operators.graph import Graph


def grounded_cover(
    tails: EdgeEnds,
    heads: EdgeEnds,
    conductance: EdgeVector,
    free: Bool[Array, " nodes"],
    negative: Array | None = None,
) -> Cover:
    """The graph of these links on the free nodes, with node 0 for all others, since its factor needs a Laplacian.

    With `negative`, it is the double cover: each node has an opposite, which its negative links lead to.
    """
    xp = namespace(free, conductance, tails)
    count = xp.sum(free, dtype=np.int32)
    places = free * xp.cumsum(free, dtype=np.int32)
    tails, heads = (gather(resized(places, len(free) + 1), ends) for ends in (tails, heads))
    if negative is None:
        graph = Graph(tails, heads, conductance * (tails != heads), len(free) + 1, None, count + 1)

        def lift(load: NodeVector) -> NodeVector:
            lifted = scatter_add(places, load, graph.num_nodes)
            return set_at(lifted, 0, -lifted[1:].sum())

        return Cover(graph, graph.weights, lift, lambda x: gather(x, places) - x[0])

    def sheet(ends: Array, opposite: Array | bool) -> Array:
        return xp.where(opposite & (ends > 0), ends + count, ends)

    opposites = sheet(places, True)
    tails = xp.concatenate([tails, sheet(tails, True)])
    heads = xp.concatenate([sheet(heads, negative), sheet(heads, ~negative)])
    graph = Graph(tails, heads, xp.tile(conductance, 2) * (tails != heads), 2 * len(free) + 1, None, 2 * count + 1)

    def lift_to_both(load: NodeVector) -> NodeVector:
        return scatter_add(places, load, graph.num_nodes) - scatter_add(opposites, load, graph.num_nodes)

    return Cover(graph, graph.weights, lift_to_both, lambda x: (gather(x, places) - gather(x, opposites)) / 2)


class Links(NamedTuple):
    """Link `slots[k]` gets `shares[k]` times the conductance of cell `owners[k]`. The node after the last is held."""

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
        parts = without_tangents(self.shares) * gather(conductance, self.owners)
        conductance = scatter_add(self.slots, parts, len(self.tails))
        used = conductance > 0
        negative = None if self.negative is None else self.negative & used
        return grounded_cover(self.tails * used, self.heads * used, conductance, free, negative)

    def loose_parts(self, free: Bool[Array, " nodes"], weights: EdgeVector) -> tuple[Bool[Array, " nodes"], NodeVector]:
        """The nodes on which some null vector is not zero, and the one null vector that is 1 at node 0, or zero."""
        graph = self.cover(free, without_tangents(weights)).graph
        labels = linked_labels(graph.tails, graph.heads, graph.edge_mask, graph.num_nodes)
        places = free * namespace(free).cumsum(free)
        own = gather(labels, places)
        loose = own != labels[0]
        null = 1.0 * (own == own[0])
        if self.negative is not None:  # an odd cycle joins a node to its opposite
            opposite = gather(labels, places + free * free.sum())
            loose &= own != opposite
            null -= own == opposite[0]
        return loose, null * loose
