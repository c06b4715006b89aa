"""The one search behind every named cut: starts, then refinement."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Labels
from plapjax._progress import Progress
from plapjax.clustering.bisection import Bisection
from plapjax.clustering.cuts import SPECK_SHARE
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.objective import Cut, Objective, best_of
from plapjax.clustering.discrete.refiner import Refiner
from plapjax.clustering.partition import Split
from plapjax.clustering.spectral.search import Settings
from plapjax.clustering.starts import Starts, bisections, coarse_starts, exact_starts, is_peeling
from plapjax.operators.topology import components

ROUNDS, ROUND_ARCS = (3, 8), 200_000  # of regrouping: the fewest, on large graphs, and the most; then gains cease
PEELING_ROUNDS = 2  # more, in place of the starts that peeling makes too dear
TWO_WAY_FINALISTS = 3  # each gets minimum cuts on the whole graph, the dearest step
POLISHING_ROUNDS = 3  # a fourth gains under 0.2%


class Minimum(NamedTuple):
    """`stages` has the best score after each stage that ran. `splits` is the recursion that made the labels, if any."""

    labels: Labels
    stages: dict[str, float]
    splits: list[Split] | None
    linear_eigenvalue: float | None


class _Effort(NamedTuple):
    """Where the refinement's time goes. One border repays minimum cuts; many repay the regrouping of clusters."""

    bisected_starts: int
    finalists: int
    regroupings: int
    polishings: int

    @classmethod
    def of(cls, starts: Starts, count: int, k: int) -> "_Effort":
        if starts.followed is not None:
            return cls(count * (count > 1), TWO_WAY_FINALISTS, 0, POLISHING_ROUNDS)
        rounds = int(np.clip(ROUND_ARCS // max(len(starts.searched.weights), 1), *ROUNDS))
        peeling = is_peeling(starts.searched, starts.pool[0].cut.labels, k)
        return cls(0, max(2, len(starts.pool) // 2), rounds + PEELING_ROUNDS * peeling, 0)


def minimize(task: Bisection, k: int, settings: Settings, refine: bool, rng: np.random.Generator) -> Minimum:
    csr = CsrGraph.of(task)
    objective = Objective.of(task.criterion, csr, k, task.min_size)
    counted = np.asarray(task.measure > SPECK_SHARE * task.measure.max())
    if not (task.criterion.balanced and refine) or counted.all() or counted.sum() < k * task.min_size:
        return _search(task, objective, csr, settings, refine, rng)
    # The criterion does not care where specks go. In the largest cluster they dilute the least.
    csr = csr.within(counted)
    found = _search(csr.task(task.criterion, task.min_size), objective, csr, settings, refine, rng)
    labels = np.full(len(counted), np.bincount(found.labels).argmax())
    labels[counted] = found.labels
    return found._replace(labels=labels)


def _search(
    task: Bisection, objective: Objective, csr: CsrGraph, settings: Settings, refine: bool, rng: np.random.Generator
) -> Minimum:
    k = int(objective.k)
    # An eigenvector of the whole graph pays for one ratio cut, and costs nothing where components give the clusters.
    settled = objective.is_ratio and task.min_size == 1 and components(task.graph)[0] >= k
    exact = not refine or settled or k == 1 or (k == 2 and objective.is_ratio)
    with Progress("clustering", refine + (max(1, 2 * k - 3) + 0.15 * (k > 2) * (2 * k - 3) if exact else 1)) as bar:
        starts = (exact_starts if exact else coarse_starts)(task, objective, csr, settings, rng, bar)
        stages, best = dict(starts.stages), starts.best
        if refine and best.cost > 0 and 1 < k < csr.size:
            best = _refined(objective, csr, starts, _Effort.of(starts, settings.starts, k), stages, rng, bar)
    splits = starts.splits if best is starts.best and objective.is_ratio else None
    return Minimum(best.labels, stages, splits, starts.linear_eigenvalue)


def _refined(
    objective: Objective,
    csr: CsrGraph,
    starts: Starts,
    effort: _Effort,
    stages: dict[str, float],
    rng: np.random.Generator,
    bar: Progress,
) -> Cut:
    """It adds its own stages to `stages`."""
    k = int(objective.k)
    whole, searched = (Refiner(objective, each, k, rng) for each in (csr, starts.searched))
    # This comes first, so that further starts do not change its random numbers, and so can only lower the score.
    rivals = [] if starts.followed is None else [whole.polished(starts.followed, effort.polishings)]
    pool = [searched.lifted(*start) if start.merges else start.cut for start in starts.pool]
    pool = searched.finalists(pool + bisections(objective, searched.csr, effort.bisected_starts, rng), effort.finalists)
    bar.advance(0.3)
    if effort.regroupings:
        best = searched.recombined(pool)
        for _ in range(effort.regroupings):
            best = searched.regrouped(best)
            bar.advance(0.5 / effort.regroupings)
        pool, stages["regrouping"] = [best], min(best.cost, starts.best.cost)
    finalists = [whole.with_flows(whole.lifted(starts.merges, searched.csr, cut)) for cut in pool]
    best = whole.recombined(rivals + finalists)
    if not any(best is rival for rival in rivals):
        best = whole.polished(best, effort.polishings) if effort.polishings else whole.cycled(best)
    best = best_of(starts.best, *rivals, best)
    stages["refinement"] = min(best.cost, *stages.values())
    return best
