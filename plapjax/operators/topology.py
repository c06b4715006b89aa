"""Components, contraction and reordering. Shapes change here, so all of it runs on the host."""

import numpy as np
import scipy.sparse
from jaxtyping import Bool
from scipy.sparse.csgraph import reverse_cuthill_mckee

from plapjax._arrays import Array, Labels
from plapjax.operators.components import linked_groups
from plapjax.operators.graph import Graph, subgraph, symmetric_matrix
from plapjax.operators.held import Numbering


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


def banded(graph: Graph) -> tuple[Graph, Numbering]:
    """In the reverse Cuthill-McKee order, which keeps neighbours close, and so a large graph's work in the cache."""
    # The nodes before and after the free ones keep their places, and bring no others close.
    last = graph.front.num_nodes
    first = last - graph.most_free
    inner = graph if not first else subgraph(graph, np.arange(first, last))
    order = reverse_cuthill_mckee(symmetric_matrix(inner, np.ones(inner.num_edges, np.int8)), symmetric_mode=True)
    numbering = Numbering.of_order(np.concatenate([np.arange(first), first + order, np.arange(last, graph.num_nodes)]))
    one, other = (numbering.places.astype(np.int32)[ends] for ends in (graph.tails, graph.heads))
    tails = np.minimum(one, other)
    heads = np.maximum(one, other)
    if first:  # the counting sort would add up its parallel edges
        edges = np.argsort(heads, stable=True)
    else:
        edges = scipy.sparse.csr_array((np.arange(graph.num_edges), (tails, heads)), (graph.num_nodes,) * 2).data
    return graph.rebuilt(tails[edges], heads[edges], graph.weights[edges], numbering.inward), numbering
