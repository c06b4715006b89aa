"""A numbering that the graph itself decides, by colour refinement. Renumbered graphs then give the same arrays."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int, UInt64

from plapjax._arrays import Array, Count, Flag, NodeVector, namespace, scatter_add, scrambled
from plapjax._loops import while_loop
from plapjax.operators.graph import Graph
from plapjax.operators.held import Numbering


class _Colouring(NamedTuple):
    colours: UInt64[Array, " nodes"]
    shared: Bool[Array, " nodes"]
    classes: Count
    changed: Flag


def _coloured(graph: Graph, colours: Array, classes_before: Count) -> _Colouring:
    alike = colours == colours[:, None]
    classes = (~namespace(colours).triu(alike, 1).any(axis=0)).sum()
    return _Colouring(colours, (alike.sum(axis=0) > 1) & graph.free_nodes, classes, classes > classes_before)


def _refined(graph: Graph, colours: Array, labels: UInt64[Array, " edges"]) -> _Colouring:
    """Mix each node's colour with those of its neighbours and edges, until no class splits."""
    xp = namespace(colours)

    def messages(colours: Array, senders: Array, receivers: Array) -> NodeVector:
        # Forty bits, so that their sums are exact in any order.
        sent = (scrambled(colours[senders] + labels) >> np.uint64(24)).astype(float)
        return scatter_add(receivers, xp.where(graph.edge_mask, sent, 0.0), graph.num_nodes)

    def refine(old: _Colouring) -> _Colouring:
        heard = messages(old.colours, graph.tails, graph.heads) + messages(old.colours, graph.heads, graph.tails)
        return _coloured(graph, scrambled(scrambled(old.colours) + heard.astype(np.uint64)), old.classes)

    return while_loop(xp, lambda state: state.changed, refine, _coloured(graph, colours, 0))


def _canonical_order(graph: Graph, measure: NodeVector | None) -> Int[Array, " nodes"]:
    """The old number of each new node. Held nodes come first, and spare ones last. It needs n^2 memory.

    Nodes that refinement cannot tell apart are taken as symmetric, which fails only on some regular graphs.
    """
    xp = namespace(graph.weights)
    kinds = xp.asarray(2 * ~graph.node_mask + graph.free_nodes, np.uint64)
    # The edges decide before their weights, so that a step of training changes the order little.
    by_edges = _refined(graph, kinds, xp.zeros(graph.num_edges, np.uint64)).colours
    labels = scrambled(graph.weights.view(np.uint64))
    # A measure may be a sum, such as the degrees, whose last bits depend on the numbering.
    colours = by_edges if measure is None else by_edges + scrambled(measure.view(np.uint64) >> np.uint64(28))

    def single_out(old: _Colouring) -> _Colouring:
        node = xp.argmin(xp.where(old.shared, old.colours, ~np.uint64(0)))
        return _refined(graph, old.colours + (xp.arange(graph.num_nodes) == node).astype(np.uint64), labels)

    end = while_loop(xp, lambda state: state.shared.any(), single_out, _refined(graph, colours, labels))
    return xp.lexsort((end.colours, by_edges, kinds))


def canonical(graph: Graph, measure: NodeVector | None) -> tuple[Graph, Numbering]:
    """With each node at its new place, and the edges in lexical order again."""
    numbering = Numbering.of_order(_canonical_order(graph, measure))
    places = numbering.places
    xp = namespace(graph.weights)
    tails = xp.minimum(places[graph.tails], places[graph.heads]) * graph.edge_mask
    heads = xp.maximum(places[graph.tails], places[graph.heads]) * graph.edge_mask
    edges = xp.lexsort((graph.weights, heads, tails, ~graph.edge_mask))
    ends = tails[edges].astype(graph.tails.dtype), heads[edges].astype(graph.tails.dtype)
    return graph.rebuilt(*ends, graph.weights[edges], numbering.inward), numbering
