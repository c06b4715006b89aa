"""A tree of splits for clusters that were found all at once."""

from collections.abc import Callable

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.objective import Objective, scored
from plapjax.clustering.discrete.regrouping import cheapest_merge, joined
from plapjax.clustering.partition import Split


def hierarchy(
    objective: Objective, csr: CsrGraph, labels: Labels, choose: Callable[[CsrGraph], tuple[int, int]] | None = None
) -> tuple[Labels, list[Split]]:
    """Merge pairs until one cluster is left. Read backwards, the merges number the clusters.

    `choose` picks the pair, the lower first, from the graph of the clusters. The default is the cheapest.
    """
    clusters = csr.merged(labels, int(labels.max()) + 1)
    alive, splits = list(range(clusters.size)), []
    while clusters.size > 1:
        now = objective._replace(k=float(clusters.size))
        kept, gone = cheapest_merge(now, clusters) if choose is None else choose(clusters)
        sizes = int(clusters.counts[kept]), int(clusters.counts[gone])
        score = float(scored(now, clusters, np.arange(clusters.size), clusters.size).cost)
        splits.append(Split(alive[kept], alive.pop(gone), sizes, score, not len(clusters.weights)))
        clusters = clusters.merged(joined(clusters.size, kept, gone), clusters.size - 1)
    splits.reverse()
    numbers = np.argsort([0, *(split.child for split in splits)])
    renumbered = [
        split._replace(parent=int(numbers[split.parent]), child=int(numbers[split.child])) for split in splits
    ]
    return numbers[labels], renumbered
