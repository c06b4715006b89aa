"""The Cheeger constant with a boundary, which has no constraint of balance: Dinkelbach's method on minimum cuts.

If a flow within the weights carries `h mu` from every free node to the boundary, no set has a ratio below h.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from plapjax._arrays import EPS, EdgeVector, NodeVector
from plapjax.clustering.bisection import Side
from plapjax.clustering.discrete.flows import CAPACITY
from plapjax.operators.graph import Graph

SLACK = 1e-9  # of each node's supply, which need not arrive
MOST_REFINEMENTS = 40


class Routed(NamedTuple):
    """The best `side`, its `ratio`, and the `bound` that the `flow` proves. It runs from heads to tails."""

    side: Side
    ratio: float
    flow: EdgeVector
    bound: float


def _more_flow(graph: Graph, free: Side, flow: EdgeVector, missing: NodeVector) -> tuple[EdgeVector, Side]:
    """What can be added to carry the `missing` supply, to 29 bits; and the nodes from which some of it cannot leave."""
    size = graph.num_nodes
    source, sink = size, size + 1
    nodes = np.arange(size)
    unit = missing.sum() / CAPACITY
    starts = np.concatenate([graph.heads, graph.tails, np.full(size, source), nodes], dtype=np.int32)
    ends = np.concatenate([graph.tails, graph.heads, nodes, np.full(size, sink)], dtype=np.int32)
    room = np.concatenate([graph.weights - flow, graph.weights + flow, missing, np.where(free, 0, np.inf)])
    network = scipy.sparse.csr_array(
        (np.clip(room / unit, 0, CAPACITY).astype(np.int32), (starts, ends)), (size + 2,) * 2
    )
    added = maximum_flow(network, source, sink).flow
    spare = network - added
    spare.eliminate_zeros()
    stuck = np.isin(nodes, breadth_first_order(spare, source, return_predecessors=False))
    return unit * added[graph.heads, graph.tails], stuck & free


def held_constant(graph: Graph, measure: NodeVector, free: Side) -> Routed:
    def ratio_of(side: Side) -> float:
        cut = graph.weights @ (side[graph.tails] != side[graph.heads])
        return float(cut / (measure @ side)) if side.any() else np.inf

    side = free
    flow = np.zeros(graph.num_edges)
    refinements = 0
    while refinements < MOST_REFINEMENTS:
        supply = (1 - SLACK) * ratio_of(side) * measure * free
        missing = supply - graph.divergence(flow)
        missing *= free & (missing > SLACK * supply)
        if not missing.any():
            break
        # SciPy's flows are integers, so each round carries what the last one's rounding left.
        added, stuck = _more_flow(graph, free, flow, missing)
        flow = np.clip(flow + added, -graph.weights, graph.weights)
        refinements += 1
        if ratio_of(stuck) < ratio_of(side):
            side = stuck
            flow = np.zeros(graph.num_edges)
            refinements = 0
    carried = graph.divergence(flow) - 8 * EPS * graph.incident_sum(np.abs(flow))
    return Routed(side, ratio_of(side), flow, max(0.0, float((carried / measure)[free].min())))
