"""Whatever a user passes for a graph, as a `Graph` or as what stands for one."""

from typing import Any, TypeAlias

import scipy.sparse

from plapjax.data.graphs import graph_of_matrix, is_frame
from plapjax.data.networks import NetworkXGraph, graph_of_igraph, graph_of_networkx
from plapjax.data.tables.frames import frame_edges
from plapjax.errors import InputError
from plapjax.operators.graph import Graph
from plapjax.operators.operand import Operand

GraphLike: TypeAlias = Graph | NetworkXGraph | scipy.sparse.sparray | scipy.sparse.spmatrix
OperandLike: TypeAlias = GraphLike | Operand


def _is_networkx(value: object) -> bool:
    return hasattr(value, "is_multigraph")


def _is_igraph(value: object) -> bool:
    return hasattr(value, "get_edgelist") and hasattr(value, "vcount")


def is_graph(value: object) -> bool:
    return isinstance(value, Operand) or _is_networkx(value) or _is_igraph(value) or scipy.sparse.issparse(value)


def graph_in(value: Any) -> Graph | None:
    """The graph that a `Graph`, a NetworkX or igraph graph, a sparse matrix, or a frame of edges or arcs holds."""
    if isinstance(value, Operand):
        return value._as_graph()
    if _is_networkx(value):
        return graph_of_networkx(value, "weight", False)
    if _is_igraph(value):
        return graph_of_igraph(value)
    if scipy.sparse.issparse(value):
        return graph_of_matrix(value, None, False)
    edges = frame_edges(value) if is_frame(value) else None
    return edges and edges.graph()


def as_graph(value: OperandLike) -> Graph:
    """`graph_in`, which must find one."""
    graph = graph_in(value)
    if graph is None:
        raise InputError(
            f"Expected a Graph, a NetworkX or igraph graph, a sparse matrix or a frame of edges, not "
            f"{type(value).__name__}. Use Graph.from_adjacency for a dense matrix, knn_graph for points, or "
            "read_graph for a file."
        )
    return graph


def as_operand(value: OperandLike) -> Operand:
    return value if isinstance(value, Operand) else as_graph(value)


def host_graph(value: OperandLike) -> Graph:
    return as_graph(value)._on_host()
