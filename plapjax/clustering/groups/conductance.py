"""How well a group hangs together, and how much it leaks."""

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Labels
from plapjax.clustering.bisection import Bisection
from plapjax.clustering.cuts import CUTS
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.multilevel import bisect, v_cycle
from plapjax.clustering.discrete.objective import BOUNDARY, SIZE, Objective, scored, totals_of
from plapjax.clustering.spectral.search import Settings
from plapjax.clustering.starts import rough_spectral
from plapjax.operators.components import linked_groups
from plapjax.operators.graph import Graph

PerGroup = Float[np.ndarray, " groups"]

LINEAR = Settings(2.0, 1, None)  # the Fiedler vector's sweep: moves do the rest
FEWEST_SPECTRAL = 12  # nodes; among fewer, moves alone find the best cut


def by_volume(graph: Graph) -> CsrGraph:
    return CsrGraph.of(Bisection.of(graph, CUTS["ncut"], 1))


def by_degree(csr: CsrGraph) -> CsrGraph:
    """The graph on its own, with its degrees as the measure."""
    degrees = np.bincount(csr.sources, csr.weights, csr.size).astype(float)
    return csr._replace(measure=degrees, outside=np.zeros(csr.size))


def outside_conductances(csr: CsrGraph, labels: Labels) -> PerGroup:
    """The share of each group's volume that leaves it."""
    totals = totals_of(csr, labels, int(labels.max()) + 1)
    return totals[BOUNDARY] / np.maximum(totals[SIZE], TINY)


def cut_share(csr: CsrGraph, labels: Labels) -> float:
    """The share of the weight that runs between groups."""
    totals = totals_of(csr, labels, int(labels.max()) + 1)
    return float(totals[BOUNDARY].sum() / max(totals[SIZE].sum(), TINY))


def inside_conductance(group: CsrGraph, rng: np.random.Generator) -> float:
    """The least NCC that is found for the group as a graph of its own, or NaN for a single node."""
    if group.size == 1:
        return np.nan
    if linked_groups(group.sources, group.neighbours, group.size)[0] > 1:
        return 0.0
    group = by_degree(group)
    objective = Objective.of(CUTS["ncc"], group, 2, 1)
    least = bisect(objective, group, rng).cost
    if group.size >= FEWEST_SPECTRAL:
        (labels,) = rough_spectral(group, CUTS["ncc"], 1, 2, [LINEAR], rng)
        least = min(least, v_cycle(objective, group, scored(objective, group, labels, 2), 2, rng).cost)
    return float(least)


def inside_conductances(csr: CsrGraph, labels: Labels, rng: np.random.Generator) -> PerGroup:
    return np.array([inside_conductance(csr.within(labels == label), rng) for label in range(labels.max() + 1)])
