"""A tree of splits for clusters that were found all at once."""

import numpy as np

from plapjax._arrays import TINY, Labels
from plapjax.clustering.discrete.net import Net
from plapjax.clustering.discrete.objective import Objective, totals_of
from plapjax.clustering.discrete.regrouping import cheapest_merge, joined
from plapjax.clustering.partition import Split
from plapjax.graphs.cuts import Criterion, balanced_cut


def _score(criterion: Criterion, objective: Objective, clusters: Net) -> float:
    boundaries, sizes, counts = totals_of(clusters, np.arange(clusters.size), clusters.size)
    if criterion.balanced:
        return balanced_cut(boundaries, sizes, objective.volume, counts.sum())
    return float(criterion.combine(boundaries / np.maximum(sizes, TINY)))


def hierarchy(criterion: Criterion, objective: Objective, net: Net, labels: Labels) -> tuple[Labels, list[Split]]:
    """Merge the cheapest pair until one cluster is left. Read backwards, the merges number the clusters."""
    clusters = net.merged(labels, int(labels.max()) + 1)
    alive, splits = list(range(clusters.size)), []
    while clusters.size > 1:
        kept, gone = cheapest_merge(objective._replace(k=float(clusters.size)), clusters)
        sizes = int(clusters.counts[kept]), int(clusters.counts[gone])
        splits.append(
            Split(
                alive[kept], alive.pop(gone), sizes, _score(criterion, objective, clusters), not len(clusters.weights)
            )
        )
        clusters = clusters.merged(joined(clusters.size, kept, gone), clusters.size - 1)
    splits.reverse()
    numbers = np.argsort([0, *(split.child for split in splits)])
    renumbered = [
        split._replace(parent=int(numbers[split.parent]), child=int(numbers[split.child])) for split in splits
    ]
    return numbers[labels], renumbered
