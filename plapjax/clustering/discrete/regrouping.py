"""Changes of whole clusters: splits, merges, and cutting a few neighbours anew."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.multilevel import bisect, v_cycle
from plapjax.clustering.discrete.objective import (
    BOUNDARY,
    RATIO_SUM,
    SIZE,
    TINY,
    Cut,
    Objective,
    Totals,
    best_of,
    blend,
    scored,
    terms,
    totals_of,
)

Options: TypeAlias = Float[np.ndarray, "3 options clusters"]


def _changes(objective: Objective, totals: Totals, before: Options, after: Options) -> Float[np.ndarray, " options"]:
    """What ranks several options, each of which replaces the clusters `before` by those `after`."""
    sizes = [np.maximum(each[SIZE], TINY) for each in (before, after)]
    if not objective.is_ratio:
        now, lost, gained = (np.sum(terms(objective, *each), axis=-1) for each in (totals[:, None], before, after))
        return blend(objective, *(now - lost + gained))
    old, new = before[BOUNDARY] / sizes[0], after[BOUNDARY] / sizes[1]
    if objective.kind == RATIO_SUM:
        return new.sum(axis=1) - old.sum(axis=1)
    return new.max(axis=1) if new.shape[1] > old.shape[1] else -old.max(axis=1)


class _Leaf(NamedTuple):
    nodes: Int[np.ndarray, " size"]
    csr: CsrGraph
    cut: Cut
    halves: Totals


def split_up(objective: Objective, csr: CsrGraph, labels: Labels, wanted: int, rng: np.random.Generator) -> Labels:
    """Split, each time, the cluster whose split costs least. There may be no room for `wanted` clusters."""
    labels, count = labels.copy(), int(labels.max()) + 1
    totals = totals_of(csr, labels, wanted)

    def leaf(label: int, nodes: Labels, part: CsrGraph) -> _Leaf:
        cut = Cut(np.inf, np.zeros(part.size, np.int64))
        if part.size > 1 and part.counts.sum() >= 2 * objective.min_size:
            cut = bisect(objective.beside(np.delete(totals[:, :count], label, axis=1), count + 1 - wanted), part, rng)
        return _Leaf(nodes, part, cut, totals_of(part, cut.labels, 2))

    if count >= wanted:
        return labels
    leaves = [leaf(label, np.flatnonzero(labels == label), csr.within(labels == label)) for label in range(count)]
    while usable := [label for label in range(count) if leaves[label].cut.cost < np.inf]:
        halves = np.stack([leaves[label].halves for label in usable], axis=1)
        now = objective._replace(k=objective.k - (wanted - count - 1))
        parent = usable[np.argmin(_changes(now, totals[:, :count], totals[:, usable, None], halves))]
        nodes, part, (_, side), totals[:, [parent, count]] = leaves[parent]
        labels[nodes[side == 1]], count = count, count + 1
        if count == wanted:
            break
        leaves[parent] = leaf(parent, nodes[side == 0], part.within(side == 0))
        leaves.append(leaf(count - 1, nodes[side == 1], part.within(side == 1)))
    return labels


def cheapest_merge(objective: Objective, clusters: CsrGraph) -> tuple[int, int]:
    """Two neighbours among the nodes of `clusters`, the lower first; if there are none, the two smallest."""
    tails, heads, totals = (
        clusters.sources,
        clusters.neighbours,
        totals_of(clusters, np.arange(clusters.size), clusters.size),
    )
    if not len(tails):
        one, other = np.argsort(clusters.counts, kind="stable")[:2]
    else:
        before = np.stack([totals[:, tails], totals[:, heads]], axis=2)
        after = before.sum(axis=2, keepdims=True)
        after[BOUNDARY, :, 0] -= 2 * clusters.weights
        best = np.argmin(_changes(objective, totals, before, after))
        one, other = tails[best], heads[best]
    return int(min(one, other)), int(max(one, other))


def joined(count: int, kept: int, gone: int) -> Labels:
    """The new number of each of `count` clusters, once `gone` has joined the lower `kept`."""
    numbers = np.arange(count)
    return np.where(numbers == gone, kept, numbers - (numbers > gone))


def merge_down(objective: Objective, csr: CsrGraph, labels: Labels, wanted: int) -> Labels:
    clusters = csr.merged(labels, int(labels.max()) + 1)
    numbers = np.arange(clusters.size)
    while clusters.size > wanted:
        after = objective._replace(k=objective.k + clusters.size - 1 - wanted)
        groups = joined(clusters.size, *cheapest_merge(after, clusters))
        clusters, numbers = clusters.merged(groups, clusters.size - 1), groups[numbers]
    return numbers[labels]


def exchange(objective: Objective, csr: CsrGraph, best: Cut, k: int, extra: int, rng: np.random.Generator) -> Cut:
    """Split off `extra` more clusters, and merge back to k. That mends a group cut in two while two are joined."""
    labels = split_up(objective._replace(k=objective.k + extra), csr, best.labels, k + extra, rng)
    found = scored(objective, csr, merge_down(objective, csr, labels, k), k)
    return best_of(best, v_cycle(objective, csr, found, k, rng, labels))


def within_clusters(
    objective: Objective, csr: CsrGraph, best: Cut, chosen: Labels, improve: Callable[[Objective, CsrGraph, Cut], Cut]
) -> Cut:
    """Run `improve` on the chosen clusters alone. A gain among them is never a loss overall."""
    numbers = np.full(best.labels.max() + 1, -1)
    if len(chosen) == len(numbers):
        return best_of(best, improve(objective, csr, best))
    numbers[chosen] = np.arange(len(chosen))
    inside, totals = numbers[best.labels] >= 0, totals_of(csr, best.labels, len(numbers))
    part, local = csr.within(inside), objective.beside(totals[:, numbers < 0])
    before = scored(local, part, numbers[best.labels[inside]], len(chosen))
    after = best_of(before, improve(local, part, before))
    if after is before:
        return best
    labels = best.labels.copy()
    labels[inside] = chosen[after.labels]
    return scored(objective, csr, labels, len(numbers))


def cut_anew(objective: Objective, csr: CsrGraph, old: Cut, rng: np.random.Generator) -> Cut:
    """As many clusters as `old` has, from scratch."""
    k = int(old.labels.max()) + 1
    found = scored(objective, csr, split_up(objective, csr, np.zeros(csr.size, np.int64), k, rng), k)
    return v_cycle(objective, csr, found, k, rng, old.labels) if found.cost < np.inf else old


def neighbourhoods(csr: CsrGraph, labels: Labels, k: int, size: int, rng: np.random.Generator) -> list[Labels]:
    """Disjoint groups of up to `size` adjacent clusters, more often joined by heavy borders than by light ones."""
    borders, free, groups = csr.merged(labels, k), np.ones(k, bool), []
    for first in rng.permutation(k):
        group, pull = list[int](), np.arange(k) == first
        while len(group) < size and (chances := pull * free * rng.random(k)).any():
            group.append(chosen := int(np.argmax(chances)))
            arcs = slice(borders.starts[chosen], borders.starts[chosen + 1])
            free[chosen], pull = False, pull + np.bincount(borders.neighbours[arcs], borders.weights[arcs], k)
        if len(group) > 1:
            groups.append(np.array(group))
    return groups
