"""Moves at every scale, and two-way cuts from scratch."""

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.coarsening import Merge, coarsen, owners, restrict
from plapjax.clustering.discrete.kernel import kernel
from plapjax.clustering.discrete.moves import improve_by_moves
from plapjax.clustering.discrete.net import Net
from plapjax.clustering.discrete.objective import BOUNDARY, COUNT, SIZE, Cut, Objective, best_of, cost_of, totals_of

COARSEST = 20
HOPELESS = 1.4  # refinement seldom makes up for a start this many times worse


def uncoarsen(
    objective: Objective, merges: list[Merge], coarse: Net, labels: Labels, k: int, rng: np.random.Generator
) -> Cut:
    """Carry a partition of the smallest graph back to the original, improving it on each graph between."""
    found = improve_by_moves(objective, coarse, labels, k, rng)
    for merge in reversed(merges):
        found = improve_by_moves(objective, merge.fine, found.labels[merge.groups], k, rng)
    return found


def v_cycle(
    objective: Objective, net: Net, cut: Cut, k: int, rng: np.random.Generator, other: Labels | None = None
) -> Cut:
    """Coarsen inside the clusters, and refine back.

    If the merges also respect an `other` good partition, the moves can take the best stretches of both.
    """
    keep_apart = cut.labels if other is None else cut.labels * (other.max() + 1) + other
    merges, coarse = coarsen(net, max(COARSEST, 2 * k), rng, keep_apart)
    labels = restrict(cut.labels, owners(merges, coarse.size), coarse.size)
    return best_of(cut, uncoarsen(objective, merges, coarse, labels, k, rng))


@kernel
def _grown(objective: Objective, net: Net, first: int) -> tuple[float, Labels]:
    """The best set that a breadth-first search from `first` has reached or, if that is -1, the best single node."""
    size = len(net.measure)
    side, queue, queued = np.zeros(size, np.int64), np.empty(size, np.int64), np.zeros(size, np.bool_)
    totals, whole = np.zeros((3, 2)), totals_of(net, side, 2)
    best, best_at, waiting, unseen = np.inf, 0, 0, max(first, 0)
    for at in range(size):
        if at == waiting:  # the next component
            while queued[unseen]:
                unseen = (unseen + 1) % size
            queue[at], queued[unseen], waiting = unseen, True, waiting + 1
        node, change = queue[at], 0.0
        for arc in range(net.starts[node], net.starts[node + 1]):
            other = net.neighbours[arc]
            change += net.weights[arc] * (1 - 2 * side[other])
            if first >= 0 and not queued[other]:
                queue[waiting], queued[other], waiting = other, True, waiting + 1
        side[node] = first >= 0
        for row in range(3):
            if first < 0 or at == 0:
                totals[row, 0], totals[row, 1] = whole[row, 0], 0.0
        totals[BOUNDARY, 0] += change - net.outside[node]
        totals[BOUNDARY, 1] += change + net.outside[node]
        totals[SIZE, 0], totals[SIZE, 1] = totals[SIZE, 0] - net.measure[node], totals[SIZE, 1] + net.measure[node]
        totals[COUNT, 0], totals[COUNT, 1] = totals[COUNT, 0] - net.counts[node], totals[COUNT, 1] + net.counts[node]
        cost = cost_of(objective, totals)
        if cost < best:
            best, best_at = cost, at
    for at in range(size):
        side[queue[at]] = at == best_at or (first >= 0 and at < best_at)
    return best, side


def bisect(objective: Objective, net: Net, rng: np.random.Generator, smooth: bool = False) -> Cut:
    """The better of two cuts, each refined: a region grown on the smallest graph, and the best supernode of any."""
    merges, coarse = coarsen(net, COARSEST, rng, smooth=smooth)
    nets = [*(merge.fine for merge in merges), coarse]
    singles = [Cut(*_grown(objective, each, -1)) for each in nets]
    depth, found = min(range(len(nets)), key=lambda at: singles[at].cost), Cut(np.inf, np.zeros(net.size, np.int64))
    for level in reversed(range(len(nets))):  # supernodes can be too large for `min_size`
        grown = [Cut(*_grown(objective, nets[level], int(first))) for first in rng.integers(nets[level].size, size=3)]
        if grown := [
            improve_by_moves(objective, nets[level], cut.labels, 2, rng) for cut in grown if cut.cost < np.inf
        ]:
            if (cut := best_of(*grown)).cost < HOPELESS * singles[depth].cost or depth == len(merges):
                found = uncoarsen(objective, merges[:level], nets[level], cut.labels, 2, rng)
            break
    if depth < len(merges) and singles[depth].cost < HOPELESS * found.cost:
        found = best_of(found, uncoarsen(objective, merges[:depth], nets[depth], singles[depth].labels, 2, rng))
    return found
