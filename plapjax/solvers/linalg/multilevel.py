"""A preconditioner in JAX alone: diagonal scaling on nested parts, and an exact solve on the coarsest.

Jacobi alone fails, since the conductances span ten orders of magnitude. The parts follow the heaviest edges, so each
set of nodes that moves as one has an unknown of its own.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from plapjax._arrays import Array, NodeVector, gather, scatter_add
from plapjax.graphs.graph import Graph
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.boruvka import edge_ranks, merge_round
from plapjax.solvers.linalg.dense import laplacian_solver
from plapjax.solvers.linalg.krylov import Action

COARSEST = 128, 512  # parts, for small graphs and for large: its Cholesky factor costs a few iterations
SHRINKAGE = 3.0  # of the number of parts in a round. It is 2 at the least, and then the coarsest parts share unknowns.


class Hierarchy(NamedTuple):
    """`parts[l]` has each node's part after l + 1 rounds. An edge runs between parts in the first `spans` of them."""

    parts: Int[Array, "levels nodes"]
    spans: Int[Array, " edges"]
    coarsest: Int[Array, " nodes"]


def _coarsest_size(graph: Graph) -> int:
    return int(min(graph.num_nodes // 2 + 1, np.clip(2 * graph.num_edges ** (1 / 2.5), *COARSEST)))


def hierarchy(pencil: Pencil) -> Hierarchy:
    graph, slots = pencil.graph, _coarsest_size(pencil.graph)
    size, ranks = graph.num_nodes, edge_ranks(pencil.conductance)
    real, nothing = jnp.asarray(graph.node_mask), jnp.zeros(size)

    def merge(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], Array]:
        part, spans, count = state
        tails, heads = gather(part, graph.tails), gather(part, graph.heads)
        parent, absorbed = merge_round(tails, heads, ranks, nothing)
        is_new = (jnp.arange(size) < count) & ~absorbed
        numbers = gather(jnp.cumsum(is_new, dtype=np.int32) - 1, parent)
        merging = count > slots
        part = jnp.where(merging, gather(numbers, part), part)
        count = jnp.where(merging, is_new.sum(), count)
        spans += (count > slots) & (gather(part, graph.tails) != gather(part, graph.heads))
        return (part, spans, count), part

    levels = max(1, math.ceil(math.log(size / slots, SHRINKAGE)))
    first = jnp.arange(size, dtype=np.int32), jnp.zeros(graph.num_edges, np.int32), real.sum()
    (part, spans, _), parts = jax.lax.scan(merge, first, length=levels)
    return Hierarchy(jnp.minimum(parts, size // 2), spans, part % slots)


def multilevel_inverse(pencil: Pencil, nested: Hierarchy) -> Action:
    """The `nested` parts may be those of a similar pencil."""
    graph, conductance, slots = pencil.graph, pencil.conductance, _coarsest_size(pencil.graph)
    (levels, size), room = nested.parts.shape, graph.num_nodes // 2 + 1
    ends = jnp.concatenate([nested.spans * size + graph.tails, nested.spans * size + graph.heads])
    by_span = scatter_add(ends, jnp.tile(conductance, 2), (levels + 1) * size).reshape(levels + 1, size)
    leaving = (np.arange(levels + 1) > np.arange(-1, levels)[:, None]) @ by_span
    slot = (nested.parts + room * np.arange(levels, dtype=np.int32)[:, None]).ravel()
    finest, coarser = (
        jnp.where(each > 0, 1 / each, 0.0)
        for each in (leaving[0], scatter_add(slot, leaving[1:].ravel(), levels * room))
    )

    tails, heads = gather(nested.coarsest, graph.tails), gather(nested.coarsest, graph.heads)
    coarse = Pencil(Graph(tails, heads, conductance, slots), conductance * (tails != heads), jnp.ones(slots))
    exactly = laplacian_solver(coarse.matrix(), explicit=True)

    def invert(load: NodeVector) -> NodeVector:
        sums = scatter_add(slot, jnp.tile(load, levels), levels * room)
        between = gather(sums * coarser, slot).reshape(levels, size).sum(axis=0)
        return finest * load + between + gather(exactly(scatter_add(nested.coarsest, load, slots)), nested.coarsest)

    return invert
