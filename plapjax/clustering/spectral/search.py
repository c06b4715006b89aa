"""p-spectral two-way cuts of a connected graph: the p = 2 sweep, continuation, and further starts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from plapjax._arrays import EPS, NodeVector
from plapjax._progress import Progress
from plapjax.clustering.bisection import Bisection, Candidate, best_of
from plapjax.clustering.discrete.coarsening import Merge, coarsen, owners
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.objective import Cut
from plapjax.clustering.spectral.supernodes import descend, swept
from plapjax.linalg.backend import Modes
from plapjax.linalg.dense import Dense
from plapjax.linalg.sparse import Sparse
from plapjax.methods.solver import Solver
from plapjax.problem.eigen import EXACT_MODES, linear_modes
from plapjax.solve.continuation import ladder

FIRST_LEVELS = (1.6, 1.4, 1.3, 1.2, 1.1, 1.05)  # closer toward 1, where the vector changes most
FURTHER_LEVELS = (1.4, 1.15)  # nearer 2, every start would slide back to the Fiedler vector
LARGEST_DENSE = 300  # nodes, up to which `eigh` beats LOBPCG
SHARED_ARCS = 300_000  # the further starts share one coarsening down to this size,
START_SIZE = 600  # and each then runs on its own coarsening to this many nodes
MIXED_MODES, MODES_SIZE = 6, 3000  # the lowest eigenvectors are smooth, so a coarse graph holds them


class Settings(NamedTuple):
    """With `p = 2` and one start, a search is the linear sweep alone."""

    p: float
    starts: int
    solver: Solver | None
    thorough: bool = True  # false for a cut that is only one of many starts

    @property
    def rtol(self) -> float:
        return 1e-7 if self.thorough else 1e-2

    def levels(self, usual: tuple[float, ...]) -> list[float]:
        rungs = usual if self.solver is None else [rung for rung in ladder(self.solver)[1:] if rung <= usual[0]]
        return [] if self.p == 2 else [*(rung for rung in rungs if rung > self.p + 1e-9), self.p]


class CoarseCut(NamedTuple):
    """A cut of the smallest graph of a coarsening."""

    merges: list[Merge]
    coarse: CsrGraph
    cut: Cut


class SpectralCuts(NamedTuple):
    """`stages` has the best cut after each stage that ran. `linear_eigenvalue` is that of p = 2, rounded down.

    The `further` starts are cuts of coarsenings of one `shared` coarsening.
    """

    stages: dict[str, Candidate]
    linear_eigenvalue: float = 0.0
    shared: tuple[list[Merge], CsrGraph] | None = None
    further: tuple[CoarseCut, ...] = ()

    @property
    def best(self) -> Candidate:
        return [*self.stages.values()][-1]


def _modes(task: Bisection, count: int, rtol: float) -> Modes:
    backend = Dense() if task.size <= LARGEST_DENSE else Sparse()
    return linear_modes(task.graph, task.measure, backend, count, EXACT_MODES._replace(rtol=rtol))


def _linear_cut(task: Bisection, fiedler: NodeVector) -> Candidate:
    found = swept(task, fiedler)
    if np.isinf(found.score):  # ties block every allowed size, so order the tied nodes arbitrarily
        return swept(task, np.argsort(np.argsort(fiedler)).astype(float))
    return found


def _further_starts(
    task: Bisection, csr: CsrGraph, settings: Settings, rng: np.random.Generator, progress: Progress
) -> Iterator[CoarseCut]:
    """Random mixes of the lowest eigenvectors, each followed on its own random coarsening."""
    merges, small = coarsen(csr, MODES_SIZE, rng, smooth=True)
    modes = _modes(small.task(task.criterion, 1), MIXED_MODES, 1e-2).vectors[:, owners(merges, small.size)]
    for index in range(settings.starts - 1):
        merges, small = coarsen(csr, START_SIZE, rng, smooth=True)
        coarse = small.task(task.criterion, task.min_size)._replace(parts=task.parts)
        mixed = modes[: 2 + index % (MIXED_MODES - 1)]
        x = (
            np.bincount(owners(merges, small.size), csr.measure * (rng.standard_normal(len(mixed)) @ mixed))
            / small.measure
        )
        report = progress.share(0.2 / (settings.starts - 1))
        cut = best_of(descend(coarse, x, settings.levels(FURTHER_LEVELS), settings.solver, report), swept(coarse, x))
        if np.isfinite(cut.score):
            yield CoarseCut(merges, small, Cut(cut.score, cut.side.astype(np.int64)))


def search(task: Bisection, settings: Settings, rng: np.random.Generator, progress: Progress) -> SpectralCuts:
    (rng,) = rng.spawn(1)  # so that the number of starts does not change what the caller draws
    values, (fiedler,) = _modes(task, 1, settings.rtol)
    rounding = 1e-6 * values[0] + 256 * EPS * (task.graph.degrees / task.measure).max()
    found = SpectralCuts({"linear": _linear_cut(task, fiedler)}, max(0.0, float(values[0] - rounding)))
    progress.advance(0.15)
    if levels := settings.levels(FIRST_LEVELS if settings.thorough else FURTHER_LEVELS):
        followed = descend(task, fiedler, levels, settings.solver, progress.share(0.65))
        found.stages["continuation"] = best_of(found.best, followed)
    if task.size == 2 or settings.starts == 1:
        return found
    csr = CsrGraph.of(task)
    shared, middle = coarsen(csr, int(csr.size * SHARED_ARCS / len(csr.weights)), rng, smooth=True)
    further = (*_further_starts(task, middle, settings, rng, progress),)
    sides = [
        Candidate(cut.cost, cut.labels[owners(shared + merges, coarse.size)] == 1) for merges, coarse, cut in further
    ]
    found.stages["starts"] = best_of(found.best, *sides)
    return found._replace(shared=(shared, middle), further=further)
