"""The best two-way cut of a connected graph: the p = 2 sweep, then continuation, more starts and refinement."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plapjax._arrays import EPS, NodeVector
from plapjax._progress import Progress
from plapjax.clustering.coarsening import Merge, coarsen, owners
from plapjax.clustering.moves import improve_by_moves
from plapjax.clustering.refinement import improve_by_flows, polish, uncoarsen, v_cycle
from plapjax.clustering.supernodes import descend, swept
from plapjax.graphs.bisection import Bisection, Candidate, best_of
from plapjax.solvers.base import Solver
from plapjax.solvers.continuation import ladder, linear_modes
from plapjax.solvers.linalg.backend import Modes
from plapjax.solvers.linalg.dense import Dense
from plapjax.solvers.linalg.sparse import Sparse

FIRST_LEVELS = (1.6, 1.4, 1.3, 1.2, 1.1, 1.05)
FURTHER_LEVELS = (1.4, 1.2, 1.1)  # nearer 2, every start would slide back to the Fiedler vector
LARGEST_DENSE = 300
SHARED_SIZE = 20_000  # the further starts share one coarsening down to this size,
START_SIZE = 600  # and each then runs on its own coarsening to this size
MIXED_MODES, MODES_SIZE = 6, 3000
FINALISTS = 3
FINALIST_BAND = 4


class Settings(NamedTuple):
    """With `p = 2`, one start and no refinement, a search is the linear sweep alone."""

    p: float
    starts: int
    refine: bool
    solver: Solver | None

    def levels(self, usual: tuple[float, ...]) -> list[float]:
        rungs = usual if self.solver is None else [rung for rung in ladder(self.solver)[1:] if rung <= usual[0]]
        return [] if self.p == 2 else [*(rung for rung in rungs if rung > self.p + 1e-9), self.p]


class Found(NamedTuple):
    """`stages` has the best score after each stage that ran. `linear_eigenvalue` is that of p = 2, rounded down."""

    best: Candidate
    stages: dict[str, float]
    linear_eigenvalue: float


class _Start(NamedTuple):
    merges: list[Merge]
    coarse: Bisection
    cut: Candidate


def _modes(task: Bisection, count: int, rtol: float) -> Modes:
    return linear_modes(task.graph, task.measure, Dense() if task.size <= LARGEST_DENSE else Sparse(), count, rtol)


def _linear_cut(task: Bisection, fiedler: NodeVector) -> Candidate:
    found = swept(task, fiedler)
    if np.isinf(found.score):  # ties block every allowed size, so order the tied nodes arbitrarily
        return swept(task, np.argsort(np.argsort(fiedler)).astype(float))
    return found


def _further_starts(
    task: Bisection, settings: Settings, rng: np.random.Generator, progress: Progress
) -> Iterator[_Start]:
    """Random mixes of the lowest eigenvectors, each followed on its own random coarsening."""
    merges, small = coarsen(task, MODES_SIZE, rng)
    modes = _modes(small, MIXED_MODES, 1e-2).vectors[:, owners(merges, small.size)]
    for index in range(settings.starts - 1):
        merges, coarse = coarsen(task, START_SIZE, rng)
        mixed = modes[: 2 + index % (MIXED_MODES - 1)]
        x = rng.standard_normal(len(mixed)) @ mixed
        x = np.bincount(owners(merges, coarse.size), task.measure * x) / coarse.measure
        advance = progress.share(0.2 / (settings.starts - 1))
        cut = best_of(descend(coarse, x, settings.levels(FURTHER_LEVELS), settings.solver, advance), swept(coarse, x))
        if np.isfinite(cut.score):
            yield _Start(merges, coarse, cut)


def _combine(
    task: Bisection, best: Candidate, shared: list[Merge], starts: list[_Start], rng: np.random.Generator
) -> Candidate:
    """Refine every start on its own coarsening, bring the best few to the full graph, and recombine them."""
    refined = (uncoarsen(merges, coarse, v_cycle(coarse, cut.side, rng).side, rng) for merges, coarse, cut in starts)
    distinct = {round(np.log(max(cut.score, 1e-300)), 10): cut for cut in refined}
    middle = starts[0].merges[0].fine if starts[0].merges else starts[0].coarse
    rivals = [uncoarsen(shared, middle, distinct[key].side, rng) for key in sorted(distinct)[:FINALISTS]]
    rivals = [improve_by_flows(task, cut, FINALIST_BAND, rng) for cut in rivals]
    winner, *others = sorted([best, *rivals], key=lambda cut: cut.score)
    for other in others:
        if 0 < (winner.side ^ other.side).sum() < task.size:
            winner = best_of(winner, v_cycle(task, winner.side, rng, 2 * winner.side + other.side))
    return winner if winner is best else polish(task, winner, rng)


def search(task: Bisection, settings: Settings, rng: np.random.Generator, progress: Progress) -> Found:
    """Each stage draws from its own random stream, so that switching one on can only lower the score."""
    start_rng, first_rng, combine_rng = rng.spawn(3)
    values, (fiedler,) = _modes(task, 1, 1e-7)
    best = _linear_cut(task, fiedler)
    stages = {"linear": best.score}
    progress.advance(0.15)

    best = best_of(best, descend(task, fiedler, settings.levels(FIRST_LEVELS), settings.solver, progress.share(0.4)))
    first, starts, shared = best, list[_Start](), list[Merge]()
    if settings.p < 2:
        stages["continuation"] = best.score
    if settings.starts > 1 and task.size > 2:
        shared, middle = coarsen(task, SHARED_SIZE, start_rng)
        starts = list(_further_starts(middle, settings, start_rng, progress))
        for merges, coarse, cut in starts:
            best = best_of(best, Candidate(cut.score, cut.side[owners(shared + merges, coarse.size)]))
        stages["starts"] = best.score
    if settings.refine and task.size > 2:
        best = best_of(polish(task, improve_by_moves(task, first.side, first_rng), first_rng), best)
        progress.advance(0.1)
        if starts:
            best = best_of(best, _combine(task, best, shared, starts, combine_rng))
        stages["refinement"] = best.score
    rounding = 1e-6 * values[0] + 256 * EPS * (task.graph.degrees / task.measure).max()
    return Found(best, stages, max(0.0, float(values[0] - rounding)))
