"""The criteria in the form that the kernels minimize."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numba.extending import register_jitable

from plapjax._arrays import Labels
from plapjax.clustering.discrete.kernel import kernel
from plapjax.clustering.discrete.net import Net
from plapjax.graphs.cuts import Criterion, balanced_terms, cut_floor, log_balanced

SUM, WORST, BALANCED = range(3)
BOUNDARY, SIZE, COUNT = range(3)
TINY = 1e-300

register_jitable(balanced_terms)
register_jitable(log_balanced)

Totals = Float[np.ndarray, "3 clusters"]


class Objective(NamedTuple):
    """A criterion over some of the `k` clusters of a graph of this `volume` and `size`.

    The balanced cut is a function of two sums over the clusters. `leak` and `skew` hold the floor and the terms of
    the other clusters.
    """

    kind: int
    min_size: float
    k: float
    volume: float
    size: float
    leak: float
    skew: float = 0.0

    @classmethod
    def of(cls, criterion: Criterion, net: Net, k: int, min_size: int) -> "Objective":
        kind = BALANCED if criterion.balanced else WORST if criterion.cheeger else SUM
        volume, size = max(float(net.weights.sum()), TINY), max(float(net.measure.sum()), TINY)
        return cls(kind, float(min_size), float(k), volume, size, cut_floor(float(net.counts.sum())))

    def beside(self, others: Totals, extra: int = 0) -> "Objective":
        """For a graph without the clusters `others`, which are to stay; and with `extra` more clusters in all."""
        grown = self._replace(k=self.k + extra)
        leak, skew = terms(grown, others[BOUNDARY], others[SIZE])
        return grown._replace(leak=self.leak + float(leak.sum()), skew=self.skew + float(skew.sum()))


class Cut(NamedTuple):
    """Labels, with a cost that orders partitions into the same number of clusters as their criterion does."""

    cost: float
    labels: Labels


def best_of(*cuts: Cut) -> Cut:
    """The first cut that no later one beats by more than rounding."""
    best = cuts[0]
    for cut in cuts[1:]:
        if cut.cost < best.cost * (1 - 1e-12):
            best = cut
    return best


@kernel
def totals_of(net: Net, labels: Labels, k: int) -> Totals:
    """Each cluster's boundary, size and count of original nodes."""
    totals = np.zeros((3, k))
    for node in range(len(labels)):
        own, leaving = labels[node], net.outside[node]
        for arc in range(net.starts[node], net.starts[node + 1]):
            leaving += net.weights[arc] * (labels[net.neighbours[arc]] != own)
        totals[BOUNDARY, own] += leaving
        totals[SIZE, own] += net.measure[node]
        totals[COUNT, own] += net.counts[node]
    return totals


@register_jitable
def terms(objective: Objective, boundary: Any, size: Any) -> tuple[Any, Any]:
    """What a cluster adds to the two sums of the balanced cut."""
    return balanced_terms(boundary / objective.volume, size / objective.size, objective.k)


@register_jitable
def blend(objective: Objective, leak: Any, skew: Any) -> Any:
    """The logarithm of the balanced cut, from the sums over the clusters at hand."""
    return log_balanced(objective.leak + np.maximum(leak, 0.0), objective.skew + skew)


@kernel
def cost_of(objective: Objective, totals: Totals) -> float:
    """Infinite if a cluster is too small."""
    cost, skew = 0.0, 0.0
    for label in range(totals.shape[1]):
        if totals[COUNT, label] < objective.min_size:
            return np.inf
        if objective.kind == BALANCED:
            one, other = terms(objective, totals[BOUNDARY, label], totals[SIZE, label])
            cost, skew = cost + one, skew + other
        else:
            ratio = totals[BOUNDARY, label] / max(totals[SIZE, label], TINY)
            cost = cost + ratio if objective.kind == SUM else max(cost, ratio)
    return np.exp(blend(objective, cost, skew)) if objective.kind == BALANCED else cost


def scored(objective: Objective, net: Net, labels: Labels, k: int) -> Cut:
    return Cut(cost_of(objective, totals_of(net, labels, k)), labels)
