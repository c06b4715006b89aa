"""A given number of groups: the likeliest planted partition, from several starts."""

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.cuts import CRITERIA, FULL_COMPONENT
from plapjax.clustering.discrete.coarsening import owners, restrict
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.moves import improve_by_moves
from plapjax.clustering.discrete.objective import Objective, best_of, scored
from plapjax.clustering.discrete.refiner import Refiner
from plapjax.clustering.discrete.regrouping import merge_down, split_up
from plapjax.clustering.groups.findings import Finding
from plapjax.clustering.groups.ladder import climb
from plapjax.clustering.pipeline import minimize
from plapjax.clustering.setup import DEFAULT_P, DEFAULT_STARTS
from plapjax.clustering.spectral.search import Settings
from plapjax.clustering.starts import searched_coarsening
from plapjax.operators.components import linked_groups


def likeliest(csr: CsrGraph, starts: list[Labels], k: int, rng: np.random.Generator) -> Labels:
    """Each start is polished by single moves. Those follow edges, and so keep components apart."""
    csr = csr._replace(counts=np.ones(csr.size))
    objective = Objective.likelihood(csr, k)
    return best_of(*(improve_by_moves(objective, csr, labels, k, rng, patience=0) for labels in starts)).labels


def _by_ncut(csr: CsrGraph, pieces: Labels, k: int, rng: np.random.Generator) -> Labels:
    objective = Objective.of(CRITERIA["ncut"], csr, k, 1)
    merges, searched = searched_coarsening(csr, k, rng, pieces)
    start = split_up(objective, searched, restrict(pieces, owners(merges, searched.size), searched.size), k, rng)
    found = Refiner(objective, searched, k, rng).cycled(scored(objective, searched, start, k))
    return Refiner(objective, csr, k, rng).lifted(merges, searched, found).labels


def _by_modularity(csr: CsrGraph, k: int, rng: np.random.Generator) -> list[Labels]:
    """In each run, the two coarsest partitions with enough groups, merged down to k."""
    ladder = climb(csr, rng, most=1.5 * k)
    objective = Objective.likelihood(csr, k)
    starts = []
    for run in ladder.partitions:
        enough = [labels for labels in run[:-1] if labels.max() + 1 >= k]
        starts += [merge_down(objective, ladder.csr, labels, k)[ladder.owner] for labels in enough[:2]]
    return starts


def _keeps_apart(labels: Labels, pieces: Labels) -> bool:
    return len(np.unique(labels * (pieces.max() + 1) + pieces)) == labels.max() + 1


def with_k(csr: CsrGraph, k: int, rng: np.random.Generator) -> Finding:
    count, pieces = linked_groups(csr.sources, csr.neighbours, csr.size)
    if k in (1, csr.size):
        return Finding(np.arange(csr.size) % k, "none", "This k leaves no choice.")
    if k == count:
        return Finding(pieces, "separation", "They lie apart.")
    if k < count:
        return _with_too_many_components(csr, pieces, k, rng)
    csr = csr._replace(counts=np.ones(csr.size))
    balanced = minimize(csr.task(CRITERIA["balanced"], 1), k, Settings(DEFAULT_P, DEFAULT_STARTS, None), True, rng)
    starts = [balanced.labels, _by_ncut(csr, pieces, k, rng), *_by_modularity(csr, k, rng)]
    starts = [labels for labels in starts if _keeps_apart(labels, pieces)]
    starts = starts or [split_up(Objective.of(CRITERIA["ncut"], csr, k, 1), csr, pieces, k, rng)]
    reason = "This is the likeliest planted partition that was found, with one density in each group and one between."
    return Finding(likeliest(csr, starts, k, rng), "likelihood", reason)


def _with_too_many_components(csr: CsrGraph, pieces: Labels, k: int, rng: np.random.Generator) -> Finding:
    """The groups are sought in the large ones, and the others join the largest group."""
    sizes = np.bincount(pieces)
    by_size = np.argsort(-sizes, kind="stable")
    large = (sizes >= FULL_COMPONENT * sizes.max()).sum()
    needed = np.searchsorted(np.cumsum(sizes[by_size]), k) + 1
    kept = np.isin(pieces, by_size[: min(k, max(large, needed))])
    found = with_k(csr.within(kept), k, rng)
    labels = np.full(csr.size, np.bincount(found.labels).argmax())
    labels[kept] = found.labels
    note = (
        f"The graph has {len(sizes):,} components, more than k. "
        f"The {(~kept).sum():,} nodes of the smaller ones were put in the largest group."
    )
    return found._replace(labels=labels, notes=(note,))
