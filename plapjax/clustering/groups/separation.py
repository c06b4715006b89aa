"""Groups that lie far apart, for graphs whose weights stand for distances.

Conductance depends on the width of a kernel, and misses a group that has fewer points than a point has neighbours.
The gaps of a minimum spanning tree depend on neither.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from plapjax._arrays import Labels
from plapjax.graphs.graph import Graph
from plapjax.graphs.similarity import LOCAL_SHARPNESS, MIN_WEIGHT
from plapjax.graphs.topology import components, linked_groups

NEIGHBOURS = 10  # as in `knn_graph`
FLOOR_SHARE = 0.15  # of the nodes within one of the least degree. Searched neighbours give a fifth or more.
KERNEL_DENSITY, KERNEL_RANGE = 0.9, 1e-30  # a kernel joins nearly all pairs, unless its lightest weights underflow
LEAST_GAP = 1.5  # between two lengths: above the root of 2 that a lattice has
LONE_GAP = 4.0  # for a single point, which at less is an outlier and no group
GAP_SPREADS = 1.3, 4.0  # in deviations of the log length: for a large group, and more for a few small ones
CLUMP_INSIDE, CLUMP_OUTSIDE = 0.7, 0.05  # a local kernel's weights at 0.3 and at 0.87 of its width


def has_degree_floor(graph: Graph) -> bool:
    """Whether each node may have chosen the same number of neighbours, as in a graph of nearest neighbours."""
    degrees = np.bincount(graph.tails, minlength=graph.num_nodes) + np.bincount(graph.heads, minlength=graph.num_nodes)
    least = degrees.min()
    return bool(least >= 3 and degrees.mean() <= 2 * least and np.mean(degrees <= least + 1) >= FLOOR_SHARE)


def is_weighted(graph: Graph) -> bool:
    return bool(graph.num_edges and np.ptp(graph.weights) > 0)


def is_kernel(graph: Graph) -> bool:
    """Whether the weights look like a function of the distance between all pairs."""
    if not is_weighted(graph):
        return False
    sizes = np.bincount(components(graph)[1])
    complete = graph.num_edges >= KERNEL_DENSITY * (sizes * (sizes - 1) / 2).sum()
    return bool(complete or graph.weights.min() < KERNEL_RANGE * graph.weights.max())


def lengths_of(graph: Graph) -> Graph:
    """The distances that a Gaussian kernel would give these weights, up to its width."""
    lengths = np.sqrt(np.log(max(1.0, graph.weights.max())) - np.log(graph.weights))
    return Graph(graph.tails, graph.heads, lengths, graph.num_nodes)


def nearest(lengths: Graph) -> tuple[Graph, Graph]:
    """The edges to each node's nearest neighbours and those tied with them: their lengths, and a local kernel."""
    ends, both = np.concatenate([lengths.tails, lengths.heads]), np.tile(lengths.weights, 2)
    counts = np.bincount(ends, minlength=lengths.num_nodes)
    last = np.cumsum(counts) - counts + np.minimum(counts, NEIGHBOURS) - 1
    widths = both[np.lexsort((both, ends))[last]]
    wider = np.maximum(widths[lengths.tails], widths[lengths.heads])
    kept = lengths.weights <= wider
    tails, heads, near = lengths.tails[kept], lengths.heads[kept], lengths.weights[kept]
    weights = np.exp(-LOCAL_SHARPNESS * (near / np.maximum(wider[kept], MIN_WEIGHT)) ** 2)
    return Graph(tails, heads, near, lengths.num_nodes), Graph(tails, heads, weights, lengths.num_nodes)


def separations(lengths: Graph) -> Iterator[Labels]:
    """From coarse to fine, the partitions whose groups are all much further apart than any step inside one."""
    size, floor = lengths.num_nodes, 1e-9 * lengths.weights.max(initial=0) + MIN_WEIGHT
    matrix = scipy.sparse.csr_array((lengths.weights + floor, (lengths.tails, lengths.heads)), shape=(size, size))
    tree = minimum_spanning_tree(matrix, overwrite=True).tocoo()
    order = np.argsort(tree.data)
    logs, tails, heads = np.log(tree.data[order]), tree.row[order], tree.col[order]
    for kept in np.flatnonzero(np.diff(logs) > np.log(LEAST_GAP))[::-1] + 1:
        if 2 * kept < size:  # most groups would be single points
            break
        labels = linked_groups(tails[:kept], heads[:kept], size)[1]
        smallest, gap = np.bincount(labels).min(), logs[kept] - logs[kept - 1]
        # Chance leaves wider gaps around a few points than around many groups, and in few dimensions than in many.
        needed = (GAP_SPREADS[0] + GAP_SPREADS[1] / (smallest * (len(logs) - kept))) * logs[:kept].std()
        if gap > max(needed, np.log(LONE_GAP) / smallest):
            yield labels


def clumps(graph: Graph) -> Labels:
    """The components, and apart from them each few points that a local kernel joins by heavy edges alone."""
    size, weights = graph.num_nodes, graph.weights / max(1.0, graph.weights.max())
    count, tight = components(graph, weights > CLUMP_INSIDE)
    sizes, (one, other) = np.bincount(tight), (tight[graph.tails], tight[graph.heads])
    heavy_pairs = np.bincount(one[weights > CLUMP_INSIDE], minlength=count)
    leaking = (one != other) & (weights > CLUMP_OUTSIDE)
    apart = (sizes >= 3) & (heavy_pairs == sizes * (sizes - 1) // 2)
    apart[one[leaking]] = apart[other[leaking]] = False
    kept = (one == other) | ~(apart[one] | apart[other])
    return linked_groups(graph.tails[kept], graph.heads[kept], size)[1]
