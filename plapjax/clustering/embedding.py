"""Embeddings by eigenvectors of the p-Laplacian, for any graph."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._tracing import check_p, to_host
from plapjax.api.eigenpairs import Eigenpairs, eigenpairs
from plapjax.errors import InputError, check_integer
from plapjax.methods.solver import Solver
from plapjax.operators.graph import Graph
from plapjax.operators.topology import components
from plapjax.solve.solution import Status

NEGLIGIBLE = 1e-9  # a weight, beside those around it, that changes no certified digit


class Embedding(NamedTuple):
    """Unit eigenvectors as columns, with an entry for each in the other arrays. The notes are for the user."""

    vectors: Float[np.ndarray, "nodes count"]
    eigenvalues: Float[np.ndarray, " count"]
    status: Int[np.ndarray, " count"]
    gap: Float[np.ndarray, " count"]
    morse_index: Int[np.ndarray, " count"]
    skipped: Bool[np.ndarray, " count"]
    component_notes: list[str]
    convergence_notes: list[str]


def embed(
    graph: Graph, count: int, p: float, normalized: bool, solver: Solver | None = None, starts: Any = None
) -> Embedding:
    """The `count` lowest eigenpairs after the constant one, as `eigenpairs` gives them with `any_graph`.

    Where a graph is nearly disconnected and a pair cannot be certified, its pieces are taken as components.
    """
    check_integer("count", count, 1)
    check_p(p)
    if count >= graph.num_nodes:
        raise InputError(f"Cannot embed {graph.num_nodes} nodes in {count} columns: at most {graph.num_nodes - 1}.")

    def solve(graph: Graph) -> Embedding:
        with jax.enable_x64(True):
            pairs = to_host(eigenpairs(graph, count, p, normalized, solver, starts=starts, any_graph=True))
        return _described(pairs, components(graph)[0])

    whole = solve(graph)
    degrees = graph.degrees
    beside = np.minimum(degrees[graph.tails], degrees[graph.heads]) if normalized else graph.weights.max()
    pieces, groups = components(graph, graph.weights > NEGLIGIBLE * beside)
    if (whole.status == Status.CONVERGED).all() or pieces == components(graph)[0]:
        return whole
    return solve(graph.with_weights(graph.weights * (groups[graph.tails] == groups[graph.heads])))


def _described(pairs: Eigenpairs, pieces: int) -> Embedding:
    component_notes = []
    if pieces > 1:
        marks = min(len(pairs.status), pieces - 1)
        component_notes.append(
            f"The graph has {pieces} components, so the first {marks} of the columns only mark components."
        )
    convergence_notes = []
    doubtful = [f"{at + 1} ({Status(code).name})" for at, code in enumerate(pairs.status) if code != Status.CONVERGED]
    if doubtful:
        convergence_notes.append(f"These columns are not certified eigenvectors: {', '.join(doubtful)}.")
    # Its status says if a column has no vector.
    vectors = np.nan_to_num(pairs.eigenvectors)
    values = np.nan_to_num(pairs.eigenvalues)
    status, gap, index, skipped = map(np.asarray, (pairs.status, pairs.gap, pairs.morse_index, pairs.skipped))
    return Embedding(vectors, values, status, gap, index, skipped, component_notes, convergence_notes)
