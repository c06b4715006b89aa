"""k clusters by splitting, each time, the cluster whose split costs least."""

from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from plapjax._arrays import TINY, Labels
from plapjax._progress import Progress
from plapjax.clustering.bisection import Bisection, Candidate, best_of
from plapjax.clustering.partition import Split
from plapjax.clustering.spectral.search import Settings, SpectralCuts, search
from plapjax.operators.graph import Graph
from plapjax.operators.topology import components

BRIDGE_WEIGHT = 1e-6  # relative to the mean weight


def along_components(task: Bisection, groups: Labels) -> Candidate:
    """Whole components on each side, as evenly as the greedy rule gives. It cuts no edge, if the sizes are allowed."""
    counts = np.bincount(groups, task.counts)
    on_side = np.zeros(len(counts), bool)
    totals = [0.0, 0.0]
    for group in np.argsort(-counts, kind="stable").tolist():
        lighter = int(totals[1] < totals[0])
        on_side[group] = lighter
        totals[lighter] += counts[group]
    return Candidate(task.score(on_side[groups]), on_side[groups])


def bridged(task: Bisection, groups: Labels) -> Bisection:
    """The task made connected by very light edges, for when `min_size` rules out a cut along components."""
    graph = task.graph
    firsts = np.unique(groups, return_index=True)[1]
    light = BRIDGE_WEIGHT * (graph.weights.mean() if graph.num_edges else 1.0)
    bridges = np.stack([firsts[:-1], firsts[1:]], axis=1)
    pairs = np.concatenate([np.stack([graph.tails, graph.heads], axis=1), bridges])
    joined = Graph.from_edges(pairs, np.append(graph.weights, np.full(len(bridges), light)), num_nodes=task.size)
    return task._replace(graph=joined, measure=np.where(task.measure > 0, task.measure, light))


class Recursion(NamedTuple):
    """The clusters, the splits that made them, and all cuts that were found for the first."""

    labels: Labels
    splits: list[Split]
    root: SpectralCuts | None


@dataclass
class _Leaf:
    nodes: Int[np.ndarray, " size"]
    task: Bisection
    found: SpectralCuts | None = None
    free: bool = False
    ratio: float = field(init=False)
    halves: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.ratio = float(self.task.outside.sum() / max(self.task.measure.sum(), TINY))
        self.count, self.groups = components(self.task.graph)
        if self.count > 1 and np.isfinite((cut := along_components(self.task, self.groups)).score):
            self.propose(SpectralCuts({"components": cut}), free=True)

    def propose(self, found: SpectralCuts, free: bool = False) -> None:
        self.found, self.free, self.halves = found, free, self.task.ratios(found.best.side)

    def search(self, settings: Settings, rng: np.random.Generator, progress: Progress) -> None:
        if self.count == 1:
            return self.propose(search(self.task, settings, rng, progress))
        stages = search(bridged(self.task, self.groups), settings, rng, progress).stages
        cuts = accumulate((Candidate(self.task.score(cut.side), cut.side) for cut in stages.values()), best_of)
        return self.propose(SpectralCuts(dict(zip(stages, cuts, strict=True))))


def _keep_room(leaves: list[_Leaf], k: int) -> None:
    """Once the clusters can hold only just k of `min_size` nodes, forbid splits that waste room for one."""
    room = [int(leaf.task.counts.sum()) // leaf.task.min_size for leaf in leaves]
    if sum(room) > k or leaves[0].task.min_size == 1:
        return
    for leaf, parts in zip(leaves, room, strict=True):
        leaf.task = leaf.task._replace(parts=parts)
        if leaf.found is not None and np.isinf(leaf.task.score(leaf.found.best.side)):
            leaf.found = None
            leaf.free = False


def split_recursively(
    root: Bisection, k: int, settings: Settings, rng: np.random.Generator, progress: Progress, most: float = np.inf
) -> Recursion:
    """It stops short of k after `most` splits that cut edges, or where supernodes leave no room for `min_size`."""
    leaves = [_Leaf(np.arange(root.size), root)]
    splits: list[Split] = []
    first = None
    while len(leaves) < k and sum(not split.along_components for split in splits) < most:
        _keep_room(leaves, k)
        # No split can beat one that keeps the score at zero, so the costly searches wait.
        if not any(leaf.free and not leaf.halves.any() for leaf in leaves):
            for leaf in leaves:
                if leaf.found is None and leaf.task.size > 1 and leaf.task.counts.sum() >= 2 * root.min_size:
                    leaf.search(settings, rng, progress)
        ratios = np.array([leaf.ratio for leaf in leaves])
        options = [(index, leaf.found) for index, leaf in enumerate(leaves) if leaf.found is not None]
        if not (options := [(index, found) for index, found in options if np.isfinite(found.best.score)]):
            break
        index, found = min(options, key=lambda option: _cost(root, ratios, option[0], leaves[option[0]]))
        leaf = leaves[index]
        first = first or found
        moving = found.best.side != found.best.side[0]
        leaves[index], child = (_Leaf(leaf.nodes[part], leaf.task.within(part)) for part in (~moving, moving))
        leaves.append(child)
        score = float(root.criterion.combine([each.ratio for each in leaves]))
        splits.append(Split(index, len(leaves) - 1, (leaves[index].task.size, child.task.size), score, leaf.free))
    labels = np.empty(root.size, np.int64)
    for label, leaf in enumerate(leaves):
        labels[leaf.nodes] = label
    return Recursion(labels, splits, first)


def _cost(root: Bisection, ratios: np.ndarray, index: int, leaf: _Leaf) -> tuple[float, float, int]:
    """The score after this split. Ties go to the better split in itself, then to the larger cluster."""
    after = ratios.copy()
    after[index] = root.criterion.combine(leaf.halves)
    return float(root.criterion.combine(after)), after[index], -leaf.task.size
