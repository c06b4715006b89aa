"""The one graph that points become, and the pieces of it that lie far apart."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from plapjax._arrays import TINY, Labels
from plapjax.clustering.discrete.overlaps import jaccard
from plapjax.data.similarity import Neighbors, distances_between
from plapjax.operators.components import linked_groups
from plapjax.operators.graph import Graph

NEIGHBOURS = 5, 20  # the fewest and the most; between them, the root of the number of points
LEAST_GAP = 1.5  # between two lengths: above the root of 2 that a lattice has
GAP_SPREADS = 1.3, 4.0  # in deviations of the log length: for a large group, and more for a few small ones


def neighbour_count(size: int) -> int:
    return int(np.clip(size**0.5, *NEIGHBOURS))


def neighbour_graph(points: Any, found: Neighbors, repeats: Labels) -> Graph:
    """Points are as alike as their neighbourhoods are.

    Neighbours alone are blind to density, which is all that parts two modes on a line or a lattice. So an edge counts
    as often as both its rows occur, and for less where the points are sparser than usual.
    """
    reach = distances_between(points, np.arange(len(repeats)), found.indices[:, -1]) + TINY
    density = np.minimum(1.0, np.median(reach) / reach)
    weights = jaccard(found.indices, found.tails, found.heads)
    for each in (density, repeats):
        weights *= np.minimum(each[found.tails], each[found.heads])
    return Graph(found.tails, found.heads, weights, len(repeats))


def separations(points: Any, found: Neighbors) -> Iterator[Labels]:
    """From coarse to fine, the partitions whose groups are all much further apart than any step inside one.

    The first has the components. The others come from gaps in the lengths of the minimum spanning tree, which show
    even a group of fewer points than a point has neighbours. A single point is no group, and stays with its nearest.
    """
    size = len(found.indices)
    lengths = distances_between(points, found.tails, found.heads)
    lengths += 1e-12 * lengths.max() + TINY  # SciPy takes a length of 0 for no edge
    matrix = scipy.sparse.csr_array((lengths, (found.tails, found.heads)), shape=(size, size))
    tree = minimum_spanning_tree(matrix, overwrite=True).tocoo()
    order = np.argsort(tree.data)
    logs = np.log(tree.data[order])
    tails = tree.row[order]
    heads = tree.col[order]
    yield linked_groups(tails, heads, size)[1]
    for kept in np.flatnonzero(np.diff(logs) > np.log(LEAST_GAP))[::-1] + 1:
        if 2 * kept < size:  # most groups would be single points
            break
        labels = linked_groups(tails[:kept], heads[:kept], size)[1]
        lone = np.flatnonzero(np.bincount(labels)[labels] == 1)
        count, labels = linked_groups(
            np.append(tails[:kept], lone), np.append(heads[:kept], found.indices[lone, 0]), size
        )
        # Chance leaves wider gaps around a few points than around many groups, and in few dimensions than in many.
        spreads = GAP_SPREADS[0] + GAP_SPREADS[1] / (np.bincount(labels).min() * max(count - 1, 1))
        if logs[kept] - logs[kept - 1] > spreads * logs[:kept].std():
            yield labels
