"""Boruvka's merging, in arrays of fixed shapes: each part joins the neighbour across its heaviest edge."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import (
    Array,
    Count,
    EdgeEnds,
    EdgeVector,
    Flag,
    NodeVector,
    gather,
    namespace,
    scatter_add,
    scatter_max,
)
from plapjax._loops import while_loop
from plapjax.operators.graph import Graph

JITTER = 0.3  # of a weight. Along equal or slowly rising weights, parts would join in long chains.


class Merging(NamedTuple):
    """`parent` is the new number of each part. `absorbed` marks the parts that joined another."""

    parent: Int[Array, " parts"]
    absorbed: Bool[Array, " parts"]


class _Pointers(NamedTuple):
    targets: Int[Array, " parts"]
    moving: Flag


def edge_ranks(weights: EdgeVector) -> Int[Array, " edges"]:
    """The leading bits of the weights, which order as they do, and leave room for a node's number. 0 stays 0."""
    xp = namespace(weights)
    counts = xp.arange(len(weights), dtype=float)
    bits = (weights * (1 - JITTER * ((counts * counts * (5**0.5 / 2)) % 1))).view(np.int64)
    return xp.where(weights > 0, ((bits >> 32) + 1) << 32, 0)


def merge_round(tails: EdgeEnds, heads: EdgeEnds, ranks: Int[Array, " edges"], measure: NodeVector) -> Merging:
    """The edges join parts. Of two parts that choose each other, the one of less `measure` is absorbed."""
    xp = namespace(ranks)
    ranks = ranks * (tails != heads)
    own = xp.arange(len(measure), dtype=np.int32)
    best = scatter_max(scatter_max(xp.zeros(len(own), np.int64), tails, ranks | heads), heads, ranks | tails)
    partner = xp.where(best >> 32 > 0, (best & 0xFFFFFFFF).astype(np.int32), own)
    rival = gather(measure, partner)
    is_root = (gather(partner, partner) == own) & (
        (measure > rival) | ((measure == rival) & (own <= partner)) | (partner == own)
    )

    def jump(old: _Pointers) -> _Pointers:
        targets = gather(old.targets, old.targets)
        return _Pointers(targets, (targets != old.targets).any())

    roots = while_loop(xp, lambda state: state.moving, jump, _Pointers(xp.where(is_root, own, partner), True)).targets
    return Merging(roots, ~is_root)


class Bottlenecks(NamedTuple):
    """`ratios` are the lowest of cut over measure among the parts, in order: the scales of the lowest eigenvalues."""

    ratios: Float[Array, " count"]
    connected: Flag


class _Sweep(NamedTuple):
    tails: EdgeEnds
    heads: EdgeEnds
    measure: NodeVector
    ratios: Float[Array, " count"]
    parts: Count
    going: Flag


def bottlenecks(graph: Graph, measure: NodeVector, count: int) -> Bottlenecks:
    """Merge until no edge is left. A group that only light edges leave is one of the parts on the way."""
    xp = namespace(graph.weights)
    size = graph.num_nodes
    weights = xp.where(xp.isfinite(graph.weights), graph.weights, 0.0)
    ranks = edge_ranks(weights)
    total = measure.sum()

    def merge(old: _Sweep) -> _Sweep:
        leaving = weights * (old.tails != old.heads)
        cuts = scatter_add(xp.concatenate([old.tails, old.heads]), xp.tile(leaving, 2), size)
        parent, absorbed = merge_round(old.tails, old.heads, ranks, old.measure)
        smaller = xp.minimum(old.measure, total - old.measure)
        ratios = xp.append(
            old.ratios, xp.where(absorbed & (smaller > 0), cuts / xp.where(smaller > 0, smaller, 1), xp.inf)
        )
        lowest = ratios.min(keepdims=True) if count == 1 else xp.sort(ratios)[:count]
        parts = old.parts - absorbed.sum()
        merged = scatter_add(parent, old.measure, size)
        return _Sweep(
            gather(parent, old.tails), gather(parent, old.heads), merged, lowest, parts, absorbed.any() & (parts > 1)
        )

    tails, heads = (xp.asarray(ends, np.int32) for ends in (graph.tails, graph.heads))
    first = _Sweep(
        tails, heads, xp.nan_to_num(measure), xp.full(count, np.inf), xp.asarray(graph.node_mask.sum()), True
    )
    end = while_loop(xp, lambda state: state.going, merge, first)
    return Bottlenecks(end.ratios, end.parts == 1)
