"""Graphs whose edges attract or repel."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import numpy as np
import scipy.sparse
from jaxtyping import Bool

from plapjax._arrays import EdgeEnds, EdgeVector, Flag, NodeVector, magnitude, namespace
from plapjax._tracing import known, without_tangents
from plapjax.errors import InputError
from plapjax.operators.cells import CellOperator
from plapjax.operators.description import Description
from plapjax.operators.graph import Graph, symmetric_matrix
from plapjax.operators.links import Links
from plapjax.operators.operand import Operand, names_or_indices
from plapjax.operators.weights import checked_edge_weights


class SignedGraph(Operand):
    """An undirected graph with weights of either sign, and the energy `sum |w| |x_i - sign(w) x_j|^p`.

    It stands where a graph does in the solvers. Build one with `from_edges`, `from_adjacency`, `from_networkx` or
    `read_graph(path, signed=True)`. Repeated rows add. Opposite arcs of one sign take the weight that is larger in
    size, and opposite arcs that disagree in sign add up. `notes` says when that happened.

    Args:
        tails, heads, weights, num_nodes: as in `Graph`.

    Example:
        >>> bool(pl.SignedGraph.from_edges([(0, 1), (1, 2), (0, 2)], [1, -1, -1]).is_balanced)
        True
    """

    tails: EdgeEnds
    heads: EdgeEnds
    weights: EdgeVector
    num_nodes: int = eqx.field(static=True)
    _description: Description | None = None

    @classmethod
    def _of(cls, graph: Graph) -> Self:
        return cls(graph.tails, graph.heads, graph.weights, graph.num_nodes, graph._description)

    @property
    def _graph(self) -> Graph:
        """With the signs left in its weights."""
        return Graph(self.tails, self.heads, self.weights, self.num_nodes, self._description)

    @classmethod
    def from_edges(
        cls, edges: Any, weights: Any = None, *, num_nodes: int | None = None, names: Sequence[Hashable] | None = None
    ) -> Self:
        """As `Graph.from_edges`."""
        from plapjax.data.graphs import graph_of_pairs

        return cls._of(graph_of_pairs(edges, weights, names, True, num_nodes))

    @classmethod
    def from_adjacency(cls, adjacency: Any, *, names: Sequence[Hashable] | None = None) -> Self:
        """As `Graph.from_adjacency`. The matrix must be symmetric."""
        from plapjax.data.graphs import graph_of_matrix

        return cls._of(graph_of_matrix(adjacency, names, True))

    @classmethod
    def from_networkx(cls, graph: Any, *, weight: str | None = "weight") -> Self:
        """As `Graph.from_networkx`. An attribute "sign" gives the signs, or stands in for weights that are absent."""
        from plapjax.data.networks import graph_of_networkx

        return cls._of(graph_of_networkx(graph, weight, True))

    def with_weights(self, weights: Any) -> Self:
        """The same edges with other signed weights, in lexical order. Traceable."""
        return replace(
            self, weights=checked_edge_weights(weights, self.tails, self.heads, names_or_indices(self), True)
        )

    @property
    def num_edges(self) -> int:
        return self.tails.shape[-1]

    @property
    def names(self) -> Sequence[Hashable]:
        """The name of each node; its index if the source had none."""
        return self._graph.names

    @property
    def degrees(self) -> NodeVector:
        """The sums of the absolute weights."""
        return self._graph.incident_sum(magnitude(self.weights))

    @property
    def is_balanced(self) -> Flag:
        """Whether two camps exist, with only positive edges inside each and only negative ones between them."""
        everywhere = np.ones(self.num_nodes, bool)
        return self._links.loose_parts(everywhere, magnitude(self.weights))[0].all()

    def adjacency(self) -> scipy.sparse.csr_array:
        """The symmetric matrix W, with its signs."""
        return symmetric_matrix(self._graph, np.asarray(self.weights))

    def _links_between_nodes(self) -> tuple[EdgeEnds, EdgeEnds, EdgeVector]:
        return self.tails, self.heads, self.weights

    def _part(self, kept: Bool[np.ndarray, " nodes"], notes: tuple[str, ...]) -> Self:
        return self._of(self._graph._part(kept, notes))

    @property
    def _normalizing_measure(self) -> NodeVector:
        return self.degrees

    @property
    def _links(self) -> Links:
        edges = np.arange(self.num_edges, dtype=np.int32)
        return Links(self.tails, self.heads, edges, edges, np.ones(len(edges)), without_tangents(self.weights) < 0)

    def _operator(self) -> CellOperator:
        if not self.num_edges:
            raise InputError("The graph has no edges.")
        weights = without_tangents(self.weights)
        weights = weights if known(weights) is None else known(weights)
        xp = namespace(weights)
        signs = xp.where(weights < 0, -1.0, 1.0)
        entries = xp.stack([xp.ones_like(signs), -signs], axis=1).reshape(1, -1)
        columns = namespace(self.tails).stack([self.tails, self.heads], axis=1).ravel()
        links = self._links._replace(negative=weights < 0)
        null = links.loose_parts(np.ones(self.num_nodes, bool), magnitude(weights))[1]
        cells = np.repeat(np.arange(self.num_edges), 2)
        declared = None if known(~null.any()) else null
        return CellOperator.of(entries, cells, columns, signs * self.weights, self.num_nodes, declared, links)

    def __repr__(self) -> str:
        return f"SignedGraph(nodes={self.num_nodes}, edges={self.num_edges})"
