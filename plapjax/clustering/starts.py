"""The partitions that a search begins from: p-spectral ones, and multilevel ones."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Labels
from plapjax._progress import Progress
from plapjax.clustering.bisection import Bisection
from plapjax.clustering.cuts import Criterion
from plapjax.clustering.discrete.coarsening import Merge, coarsen, owners
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.multilevel import bisect
from plapjax.clustering.discrete.objective import Cut, Objective, best_of, scored
from plapjax.clustering.discrete.regrouping import split_up
from plapjax.clustering.partition import Split
from plapjax.clustering.spectral.recursion import split_recursively
from plapjax.clustering.spectral.search import CoarseCut, Settings

SEARCH_ARCS, FEWEST_SEARCHED = 400_000, 1000  # a larger graph is searched in a coarsening of about this size
NODES_PER_CLUSTER = 20  # of that coarsening, at least, so that borders can still move
SPECTRAL_SIZE = 150  # nodes of the coarsening that rough eigenvectors are found on, by one quick `eigh`
SPECTRAL_SPLITS = 3  # the first splits shape a partition; multilevel ones complete it sooner
SMALLEST_SHARE = 1 / 3  # of the mean size. Sweeps minimize a ratio, and would shave off what the balanced cut keeps.
PEELED = 8  # clusters, from which peeling them off one by one makes a start too dear
BISECTIONS, BISECTION_ARCS = (2, 8), 60_000  # for each start: the fewest, on tiny or large graphs, and the most
NODES_PER_BISECTION = 60  # a smaller graph has too few different cuts to repay another


class Starts(NamedTuple):
    """`stages` has the best cost after each stage, and `best` the labels of the last, on the whole graph.

    `pool` holds cuts of the `searched` graph or of its coarsenings; `merges` made that of the whole one.
    `followed` is the cut from the Fiedler vector, if that was followed on the whole graph. `splits` is the recursion
    that made `best`, if one did.
    """

    stages: dict[str, float]
    best: Cut
    merges: list[Merge]
    searched: CsrGraph
    pool: list[CoarseCut]
    followed: Cut | None = None
    splits: list[Split] | None = None
    linear_eigenvalue: float | None = None


def is_peeling(csr: CsrGraph, labels: Labels, k: int) -> bool:
    """Whether many small clusters come off one large one, so that each split cuts nearly the whole graph."""
    return k > PEELED and np.bincount(labels, csr.counts).max() > csr.counts.sum() / 2


def searched_coarsening(
    csr: CsrGraph, k: int, rng: np.random.Generator, keep_apart: Labels | None = None
) -> tuple[list[Merge], CsrGraph]:
    size = max(FEWEST_SEARCHED, NODES_PER_CLUSTER * k, csr.size * SEARCH_ARCS // max(len(csr.weights), 1))
    return coarsen(csr, size, rng, keep_apart)


def rough_spectral(
    csr: CsrGraph, criterion: Criterion, min_size: int, k: int, settings: list[Settings], rng: np.random.Generator
) -> list[Labels]:
    """The first few recursive sweeps on a coarsening, for each of the `settings`."""
    merges, small = coarsen(csr, SPECTRAL_SIZE, rng, smooth=True)
    least = int(SMALLEST_SHARE * small.counts.sum() / k) if criterion.balanced else 1
    task, owner = small.task(criterion, max(min_size, least)), owners(merges, small.size)
    rough = [each._replace(starts=1, thorough=False) for each in settings]
    return [split_recursively(task, k, each, rng, Progress.silent(), SPECTRAL_SPLITS).labels[owner] for each in rough]


def coarse_starts(
    task: Bisection, objective: Objective, csr: CsrGraph, settings: Settings, rng: np.random.Generator, bar: Progress
) -> Starts:
    """Rough spectral starts and multilevel ones, for a search in which refinement does most of the work."""
    k = int(objective.k)
    merges, searched = searched_coarsening(csr, k, rng)
    pool, stages = list[Cut](), {}

    def add(name: str, labels: Labels) -> None:
        pool.append(scored(objective, searched, split_up(objective, searched, labels, k, rng), k))
        stages[name] = best_of(*pool).cost

    spectral = [settings._replace(p=2.0)] + [settings] * (settings.p < 2)
    found = rough_spectral(searched, task.criterion, task.min_size, k, spectral, rng)
    for name, labels in zip(("linear", "recursion"), found, strict=False):
        add(name, labels)
    bar.advance(0.3)
    fresh = max(0, settings.starts - len(pool)) * (PEELED if is_peeling(searched, pool[0].labels, k) else k) // k
    for _ in range(fresh):
        add("starts", np.zeros(searched.size, np.int64))
        bar.advance(0.7 / fresh)
    if (best := best_of(*pool)).cost == np.inf:  # only the exact recursion is sure to leave room for `min_size`
        return exact_starts(task, objective, csr, settings._replace(starts=1), rng, Progress.silent())
    stages = {name: cost for name, cost in stages.items() if cost < np.inf}
    carried = Cut(best.cost, best.labels[owners(merges, searched.size)])
    return Starts(stages, carried, merges, searched, [CoarseCut([], searched, cut) for cut in pool])


def exact_starts(
    task: Bisection, objective: Objective, csr: CsrGraph, settings: Settings, rng: np.random.Generator, bar: Progress
) -> Starts:
    """The p-spectral recursion on the whole graph."""
    k = int(objective.k)
    found = split_recursively(task, k, settings, rng, bar)
    best = scored(objective, csr, found.labels, k)
    if found.root is None:
        return Starts({"whole": best.cost}, best, [], csr, [], splits=[])
    if k > 2:
        # A better first split can lead to worse later ones, so plain recursive sweeps stay in the running.
        linear = split_recursively(task, k, Settings(2.0, 1, None), rng, bar)
        first = scored(objective, csr, linear.labels, k)
        found, best = (linear, first) if first.cost < best.cost else (found, best)
        stages = {"components": 0.0} if best.cost == 0 else {"linear": first.cost, "recursion": best.cost}
        return Starts(stages, best, [], csr, [CoarseCut([], csr, best)], splits=found.splits)
    assert found.root is not None
    stages, best, followed = {}, Cut(np.inf, best.labels), None
    for name, candidate in found.root.stages.items():
        best = best_of(best, scored(objective, csr, candidate.side.astype(np.int64), 2))
        stages[name], followed = best.cost, best if name != "starts" else followed
    merges, searched = found.root.shared or ([], csr)
    pool = list(found.root.further)
    return Starts(stages, best, merges, searched, pool, followed, found.splits, found.root.linear_eigenvalue)


def bisections(objective: Objective, csr: CsrGraph, starts: int, rng: np.random.Generator) -> list[Cut]:
    """Multilevel two-way cuts, several for each start, since they cost far less than spectral ones."""
    each = np.clip(min(csr.size // NODES_PER_BISECTION, BISECTION_ARCS // max(len(csr.weights), 1)), *BISECTIONS)
    return [bisect(objective, csr, rng, smooth=at % 2 == 0) for at in range(starts * int(each))]
