"""Embeddings by eigenvectors of the p-Laplacian, for any graph."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, check_p, to_host
from plapjax.errors import InputError, check_integer
from plapjax.graphs.graph import Graph
from plapjax.graphs.topology import components, subgraph
from plapjax.solvers.base import Solver
from plapjax.solvers.eigenpairs import eigenpairs
from plapjax.solvers.solution import Status

NEGLIGIBLE = 1e-9  # a weight, beside those around it, that changes no certified digit


class Embedding(NamedTuple):
    """Unit eigenvectors as columns, with an entry for each in the other arrays. The notes are for the user."""

    vectors: Float[np.ndarray, "nodes count"]
    eigenvalues: Float[np.ndarray, " count"]
    status: Int[np.ndarray, " count"]
    gap: Float[np.ndarray, " count"]
    morse_index: Int[np.ndarray, " count"]
    component_notes: list[str]
    convergence_notes: list[str]


def embed(graph: Graph, count: int, p: float, normalized: bool, solver: Solver | None = None) -> Embedding:
    """The `count` lowest eigenpairs after the constant one.

    A graph of c components has c - 1 more of eigenvalue 0. They come first: the indicators of the largest components.
    The rest are the lowest among the components' own pairs, each zero on the other components. Where a graph is
    nearly disconnected and a pair cannot be certified, its pieces are taken as components.
    """
    check_integer("count", count, 1)
    check_p(p)
    if count >= graph.num_nodes:
        raise InputError(f"Cannot embed {graph.num_nodes} nodes in {count} columns: at most {graph.num_nodes - 1}.")
    whole = _by_components(graph, count, p, normalized, solver, graph.weights > 0)
    degrees = graph.degrees
    beside = np.minimum(degrees[graph.tails], degrees[graph.heads]) if normalized else graph.weights.max()
    felt = graph.weights > NEGLIGIBLE * beside
    if not whole.convergence_notes or components(graph, felt)[0] == components(graph)[0]:
        return whole
    return _by_components(graph, count, p, normalized, solver, felt)


def _by_components(
    graph: Graph, count: int, p: float, normalized: bool, solver: Solver | None, through: Bool[Array, " edges"]
) -> Embedding:
    pieces, groups = components(graph, through)
    by_size = np.argsort(-np.bincount(groups), kind="stable")
    members = [np.flatnonzero(groups == piece) for piece in by_size[: count + 1]]
    found: list[tuple[Any, ...]] = [
        (0.0, nodes, len(nodes) ** -0.5, 0, 0.0, 0) for nodes in members[: min(count, pieces - 1)]
    ]
    for nodes in members if (wanted := count - len(found)) else []:
        if len(nodes) > 1:
            with jax.enable_x64(True):
                pairs = to_host(eigenpairs(subgraph(graph, nodes), min(wanted, len(nodes) - 1), p, normalized, solver))
            rows = zip(pairs.eigenvalues, pairs.eigenvectors.T, pairs.status, pairs.gap, pairs.morse_index, strict=True)
            found += [(value, nodes, *rest) for value, *rest in rows]
    values, supports, entries, status, gap, index = zip(*sorted(found, key=lambda row: row[0])[:count], strict=True)
    vectors = np.zeros((graph.num_nodes, count))
    for column, (nodes, x) in enumerate(zip(supports, entries, strict=True)):
        vectors[nodes, column] = np.nan_to_num(x)  # its status says if there was none

    marks = (
        f"The graph has {pieces} components, so the first {min(count, pieces - 1)} of the columns only mark components."
    )
    doubtful = [f"{at + 1} ({Status(code).name})" for at, code in enumerate(status) if code != Status.CONVERGED]
    doubts = f"These columns are not certified eigenvectors: {', '.join(doubtful)}."
    arrays = np.nan_to_num(values), np.array(status), np.array(gap), np.array(index)
    return Embedding(vectors, *arrays, [marks] * (pieces > 1), [doubts] * bool(doubtful))
