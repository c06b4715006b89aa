"""All k clusters at once: spectral and multilevel starts, regrouping, p-spectral recuts, and refinement."""

from functools import partial

import numpy as np

from plapjax._arrays import Labels
from plapjax._progress import Progress
from plapjax.clustering.discrete.coarsening import coarsen, owners
from plapjax.clustering.discrete.flows import improve_by_flows
from plapjax.clustering.discrete.multilevel import uncoarsen, v_cycle
from plapjax.clustering.discrete.net import Net
from plapjax.clustering.discrete.objective import Cut, Objective, best_of, scored
from plapjax.clustering.discrete.regrouping import (
    cut_anew,
    exchange,
    neighbourhoods,
    split_up,
    within_clusters,
)
from plapjax.clustering.spectral.recursion import split_recursively
from plapjax.clustering.spectral.search import Settings
from plapjax.graphs.bisection import Bisection
from plapjax.graphs.cuts import standing

SEARCH_ARCS, FEWEST_SEARCHED = 400_000, 1000  # a larger graph is searched in a coarsening of about this size
SPECTRAL_SIZE = 150  # nodes of the coarsening that eigenvectors are found on
SPECTRAL_SPLITS = 3
SPECTRAL_RECUTS = 2
ROUNDS = 3, 8  # of regrouping: the fewest, on large graphs, and the most
PEELED = 8
ROUND_ARCS = 200_000
FLOW_PAIRS, FLOW_BAND = 2, 4  # pairs for each cluster; nodes for each cut edge


