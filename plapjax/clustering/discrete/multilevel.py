"""Moves at every scale, and two-way cuts from scratch."""

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.coarsening import Merge, coarsen, owners, restrict
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.kernel import kernel
from plapjax.clustering.discrete.moves import improve_by_moves
from plapjax.clustering.discrete.objective import BOUNDARY, COUNT, SIZE, Cut, Objective, best_of, cost_of, totals_of

COARSEST = 20  # nodes, among which moves find nearly the best cut
GROWN_STARTS = 3  # one alone often begins in a corner
HOPELESS = 1.4  # refinement seldom makes up for a start this many times worse


def uncoarsen(
    objective: Objective, merges: list[Merge], coarse: CsrGraph, labels: Labels, k: int, rng: np.random.Generator
) -> Cut:
    """Carry a partition of the smallest graph back to the original, improving it on each graph between."""
    found = improve_by_moves(objective, coarse, labels, k, rng)
    for merge in reversed(merges):
        found = improve_by_moves(objective, merge.fine, found.labels[merge.groups], k, rng)
    return found


def v_cycle(
    objective: Objective, csr: CsrGraph, cut: Cut, k: int, rng: np.random.Generator, other: Labels | None = None
) -> Cut:
    """Coarsen inside the clusters, and refine back.

    If the merges also respect an `other` good partition, the moves can take the best stretches of both.
    """
    keep_apart = cut.labels if other is None else cut.labels * (other.max() + 1) + other
    merges, coarse = coarsen(csr, max(COARSEST, 2 * k), rng, keep_apart)
    labels = restrict(cut.labels, owners(merges, coarse.size), coarse.size)
    return best_of(cut, uncoarsen(objective, merges, coarse, labels, k, rng))


@kernel
def _grown(objective: Objective, csr: CsrGraph, first: int) -> tuple[float, Labels]:
    """The best set that a breadth-first search from `first` has reached or, if that is -1, the best single node."""
    size = len(csr.measure)
    side, queue, queued = np.zeros(size, np.int64), np.empty(size, np.int64), np.zeros(size, np.bool_)
    totals, whole = np.zeros((3, 2)), totals_of(csr, side, 2)
    best, best_at, waiting, unseen = np.inf, 0, 0, max(first, 0)
    for at in range(size):
        if at == waiting:  # the next component
            while queued[unseen]:
                unseen = (unseen + 1) % size
            queue[at], queued[unseen], waiting = unseen, True, waiting + 1
        node, change = queue[at], 0.0
        for arc in range(csr.starts[node], csr.starts[node + 1]):
            other = csr.neighbours[arc]
            change += csr.weights[arc] * (1 - 2 * side[other])
            if first >= 0 and not queued[other]:
                queue[waiting], queued[other], waiting = other, True, waiting + 1
        side[node] = first >= 0
        for row in range(3):
            if first < 0 or at == 0:
                totals[row, 0], totals[row, 1] = whole[row, 0], 0.0
        totals[BOUNDARY, 0] += change - csr.outside[node]
        totals[BOUNDARY, 1] += change + csr.outside[node]
        totals[SIZE, 0], totals[SIZE, 1] = totals[SIZE, 0] - csr.measure[node], totals[SIZE, 1] + csr.measure[node]
        totals[COUNT, 0], totals[COUNT, 1] = totals[COUNT, 0] - csr.counts[node], totals[COUNT, 1] + csr.counts[node]
        cost = cost_of(objective, totals)
        if cost < best:
            best, best_at = cost, at
    for at in range(size):
        side[queue[at]] = at == best_at or (first >= 0 and at < best_at)
    return best, side


def bisect(objective: Objective, csr: CsrGraph, rng: np.random.Generator, smooth: bool = False) -> Cut:
    """The better of two cuts, each refined: a region grown on the smallest graph, and the best supernode of any."""
    merges, coarse = coarsen(csr, COARSEST, rng, smooth=smooth)
    levels = [*(merge.fine for merge in merges), coarse]
    singles = [Cut(*_grown(objective, each, -1)) for each in levels]
    depth, found = min(range(len(levels)), key=lambda at: singles[at].cost), Cut(np.inf, np.zeros(csr.size, np.int64))
    for level in reversed(range(len(levels))):  # supernodes can be too large for `min_size`
        grown = [
            Cut(*_grown(objective, levels[level], int(first)))
            for first in rng.integers(levels[level].size, size=GROWN_STARTS)
        ]
        if grown := [
            improve_by_moves(objective, levels[level], cut.labels, 2, rng) for cut in grown if cut.cost < np.inf
        ]:
            if (cut := best_of(*grown)).cost < HOPELESS * singles[depth].cost or depth == len(merges):
                found = uncoarsen(objective, merges[:level], levels[level], cut.labels, 2, rng)
            break
    if depth < len(merges) and singles[depth].cost < HOPELESS * found.cost:
        found = best_of(found, uncoarsen(objective, merges[:depth], levels[depth], singles[depth].labels, 2, rng))
    return found
