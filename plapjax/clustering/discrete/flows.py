"""Improve a two-way cut by minimum cuts in a band around it, which move whole regions at once."""

import numpy as np
import scipy.sparse
from jaxtyping import Float
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from plapjax._arrays import TINY, Labels
from plapjax.clustering.bisection import Side
from plapjax.clustering.discrete.coarsening import restrict
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.kernel import kernel
from plapjax.clustering.discrete.moves import improve_by_moves
from plapjax.clustering.discrete.objective import BOUNDARY, SIZE, WORST_RATIO, Cut, Objective, best_of, totals_of

CAPACITY = 2**29  # SciPy's flows are 32-bit integers
MAX_BREAKPOINTS = 4  # each halves the band; moves do the rest
SMALLEST_BAND, LARGEST_BAND = 10, 10_000  # nodes on a side: room beside a single edge, and a bound on the flow's time
FREE_SHARE = 0.75  # of a side at most, so that the rest pins it


@kernel
def _band(csr: CsrGraph, labels: Labels, width: float) -> Side:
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
        for arc in range(csr.starts[node], csr.starts[node + 1]):
            if labels[csr.neighbours[arc]] != labels[node]:
                crossing += 1
                if not reached[node]:
                    queue[waiting], reached[node], waiting = node, True, waiting + 1
    for side in range(2):
        sizes[side] = min(LARGEST_BAND, SMALLEST_BAND + width * crossing / 2, FREE_SHARE * sizes[side])
    for at in range(size):
        if at < waiting and sizes[labels[queue[at]]] >= 1:
            node = queue[at]
            free[node] = True
            sizes[labels[node]] -= 1
            for other in csr.neighbours[csr.starts[node] : csr.starts[node + 1]]:
                if not reached[other]:
                    queue[waiting], reached[other], waiting = other, True, waiting + 1
    return free


def _pinned(csr: CsrGraph, side: Side, free: Side) -> tuple[CsrGraph, Labels]:
    """The graph with the nodes that are not free merged into node 0 (off `side`) and node 1 (on it)."""
    groups = np.where(free, 1 + np.cumsum(free), side)
    return csr.merged(groups, int(free.sum()) + 2), groups


def _minimum_cut(csr: CsrGraph, reward: Float[np.ndarray, " nodes"]) -> Side:
    """The set that holds node 1, not node 0, and has the least cut weight minus its nodes' rewards."""
    free, reward = np.arange(2, csr.size), reward[2:]
    tails = np.concatenate([csr.sources, np.where(reward > 0, 1, free)], dtype=np.int32)
    heads = np.concatenate([csr.neighbours, np.where(reward > 0, free, 0)], dtype=np.int32)
    weights = np.concatenate([csr.weights, abs(reward)])
    bound = max(weights[tails == 1].sum(), weights[heads == 0].sum(), 1e-200)
    capacities = np.rint(np.minimum(weights / bound, 1.0) * CAPACITY).astype(np.int32)
    network = scipy.sparse.csr_array((capacities, (tails, heads)), shape=(csr.size,) * 2)
    spare = network - maximum_flow(network, 1, 0).flow
    spare.eliminate_zeros()
    side = np.zeros(csr.size, bool)
    side[breadth_first_order(spare, 1, return_predecessors=False)] = True
    return side


def _flow_cuts(objective: Objective, csr: CsrGraph, side: Side) -> list[Side]:
    """Cuts of a pinned graph that minimize the cost as linearized at `side`, and then trade it for balance."""

    def measured(each: Side) -> tuple[np.ndarray, np.ndarray]:
        totals = totals_of(csr, each.astype(np.int64), 2)
        return totals[BOUNDARY], np.maximum(totals[SIZE], TINY)

    boundaries, sizes = measured(side)
    ratios = boundaries / sizes
    if objective.kind != WORST_RATIO:
        pull = (ratios * csr.measure[:, None] - csr.outside[:, None]) / sizes
        return [_minimum_cut(csr, (pull[:, 1] - pull[:, 0]) / (1 / sizes).sum())]

    def favouring(on: int) -> Side:
        return _minimum_cut(csr, (2 * on - 1) * (ratios.max() * csr.measure - csr.outside))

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
        inner, groups = _pinned(csr, small, between)
        middle = _minimum_cut(inner, rise / csr.measure[between].sum() * inner.measure)[groups]
        if middle.sum() in (small.sum(), large.sum()):
            break
        small, large = (middle, large) if lighter(middle) == 1 else (small, middle)
    return [small, large]


def improve_by_flows(objective: Objective, csr: CsrGraph, best: Cut, width: float, rng: np.random.Generator) -> Cut:
    free = _band(csr, best.labels, float(width))
    if not free.any():
        return best
    near, groups = _pinned(csr, best.labels == 1, free)
    for side in _flow_cuts(objective, near, restrict(best.labels == 1, groups, near.size)):
        cost, labels = improve_by_moves(objective, near, side, 2, rng)
        best = best_of(best, Cut(cost, labels[groups]))
    return best
