"""The criteria in the form that the kernels minimize.

The ratio cuts combine each cluster's boundary over its size. Every other criterion is a function, `blend`, of three
sums over the clusters, to which each adds its `terms`. A new criterion needs only a case in those two functions.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numba.extending import register_jitable

from plapjax._arrays import Labels
from plapjax.clustering.cuts import Criterion, balanced_terms, cut_floor, log_balanced
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.kernel import kernel

RATIO_SUM, WORST_RATIO, BALANCED, LIKELIHOOD = range(4)
BOUNDARY, SIZE, COUNT = range(3)
TINY = 1e-300
ROUNDING = 1e-12  # the relative gain in cost that counts as none

register_jitable(balanced_terms)
register_jitable(log_balanced)

Totals = Float[np.ndarray, "3 clusters"]


class Objective(NamedTuple):
    """A criterion over some of the `k` clusters of a graph with this total `volume` and `size`.

    `rest` holds the terms of the other clusters. In the likelihood, `weight` is what a node's label counts for beside
    the edges.
    """

    kind: int
    min_size: float
    k: float
    volume: float
    size: float
    weight: float = 1.0
    rest: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @classmethod
    def _on(cls, kind: int, csr: CsrGraph, k: int, min_size: int) -> "Objective":
        size = max(float(csr.measure.sum()), TINY)
        volume = max(float(csr.weights.sum()), TINY) if kind <= BALANCED else size
        return cls(kind, float(min_size), float(k), volume, size)

    @classmethod
    def of(cls, criterion: Criterion, csr: CsrGraph, k: int, min_size: int) -> "Objective":
        kind = BALANCED if criterion.balanced else WORST_RATIO if criterion.cheeger else RATIO_SUM
        return cls._on(kind, csr, k, min_size)._replace(rest=(cut_floor(float(csr.counts.sum())), 0.0, 0.0))

    @classmethod
    def likelihood(cls, csr: CsrGraph, k: int) -> "Objective":
        """Of a degree-corrected block model with one density inside each cluster, and one between them.

        The measure of `csr` must be its degrees. Weights count as so many edges of the weight at which a Poisson
        variable would vary as much: their variance over their mean, among all pairs.
        """
        total = max(csr.weights.sum(), TINY)
        edge = csr.weights @ csr.weights / total - total / csr.size**2
        arcs = total / max(edge, TINY)
        return cls._on(LIKELIHOOD, csr, k, 1)._replace(weight=1 / max(float(arcs), 1.0))

    @property
    def is_ratio(self) -> bool:
        return self.kind < BALANCED

    def beside(self, others: Totals, extra: int = 0) -> "Objective":
        """For a graph without the clusters `others`, which are to stay; and with `extra` more clusters in all."""
        grown = self._replace(k=self.k + extra)
        if self.is_ratio:
            return grown
        first, second, third = (np.add(self.rest, np.sum(terms(grown, *others), axis=1))).tolist()
        return grown._replace(rest=(first, second, third))


class Cut(NamedTuple):
    """Labels, with a cost that orders partitions into the same number of clusters as their criterion does."""

    cost: float
    labels: Labels


def best_of(*cuts: Cut) -> Cut:
    """The first cut that no later one beats by more than rounding."""
    best = cuts[0]
    for cut in cuts[1:]:
        if cut.cost < best.cost * (1 - ROUNDING):
            best = cut
    return best


@kernel
def totals_of(csr: CsrGraph, labels: Labels, k: int) -> Totals:
    """Each cluster's boundary, size and count of original nodes."""
    totals = np.zeros((3, k))
    for node in range(len(labels)):
        own, leaving = labels[node], csr.outside[node]
        for arc in range(csr.starts[node], csr.starts[node + 1]):
            leaving += csr.weights[arc] * (labels[csr.neighbours[arc]] != own)
        totals[BOUNDARY, own] += leaving
        totals[SIZE, own] += csr.measure[node]
        totals[COUNT, own] += csr.counts[node]
    return totals


@register_jitable(forceinline=True)
def terms(objective: Objective, boundary: Any, size: Any, count: Any) -> tuple[Any, Any, Any]:
    """What a cluster adds to the three sums."""
    leaving, share = boundary / objective.volume, size / objective.size
    if objective.kind == BALANCED:
        leak, skew = balanced_terms(leaving, share, objective.k)
        return leak, skew, 0 * leak
    inside, expected = np.maximum(share - leaving, TINY), np.maximum(share * share, TINY)
    fit = inside * np.log(inside / expected) / 2 + objective.weight * count * np.log(np.maximum(count, 1.0))
    return leaving, expected, fit


@register_jitable(forceinline=True)
def blend(objective: Objective, first: Any, second: Any, third: Any) -> Any:
    """The logarithm of the cost, from the sums over the clusters at hand."""
    first, second, third = (
        objective.rest[0] + np.maximum(first, 0.0),
        objective.rest[1] + second,
        objective.rest[2] + third,
    )
    if objective.kind == BALANCED:
        return log_balanced(first, second)
    between = np.maximum(first, TINY)
    return -third - between * np.log(between / np.maximum(1 - second, between)) / 2


@kernel
def cost_of(objective: Objective, totals: Totals) -> float:
    """Infinite if a cluster is too small."""
    first, second, third = 0.0, 0.0, 0.0
    for label in range(totals.shape[1]):
        if totals[COUNT, label] < objective.min_size:
            return np.inf
        if objective.kind >= BALANCED:
            one, two, three = terms(objective, totals[BOUNDARY, label], totals[SIZE, label], totals[COUNT, label])
            first, second, third = first + one, second + two, third + three
        else:
            ratio = totals[BOUNDARY, label] / max(totals[SIZE, label], TINY)
            first = first + ratio if objective.kind == RATIO_SUM else max(first, ratio)
    return np.exp(blend(objective, first, second, third)) if objective.kind >= BALANCED else first


def scored(objective: Objective, csr: CsrGraph, labels: Labels, k: int) -> Cut:
    return Cut(cost_of(objective, totals_of(csr, labels, k)), labels)
