"""A tree of splits for clusters that were found all at once."""

from collections.abc import Callable

import numpy as np

from plapjax._arrays import TINY, Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.objective import Objective, scored
from plapjax.clustering.discrete.regrouping import cheapest_merge, joined
from plapjax.clustering.partition import Split


def closest_pair(clusters: CsrGraph) -> tuple[int, int]:
    """The two clusters with the most weight between them over what their volumes predict, for the smaller's volume.

    Without that last factor two large groups would join while splinters are still on their own.
    """
    tails, heads, volumes = clusters.sources, clusters.neighbours, np.log(clusters.measure + TINY)
    closeness = np.log(clusters.weights) - volumes[tails] - volumes[heads] - np.minimum(volumes[tails], volumes[heads])
    best = np.argmax(closeness)
    return int(min(tails[best], heads[best])), int(max(tails[best], heads[best]))


def hierarchy(
    objective: Objective, csr: CsrGraph, labels: Labels, choose: Callable[[CsrGraph], tuple[int, int]] | None = None
) -> tuple[Labels, list[Split]]:
    """Merge pairs until one cluster is left. Read backwards, the merges number the clusters.

    `choose` picks the pair, the lower first, from the graph of the clusters, while that has edges.
    The default is the cheapest.
    """
    clusters = csr.merged(labels, int(labels.max()) + 1)
    alive, splits = list(range(clusters.size)), []
    while clusters.size > 1:
        now = objective._replace(k=float(clusters.size))
        kept, gone = choose(clusters) if choose and len(clusters.weights) else cheapest_merge(now, clusters)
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
