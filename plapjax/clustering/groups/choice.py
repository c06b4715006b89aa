"""The number of groups: that of the candidate whose score is furthest ahead of chance."""

from collections.abc import Iterable

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.groups.chance import Null, by_chance, rewired
from plapjax.clustering.groups.conductance import cut_share
from plapjax.clustering.groups.findings import Finding, Rival
from plapjax.clustering.groups.ladder import RUNG, candidate, candidates, climb
from plapjax.clustering.groups.likelihood import likeliest

# The random variation of the best candidate's score: a share of the null model's score, plus standard deviations of it.
VARIATION_SHARE, VARIATION_DEVIATIONS = 0.15, 3.0
EVIDENCE = "score above randomized data, over its random variation"


def _is_new_scale(k: int, others: Iterable[int]) -> bool:
    return all(max(k / other, other / k) >= RUNG for other in others)


def _preference(evidence: float, k: int, size: int) -> float:
    """A network with a geometry beats its rewiring at every scale, so fewer groups are mildly preferred."""
    return evidence / (1 + 4 * k**2 / size) ** 0.25


def _polished(csr: CsrGraph, labels: Labels, rng: np.random.Generator) -> Labels:
    """Single moves leave a last node in a group that they would empty. It then joins its neighbours."""
    labels = likeliest(csr, [labels], int(labels.max()) + 1, rng)
    alone = np.bincount(labels, csr.counts)[labels] == 1
    for node in np.flatnonzero(alone & (np.diff(csr.starts) > 0)):
        arcs = slice(csr.starts[node], csr.starts[node + 1])
        labels[node] = np.argmax(np.bincount(labels[csr.neighbours[arcs]], csr.weights[arcs]))
    return np.unique(labels, return_inverse=True)[1]


def choose(csr: CsrGraph, pieces: Labels, null: Null, rng: np.random.Generator) -> Finding:
    """`pieces` are the components. They need no evidence, so a finer partition must beat them significantly."""
    fewest = int(pieces.max()) + 1
    options = {fewest: (1.0, pieces)}
    is_network = null is rewired

    def rank(evidence: float, k: int) -> tuple[bool, float]:
        beats_chance = evidence > options[fewest][0]
        return beats_chance, _preference(evidence, k, csr.size) if beats_chance and is_network else evidence

    ladder = climb(csr, rng)
    found = candidates(ladder)
    if found and len(csr.weights):
        whole = candidate(ladder, pieces[np.unique(ladder.owner, return_index=True)[1]], 0)
        found = [whole, *found]
        chance = by_chance(csr, null, np.array([each.parted for each in found]), rng)
        leads = np.array([each.score for each in found]) - chance.scores
        variation = VARIATION_SHARE * chance.scores + VARIATION_DEVIATIONS * chance.deviations
        # A finer partition inherits the lead of a coarser one, and adds more random variation to it.
        margins = leads - variation
        unit = variation[1 + np.argmax(margins[1:])]
        # A null too small to have any partition leaves nothing to compare with.
        evidence = 1 + margins / unit if unit > 0 else 0 * leads
        options = {fewest: (1 + max(leads[0] / unit, 0.0) if unit > 0 else 1.0, pieces)}
        tried: set[int] = set()
        counts = [int(each.labels.max()) + 1 for each in found]
        for at in sorted(range(len(found)), key=lambda at: rank(evidence[at], counts[at]), reverse=True):
            count = counts[at]
            is_ahead = rank(evidence[at], count) > max(rank(value, k) for k, (value, _) in options.items())
            if count <= fewest or count in tried or not (is_ahead or _is_new_scale(count, options)):
                continue
            tried.add(count)
            polished = _polished(csr, found[at].labels[ladder.owner], rng)
            k = int(polished.max()) + 1
            if k > fewest and (is_ahead or _is_new_scale(k, options)):
                options[k] = evidence[at], polished

    best = max(options, key=lambda k: rank(options[k][0], k))
    labels = {k: each for k, (_, each) in options.items()}
    rivals = tuple(Rival(k, float(options[k][0]), cut_share(csr, labels[k])) for k in options)
    if best > fewest:
        reason = (
            "They are better connected inside than to each other. Their score exceeds that of randomized data by "
            f"{options[best][0]:.1f} times its random variation."
        )
        return Finding(labels[best], "gap", reason, rivals, labels)
    if fewest == 1:
        return Finding(
            pieces, "none", "There are no groups: no partition clearly beats randomized data.", rivals, labels
        )
    return Finding(pieces, "separation", "They lie apart, and no finer partition is plainer.", rivals, labels)
