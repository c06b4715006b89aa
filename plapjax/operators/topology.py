"""Components, subgraphs and contraction. Shapes change here, so all of it runs on the host."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from plapjax._arrays import Array, EdgeEnds, Labels
from plapjax.operators.graph import Graph, symmetric_matrix


def linked_groups(tails: EdgeEnds, heads: EdgeEnds, num_nodes: int) -> tuple[int, Labels]:
    """The number of groups that these links join the nodes into, and the group of each node."""
    links = scipy.sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(num_nodes, num_nodes))
    count, groups = connected_components(links, directed=False)
    return count, groups.astype(np.int64)


def components(graph: Graph, through: Bool[Array, " edges"] | None = None) -> tuple[int, Labels]:
    """Connected components, using only the edges `through` (by default, those whose weight is not 0)."""
    through = graph.weights != 0 if through is None else through
    return linked_groups(graph.tails[through], graph.heads[through], graph.num_nodes)


def contract(graph: Graph, groups: Labels, count: int) -> Graph:
    """One node for each group. Edges between two groups add up, so every cut keeps its weight."""
    groups = groups.astype(np.int32)
    tails = groups[graph.tails]
    heads = groups[graph.heads]
    between = np.flatnonzero(tails != heads)
    tails = tails[between]
    heads = heads[between]
    ends = np.minimum(tails, heads), np.maximum(tails, heads)
    upper = scipy.sparse.csr_array((graph.weights[between], ends), shape=(count, count))
    return Graph(np.repeat(np.arange(count), np.diff(upper.indptr)), upper.indices.astype(np.int64), upper.data, count)


class Banding(NamedTuple):
    """A new numbering. `positions` has the new number of each node, and `edges` the old number of each new edge."""

    positions: Labels
    edges: EdgeEnds
    tails: EdgeEnds
    heads: EdgeEnds


def banded(graph: Graph) -> Banding:
    """The reverse Cuthill-McKee order, which keeps neighbours close, and so the work on a large graph in the cache."""
    if graph.most_free < graph.num_nodes:
        return _banded_beside_ground(graph)
    links = symmetric_matrix(graph, np.ones(graph.num_edges, np.int8))
    positions = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    one, other = (positions.astype(np.int32)[ends] for ends in (graph.tails, graph.heads))
    ends = np.minimum(one, other), np.maximum(one, other)
    upper = scipy.sparse.csr_array((np.arange(graph.num_edges), ends), shape=links.shape)  # a counting sort
    tails = np.repeat(np.arange(graph.num_nodes, dtype=np.int32), np.diff(upper.indptr))
    return Banding(positions, upper.data, tails, upper.indices)


def _banded_beside_ground(graph: Graph) -> Banding:
    """The ground stays first, and brings no nodes close. Edges keep their directions, which offsets depend on."""
    inner = (graph.tails > 0) & (graph.heads > 0)
    free = Graph(graph.tails[inner] - 1, graph.heads[inner] - 1, graph.weights[inner], graph.num_nodes - 1)
    positions = np.append(0, banded(free).positions + 1)
    tails, heads = (positions.astype(np.int32)[ends] for ends in (graph.tails, graph.heads))
    edges = np.argsort(np.maximum(tails, heads), stable=True)
    return Banding(positions, edges, tails[edges], heads[edges])
