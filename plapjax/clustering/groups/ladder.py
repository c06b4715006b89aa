"""Partitions at every scale, from modularity on a ladder of resolutions, and the one score that ranks them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import TINY, Labels
from plapjax.clustering.discrete.agglomeration import agglomerate
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.objective import totals_of
from plapjax.clustering.discrete.overlaps import first_splits
from plapjax.clustering.starts import SEARCH_ARCS
from plapjax.operators.components import linked_groups

RUNG = 2**0.5  # the ratio of two resolutions
RUNS = 2  # on each rung
SURVIVAL = 0.7  # the share of a group that stays together while it merely loses a fringe
MERGED_SIZE = 50  # nodes, roughly, of the supernodes that a large graph is searched in


class Ladder(NamedTuple):
    """`partitions` run from coarse to fine, and label the supernodes of `csr`; `owner` has each node's supernode.

    `edge` is the typical weight of the original graph, and `held` the least normalized cut inside each supernode.
    """

    csr: CsrGraph
    owner: Labels
    partitions: Int[np.ndarray, "runs rungs nodes"]
    edge: float
    held: Float[np.ndarray, " nodes"]


class Candidate(NamedTuple):
    """A partition of the supernodes, with its score, and the share of the pairs that it parts."""

    labels: Labels
    score: float
    parted: float


def climb(csr: CsrGraph, rng: np.random.Generator, most: float = np.inf) -> Ladder:
    """From the components up to groups of two nodes, or to the `most` groups."""
    edge = float(csr.weights @ csr.weights / max(csr.weights.sum(), TINY))
    owner = np.arange(csr.size)
    highest = 0.0
    if len(csr.weights) > SEARCH_ARCS:
        highest = csr.size / MERGED_SIZE
        owner = agglomerate(csr, highest, rng)
        csr = csr.merged(owner, int(owner.max()) + 1)

    def rung(step: int) -> list[Labels]:
        return [agglomerate(csr, RUNG**step, rng) for _ in range(RUNS)]

    def count(runs: list[Labels]) -> int:
        return 1 + max(labels.max() for labels in runs)

    components = linked_groups(csr.sources, csr.neighbours, csr.size)[0]
    enough = min(components + most, (csr.size + components) / 2 if not highest else csr.size)
    rising = [rung(0)]
    while count(rising[-1]) < enough and RUNG ** len(rising) < (highest or np.inf):
        rising.append(rung(len(rising)))
    falling = [rung(-1)]
    # Below this resolution, groups are parted by less than one typical edge.
    while count(falling[-1]) > components and RUNG ** -len(falling) > edge / csr.measure.sum():
        falling.append(rung(-1 - len(falling)))
    rungs = [*reversed(falling), *rising, [np.arange(csr.size)] * RUNS]
    # Modularity would have split a supernode along any lower cut.
    held = highest * csr.measure / max(csr.measure.sum(), TINY)
    return Ladder(csr, owner, np.ascontiguousarray(np.swapaxes(rungs, 0, 1)), edge, held)


def candidate(ladder: Ladder, labels: Labels, rung: int) -> Candidate:
    """The score is `sum s (1 - s) sqrt(inside / outside)`, over groups with the shares s of the nodes.

    It counts the pairs that are parted, each by how plainly, so cutting off a fringe earns little. `inside` is the
    normalized cut along which the group breaks above its `rung`, and `outside` that from the rest.
    """
    csr = ladder.csr
    k = int(labels.max()) + 1
    boundaries, volumes, counts = totals_of(csr, labels, k)
    shares = counts / counts.sum()
    inside = np.min([first_splits(csr, labels, k, run[rung + 1 :], SURVIVAL) for run in ladder.partitions], axis=0)
    inside = np.where(np.isfinite(inside), inside, np.bincount(labels, ladder.held))
    # One more edge keeps a lucky cut of almost no weight from outbidding all others.
    outside = (boundaries + ladder.edge) * (1 / (volumes + TINY) + 1 / (volumes.sum() - volumes + TINY))
    parted = shares * (1 - shares)
    return Candidate(labels, float(parted @ np.sqrt(inside / outside)), float(parted.sum()))


def candidates(ladder: Ladder) -> list[Candidate]:
    """From coarse to fine."""
    runs, rungs, _ = ladder.partitions.shape
    found = [(ladder.partitions[run, rung], rung) for rung in range(rungs - 1) for run in range(runs)]
    return [candidate(ladder, labels, rung) for labels, rung in found if labels.any()]
