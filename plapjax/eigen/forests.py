"""Count the eigenvalues of a forest below given values, by the Sturm sequence of Deidda, Putti and Tudisco.

Every eigenvalue of a forest is variational, so the count is that of the whole spectrum.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import Array, Count, Scalar, magnitude, namespace, scatter_add, set_at
from plapjax._loops import while_loop
from plapjax.problem.form1 import Form1

UNKNOWN = -1
LARGEST_RATIO = 1e25  # it keeps the ninth power finite


class _Peeling(NamedTuple):
    """`links` is the sum of the numbers of each node's remaining edges, and so names a leaf's only one."""

    loads: Float[Array, "nodes values"]
    degrees: Int[Array, " nodes"]
    links: Int[Array, " nodes"]
    below: Int[Array, " values"]
    node: Count
    cursor: Count


def _signed_power(values: Array, exponent: Scalar) -> Array:
    return namespace(values).sign(values) * magnitude(values) ** exponent


def exact_counts(form: Form1, values: Float[Array, " values"]) -> Int[Array, " values"]:
    """How many eigenvalues lie below each value, a null one among them. It is `UNKNOWN` except on a forest."""
    xp = namespace(values, form.measure)
    graph = form.graph.ordinary_graph
    if graph is None:
        return xp.full(len(values), UNKNOWN)
    size = graph.num_nodes
    free, tails, heads = map(xp.asarray, (graph.free_nodes, graph.tails, graph.heads))
    inner = free[tails] & free[heads] & (graph.weights > 0)
    potential = graph.incident_sum(graph.weights * ~inner)  # an edge to a held node acts as one
    ends = xp.concatenate([tails, heads])
    degrees = scatter_add(ends, xp.tile(1.0 * inner, 2), size).astype(int)
    links = scatter_add(ends, xp.tile(inner * np.arange(graph.num_edges, dtype=float), 2), size).astype(int)

    def peel(old: _Peeling) -> _Peeling:
        """Take off `node` if it is a leaf. Go on to its parent if the cursor has passed that, or else advance."""
        node = old.node
        is_leaf = old.degrees[node] == 1
        edge = xp.where(is_leaf, old.links[node], 0)
        parent = xp.where(is_leaf, tails[edge] + heads[edge] - node, node)
        weight = xp.where(is_leaf, graph.weights[edge], 1.0)
        # The leaf's equation gives its parent's value over its own, and with that the flow into the parent.
        slope = xp.clip(_signed_power(old.loads[node] / weight, 1 / (form.p - 1)), -1e200, 1e200)
        difference = xp.clip(slope / (1 + slope), -LARGEST_RATIO, LARGEST_RATIO)
        tiny = magnitude(slope) < 1e-30  # near p = 1 it underflows, while the flow passes on unchanged
        flow = xp.where(tiny, old.loads[node], weight * _signed_power(difference, form.p - 1))
        loads = set_at(old.loads, parent, old.loads[parent] + xp.where(is_leaf, flow, 0.0))
        loads = set_at(loads, node, xp.where(is_leaf, 0.0, loads[node]))
        degrees = set_at(old.degrees, parent, old.degrees[parent] - is_leaf)
        degrees = set_at(degrees, node, degrees[node] - is_leaf)
        links = set_at(old.links, parent, old.links[parent] - edge)
        climbs = is_leaf & (parent < old.cursor)
        cursor = old.cursor + ~climbs
        below = old.below + (is_leaf & (slope < -1))
        return _Peeling(loads, degrees, links, below, xp.where(climbs, parent, cursor), cursor)

    loads = free[:, None] * (potential[:, None] - form.measure[:, None] * values)
    cursor = xp.where(inner.sum() < free.sum(), 0, size)  # with more edges there is a cycle
    first = _Peeling(loads, degrees, links, xp.zeros(len(values), int), cursor, cursor)
    end = while_loop(xp, lambda state: state.cursor < size, peel, first)
    return xp.where(end.degrees.any(), UNKNOWN, end.below + (end.loads < 0).sum(axis=0))
