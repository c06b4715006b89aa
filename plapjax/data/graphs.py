"""Graphs from pairs of nodes and from matrices. Negative weights pass only if they are `signed`."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import scipy.sparse

from plapjax._tracing import is_traced
from plapjax.data.edges import Edges, merge_arcs, scipy_matrix, stored_edges, symmetric_edges, traced_edges
from plapjax.errors import InputError, check_integer
from plapjax.operators.description import Description
from plapjax.operators.graph import Graph
from plapjax.operators.weights import checked_edge_weights, is_jax_sparse


def _described(edges: Edges, num_nodes: int, names: Sequence[Hashable] | None) -> Graph:
    if names is not None and len(names) != num_nodes:
        raise InputError(f"Got {len(names)} names for {num_nodes} nodes.")
    description = Description(names, edges.notes) if names is not None or edges.notes else None
    return Graph(edges.tails, edges.heads, edges.weights, int(num_nodes), description)


def graph_of_pairs(
    edges: Any, weights: Any, names: Sequence[Hashable] | None, signed: bool, num_nodes: int | None = None
) -> Graph:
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
        weights = checked_edge_weights(weights, pairs[:, 0], pairs[:, 1], names, signed)
    return _described(merge_arcs(pairs[:, 0], pairs[:, 1], weights, num_nodes), num_nodes, names)


def graph_of_matrix(adjacency: Any, names: Sequence[Hashable] | None, signed: bool) -> Graph:
    if is_frame(adjacency):
        adjacency, labels = _labelled_matrix(adjacency)
        names = labels if names is None else names
    if is_jax_sparse(adjacency):
        if is_traced(adjacency):
            made = _described(stored_edges(adjacency, signed), adjacency.shape[0], names)
            return replace(made, _size=np.asarray(made.num_nodes, np.int32))
        adjacency = scipy_matrix(adjacency)
    edges = traced_edges(adjacency, signed) if is_traced(adjacency) else symmetric_edges(adjacency, signed)
    return _described(edges, np.shape(adjacency)[0], names)


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")


def row_names(table: Any) -> list[Hashable] | None:
    """The index of a data frame, unless it only counts the rows."""
    names = list(table.index) if is_frame(table) else []
    return None if names == list(range(len(names))) else names


def has_same_names_both_ways(frame: Any) -> bool:
    across = {str(name) for name in frame.columns}
    return len(across) == len(frame) == frame.shape[1] and across == {str(name) for name in frame.index}


def _labelled_matrix(frame: Any) -> tuple[np.ndarray, list[Hashable] | None]:
    """The entries of a square frame with the columns in the order of the rows, and the names of the nodes."""
    if has_same_names_both_ways(frame):
        return np.asarray(frame.rename(columns=str)[[str(name) for name in frame.index]]), row_names(frame)
    return np.asarray(frame), row_names(frame) or row_names(frame.T)
