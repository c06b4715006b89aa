"""What it costs to move one node to another cluster, from running totals."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.heap import Integers, Reals
from plapjax.clustering.discrete.kernel import inner_kernel, kernel
from plapjax.clustering.discrete.objective import (
    BALANCED,
    BOUNDARY,
    COUNT,
    RATIO_SUM,
    SIZE,
    TINY,
    Objective,
    blend,
    terms,
    totals_of,
)

TERMS = 3  # the first column of a cluster's terms, after its totals
LEVEL, UNIT = 3, 4  # after the three sums: their blend, and the worst ratio at the start of the pass
WORST_POWER = 32  # among many clusters this power stands in for the worst ratio, so that all near the top improve
ALL_NODES_BELOW = 64  # in so small a graph, moves far from the cut are tried too


class RunningTotals(NamedTuple):
    """A row of totals and terms for each cluster, and their sums. `links` and `linked` are scratch space."""

    clusters: Float[np.ndarray, "clusters 6"]
    sums: Reals
    links: Reals
    linked: Integers


class Move(NamedTuple):
    """To the cluster `target`, or -1. `left` and `entered` are the changes of the two boundaries."""

    target: int
    price: float
    left: float
    entered: float
    degree: float


@kernel
def running_totals(csr: CsrGraph, labels: Labels, k: int) -> RunningTotals:
    clusters, known = np.zeros((k, 6)), totals_of(csr, labels, k)
    for label in range(k):
        for column in range(3):
            clusters[label, column] = known[column, label]
    return RunningTotals(clusters, np.zeros(5), np.zeros(k), np.empty(k + 1, np.int64))


@inner_kernel
def _update_terms(objective: Objective, state: RunningTotals, label: int) -> None:
    clusters = state.clusters
    found = terms(objective, clusters[label, BOUNDARY], clusters[label, SIZE], clusters[label, COUNT])
    for at in range(3):
        state.sums[at] += found[at] - clusters[label, TERMS + at]
        clusters[label, TERMS + at] = found[at]


@inner_kernel
def refresh(objective: Objective, state: RunningTotals) -> None:
    """Add up the sums anew, which rounding has moved."""
    clusters, sums = state.clusters, state.sums
    sums[0], sums[1], sums[2], sums[UNIT] = 0.0, 0.0, 0.0, TINY
    for label in range(len(clusters)):
        sums[UNIT] = max(sums[UNIT], clusters[label, BOUNDARY] / max(clusters[label, SIZE], TINY))
        if objective.kind >= BALANCED:
            clusters[label, TERMS], clusters[label, TERMS + 1], clusters[label, TERMS + 2] = 0.0, 0.0, 0.0
            _update_terms(objective, state, label)
    sums[LEVEL] = blend(objective, sums[0], sums[1], sums[2])


@inner_kernel
def transfer(objective: Objective, csr: CsrGraph, state: RunningTotals, node: int, source: int, move: Move) -> None:
    clusters = state.clusters
    for label, change, sign in ((source, move.left, -1.0), (move.target, move.entered, 1.0)):
        clusters[label, BOUNDARY] += change
        clusters[label, SIZE] += sign * csr.measure[node]
        clusters[label, COUNT] += sign * csr.counts[node]
        if objective.kind >= BALANCED:
            _update_terms(objective, state, label)
    state.sums[LEVEL] += move.price


@inner_kernel
def _pair_cost(kind: int, k: int, one: float, other: float, unit: float) -> float:
    if kind == RATIO_SUM:
        return one + other
    return max(one, other) if k == 2 else (one / unit) ** WORST_POWER + (other / unit) ** WORST_POWER


@inner_kernel
def _list_targets(
    objective: Objective, csr: CsrGraph, labels: Labels, state: RunningTotals, node: int, opening: bool
) -> tuple[int, float]:
    """Fill in the clusters that the node may go to, and its weight to each. Gives their number, and its degree."""
    links, linked, clusters, own = state.links, state.linked, state.clusters, labels[node]
    targets, degree = 0, csr.outside[node]
    for arc in range(csr.starts[node], csr.starts[node + 1]):
        label = labels[csr.neighbours[arc]]
        if links[label] == 0 and label != own:
            linked[targets] = label
            targets += 1
        links[label] += csr.weights[arc]
        degree += csr.weights[arc]
    # A loosely held supernode can do more good in a small cluster that it does not touch.
    loose = (targets == 0 and opening) or (
        len(labels) <= ALL_NODES_BELOW and (targets == 0 or objective.kind == BALANCED)
    )
    if loose and objective.kind <= BALANCED:
        lightest = int(own == 0)
        for label in range(len(clusters)):
            if label != own and clusters[label, SIZE] < clusters[lightest, SIZE]:
                lightest = label
        if lightest < len(clusters) and links[lightest] == 0:
            linked[targets] = lightest
            targets += 1
    return targets, degree


@inner_kernel
def cheapest_move(
    objective: Objective, csr: CsrGraph, labels: Labels, state: RunningTotals, node: int, opening: bool
) -> Move:
    """`opening` says that it would be the first move of a search."""
    clusters, sums, links, own, kind = state.clusters, state.sums, state.links, labels[node], objective.kind
    targets, degree = _list_targets(objective, csr, labels, state, node, opening)
    left, mass, count = 2 * links[own] - degree, csr.measure[node], csr.counts[node]
    links[own], remains = 0.0, max(clusters[own, SIZE] - mass, TINY)
    first, second, third = 0.0, 0.0, 0.0
    if kind >= BALANCED and targets > 0:
        first, second, third = terms(objective, clusters[own, BOUNDARY] + left, remains, clusters[own, COUNT] - count)
        first += sums[0] - clusters[own, TERMS]
        second += sums[1] - clusters[own, TERMS + 1]
        third += sums[2] - clusters[own, TERMS + 2]
    best = Move(-1, np.inf, left, 0.0, degree)
    for at in range(targets):
        label = state.linked[at]
        entered, links[label] = degree - 2 * links[label], 0.0
        boundary, size = clusters[label, BOUNDARY], clusters[label, SIZE]
        if kind >= BALANCED:
            one, two, three = terms(objective, boundary + entered, size + mass, clusters[label, COUNT] + count)
            one, two, three = (
                one - clusters[label, TERMS],
                two - clusters[label, TERMS + 1],
                three - clusters[label, TERMS + 2],
            )
            price = blend(objective, first + one, second + two, third + three) - sums[LEVEL]
        else:
            one, two = clusters[own, BOUNDARY] / max(clusters[own, SIZE], TINY), boundary / max(size, TINY)
            price = -_pair_cost(kind, len(clusters), one, two, sums[UNIT])
            one, two = (
                max(clusters[own, BOUNDARY] + left, 0.0) / remains,
                max(boundary + entered, 0.0) / max(size + mass, TINY),
            )
            price += _pair_cost(kind, len(clusters), one, two, sums[UNIT])
        if price < best.price:
            best = Move(label, price, left, entered, degree)
    return best
