"""The number of groups in a graph of nearest neighbours, from how the normalized cut grows with k."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.agglomeration import agglomerate
from plapjax.clustering.discrete.coarsening import coarsen, owners, restrict
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.moves import improve_by_moves
from plapjax.clustering.discrete.objective import BOUNDARY, SIZE, Objective, Totals, scored, totals_of
from plapjax.clustering.discrete.refiner import Refiner
from plapjax.clustering.discrete.regrouping import merge_down, split_up
from plapjax.clustering.groups.conductance import cut_share
from plapjax.clustering.groups.findings import Finding, Rival, without_subgroups
from plapjax.clustering.starts import searched_coarsening
from plapjax.graphs.cuts import CUTS

FEWEST_TRIED, MORE_TRIED = 64, 1.25  # groups: at least so many are tried, and more than modularity finds
FEW = 24  # groups. Among more, chance gives one of many k the best of any weak evidence.
SMALLEST_MEAN_SIZE = 6  # nodes a group, below which any neighbourhood passes for one
PROFILE_SIZE = 3000  # nodes of the coarsening on which the borders move between merges
BALANCE = 1 / 3  # the power of the share outside the largest group: cutting off a fringe is weak evidence
CROWDING = 1 / 8  # the power of k: the next split is the cheapest of k, and so cheaper among many groups
COMPONENT_BONUS = 2.0  # no edge at all between groups is stronger evidence than the one median edge that stands in
BLOB_JUMP = 3.3, 11.0  # the evidence that Gaussian blobs stay below: a constant, and a margin over the root of n
BLOB_DEPTH = 0.82, 5.4  # the same for the relative depth
NEIGHBOURHOOD_RESOLUTION = 1 / 250  # times the nodes: modularity then gives groups of about 16
COARSE_SIZE = 48  # nodes a group, from which a cut says more than the neighbourhoods do
ROUNDED = 0.15  # of the weight cut by modularity, from which points lie in too many dimensions for thin cuts
MEASURE = "cost of one more split, over the mean conductance of the groups"


class _Level(NamedTuple):
    labels: Labels
    totals: Totals


def ncut_partition(csr: CsrGraph, pieces: Labels, k: int, rng: np.random.Generator) -> Labels:
    """A quick search for k clusters, by splitting the given ones."""
    objective = Objective.of(CUTS["ncut"], csr, k, 1)
    merges, searched = searched_coarsening(csr, k, rng, pieces)
    start = split_up(objective, searched, restrict(pieces, owners(merges, searched.size), searched.size), k, rng)
    found = Refiner(objective, searched, k, rng).cycled(scored(objective, searched, start, k))
    return Refiner(objective, csr, k, rng).lifted(merges, searched, found).labels


def _profile(csr: CsrGraph, pieces: Labels, most: int, rng: np.random.Generator) -> tuple[Labels, dict[int, _Level]]:
    """A partition for each k, by merging back from the `most`; and the supernode of each node that they label."""
    labels = ncut_partition(csr, pieces, most, rng)
    merges, small = coarsen(csr, max(PROFILE_SIZE, 4 * most), rng, labels)
    owner = owners(merges, small.size)
    labels, levels = restrict(labels, owner, small.size), {}
    for k in range(most, max(2, int(pieces.max()) + 1) - 1, -1):
        objective = Objective.of(CUTS["ncut"], small, k, 1)
        labels = improve_by_moves(objective, small, merge_down(objective, small, labels, k), k, rng).labels
        levels[k] = _Level(labels, totals_of(small, labels, k))
    return owner, levels


def _depth(totals: Totals, edge: float, size: int) -> float:
    """The exponent with which the conductance has fallen, from single nodes to groups of this size."""
    k = totals.shape[1]
    conductance = ((totals[BOUNDARY] + edge) / totals[SIZE]).sum() / (k - 1)
    return float(np.log(conductance) / np.log(k / size))


def _relative_depth(csr: CsrGraph, levels: dict[int, _Level], edge: float, rng: np.random.Generator) -> float:
    """The depth of the best coarse cut over that of the neighbourhoods. In one blob it is under 1."""
    coarse = [
        _depth(level.totals, edge, csr.size) for k, level in levels.items() if k <= min(FEW, csr.size / COARSE_SIZE)
    ]
    if not coarse:
        return 0.0
    fine = agglomerate(Objective.modularity(csr, max(1.0, NEIGHBOURHOOD_RESOLUTION * csr.size)), csr, rng).labels
    if not 1 < (count := int(fine.max()) + 1) < csr.size:
        return 0.0
    return max(coarse) / max(_depth(totals_of(csr, fine, count), edge, csr.size), 1e-3)


def _rivals(levels: dict[int, _Level], edge: float, fewest: int) -> list[Rival]:
    """For each k, what the next split costs beside what the splits so far have cost."""
    ncut = {k: (totals[BOUNDARY] / totals[SIZE]).sum() for k, (_, totals) in levels.items()}
    rivals = []
    for k in sorted(levels)[:-1]:
        boundaries, sizes, counts = levels[k].totals
        # One median edge more, or a lucky cut of almost no weight would outbid all others.
        jump = (ncut[k + 1] - ncut[k]) / np.mean((boundaries + edge) / sizes)
        jump *= COMPONENT_BONUS if k == fewest else (1 - counts.max() / counts.sum()) ** BALANCE
        rivals.append(Rival(k, float(jump), float(boundaries.sum() / sizes.sum())))
    return rivals


def _beyond_blobs(bound: tuple[float, float], size: float) -> float:
    return bound[0] + bound[1] / size**0.5


def choose_among_points(csr: CsrGraph, pieces: Labels, rng: np.random.Generator) -> Finding:
    """`pieces` are the components. With the criterion "balanced", only the number of groups is settled."""
    fewest, edge = int(pieces.max()) + 1, float(np.median(csr.weights))
    if csr.size < fewest + 2:
        return without_subgroups(pieces, "The points are too few to show any.")
    merges, searched = searched_coarsening(csr, fewest, rng)
    modular = agglomerate(Objective.modularity(searched, 1), searched, rng).labels[owners(merges, searched.size)]
    most = min(max(fewest + FEWEST_TRIED, int(MORE_TRIED * modular.max())), csr.size // SMALLEST_MEAN_SIZE)
    owner, levels = _profile(csr, pieces, max(most, fewest + 2), rng)
    rivals = (*_rivals(levels, edge, fewest),)
    jumps = {rival.k: rival.evidence for rival in rivals}
    plain = max(jumps.values()) > _beyond_blobs(BLOB_JUMP, csr.size / fewest)
    rivals = (
        *(
            rival._replace(evidence=rival.evidence * rival.k**CROWDING)
            for rival in rivals
            if plain or rival.k < fewest + FEW
        ),
    )
    best = max(rivals, key=lambda rival: rival.evidence)
    reason = f"With {best.k} groups, a further split would cost {jumps[best.k]:.2g} times their mean conductance."
    if best.k == fewest:
        found = without_subgroups(pieces, reason)
    elif plain:
        found = Finding(levels[best.k].labels[owner], "ncut", reason)
    elif fewest == 1 and _relative_depth(csr, levels, edge, rng) < _beyond_blobs(BLOB_DEPTH, csr.size):
        found = without_subgroups(pieces, "No cut is thinner than those through one round blob of as many points.")
    elif (share := cut_share(csr, modular)) > ROUNDED:
        reason = f"No k stands out, and the cuts are not thin: {share:.0%} of the weight. So modularity decides."
        found = Finding(modular, "modularity", reason)
    else:
        found = Finding(levels[best.k].labels[owner], "balanced", f"{reason} That is weak evidence for this k.")
    return found._replace(evidence=MEASURE, rivals=rivals)
