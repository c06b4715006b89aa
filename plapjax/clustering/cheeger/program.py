"""The Cheeger constant of a small graph, by Dinkelbach's method on an integer program."""

import time

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from plapjax.clustering.bisection import Bisection, Side

UNIT = 100.0  # the cost of the lightest node, so that HiGHS's absolute gap of 1e-6 is 1e-8 of the ratio
MARGIN = 1e-7  # for HiGHS's tolerances
WIDEST_MEASURES = 1e7  # the total over the least. Beyond it, those tolerances could hide a node.


def closed_by_program(task: Bisection, side: Side, seconds: float) -> tuple[Side, float]:
    """The best side, and a lower bound, which is 0 if none was proved in time.

    No ratio is below h just when `cut(S) - h mu(S) >= 0` for every set S with at most half of the measure.
    """
    deadline = time.monotonic() + seconds
    graph = task.graph
    measure = np.asarray(task.measure) / task.measure.min()
    # The unknowns say which nodes are in S, and then which edges are cut.
    incidence = scipy.sparse.csr_array(graph.host_matrix())
    identity = scipy.sparse.eye_array(graph.num_edges)
    is_node = np.arange(graph.num_nodes + graph.num_edges) < graph.num_nodes
    constraints = [
        LinearConstraint(scipy.sparse.block_array([[incidence, identity], [-incidence, identity]]), 0),
        LinearConstraint(np.append(measure, np.zeros(graph.num_edges)), 1, measure.sum() / 2),
    ]
    while (left := deadline - time.monotonic()) > 0:
        ratio = task.score(side)
        # An edge that outweighs the total is in no better cut, whatever its weight.
        weights = np.minimum(graph.weights / (ratio * task.measure.min()), measure.sum())
        options = {"time_limit": left, "mip_rel_gap": 0}
        costs = UNIT * np.append(-measure, weights)
        found = milp(costs, constraints=constraints, integrality=is_node, bounds=Bounds(0, 1), options=options)
        if found.x is None:
            break
        better = found.x[is_node] > 0.5
        if task.score(better) < ratio:
            side = better
        elif measure.sum() > WIDEST_MEASURES:
            break
        else:
            return side, max(0.0, ratio * (1 + min(found.mip_dual_bound, 0.0) / UNIT - MARGIN))
    return side, 0.0
