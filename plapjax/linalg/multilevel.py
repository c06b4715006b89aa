"""A preconditioner in JAX alone: diagonal scaling on nested parts, and an exact solve on the coarsest.

Jacobi alone fails, since the conductances span ten orders of magnitude. The parts follow the heaviest edges, so each
set of nodes that moves as one has an unknown of its own.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from plapjax._arrays import Array, NodeVector, gather, scatter_add
from plapjax._work import Work, add_work
from plapjax.linalg.boruvka import edge_ranks, merge_round
from plapjax.linalg.dense import Cholesky
from plapjax.linalg.krylov import Action
from plapjax.operators.base import Cover
from plapjax.operators.graph import Graph

COARSEST = 48  # parts, up to which LAPACK keeps to one thread, and so out of XLA's way
SHRINKAGE = 2.0, 3.0  # of the room for parts, in the first round and later. Parts beyond the room share unknowns.


class Hierarchy(NamedTuple):
    """`parents[l]` leads from level l to the next. An edge runs between parts on the levels up to its `span`."""

    parents: Int[Array, "levels nodes"]
    parts: Int[Array, "levels nodes"]
    spans: Int[Array, " edges"]


def _rooms(size: int) -> list[int]:
    rooms = [size, math.ceil(size / SHRINKAGE[0])]
    while rooms[-1] > COARSEST:
        rooms.append(max(COARSEST, math.ceil(rooms[-1] / SHRINKAGE[1])))
    return rooms


def hierarchy(cover: Cover) -> Hierarchy:
    add_work(Work(factors=1))
    graph = cover.graph
    size = cover.graph.num_nodes
    ranks = edge_ranks(cover.conductance)
    own = jnp.arange(size, dtype=np.int32)
    rooms = _rooms(size)

    def merge(state: tuple[Array, Array, Array], room: Array) -> tuple[tuple[Array, Array, Array], tuple[Array, Array]]:
        part, spans, count = state
        tails = gather(part, graph.tails)
        heads = gather(part, graph.heads)
        roots, absorbed = merge_round(tails, heads, ranks, jnp.zeros(size))
        is_new = (own < count) & ~absorbed
        merging = count > rooms[-1]
        parent = jnp.where(merging, gather(jnp.cumsum(is_new, dtype=np.int32) - 1, roots), own) % room
        count = jnp.where(merging, jnp.minimum(is_new.sum(), room), count)
        spans += (count > rooms[-1]) & (gather(parent, tails) != gather(parent, heads))
        part = gather(parent, part)
        return (part, spans, count), (parent, part)

    first: Any = own, jnp.zeros(graph.num_edges, np.int32), jnp.asarray(graph.node_mask).sum()
    (_, spans, _), (parents, parts) = jax.lax.scan(merge, first, np.array(rooms[1:], np.int32))
    return Hierarchy(parents, parts, spans)


def multilevel_inverse(cover: Cover, nested: Hierarchy) -> Action:
    """The `nested` parts may be those of a similar cover."""
    graph = cover.graph
    conductance = cover.conductance
    size = cover.graph.num_nodes
    rooms = _rooms(size)
    levels = len(nested.parts)
    ends = jnp.concatenate([nested.spans * size + graph.tails, nested.spans * size + graph.heads])
    by_span = scatter_add(ends, jnp.tile(conductance, 2), levels * size).reshape(levels, size)
    leaving = np.triu(np.ones((levels, levels))) @ by_span
    starts = np.cumsum([0, *rooms[:-1]], dtype=np.int32)
    slots = jnp.concatenate([jnp.arange(size, dtype=np.int32)[None], nested.parts[:-1]]) + starts[:-1, None]
    diagonals = scatter_add(slots.ravel(), leaving.ravel(), int(starts[-1]))
    inverses = jnp.split(jnp.where(diagonals > 0, 1 / diagonals, 0.0), starts[1:-1])

    tails = gather(nested.parts[-1], graph.tails)
    heads = gather(nested.parts[-1], graph.heads)
    coarse = Graph(tails, heads, conductance, rooms[-1])
    exactly = Cholesky.of(coarse.gram(conductance * (tails != heads)), 1.0).solve

    def invert(load: NodeVector, level: int = 0) -> NodeVector:
        if level == levels:
            return exactly(load)
        parent = nested.parents[level, : rooms[level]]
        coarser = invert(scatter_add(parent, load, rooms[level + 1]), level + 1)
        return inverses[level] * load + gather(coarser, parent)

    return lambda load: cover.restrict(invert(cover.lift(load)))
