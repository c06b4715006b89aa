"""Clusters of any number, by the Louvain method."""

import numpy as np

from plapjax.clustering.discrete.coarsening import Merge
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.moves import improve_by_moves
from plapjax.clustering.discrete.objective import Cut, Objective


def agglomerate(objective: Objective, csr: CsrGraph, rng: np.random.Generator) -> Cut:
    """Move single nodes together, merge the clusters into nodes, and repeat. Then refine on the way back."""
    merges = []
    while True:
        found = improve_by_moves(objective, csr, np.arange(csr.size), csr.size, rng, patience=0)
        used, groups = np.unique(found.labels, return_inverse=True)
        if len(used) == csr.size:
            break
        merges.append(Merge(csr, groups))
        csr = csr.merged(groups, len(used))
    for merge in reversed(merges):
        found = improve_by_moves(objective, merge.fine, found.labels[merge.groups], csr.size, rng, patience=0)
    return Cut(found.cost, np.unique(found.labels, return_inverse=True)[1])