class _Search:
    """The stages share one graph, objective and random stream."""

    def __init__(
        self, task: Bisection, objective: Objective, net: Net, settings: Settings, rng: np.random.Generator
    ) -> None:
        k = int(objective.k)
        self.criterion, self.min_size, self.settings = task.criterion, task.min_size, settings
        self.objective, self.k, self.rng = objective, k, rng
        self.shared, self.net = coarsen(
            net, max(FEWEST_SEARCHED, 20 * k, net.size * SEARCH_ARCS // len(net.weights)), rng
        )
        self.silent = Progress("", 1, enabled=False)

    def _small_task(self, net: Net, parts: int) -> tuple[Labels, Bisection]:
        merges, small = coarsen(net, SPECTRAL_SIZE, self.rng, smooth=True)
        # The sum of ratios, which sweeps minimize, would shave off the twigs that the balanced cut keeps.
        least = int(small.counts.sum() / (3 * parts)) if self.criterion.balanced else 1
        return owners(merges, small.size), small.task(self.criterion, max(self.min_size, least))

    def completed(self, labels: Labels) -> Cut:
        """Split up to k clusters by multilevel cuts. The cost is infinite if `min_size` leaves no room."""
        return scored(self.objective, self.net, split_up(self.objective, self.net, labels, self.k, self.rng), self.k)

    def spectral_starts(self) -> dict[str, Cut]:
        """The first splits are recursive sweeps: at p = 2, and on the way to p."""
        owner, task = self._small_task(self.net, self.k)
        starts = {}
        for name, p in {"linear": 2.0, "recursion": self.settings.p}.items():
            rough = Settings(p, 1, False, self.settings.solver, thorough=False)
            labels = split_recursively(task, self.k, rough, self.rng, self.silent, SPECTRAL_SPLITS).labels
            starts[name] = self.completed(labels[owner])
        return starts

    def spectral_split(self, objective: Objective, net: Net, rng: np.random.Generator) -> Cut:
        owner, task = self._small_task(net, 2)
        rough = Settings(self.settings.p, 1, False, self.settings.solver, thorough=False)
        labels = split_recursively(task, 2, rough, rng, self.silent).labels[owner]
        start = scored(objective, net, labels, 2)
        return v_cycle(objective, net, start, 2, rng) if start.cost < np.inf else start

    def recombined(self, starts: list[Cut]) -> Cut:
        objective, net, k, rng = self.objective, self.net, self.k, self.rng
        starts = sorted((cut for cut in starts if cut.cost < np.inf), key=lambda cut: cut.cost)
        refined = [v_cycle(objective, net, cut, k, rng) for cut in starts[: max(2, len(starts) // 2)]]
        best, *others = sorted(refined, key=lambda cut: cut.cost)
        for other in others:
            best = v_cycle(objective, net, best, k, rng, other.labels)
        return best

    def regrouped(self, best: Cut) -> Cut:
        objective, net, k, rng = self.objective, self.net, self.k, self.rng
        best = exchange(objective, net, best, k, int(rng.integers(1, 3 + k // 4)), rng)
        for chosen in neighbourhoods(net, best.labels, k, int(rng.integers(2, 5)), rng):
            best = within_clusters(objective, net, best, chosen, partial(cut_anew, rng=rng))
        return best

    def recut(self, best: Cut) -> Cut:
        for chosen in neighbourhoods(self.net, best.labels, self.k, 2, self.rng)[:SPECTRAL_RECUTS]:
            anew = partial(cut_anew, rng=self.rng, splitter=self.spectral_split)
            best = within_clusters(self.objective, self.net, best, chosen, anew)
        return best

    def finished(self, best: Cut) -> Cut:
        """Back on the full graph, with minimum cuts along the heaviest borders."""
        objective, k, rng = self.objective, self.k, self.rng
        net = self.shared[0].fine if self.shared else self.net
        carried = Cut(best.cost, best.labels[owners(self.shared, self.net.size)])
        best = best_of(carried, uncoarsen(objective, self.shared, self.net, best.labels, k, rng))
        if not self.criterion.balanced:
            borders = net.merged(best.labels, k)
            pairs = np.stack([borders.sources, borders.neighbours], axis=1)[np.argsort(-borders.weights, kind="stable")]
            for pair in pairs[pairs[:, 0] < pairs[:, 1]][: FLOW_PAIRS * k]:
                best = within_clusters(objective, net, best, pair, partial(improve_by_flows, width=FLOW_BAND, rng=rng))
        return v_cycle(objective, net, best, k, rng)


def search_k_way(
    task: Bisection, net: Net, k: int, settings: Settings, rng: np.random.Generator, progress: Progress
) -> tuple[Labels, dict[str, float]]:
    """The labels, and the best score after each stage. `progress` hears fractions that add up to 1."""
    objective = Objective.of(task.criterion, net, k, task.min_size)
    counted = standing(task.graph) > 0 if task.criterion.balanced else np.ones(net.size, bool)
    if counted.all() or counted.sum() < k * task.min_size:
        return _search(task, objective, net, settings, rng, progress)
    # The criterion does not care where specks go. In the largest cluster they dilute the least.
    net = net.within(counted)
    found, stages = _search(net.task(task.criterion, task.min_size), objective, net, settings, rng, progress)
    labels = np.full(len(counted), np.bincount(found).argmax())
    labels[counted] = found
    return labels, stages


def _search(
    task: Bisection, objective: Objective, net: Net, settings: Settings, rng: np.random.Generator, progress: Progress
) -> tuple[Labels, dict[str, float]]:
    state, stages, starts, k = _Search(task, objective, net, settings, rng), {}, list[Cut](), int(objective.k)
    for name, cut in state.spectral_starts().items():
        starts.append(cut)
        stages[name] = best_of(*starts).cost
    progress.advance(0.15)
    # Where clusters are peeled off one by one, a start cuts the whole graph k times, and regrouping pays better.
    peeling = k > PEELED and np.bincount(starts[0].labels, state.net.counts).max() > net.size / 2
    fresh = max(0, settings.starts - 2) * (PEELED if peeling else k) // k
    for _ in range(fresh):
        starts.append(state.completed(np.zeros(state.net.size, np.int64)))
        progress.advance(0.3 / fresh)
    if best_of(*starts).cost == np.inf:  # only the exact recursion is sure to leave room for `min_size`
        state.shared, state.net = [], net
        labels = split_recursively(task, k, settings._replace(starts=1, refine=False), rng, state.silent).labels
        starts.append(scored(state.objective, net, labels, k))
    stages["starts"] = best_of(*starts).cost
    best = state.recombined(starts)
    for _ in range(rounds := 2 * peeling + int(np.clip(ROUND_ARCS // max(len(state.net.weights), 1), *ROUNDS))):
        progress.advance(0.3 / rounds)
        best = state.regrouped(best)
    stages["regrouping"] = best.cost
    best = state.recut(best)
    stages["recuts"] = best.cost
    progress.advance(0.05)
    best = state.finished(best)
    stages["refinement"] = best.cost
    return best.labels, {name: min(cost, stages["starts"]) if cost == np.inf else cost for name, cost in stages.items()}
