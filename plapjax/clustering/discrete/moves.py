"""Fiduccia-Mattheyses moves among k clusters: move the best node, even uphill, and keep the best partition seen.

Each search starts from one node and spreads to the neighbours of those that it moves. The kernels are the hot loop,
hence plain loops over preallocated arrays.
"""

import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import Labels
from plapjax.clustering.discrete.kernel import kernel, new_seed, shuffle
from plapjax.clustering.discrete.net import Net
from plapjax.clustering.discrete.objective import (
    BALANCED,
    BOUNDARY,
    COUNT,
    SIZE,
    SUM,
    TINY,
    Cut,
    Objective,
    Totals,
    blend,
    cost_of,
    terms,
    totals_of,
)

Reals = Float[np.ndarray, " room"]
Integers = Int[np.ndarray, " room"]

LEAK, SKEW = 3, 4  # further rows of the totals: the terms of the balanced cut
PATIENCE = 300
STEEPEST_START = 0.5  # a search does not begin with a move that cuts more of its node's edges than this
MAX_PASSES = 4
ALL_NODES_BELOW = 64  # in so small a graph, nodes far from the cut are tried too


@kernel
def _push(keys: Reals, items: Integers, at: int, key: float, item: int) -> None:
    """Add to a heap of `at` items. The newest of equal keys goes first, so that moves stay together."""
    while at > 0 and key <= keys[(at - 1) >> 1]:
        keys[at], items[at] = keys[(at - 1) >> 1], items[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], items[at] = key, item


@kernel
def _drop_first(keys: Reals, items: Integers, left: int) -> None:
    at, child = 0, 1
    while child < left:
        child += child + 1 < left and keys[child + 1] < keys[child]
        if keys[left] < keys[child]:
            break
        keys[at], items[at] = keys[child], items[child]
        at, child = child, 2 * child + 1
    keys[at], items[at] = keys[left], items[left]


@kernel
def _pair_cost(kind: int, k: int, one: float, other: float, unit: float) -> float:
    """Among many clusters a high power stands in for the worst ratio, so that all near the top are improved."""
    if kind == SUM:
        return one + other
    return max(one, other) if k == 2 else (one / unit) ** 32 + (other / unit) ** 32


