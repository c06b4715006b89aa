"""Even borders between groups of points."""

import numpy as np
import scipy.sparse

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.groups.conductance import by_degree, outside_conductances

SOFTENING = 0.5  # the power of the weights: a local kernel is so sharp that it makes chance gaps look like borders
LEAKED = 0.5  # steps times the highest conductance: a longer walk would dissolve that group
MOST_STEPS, MOST_WORK = 100, 1e9  # a longer walk moves no more borders; steps times arcs times groups


def smoothed(csr: CsrGraph, labels: Labels) -> Labels:
    """Each node joins the group in which a short random walk from it most likely ends.

    Where groups overlap, a minimum cut winds through the chance gaps between points. The walk averages those out.
    """
    k, soft = int(labels.max()) + 1, by_degree(csr._replace(weights=csr.weights**SOFTENING))
    leak = outside_conductances(soft, labels).max()
    steps = int(min(MOST_STEPS, LEAKED / max(leak, 1e-9), MOST_WORK / len(csr.weights) / k))
    if steps < 2 or leak == 0:
        return labels
    shares = (soft.weights / soft.measure[soft.sources]).astype(np.float32)
    walk = scipy.sparse.csr_array((shares, soft.neighbours, soft.starts), shape=(csr.size,) * 2)
    chances = (labels[:, None] == np.arange(k)).astype(np.float32)
    for _ in range(steps):
        chances = walk @ chances
    chances /= np.bincount(labels, soft.measure).astype(np.float32) ** 0.5  # or large groups would grow
    found = np.where(chances.any(axis=1), chances.argmax(axis=1), labels)
    return found if len(np.unique(found)) == k else labels
