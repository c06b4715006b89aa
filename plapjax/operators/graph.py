"""The graph that every other layer works on."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self, TypeAlias

import equinox as eqx
import jax
import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, Count, EdgeEnds, EdgeVector, NodeVector, gather, namespace, resized, scatter_add
from plapjax._tracing import exportable, is_traced, to_host
from plapjax._work import Work, add_work
from plapjax.errors import InputError
from plapjax.operators.base import AbstractOperator, Cover
from plapjax.operators.components import linked_labels
from plapjax.operators.description import UNKNOWN, Description
from plapjax.operators.null_spaces import Constants, NullSpace
from plapjax.operators.operand import Operand, names_or_indices
from plapjax.operators.padding import size_class
from plapjax.operators.weights import checked_edge_weights, without_negative_rounding

HASHED_WEIGHTS = 64
NodeMap: TypeAlias = Callable[[Array], Array]


class Graph(AbstractOperator, Operand):
    """An undirected weighted graph, and a pytree.

    Edge `e` joins `tails[e] < heads[e]`, in the paper's lexical order. Build one with `from_adjacency`,
    `from_edges` or `from_networkx`; the bare constructor checks nothing.

    Args:
        tails, heads: the two nodes of each edge.
        weights: of the edges.
        num_nodes: how many there are, with or without edges.

    Example:
        >>> pl.Graph.from_edges([(0, 1), (1, 2)], [2, 3]).degrees.tolist()
        [2.0, 5.0, 3.0]
    """

    tails: EdgeEnds
    heads: EdgeEnds
    weights: EdgeVector
    num_nodes: int = eqx.field(static=True)
    _description: Description | None = None
    # In a padded graph, the nodes in use. They come first; the spare edges come last, as loops of weight 0.
    _size: Count | None = None

    _has_positive_ground_state: ClassVar[bool] = True

    def __hash__(self) -> int:
        """`jax.jit` hashes the graph of a bound method. Equal graphs hash alike."""
        if is_traced(bare(self)):
            return id(self)
        return hash((self.num_nodes, tuple(np.ravel(np.asarray(self.weights))[:HASHED_WEIGHTS].tolist())))

    @classmethod
    def from_adjacency(cls, adjacency: Any, *, names: Sequence[Hashable] | None = None) -> "Graph":
        """From a symmetric NumPy, SciPy or JAX matrix, or a data frame, whose labels name the nodes.

        The diagonal and stored zeros are dropped. A traced dense matrix gives an edge for every pair of nodes, so that
        each entry has a derivative.

        Args:
            adjacency: the matrix. A traced BCOO matrix gives an edge for each pair of its stored entries.
            names: of the nodes, in order.

        Example:
            >>> pl.Graph.from_adjacency(np.ones((3, 3)))
            Graph(nodes=3, edges=3)
        """
        from plapjax.data.graphs import graph_of_matrix

        return graph_of_matrix(adjacency, names, False)

    @classmethod
    def from_edges(
        cls, edges: Any, weights: Any = None, *, num_nodes: int | None = None, names: Sequence[Hashable] | None = None
    ) -> "Graph":
        """From pairs of node indices, shape (m, 2).

        Loops are dropped, repeated weighted rows add, and opposite arcs take their maximum.

        Args:
            edges: the pairs.
            weights: one for each pair. The default is 1.
            num_nodes: by default, one more than the highest index.
            names: of the nodes, in order.

        Example:
            >>> pl.Graph.from_edges([(0, 1), (1, 0), (2, 2)]).notes
            ('dropped 1 loop', 'merged 1 pair of opposite arcs by their maximum')
        """
        from plapjax.data.graphs import graph_of_pairs

        return graph_of_pairs(edges, weights, names, False, num_nodes)

    @classmethod
    def from_edge_index(
        cls,
        edge_index: Any,
        weights: Any = None,
        *,
        num_nodes: int | None = None,
        names: Sequence[Hashable] | None = None,
    ) -> "Graph":
        """From a row of sources and a row of targets, shape (2, m), as in PyTorch Geometric.

        Args:
            edge_index: the two rows.
            weights, num_nodes, names: as in `from_edges`.

        Example:
            >>> pl.Graph.from_edge_index([[0, 1, 2], [1, 2, 3]])
            Graph(nodes=4, edges=3)
        """
        ends = np.asarray(edge_index)
        if ends.ndim != 2 or len(ends) != 2:
            raise InputError(f"edge_index must have shape (2, m), not {ends.shape}. For pairs use from_edges.")
        return cls.from_edges(ends.T, weights, num_nodes=num_nodes, names=names)

    @classmethod
    def from_networkx(cls, graph: Any, *, weight: str | None = "weight") -> "Graph":
        """From any NetworkX graph, under its node names. `weight=None` ignores the weights.

        If no edge has a "weight", a numeric "value" stands in for it, as in GML files. `notes` says so.

        Args:
            graph: directed or not, with or without parallel edges.
            weight: the attribute that holds the weights. A name that no edge has is an error.

        Example:
            >>> pl.Graph.from_networkx(nx.path_graph("abc")).names
            ['a', 'b', 'c']
        """
        from plapjax.data.networks import graph_of_networkx

        return graph_of_networkx(graph, weight, False)

    def with_weights(self, weights: Any) -> "Graph":
        """The same edges with other weights, in lexical order. Traceable. Spare edges keep their weight of 0.

        Args:
            weights: one for each edge.

        Example:
            >>> pl.Graph.from_edges([(0, 1)]).with_weights([4]).degrees.tolist()
            [4.0, 4.0]
        """
        if self._size is None:
            weights = checked_edge_weights(weights, self.tails, self.heads, names_or_indices(self), False)
        else:  # in a stack, a bad graph gets a status
            weights = weights if is_traced(weights) else without_negative_rounding(weights)
            if np.shape(weights) != self.tails.shape:
                raise InputError(f"Got weights of shape {np.shape(weights)} for edges of shape {self.tails.shape}.")
            weights = namespace(weights, self.tails if is_traced(self) else None).where(self.edge_mask, weights, 0.0)
        return type(self)(self.tails, self.heads, weights, self.num_nodes, self._description, self._size)

    @property
    def is_padded(self) -> bool:
        return self._size is not None

    @property
    def node_mask(self) -> Bool[Array, "*batch nodes"]:
        """Which nodes are real. Only the graphs of a `stack` have spare ones."""
        if self._size is None:
            return np.ones(self.num_nodes, bool)
        xp = namespace(self._size)
        return xp.arange(self.num_nodes) < xp.asarray(self._size)[..., None]

    @property
    def edge_mask(self) -> Bool[Array, "*batch edges"]:
        """Which edges are real."""
        return self.tails != self.heads

    @property
    def num_edges(self) -> int:
        return self.tails.shape[-1]

    @property
    def null_space(self) -> NullSpace:
        return Constants(self.node_mask if self.is_padded else None, self.num_nodes)

    @property
    def most_modes(self) -> int:
        return self.num_nodes - 1

    @property
    def names(self) -> Sequence[Hashable]:
        """The name of each node; its index if the source had none."""
        if self._description is not None and not self._description.known:
            raise InputError(UNKNOWN)
        return names_or_indices(self)

    @property
    def degrees(self) -> NodeVector:
        return self.incident_sum(self.weights) if self.tails.ndim == 1 else jax.vmap(lambda each: each.degrees)(self)

    def adjacency(self) -> scipy.sparse.csr_array:
        """The symmetric matrix W."""
        graph = self._on_host()
        return symmetric_matrix(graph, graph.weights)

    def incidence(self) -> scipy.sparse.csr_array:
        """The paper's B: row `e` is -1 at `tails[e]` and +1 at `heads[e]`."""
        columns = np.stack([np.asarray(self.tails, np.int32), np.asarray(self.heads, np.int32)], axis=1).ravel()
        signs = np.tile([-1.0, 1.0], self.num_edges)
        starts = np.arange(0, len(signs) + 1, 2, dtype=np.int32)
        return scipy.sparse.csr_array((signs, columns, starts), shape=(self.num_edges, self.num_nodes))

    def _as_graph(self) -> "Graph":
        if self.tails.ndim > 1:
            raise InputError(f"This is a stack of {len(self.tails)} graphs. Map over it with jax.vmap or jax.lax.map.")
        return self

    def _on_host(self) -> "Graph":
        """Without its padding, if it was taken from a stack."""
        if is_traced(bare(self._as_graph())):
            raise InputError(
                "This step makes discrete choices, so it cannot take a graph that is traced by jit or vmap."
            )
        tails, heads, weights = to_host((self.tails, self.heads, self.weights))
        if self._size is None:
            return Graph(tails, heads, weights, self.num_nodes, self._description)
        real = tails != heads
        return Graph(tails[real], heads[real], weights[real], int(self._size))

    def _operator(self) -> "Graph":
        return bare(self._as_graph())

    @property
    def _normalizing_measure(self) -> NodeVector:
        return self.degrees

    def _links_between_nodes(self) -> tuple[EdgeEnds, EdgeEnds, EdgeVector]:
        return self.tails, self.heads, self.weights

    def _part(self, kept: Bool[np.ndarray, " nodes"], notes: tuple[str, ...]) -> "Graph":
        nodes = np.flatnonzero(kept)
        names = names_or_indices(self)
        return renamed(subgraph(self, nodes), [names[node] for node in nodes.tolist()], notes)

    def reweighted(self, weights: EdgeVector) -> Self:
        return replace(self, weights=weights, _description=None)

    def rebuilt(self, tails: EdgeEnds, heads: EdgeEnds, weights: EdgeVector, move: NodeMap, **fields: Any) -> Self:
        """With other edges, on nodes to which `move` takes the values on the old ones."""
        return replace(self, tails=tails, heads=heads, weights=weights, _description=None, **fields)

    def padded(self, nodes: int, edges: int) -> Self:
        """Filled up with spare nodes and edges."""
        graph: Any = bare(self)
        graph = graph if is_traced(graph) else to_host(graph)
        tails, heads = (resized(ends.astype(np.int32), edges) for ends in (graph.tails, graph.heads))
        weights = resized(graph.weights.astype(float), edges)
        size = graph.num_nodes if graph._size is None else graph._size
        size = namespace(size).asarray(size, np.int32)
        return graph.rebuilt(tails, heads, weights, lambda x: resized(x, nodes), num_nodes=nodes, _size=size)

    def in_size_class(self) -> Self:
        return self.padded(*size_class(self.num_nodes, self.num_edges))

    @property
    def ordinary_graph(self) -> Self:
        return self

    def of_relative_changes(self, x: NodeVector, conductance: EdgeVector) -> Self:
        return self.reweighted(conductance * gather(x, self.tails) * gather(x, self.heads))

    def prepared(self, xp: Any) -> Self:
        index = np.intp if xp is np else None  # NumPy would convert narrower indices at every use
        ends = xp.asarray(self.tails, index), xp.asarray(self.heads, index)
        return self.rebuilt(*ends, xp.asarray(self.weights, float), xp.asarray)

    def differences(self, x: NodeVector) -> EdgeVector:
        add_work(Work(products=np.size(x) // self.num_nodes))
        return gather(x, self.heads) - gather(x, self.tails)

    def divergence(self, flow: EdgeVector) -> NodeVector:
        return scatter_add(self.heads, flow, self.num_nodes) - scatter_add(self.tails, flow, self.num_nodes)

    def cell_sum(self, values: NodeVector) -> EdgeVector:
        return gather(values, self.heads) + gather(values, self.tails)

    def incident_sum(self, values: EdgeVector) -> NodeVector:
        return scatter_add(self.heads, values, self.num_nodes) + scatter_add(self.tails, values, self.num_nodes)

    def cell_max(self, values: NodeVector) -> EdgeVector:
        return namespace(values, self.tails).maximum(gather(values, self.heads), gather(values, self.tails))

    def component_labels(self, kept: Bool[Array, " nodes"], through: Bool[Array, " edges"]) -> Int[Array, " nodes"]:
        through = through & gather(kept, self.tails) & gather(kept, self.heads)
        return linked_labels(self.tails, self.heads, through, self.num_nodes)

    def diagonal(self, conductance: EdgeVector) -> NodeVector:
        return self.incident_sum(conductance)

    def gram(self, conductance: EdgeVector) -> Float[Array, "nodes nodes"]:
        xp = namespace(conductance)
        size = self.num_nodes
        upper = scatter_add(self.tails.astype(int) * size + self.heads, conductance, size**2).reshape(size, size)
        links = upper + upper.T
        return xp.where(xp.eye(size, dtype=bool), links.sum(axis=1), -links)

    def cover(self, conductance: EdgeVector) -> Cover:
        return Cover(self, conductance)

    def host_matrix(self) -> scipy.sparse.csr_array:
        return self.incidence()

    def __repr__(self) -> str:
        if np.ndim(self.tails) > 1:
            return f"Graph(batch={np.shape(self.tails)[:-1]}, nodes={self.num_nodes}, edges={self.num_edges})"
        return f"Graph(nodes={self.num_nodes}, edges={self.num_edges})"


class Unnamed(Graph):
    """A stack of graphs that had names, so that a number could be a node's name or its position."""

    __hash__ = Graph.__hash__


def subgraph(graph: Graph, nodes: Int[np.ndarray, " kept"]) -> Graph:
    """The graph induced on `nodes`, which are in increasing order."""
    position = np.full(graph.num_nodes, -1)
    position[nodes] = np.arange(len(nodes))
    tails = position[graph.tails]
    heads = position[graph.heads]
    inside = (tails >= 0) & (heads >= 0)
    return Graph(tails[inside], heads[inside], graph.weights[inside], len(nodes))


def symmetric_matrix(graph: Graph, values: EdgeVector) -> scipy.sparse.csr_array:
    """The sparse matrix with `values` on the edges. Listed in this order, each row comes out sorted."""
    rows = np.concatenate([graph.heads, graph.tails], dtype=np.int32)
    columns = np.concatenate([graph.tails, graph.heads], dtype=np.int32)
    entries = np.concatenate([values, values])
    return scipy.sparse.csr_array((entries, (rows, columns)), shape=(graph.num_nodes,) * 2)


def renamed(graph: Graph, names: Sequence[Hashable], notes: Sequence[str]) -> Graph:
    return Graph(graph.tails, graph.heads, graph.weights, graph.num_nodes, Description(names, (*notes,)))


def node_measure(graph: AbstractOperator, normalized: bool) -> NodeVector:
    """mu: the degrees when normalized, else ones."""
    return (
        graph.diagonal(graph.weights) if normalized else graph.on_nodes(namespace(graph.weights).ones(graph.num_nodes))
    )


def bare(graph: Graph) -> Graph:
    """The graph without its names and notes."""
    return (
        graph
        if graph._description is None and not isinstance(graph, Unnamed)
        else Graph(graph.tails, graph.heads, graph.weights, graph.num_nodes, None, graph._size)
    )


for _kind in (Graph, Unnamed):
    exportable(_kind, partial(_kind, np.empty(0), np.empty(0), np.empty(0)), lambda static: static[-1], added_at=3)
