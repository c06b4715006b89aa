"""The best two-way cut of a connected graph: the p = 2 sweep, then continuation, more starts and refinement."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plapjax._arrays import EPS, NodeVector
from plapjax._progress import Progress
from plapjax.clustering.discrete.coarsening import Merge, coarsen, owners
from plapjax.clustering.discrete.net import Net
from plapjax.clustering.discrete.objective import Cut, Objective
from plapjax.clustering.discrete.two_way import Start, contest, polish
from plapjax.clustering.spectral.supernodes import descend, swept
from plapjax.graphs.bisection import Bisection, Candidate, best_of
from plapjax.solvers.base import Solver
from plapjax.solvers.continuation import ladder, linear_modes
from plapjax.solvers.linalg.backend import Modes
from plapjax.solvers.linalg.dense import Dense
from plapjax.solvers.linalg.sparse import Sparse

FIRST_LEVELS = (1.6, 1.4, 1.3, 1.2, 1.1, 1.05)
FURTHER_LEVELS = (1.4, 1.15)  # nearer 2, every start would slide back to the Fiedler vector
LARGEST_DENSE = 300
SHARED_ARCS = 300_000  # the further starts share one coarsening down to this size,
START_SIZE = 600  # and each then runs on its own coarsening to this many nodes
MIXED_MODES, MODES_SIZE = 6, 3000


class Settings(NamedTuple):
    """With `p = 2`, one start and no refinement, a search is the linear sweep alone."""

    p: float
    starts: int
    refine: bool
    solver: Solver | None
    thorough: bool = True  # false for a cut that is only one of many starts

    @property
    def rtol(self) -> float:
        return 1e-7 if self.thorough else 1e-2

    def levels(self, usual: tuple[float, ...]) -> list[float]:
        rungs = usual if self.solver is None else [rung for rung in ladder(self.solver)[1:] if rung <= usual[0]]
        return [] if self.p == 2 else [*(rung for rung in rungs if rung > self.p + 1e-9), self.p]


class Found(NamedTuple):
    """`stages` has the best score after each stage that ran. `linear_eigenvalue` is that of p = 2, rounded down."""

    best: Candidate
    stages: dict[str, float]
    linear_eigenvalue: float


def _modes(task: Bisection, count: int, rtol: float) -> Modes:
    return linear_modes(task.graph, task.measure, Dense() if task.size <= LARGEST_DENSE else Sparse(), count, rtol)


def _linear_cut(task: Bisection, fiedler: NodeVector) -> Candidate:
    found = swept(task, fiedler)
    if np.isinf(found.score):  # ties block every allowed size, so order the tied nodes arbitrarily
        return swept(task, np.argsort(np.argsort(fiedler)).astype(float))
    return found


def _further_starts(
    task: Bisection, net: Net, settings: Settings, rng: np.random.Generator, progress: Progress
) -> Iterator[Start]:
    """Random mixes of the lowest eigenvectors, each followed on its own random coarsening."""
    merges, small = coarsen(net, MODES_SIZE, rng, smooth=True)
    modes = _modes(small.task(task.criterion, 1), MIXED_MODES, 1e-2).vectors[:, owners(merges, small.size)]
    for index in range(settings.starts - 1):
        merges, small = coarsen(net, START_SIZE, rng, smooth=True)
        coarse, mixed = (
            small.task(task.criterion, task.min_size)._replace(parts=task.parts),
            modes[: 2 + index % (MIXED_MODES - 1)],
        )
        x = (
            np.bincount(owners(merges, small.size), net.measure * (rng.standard_normal(len(mixed)) @ mixed))
            / small.measure
        )
        report = progress.share(0.2 / (settings.starts - 1))
        cut = best_of(descend(coarse, x, settings.levels(FURTHER_LEVELS), settings.solver, report), swept(coarse, x))
        if np.isfinite(cut.score):
            yield Start(merges, small, Cut(cut.score, cut.side.astype(np.int64)))


def search(task: Bisection, settings: Settings, rng: np.random.Generator, progress: Progress) -> Found:
    """Each stage draws from its own random stream, so that switching one on can only lower the score."""
    start_rng, first_rng, contest_rng = rng.spawn(3)
    values, (fiedler,) = _modes(task, 1, settings.rtol)
    best = _linear_cut(task, fiedler)
    stages = {"linear": best.score}
    progress.advance(0.15)

    levels = settings.levels(FIRST_LEVELS if settings.thorough else FURTHER_LEVELS)
    first = best = best_of(best, descend(task, fiedler, levels, settings.solver, progress.share(0.4)))
    if settings.p < 2:
        stages["continuation"] = best.score
    if task.size > 2 and (settings.starts > 1 or settings.refine):
        net, starts, shared = Net.of(task), list[Start](), list[Merge]()
        if settings.starts > 1:
            shared, middle = coarsen(net, int(net.size * SHARED_ARCS / len(net.weights)), start_rng, smooth=True)
            starts = list(_further_starts(task, middle, settings, start_rng, progress))
            for merges, coarse, cut in starts:
                best = best_of(best, Candidate(cut.cost, cut.labels[owners(shared + merges, coarse.size)] == 1))
            stages["starts"] = best.score
        if settings.refine:
            objective = Objective.of(task.criterion, net, 2, task.min_size)
            cut = polish(objective, net, Cut(first.score, first.side.astype(np.int64)), first_rng)
            progress.advance(0.1)
            if settings.starts > 1:
                cut = contest(objective, net, cut, shared, middle, starts, settings.starts, contest_rng)
            best = best_of(Candidate(task.score(cut.labels == 1), cut.labels == 1), best)
            stages["refinement"] = best.score
    rounding = 1e-6 * values[0] + 256 * EPS * (task.graph.degrees / task.measure).max()
    return Found(best, stages, max(0.0, float(values[0] - rounding)))
