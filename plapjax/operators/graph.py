"""The graph that every other layer works on."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Protocol, Self, TypeAlias, cast

import equinox as eqx
import jax
import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float

from plapjax._arrays import (
    Array,
    Count,
    EdgeEnds,
    EdgeVector,
    NodeVector,
    exportable,
    gather,
    is_traced,
    namespace,
    scatter_add,
    to_host,
    without_tangents,
)
from plapjax._work import Work, add_work
from plapjax.data.networks import labelled_matrix, weight_attribute
from plapjax.data.signs import SIGN, with_signs
from plapjax.data.tables.frames import FrameEdges, frame_edges, is_frame
from plapjax.errors import InputError, check_integer
from plapjax.operators.base import AbstractOperator, Cover
from plapjax.operators.description import UNKNOWN, Description
from plapjax.operators.edges import (
    Edges,
    check_weights,
    is_jax_sparse,
    keeps_signs,
    merge_arcs,
    real_array,
    scipy_matrix,
    stored_edges,
    symmetric_edges,
    traced_edges,
    without_negative_rounding,
)
from plapjax.operators.null_spaces import Constants, NullSpace

HASHED_WEIGHTS = 64
PARALLEL_EDGES = (
    "Parallel edges without weights could add up, or count once. To add them up, give every edge the attribute "
    "weight=1. To count them once, use Graph.from_networkx(graph, weight=None), or a simple graph."
)


class NetworkXGraph(Protocol):
    """What we use of one, so that NetworkX need not load."""

    edges: Any

    def is_multigraph(self) -> bool: ...
    def __iter__(self) -> Iterator[Hashable]: ...


class Graph(AbstractOperator):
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

    _has_positive_ground_state: ClassVar[bool] = True  # as in `Assembled`

    def __hash__(self) -> int:
        """`jax.jit` hashes the graph of a bound method. Equal graphs hash alike."""
        if is_traced(bare(self)):
            return id(self)
        return hash((self.num_nodes, tuple(np.ravel(np.asarray(self.weights))[:HASHED_WEIGHTS].tolist())))

    @classmethod
    def _described(cls, edges: Edges, num_nodes: int, names: Sequence[Hashable] | None) -> "Graph":
        if names is not None and len(names) != num_nodes:
            raise InputError(f"Got {len(names)} names for {num_nodes} nodes.")
        description = Description(names, edges.notes) if names is not None or edges.notes else None
        return cls(edges.tails, edges.heads, edges.weights, int(num_nodes), description)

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
        if hasattr(adjacency, "columns") and hasattr(adjacency, "index"):
            adjacency, labels = labelled_matrix(adjacency)
            names = labels if names is None else names
        if is_jax_sparse(adjacency):
            if is_traced(adjacency):
                made = cls._described(stored_edges(adjacency), adjacency.shape[0], names)
                return replace(made, _size=np.asarray(made.num_nodes, np.int32))
            adjacency = scipy_matrix(adjacency)
        edges = traced_edges(adjacency) if is_traced(adjacency) else symmetric_edges(adjacency)
        return cls._described(edges, np.shape(adjacency)[0], names)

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
        if scipy.sparse.issparse(edges) or not isinstance(edges, Iterable):
            raise InputError(f"edges must be pairs, not {type(edges).__name__}. For a matrix use from_adjacency.")
        edges = cast(Any, edges if hasattr(edges, "shape") else list(edges))
        weights = list(weights) if isinstance(weights, Iterator) else weights
        try:
            pairs = np.asarray(edges) if len(edges) else np.empty((0, 2), int)
        except ValueError:
            raise InputError("edges must be pairs of integer node indices, but its rows differ in length.") from None
        if pairs.ndim == 2 and len(pairs) == 2 and pairs.shape[1] > 2:
            raise InputError(f"edges must be pairs, shape (m, 2), not {pairs.shape}. For that use from_edge_index.")
        if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
            raise InputError(
                f"edges must be pairs of integer node indices, shape (m, 2), not {pairs.dtype} of shape "
                f"{pairs.shape}. Pass weights apart; for named nodes use from_networkx."
            )
        lowest, highest = (int(pairs.min()), int(pairs.max())) if len(pairs) else (0, -1)
        if num_nodes is None:
            num_nodes = highest + 1 if names is None else len(names)
        check_integer("num_nodes", num_nodes, 0)
        if num_nodes >= 2**30:
            raise InputError(f"{num_nodes:,} nodes is too many. Number them from 0, and pass the ids as names.")
        if lowest < 0 or highest >= num_nodes:
            raise InputError(f"Node indices must lie in 0..{num_nodes - 1}, but they span {lowest}..{highest}.")
        if weights is not None:
            weights = _checked_weights(without_negative_rounding(weights), pairs[:, 0], pairs[:, 1], names)
        return cls._described(merge_arcs(pairs[:, 0], pairs[:, 1], weights, num_nodes), num_nodes, names)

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
    def from_networkx(cls, graph: NetworkXGraph, *, weight: str | None = "weight") -> "Graph":
        """From any NetworkX graph, under its node names. `weight=None` ignores the weights.

        If no edge has a "weight", a numeric "value" stands in for it, as in GML files. `notes` says so.

        Args:
            graph: directed or not, with or without parallel edges.
            weight: the attribute that holds the weights. A name that no edge has is an error.

        Example:
            >>> pl.Graph.from_networkx(nx.path_graph("abc")).names
            ['a', 'b', 'c']
        """
        names = list(graph)
        index = {name: position for position, name in enumerate(names)}
        edges = list(graph.edges(data=True))
        pairs = [(index[tail], index[head]) for tail, head, _ in edges]
        return _with_attributes(cls, pairs, [data for _, _, data in edges], names, weight)

    def with_weights(self, weights: Any) -> "Graph":
        """The same edges with other weights, in lexical order. Traceable. Spare edges keep their weight of 0.

        Args:
            weights: one for each edge.

        Example:
            >>> pl.Graph.from_edges([(0, 1)]).with_weights([4]).degrees.tolist()
            [4.0, 4.0]
        """
        weights = weights if is_traced(weights) else without_negative_rounding(weights)
        if np.shape(weights) != self.tails.shape:
            edges = f"{self.num_edges} edges" if self.tails.ndim == 1 else f"edges of shape {self.tails.shape}"
            raise InputError(f"Got weights of shape {np.shape(weights)} for {edges}.")
        if self.is_padded:
            weights = namespace(weights, self.tails if is_traced(self) else None).where(self.edge_mask, weights, 0.0)
        elif not is_traced((values := without_tangents(weights), self.tails)):  # in a stack, a bad graph gets a status
            _checked_weights(values, self.tails, self.heads, names_or_indices(self))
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
    def notes(self) -> tuple[str, ...]:
        """What was done to the source to make it a simple undirected graph, or else that this is unknown."""
        return self._description.notes if self._description else ()

    @property
    def degrees(self) -> NodeVector:
        return self.incident_sum(self.weights) if self.tails.ndim == 1 else jax.vmap(lambda each: each.degrees)(self)

    def adjacency(self) -> scipy.sparse.csr_array:
        """The symmetric matrix W."""
        graph = host_graph(self)
        return symmetric_matrix(graph, graph.weights)

    def incidence(self) -> scipy.sparse.csr_array:
        """The paper's B: row `e` is -1 at `tails[e]` and +1 at `heads[e]`."""
        columns = np.stack([np.asarray(self.tails, np.int32), np.asarray(self.heads, np.int32)], axis=1).ravel()
        signs = np.tile([-1.0, 1.0], self.num_edges)
        starts = np.arange(0, len(signs) + 1, 2, dtype=np.int32)
        return scipy.sparse.csr_array((signs, columns, starts), shape=(self.num_edges, self.num_nodes))

    def reweighted(self, weights: EdgeVector) -> Self:
        return type(self)(self.tails, self.heads, weights, self.num_nodes, None, self._size)

    def prepared(self, xp: Any) -> Self:
        index = np.intp if xp is np else None  # NumPy would convert narrower indices at every use
        ends = xp.asarray(self.tails, index), xp.asarray(self.heads, index)
        return type(self)(*ends, xp.asarray(self.weights, float), self.num_nodes, None, self._size)

    def differences(self, x: NodeVector) -> EdgeVector:
        add_work(Work(products=np.size(x) // self.num_nodes))
        return gather(x, self.heads) - gather(x, self.tails)

    def divergence(self, flow: EdgeVector) -> NodeVector:
        return scatter_add(self.heads, flow, self.num_nodes) - scatter_add(self.tails, flow, self.num_nodes)

    def cell_sum(self, values: NodeVector) -> EdgeVector:
        return gather(values, self.heads) + gather(values, self.tails)

    def incident_sum(self, values: EdgeVector) -> NodeVector:
        return scatter_add(self.heads, values, self.num_nodes) + scatter_add(self.tails, values, self.num_nodes)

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


GraphLike: TypeAlias = Graph | NetworkXGraph | scipy.sparse.sparray | scipy.sparse.spmatrix


def _with_attributes(
    kind: type[Graph], pairs: Any, attributes: list[dict[Any, Any]], names: Sequence[Hashable], weight: str | None
) -> Graph:
    asked = weight
    weight, notes = weight_attribute(attributes, weight)
    weights: Any = None
    if weight is not None:
        weights = [1.0 if data.get(weight) is None else data[weight] for data in attributes]
    if weight != SIGN and (asked == "weight" or keeps_signs()) and any(SIGN in data for data in attributes):
        weights = with_signs(weights, [data.get(SIGN) for data in attributes], "pass weight=None, or delete them")
    made = kind.from_edges(pairs, weights, names=names)
    if asked is not None and any(note.startswith("counted") for note in made.notes):
        raise InputError(PARALLEL_EDGES)
    unweighted = 0 if weight is None else sum(data.get(weight) is None for data in attributes)
    if unweighted:
        notes.append(f"gave the weight 1 to the {unweighted:,} edges without the attribute {weight!r}")
    return renamed(made, names, [*notes, *made.notes])


def _is_igraph(value: object) -> bool:
    return hasattr(value, "get_edgelist") and hasattr(value, "vcount")


def _from_igraph(graph: Any) -> Graph:
    names = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    return _with_attributes(Graph, graph.get_edgelist(), [edge.attributes() for edge in graph.es], names, "weight")


def graph_in(value: Any) -> Graph | None:
    """The graph that a `Graph`, a NetworkX or igraph graph, a sparse matrix, or a frame of edges or arcs holds."""
    if isinstance(value, Graph):
        return value
    if hasattr(value, "_assembled"):
        raise InputError(
            f"This takes an ordinary graph, and no {type(value).__name__}: clustering, cuts and stacks need edges "
            "that only attract. Use eigenpair or eigenpairs, and split the nodes by the signs of a vector."
        )
    if hasattr(value, "is_multigraph"):
        return Graph.from_networkx(value)
    if _is_igraph(value):
        return _from_igraph(value)
    if scipy.sparse.issparse(value):
        return Graph.from_adjacency(value)
    edges = frame_edges(value) if is_frame(value) else None
    return None if edges is None else graph_of_frame(edges)


def graph_of_frame(edges: FrameEdges) -> Graph:
    if edges.doubt:
        raise InputError(edges.doubt)
    weights = edges.weights if edges.signs is None else with_signs(edges.weights, edges.signs, "drop that column")
    made = Graph.from_edges(edges.pairs, weights, names=edges.names)
    return renamed(made, edges.names, [*edges.notes, *made.notes])


def _checked_weights(weights: Any, tails: EdgeEnds, heads: EdgeEnds, names: Sequence[Hashable] | None) -> EdgeVector:
    weights = real_array(weights, "Weights")
    if weights.shape != tails.shape:
        raise InputError(f"Got weights of shape {weights.shape} for {len(tails)} edges.")

    def name(node: int) -> Hashable:
        return node if names is None else names[node]

    check_weights(weights, lambda at: f"the edge from {name(int(tails[at]))} to {name(int(heads[at]))}")
    return weights


def symmetric_matrix(graph: Graph, values: EdgeVector) -> scipy.sparse.csr_array:
    """The sparse matrix with `values` on the edges. Listed in this order, each row comes out sorted."""
    rows = np.concatenate([graph.heads, graph.tails], dtype=np.int32)
    columns = np.concatenate([graph.tails, graph.heads], dtype=np.int32)
    entries = np.concatenate([values, values])
    return scipy.sparse.csr_array((entries, (rows, columns)), shape=(graph.num_nodes,) * 2)


def names_or_indices(graph: Any) -> Sequence[Hashable]:
    """Where the names are unknown, the graph's notes say so, and must reach the result."""
    names = graph._description.names if graph._description else None
    return range(graph.num_nodes) if names is None else names


def renamed(graph: Graph, names: Sequence[Hashable], notes: Sequence[str]) -> Graph:
    return Graph(graph.tails, graph.heads, graph.weights, graph.num_nodes, Description(names, (*notes,)))


def is_graph(value: object) -> bool:
    return (
        isinstance(value, Graph)
        or hasattr(value, "is_multigraph")
        or _is_igraph(value)
        or scipy.sparse.issparse(value)
        or hasattr(value, "_assembled")
    )


def as_graph(value: GraphLike) -> Graph:
    """`graph_in`, which must find one graph."""
    graph = graph_in(value)
    if graph is None:
        raise InputError(
            f"Expected a Graph, a NetworkX or igraph graph, a sparse matrix or a frame of edges, not "
            f"{type(value).__name__}. Use Graph.from_adjacency for a dense matrix, knn_graph for points, or "
            "read_graph for a file."
        )
    if graph.tails.ndim > 1:
        raise InputError(f"This is a stack of {len(graph.tails)} graphs. Map over it with jax.vmap or jax.lax.map.")
    return graph


def host_graph(graph: GraphLike) -> Graph:
    """`as_graph` in NumPy arrays, and without its padding if it was taken from a stack."""
    graph = as_graph(graph)
    arrays = bare(graph)
    if is_traced(arrays):
        raise InputError("This step makes discrete choices, so it cannot take a graph that is traced by jit or vmap.")
    tails, heads, weights = to_host((arrays.tails, arrays.heads, arrays.weights))
    graph = Graph(tails, heads, weights, graph.num_nodes, graph._description, to_host(graph._size))
    if graph._size is None:
        return graph
    real = graph.edge_mask
    return Graph(graph.tails[real], graph.heads[real], graph.weights[real], int(graph._size))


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
