"""Improve a two-way cut by minimum cuts in a band around it, which move whole regions at once."""

import numpy as np
import scipy.sparse
from jaxtyping import Float
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from plapjax._arrays import TINY, Labels
from plapjax.clustering.discrete.coarsening import restrict
from plapjax.clustering.discrete.kernel import kernel
from plapjax.clustering.discrete.moves import improve_by_moves
from plapjax.clustering.discrete.net import Net
from plapjax.clustering.discrete.objective import BOUNDARY, SIZE, WORST, Cut, Objective, best_of, totals_of
from plapjax.graphs.bisection import Side

CAPACITY = 2**29  # SciPy's flows are 32-bit integers
MAX_BREAKPOINTS = 4
LARGEST_BAND = 10_000


@kernel
def _band(net: Net, labels: Labels, width: float) -> Side:
    """The nodes nearest to the cut: on each side `width` for each cut edge, but never a whole side."""
    size = len(labels)
    queue, reached, free, sizes = (
        np.empty(size, np.int64),
        np.zeros(size, np.bool_),
        np.zeros(size, np.bool_),
        np.zeros(2),
    )
    waiting, crossing = 0, 0
    for node in range(size):
        sizes[labels[node]] += 1
        for arc in range(net.starts[node], net.starts[node + 1]):
            if labels[net.neighbours[arc]] != labels[node]:
                crossing += 1
                if not reached[node]:
                    queue[waiting], reached[node], waiting = node, True, waiting + 1
    for side in range(2):
        sizes[side] = min(LARGEST_BAND, 10 + width * crossing / 2, 0.75 * sizes[side])
    for at in range(size):
        if at < waiting and sizes[labels[queue[at]]] >= 1:
            node = queue[at]
            free[node] = True
            sizes[labels[node]] -= 1
            for other in net.neighbours[net.starts[node] : net.starts[node + 1]]:
                if not reached[other]:
                    queue[waiting], reached[other], waiting = other, True, waiting + 1
    return free


def _pinned(net: Net, side: Side, free: Side) -> tuple[Net, Labels]:
    """The graph with the nodes that are not free merged into node 0 (off `side`) and node 1 (on it)."""
    groups = np.where(free, 1 + np.cumsum(free), side)
    return net.merged(groups, int(free.sum()) + 2), groups


def _minimum_cut(net: Net, reward: Float[np.ndarray, " nodes"]) -> Side:
    """The set that holds node 1, not node 0, and has the least cut weight minus its nodes' rewards."""
    free, reward = np.arange(2, net.size), reward[2:]
    tails = np.concatenate([net.sources, np.where(reward > 0, 1, free)], dtype=np.int32)
    heads = np.concatenate([net.neighbours, np.where(reward > 0, free, 0)], dtype=np.int32)
    weights = np.concatenate([net.weights, abs(reward)])
    bound = max(weights[tails == 1].sum(), weights[heads == 0].sum(), 1e-200)
    capacities = np.rint(np.minimum(weights / bound, 1.0) * CAPACITY).astype(np.int32)
    network = scipy.sparse.csr_array((capacities, (tails, heads)), shape=(net.size,) * 2)
    spare = network - maximum_flow(network, 1, 0).flow
    spare.eliminate_zeros()
    side = np.zeros(net.size, bool)
    side[breadth_first_order(spare, 1, return_predecessors=False)] = True
    return side


def _flow_cuts(objective: Objective, net: Net, side: Side) -> list[Side]:
    """Cuts of a pinned graph that minimize the cost as linearized at `side`, and then trade it for balance."""

    def measured(each: Side) -> tuple[np.ndarray, np.ndarray]:
        totals = totals_of(net, each.astype(np.int64), 2)
        return totals[BOUNDARY], np.maximum(totals[SIZE], TINY)

    boundaries, sizes = measured(side)
    ratios = boundaries / sizes
    if objective.kind != WORST:
        pull = (ratios * net.measure[:, None] - net.outside[:, None]) / sizes
        return [_minimum_cut(net, (pull[:, 1] - pull[:, 0]) / (1 / sizes).sum())]

    def favouring(on: int) -> Side:
        return _minimum_cut(net, (2 * on - 1) * (ratios.max() * net.measure - net.outside))

    def lighter(each: Side) -> int:
        return int(np.argmax(np.divide(*measured(each))))

    first = favouring(lighter(side))
    if lighter(first) == lighter(side):
        return [first]
    # The sides changed roles, so the best cut is near balance. Minimum cuts are nested in the reward:
    # close in on it from both ends, each time solving only between them.
    second = favouring(lighter(first))
    small, large = first & second, first | second
    for _ in range(MAX_BREAKPOINTS):
        between = large & ~small
        if between.sum() < 2 or lighter(small) == lighter(large):
            break
        rise = (measured(large)[0].sum() - measured(small)[0].sum()) / 2
        inner, groups = _pinned(net, small, between)
        middle = _minimum_cut(inner, rise / net.measure[between].sum() * inner.measure)[groups]
        if middle.sum() in (small.sum(), large.sum()):
            break
        small, large = (middle, large) if lighter(middle) == 1 else (small, middle)
    return [small, large]


def improve_by_flows(objective: Objective, net: Net, best: Cut, width: float, rng: np.random.Generator) -> Cut:
    free = _band(net, best.labels, float(width))
    if not free.any():
        return best
    near, groups = _pinned(net, best.labels == 1, free)
    for side in _flow_cuts(objective, near, restrict(best.labels == 1, groups, near.size)):
        cost, labels = improve_by_moves(objective, near, side, 2, rng)
        best = best_of(best, Cut(cost, labels[groups]))
    return best
