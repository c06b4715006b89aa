"""How well a group hangs together, and how much it leaks."""

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.multilevel import bisect, v_cycle
from plapjax.clustering.discrete.objective import BOUNDARY, SIZE, Objective, scored, totals_of
from plapjax.clustering.spectral.search import Settings
from plapjax.clustering.starts import rough_spectral
from plapjax.graphs.cuts import CUTS
from plapjax.graphs.topology import linked_groups

PerGroup = Float[np.ndarray, " groups"]

CLEAR_GAP = 3.0  # of the least conductance inside over the most outside. At 2, the halves of a chain already pass.
FOLLOWED = Settings(1.4, 1, None)  # one level of p: moves do the rest
FEWEST_SPECTRAL = 12  # nodes; among fewer, moves alone find the best cut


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


def inside_conductance(group: CsrGraph, rng: np.random.Generator, enough: float = 0.0) -> float:
    """The least NCC that is found for the group as a graph of its own, or NaN for a single node.

    The search ends as soon as it is under `enough`.
    """
    if group.size == 1:
        return np.nan
    if linked_groups(group.sources, group.neighbours, group.size)[0] > 1:
        return 0.0
    group = by_degree(group)
    objective = Objective.of(CUTS["ncc"], group, 2, 1)
    least = bisect(objective, group, rng).cost
    if least >= enough and group.size >= FEWEST_SPECTRAL:
        (labels,) = rough_spectral(group, CUTS["ncc"], 1, 2, [FOLLOWED], rng)
        least = min(least, v_cycle(objective, group, scored(objective, group, labels, 2), 2, rng).cost)
    return float(least)


def inside_conductances(csr: CsrGraph, labels: Labels, rng: np.random.Generator) -> PerGroup:
    return np.array([inside_conductance(csr.within(labels == label), rng) for label in range(labels.max() + 1)])


def clear_gap(csr: CsrGraph, labels: Labels, rng: np.random.Generator, each: bool = False) -> PerGroup | None:
    """The conductance inside each group, if it is `CLEAR_GAP` times the most between any group and the rest.

    With `each`, a group is held only to its own conductance to the rest.
    """
    sizes, outside = np.bincount(labels), outside_conductances(csr, labels)
    needed, inside = CLEAR_GAP * np.maximum(outside, 0 if each else outside.max()), np.empty(len(sizes))
    if needed.max() >= 1 or sizes.min() == 1:
        return None
    for label in np.argsort(-sizes, kind="stable"):  # the largest is the likeliest to fail
        inside[label] = inside_conductance(csr.within(labels == label), rng, needed[label])
        if not inside[label] > needed[label]:
            return None
    return inside


def gap_reason(csr: CsrGraph, labels: Labels, inside: PerGroup) -> str:
    return (
        f"The groups are plain: the conductance inside each is at least {inside.min():.2g}, "
        f"and that to the rest at most {outside_conductances(csr, labels).max():.2g}."
    )
