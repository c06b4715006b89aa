"""The modularity that chance alone gives a network."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.agglomeration import agglomerate
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.objective import Objective
from plapjax.clustering.groups.conductance import by_degree

SAMPLES = 4  # random graphs, and runs on the real one
STEADY_ARCS = 40_000  # from here on one sample varies by far less than the margin
SWAP_ROUNDS = 6  # each offers every edge a swap, after which few are left in place
MARGIN = 0.01, 0.6  # what chance explains: a constant, and three deviations over the root of the number of edges


class ModularityTest(NamedTuple):
    found: float
    by_chance: float
    margin: float

    @property
    def excess(self) -> float:
        return self.found - self.by_chance - self.margin

    def __str__(self) -> str:
        return f"The modularity is {self.found:.2f}, against {self.by_chance:.2f} in a random graph of the same degrees"


def rewired(csr: CsrGraph, pieces: Labels, rng: np.random.Generator) -> CsrGraph:
    """A random simple graph with the same weights and numbers of neighbours, by swaps inside each piece."""
    upper = np.flatnonzero(csr.sources < csr.neighbours)
    ends = np.stack([csr.sources[upper], csr.neighbours[upper]])

    def keys(one: Labels, other: Labels) -> Labels:
        return np.minimum(one, other) * csr.size + np.maximum(one, other)

    for _ in range(SWAP_ROUNDS):
        ends = np.where(rng.random(len(upper)) < 0.5, ends, ends[::-1])
        pairs = np.argsort(pieces[ends[0]] + rng.random(len(upper)))[: len(upper) // 2 * 2].reshape(-1, 2).T
        tails, heads = ends[0][pairs], ends[1][pairs[::-1]]
        _, places, counts = np.unique(
            np.append(keys(tails, heads), keys(*ends)), return_inverse=True, return_counts=True
        )
        new = counts[places[: pairs.size]].reshape(pairs.shape) == 1
        allowed = (new & (tails != heads) & (pieces[tails] == pieces[heads])).all(axis=0)
        ends[1][pairs[:, allowed]] = heads[:, allowed]
    order = np.argsort(ends.ravel(), kind="stable")
    weights = np.tile(csr.weights[upper], 2)[order]
    return csr._replace(neighbours=ends[::-1].ravel()[order].astype(np.int32), weights=weights)


def modularity_test(csr: CsrGraph, pieces: Labels, rng: np.random.Generator) -> ModularityTest:
    """With the weights or, if that shows nothing, without: shuffled heavy edges make groups of their own."""

    def modularity(graph: CsrGraph, weighted: bool) -> float:
        graph = by_degree(graph if weighted else graph._replace(weights=np.ones_like(graph.weights)))
        return float(1 - np.log(agglomerate(Objective.modularity(graph, 1), graph, rng).cost))

    samples = SAMPLES if len(csr.weights) < STEADY_ARCS else 1
    graphs, tests = [[csr] * samples, [rewired(csr, pieces, rng) for _ in range(samples)]], []
    for weighted in (True, False)[: 1 + (np.ptp(csr.weights) > 0)]:
        edges = (csr.weights.sum() ** 2 / (csr.weights @ csr.weights) if weighted else len(csr.weights)) / 2
        found, by_chance = (float(np.mean([modularity(each, weighted) for each in kind])) for kind in graphs)
        tests.append(ModularityTest(found, by_chance, MARGIN[0] + MARGIN[1] / np.sqrt(edges)))
        if tests[-1].excess > 0:
            return tests[-1]
    return tests[0]