@kernel
def _refine(net: Net, labels: Labels, k: int, objective: Objective, patience: int, passes: int, seed: int) -> float:
    """Improve `labels` in place. A search ends after `patience` arcs have been read without a gain."""
    starts, neighbours, weights, measure, counts, outside = net
    size, kind, totals = len(labels), objective.kind, np.zeros((5, k))
    sums, known = np.zeros(2), totals_of(net, labels, k)
    for row in range(3):
        for label in range(k):
            totals[row, label] = known[row, label]
    boundaries, sizes, members = totals[BOUNDARY], totals[SIZE], totals[COUNT]
    links, linked = np.zeros(k), np.empty(k + 1, np.int64)
    room = 2 * size + 64
    keys, heap, newest = np.empty(room), np.empty(room, np.int64), np.empty(size)
    moved, came_from, changes = np.empty(size, np.int64), np.empty(size, np.int64), np.empty((size, 2))
    tried, active, seeds = np.full(size, -1), np.zeros(size, np.int64), np.empty(size, np.int64)
    for turn in range(passes):
        count, unit, lightest = 0, TINY, 0
        sums[0], sums[1] = 0.0, 0.0
        for label in range(k):
            unit = max(unit, boundaries[label] / max(sizes[label], TINY))
            totals[LEAK, label], totals[SKEW, label] = terms(objective, boundaries[label], sizes[label])
            sums[0], sums[1] = sums[0] + totals[LEAK, label], sums[1] + totals[SKEW, label]
        for node in range(size):
            if active[node] == turn:
                wanted = size <= ALL_NODES_BELOW or (kind == BALANCED and starts[node] == starts[node + 1])
                for arc in range(starts[node], starts[node + 1]):
                    wanted = wanted or labels[neighbours[arc]] != labels[node]
                if wanted:
                    seeds[count] = node
                    count += 1
        shuffle(seeds, count, 4096, seed + turn)
        least_gain, gained = 1e-11 * (unit if kind == SUM or (k == 2 and kind != BALANCED) else 1.0), False
        term = blend(objective, sums[0], sums[1])
        for first in seeds[:count]:
            if tried[first] == turn:
                continue
            keys[0], heap[0], newest[first], waiting = -np.inf, first, -np.inf, 1
            length, best_length, change, best_change, work = 0, 0, 0.0, 0.0, 0
            arc_at, arc_end = 0, 0  # the neighbours of the last move, which are rated before the next is chosen
            while True:
                choosing = arc_at == arc_end
                if choosing:
                    if waiting == 0:
                        break
                    node, key, waiting = heap[0], keys[0], waiting - 1
                    _drop_first(keys, heap, waiting)
                    if key != newest[node]:
                        continue
                else:
                    node, arc_at = int(neighbours[arc_at]), arc_at + 1
                    if starts[node + 1] - starts[node] > patience - work:
                        continue
                own = labels[node]
                if tried[node] == turn or members[own] - counts[node] < objective.min_size:
                    continue

                targets, degree = 0, outside[node]
                for arc in range(starts[node], starts[node + 1]):
                    label = labels[neighbours[arc]]
                    if links[label] == 0 and label != own:
                        linked[targets] = label
                        targets += 1
                    links[label] += weights[arc]
                    degree += weights[arc]
                work += starts[node + 1] - starts[node] + 4
                # A loosely held supernode can do more good in a small cluster that it does not touch.
                if (targets == 0 and length == 0) or (size <= ALL_NODES_BELOW and (targets == 0 or kind == BALANCED)):
                    for label in range(k):
                        if lightest == own or (label != own and sizes[label] < sizes[lightest]):
                            lightest = label
                    if links[lightest] == 0:
                        linked[targets] = lightest
                        targets += 1
                left, mass, target, price, entered = 2 * links[own] - degree, measure[node], -1, np.inf, 0.0
                links[own], remains = 0.0, max(sizes[own] - mass, TINY)
                leak, skew = 0.0, 0.0
                if kind == BALANCED and targets > 0:
                    leak, skew = terms(objective, boundaries[own] + left, remains)
                    leak, skew = leak + sums[0] - totals[LEAK, own], skew + sums[1] - totals[SKEW, own]
                for label in linked[:targets]:
                    joined, links[label] = degree - 2 * links[label], 0.0
                    if kind == BALANCED:
                        one, other = terms(objective, boundaries[label] + joined, sizes[label] + mass)
                        cost = (
                            blend(objective, leak + one - totals[LEAK, label], skew + other - totals[SKEW, label])
                            - term
                        )
                    else:
                        one, other = (
                            boundaries[own] / max(sizes[own], TINY),
                            boundaries[label] / max(sizes[label], TINY),
                        )
                        cost = -_pair_cost(kind, k, one, other, unit)
                        one = max(boundaries[own] + left, 0.0) / remains
                        other = max(boundaries[label] + joined, 0.0) / max(sizes[label] + mass, TINY)
                        cost += _pair_cost(kind, k, one, other, unit)
                    if cost < price:
                        target, price, entered = label, cost, joined
                if target < 0:
                    continue
                if not choosing or (waiting > 0 and price > keys[0] + least_gain):
                    if waiting < room:
                        _push(keys, heap, waiting, price, node)
                        newest[node], waiting = price, waiting + 1
                    continue
                if change + price >= best_change - least_gain and (
                    work > patience
                    or (length == 0 and left + entered > STEEPEST_START * degree and size > ALL_NODES_BELOW)
                ):
                    break

                _shift(objective, totals, sums, own, target, left, entered, mass, counts[node])
                moved[length], came_from[length], changes[length, 0], changes[length, 1] = node, own, left, entered
                labels[node], tried[node], length, change = target, turn, length + 1, change + price
                term += price
                if change < best_change - least_gain:
                    best_length, best_change, work, gained = length, change, 0, True
                arc_at, arc_end = starts[node], starts[node + 1]

            for at in range(length - 1, best_length - 1, -1):
                node, left, entered = moved[at], changes[at, 0], changes[at, 1]
                _shift(
                    objective, totals, sums, labels[node], came_from[at], -entered, -left, measure[node], counts[node]
                )
                labels[node] = came_from[at]
            if length > best_length and kind == BALANCED:
                term = blend(objective, sums[0], sums[1])
            for node in moved[:best_length]:
                active[node] = turn + 1
                for arc in range(starts[node], starts[node + 1]):
                    active[neighbours[arc]] = turn + 1
        if not gained:
            break
    return cost_of(objective, totals_of(net, labels, k))


@kernel
def _shift(
    objective: Objective,
    totals: Totals,
    sums: Reals,
    source: int,
    target: int,
    left: float,
    entered: float,
    mass: float,
    count: float,
) -> None:
    totals[BOUNDARY, source] += left
    totals[BOUNDARY, target] += entered
    totals[SIZE, source] -= mass
    totals[SIZE, target] += mass
    totals[COUNT, source] -= count
    totals[COUNT, target] += count
    if objective.kind == BALANCED:
        for label in (source, target):
            leak, skew = terms(objective, totals[BOUNDARY, label], totals[SIZE, label])
            sums[0], sums[1] = sums[0] + leak - totals[LEAK, label], sums[1] + skew - totals[SKEW, label]
            totals[LEAK, label], totals[SKEW, label] = leak, skew


def improve_by_moves(objective: Objective, net: Net, labels: Labels, k: int, rng: np.random.Generator) -> Cut:
    """The running sums lose light edges among heavy ones, so the cost is computed anew at the end."""
    labels = labels.astype(np.int64)
    return Cut(_refine(net, labels, k, objective, PATIENCE, MAX_PASSES, new_seed(rng)), labels)
