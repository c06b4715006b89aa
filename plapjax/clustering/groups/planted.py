"""Groups in a network: modularity proposes them, and the likelihood of a planted partition judges them."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.agglomeration import agglomerate
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.moves import improve_by_moves
from plapjax.clustering.discrete.objective import Cut, Objective, best_of, scored
from plapjax.clustering.discrete.regrouping import merge_down
from plapjax.clustering.discrete.triangles import shared_neighbours
from plapjax.clustering.groups.chance import modularity_test
from plapjax.clustering.groups.conductance import clear_gap, cut_share, gap_reason
from plapjax.clustering.groups.findings import Finding, Rival, compact, without_subgroups
from plapjax.clustering.starts import SEARCH_ARCS
from plapjax.graphs.topology import linked_groups

RESOLUTIONS = 2 ** np.linspace(-3, 2, 11)  # from a few groups in any network to far too many in most
SHARED_RESOLUTION = 64  # so far above those that its groups lie inside theirs
RUNS = 4  # at each resolution: six pairs to measure their agreement
LABEL_COST = 1.5  # times the entropy of the labels. At 1, triangles pass for groups, as the model knows of none.
CLIQUE_SHARE = 0.5  # of its neighbours that a node has in common with another of its clique, at least
BISECTIONS = 6  # of the logarithm of the resolution, which then is known to 20%


class Consensus(NamedTuple):
    """The best of several runs of modularity, and the mean adjusted Rand index between them."""

    best: Cut
    agreement: float


def _adjusted_rand(one: Labels, other: Labels) -> float:
    def pairs(labels: Labels) -> float:
        counts = np.unique(labels, return_counts=True)[1].astype(float)
        return float(counts @ (counts - 1))

    first, second, both = pairs(one), pairs(other), pairs(one * (other.max() + 1) + other)
    chance = first * second / (len(one) * (len(one) - 1))
    return (both - chance) / room if (room := (first + second) / 2 - chance) > 0 else 1.0


def consensus(csr: CsrGraph, resolution: float, rng: np.random.Generator) -> Consensus:
    runs = [agglomerate(Objective.modularity(csr, resolution), csr, rng) for _ in range(RUNS)]
    agreement = np.mean([_adjusted_rand(one.labels, other.labels) for one, other in combinations(runs, 2)])
    return Consensus(best_of(*runs), float(agreement))


def _shared_start(csr: CsrGraph, resolution: float, rng: np.random.Generator) -> tuple[Labels, CsrGraph]:
    """The graph that many runs begin from, and each node's place in it. A large one is merged once for all."""
    if len(csr.weights) <= SEARCH_ARCS:
        return np.arange(csr.size), csr
    owner = agglomerate(Objective.modularity(csr, resolution), csr, rng).labels
    return owner, csr.merged(owner, int(owner.max()) + 1)


def plain_cliques(csr: CsrGraph, rng: np.random.Generator) -> Finding | None:
    """The groups that edges with many triangles join, if each is plain beside its own boundary.

    Modularity at any one resolution would merge the small cliques or split the large ones.
    """
    sources, close = csr.sources, shared_neighbours(csr) >= CLIQUE_SHARE - 1e-9
    labels = linked_groups(sources[close], csr.neighbours[close], csr.size)[1]
    if (labels[sources] == labels[csr.neighbours]).all() or (inside := clear_gap(csr, labels, rng, each=True)) is None:
        return None
    return Finding(labels, "ncut", gap_reason(csr, labels, inside))


def likeliest(csr: CsrGraph, candidates: list[Labels], k: int, rng: np.random.Generator) -> Labels:
    objective = Objective.likelihood(csr, k)
    return best_of(*(improve_by_moves(objective, csr, labels, k, rng, patience=0) for labels in candidates)).labels


def by_modularity(csr: CsrGraph, k: int, rng: np.random.Generator) -> list[Labels]:
    """Partitions from near the lowest resolution that gives k groups or more, merged down to k."""
    low, high, found = RESOLUTIONS[0] / 4, RESOLUTIONS[-1] * max(4, k), []
    owner, csr = _shared_start(csr, max(SHARED_RESOLUTION, high), rng)
    for _ in range(BISECTIONS + RUNS):
        resolution = (low * high) ** 0.5 if high > 1.2 * low else high
        labels = agglomerate(objective := Objective.modularity(csr, resolution), csr, rng).labels
        low, high = (low, resolution) if labels.max() + 1 >= k else (resolution, high)
        found += [(objective, labels)] * int(k <= labels.max() + 1 <= 2 * k + 2)
    return [merge_down(objective, csr, labels, k)[owner] for objective, labels in found[-RUNS:]]


def _gain(csr: CsrGraph, labels: Labels) -> float:
    """The log likelihood over that of one group, in nats a node, with the labels at their `LABEL_COST`."""
    objective = Objective.likelihood(csr, 1)
    objective = objective._replace(weight=LABEL_COST * objective.weight)
    whole, split = (scored(objective, csr, each, int(each.max()) + 1).cost for each in (0 * labels, labels))
    return float(LABEL_COST * np.log(whole / split) / objective.weight / csr.size)


def choose_in_network(csr: CsrGraph, pieces: Labels, rng: np.random.Generator) -> Finding:
    """`pieces` are the components."""
    owner, searched = _shared_start(csr, SHARED_RESOLUTION, rng)
    runs = [consensus(searched, resolution, rng) for resolution in RESOLUTIONS]
    options = [(run.best.labels[owner], run.agreement) for run in runs if run.best.labels.max() > 0]
    if (tight := plain_cliques(csr, rng)) is not None:
        options.append((tight.labels, 1.0))
    gains = np.array([_gain(csr, labels) for labels, _ in options])
    agreements = np.array([agreement for _, agreement in options]).clip(1e-3)
    evidence = np.where(gains > 0, gains * agreements, gains / agreements)
    rivals = (
        *(
            Rival(int(each.max()) + 1, float(value), cut_share(csr, each))
            for (each, _), value in zip(options, evidence, strict=True)
        ),
    )
    measure = "gain in log likelihood for each node, times the agreement between runs"

    if tight is not None:
        return tight._replace(evidence=measure, rivals=rivals)
    different = {
        labels.max(): labels for (labels, _), _ in sorted(zip(options, gains, strict=True), key=lambda pair: pair[1])
    }
    for count in sorted(different, reverse=True):
        if count > pieces.max() and (inside := clear_gap(csr, different[count], rng)) is not None:
            return Finding(different[count], "ncut", gap_reason(csr, different[count], inside), measure, rivals)
    test = modularity_test(csr, pieces, rng)
    if not options or test.excess <= 0:
        return without_subgroups(pieces, f"{test}.")._replace(evidence=measure, rivals=rivals)
    labels, agreement = options[int(np.argmax(evidence))]
    reason = (
        f"{test}, and {cut_share(csr, labels):.0%} of the weight is cut. This planted partition is the "
        f"likeliest of those that come out alike from run to run (ARI {agreement:.2f})."
    )
    return Finding(compact(likeliest(csr, [labels], int(labels.max()) + 1, rng)), "likelihood", reason, measure, rivals)
