"""From a pool of partitions to one better than all of them, for any objective and any k."""

from functools import partial

import numpy as np

from plapjax.clustering.discrete.coarsening import Merge, owners
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.flows import improve_by_flows
from plapjax.clustering.discrete.multilevel import uncoarsen, v_cycle
from plapjax.clustering.discrete.objective import Cut, Objective, best_of
from plapjax.clustering.discrete.regrouping import cut_anew, exchange, neighbourhoods, within_clusters

FLOW_PAIRS = 2  # borders for each cluster; the lighter ones gain next to nothing
NARROW_BAND, WIDE_BANDS = (4,), (8, 3)  # nodes for each cut edge: a quick look, and a thorough one
LEAST_GAIN = 0.002  # of a round of polishing, for another to follow
NEIGHBOURHOOD = 2, 5  # clusters that are cut anew together: more would seldom beat the old cut


def _distinct(cuts: list[Cut]) -> list[Cut]:
    """The cuts of finite cost in increasing order, one for each cost."""
    costs = {round(np.log(max(cut.cost, 1e-300)), 10): cut for cut in cuts if cut.cost < np.inf}
    return [costs[key] for key in sorted(costs)]


class Refiner:
    """The steps share a graph, an objective and a random stream."""

    def __init__(self, objective: Objective, csr: CsrGraph, k: int, rng: np.random.Generator) -> None:
        self.objective, self.csr, self.k, self.rng = objective, csr, k, rng

    def cycled(self, cut: Cut, other: Cut | None = None) -> Cut:
        return v_cycle(self.objective, self.csr, cut, self.k, self.rng, other and other.labels)

    def finalists(self, pool: list[Cut], count: int) -> list[Cut]:
        """In each round the worse half leaves, and the rest are refined."""
        pool = _distinct(pool)
        while True:
            pool = _distinct([self.cycled(cut) for cut in pool[: max(count, len(pool) // 2)]])
            if len(pool) <= count:
                return pool

    def recombined(self, pool: list[Cut]) -> Cut:
        """The best cut, with the stretches of the others that improve it."""
        best, *others = _distinct(pool) or pool
        for other in others:
            best = self.cycled(best, other)
        return best

    def regrouped(self, best: Cut) -> Cut:
        """Trade merges for splits, and cut neighbouring clusters anew."""
        objective, csr, k, rng = self.objective, self.csr, self.k, self.rng
        best = exchange(objective, csr, best, k, int(rng.integers(1, 3 + k // 4)), rng)
        for chosen in neighbourhoods(csr, best.labels, k, int(rng.integers(*NEIGHBOURHOOD)), rng):
            best = within_clusters(objective, csr, best, chosen, partial(cut_anew, rng=rng))
        return best

    def lifted(self, merges: list[Merge], coarse: CsrGraph, cut: Cut) -> Cut:
        """A cut of a coarsening of this graph, refined on the way back."""
        carried = Cut(cut.cost, cut.labels[owners(merges, coarse.size)])
        return best_of(carried, uncoarsen(self.objective, merges, coarse, cut.labels, self.k, self.rng))

    def with_flows(self, best: Cut, widths: tuple[int, ...] = NARROW_BAND) -> Cut:
        """Minimum cuts along the heaviest borders. They minimize a ratio, and so serve no other objective."""
        if not self.objective.is_ratio or best.cost == np.inf:
            return best
        borders = self.csr.merged(best.labels, self.k)
        pairs = np.stack([borders.sources, borders.neighbours], axis=1)[np.argsort(-borders.weights, kind="stable")]
        for pair in pairs[pairs[:, 0] < pairs[:, 1]][: FLOW_PAIRS * self.k]:
            for width in widths:
                flows = partial(improve_by_flows, width=width, rng=self.rng)
                best = within_clusters(self.objective, self.csr, best, pair, flows)
        return best

    def polished(self, best: Cut, rounds: int) -> Cut:
        """A V-cycle and minimum cuts in wide bands, repeated while they gain."""
        for _ in range(rounds):
            before, best = best.cost, self.with_flows(self.cycled(best), WIDE_BANDS)
            if not best.cost < (1 - LEAST_GAIN) * before:
                break
        return best
