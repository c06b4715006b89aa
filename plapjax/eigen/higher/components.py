"""The eigenpairs of a graph that may be disconnected, from those of its components."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from plapjax._arrays import Array, NodeVector, namespace, scatter_add
from plapjax._tracing import is_traced, to_host, without_tangents
from plapjax._work import Work, total_work
from plapjax.operators.graph import Graph
from plapjax.operators.held import Numbering, induced
from plapjax.solve.solution import Status

# For each field of `Eigenpairs`, its value in a column that marks a component, and in one that is absent.
_FILLS = {
    "eigenvalues": (0.0, 0.0),
    "status": (int(Status.CONVERGED), int(Status.ABSENT)),
    "gap": (0.0, np.inf),
    "morse_index": (0, -1),
    "origin": (-1, -1),
    "jumped": (False, False),
    "steps": (0, 0),
    "projected": (False, False),
    "skipped": (False, False),
    "complete": (True, False),
}


def _indicators(members: Array) -> NodeVector:
    return members / namespace(members).maximum(members.sum(axis=1, keepdims=True), 1) ** 0.5


def by_components(
    graph: Graph, measure: NodeVector | None, count: int, solve: Callable[[Graph, Numbering], Any]
) -> dict[str, Any]:
    """The fields of `Eigenpairs`. `solve` gives `count` pairs of one component, with those that it lacks `ABSENT`.

    A graph of c components has c - 1 more eigenvalues of 0. They come first, as the indicators of the largest. One
    without any measure has no finite eigenvalue, and does not count.
    """
    labels = graph.component_labels(graph.node_mask, without_tangents(graph.weights) != 0)
    xp = namespace(labels, graph._size, measure)
    sizes = scatter_add(labels, xp.asarray(graph.node_mask, float), max(graph.num_nodes, count))
    if measure is not None:
        sizes *= scatter_add(labels, xp.asarray(graph.node_mask & (measure != 0), float), len(sizes)) > 0
    members = (labels == xp.argsort(-sizes, stable=True)[:count, None]) & graph.node_mask & (sizes[labels] > 0)
    marked = xp.arange(count) < (sizes > 0).sum() - 1

    def solved(kept: Array) -> tuple[dict[str, Array], Work]:
        part, numbering = induced(graph, kept)
        pairs = jax.tree.map(lambda field: field if is_traced(field) else to_host(field), solve(part, numbering))
        vectors = numbering.outward(pairs.eigenvectors.T)
        return {name: getattr(pairs, name) for name in _FILLS} | {"eigenvectors": vectors}, pairs.work

    needed = members & ~marked.all()
    if is_traced(needed):
        batch, counts = jax.vmap(solved)(needed)
        found = [jax.tree.map(lambda field: field.reshape(-1, *field.shape[2:]), batch)]
        work = Work(*(each.sum() for each in counts))
    else:
        results = [solved(kept) for kept in needed if kept.sum() > 1]
        found = [fields for fields, _ in results]
        work = total_work([counts for _, counts in results])
    marks = {name: xp.where(marked, *fills) for name, fills in _FILLS.items()}
    marks["eigenvectors"] = _indicators(members & marked[:, None])
    fields = jax.tree.map(lambda *parts: namespace(*parts).concatenate(parts), marks, *found)

    absent = fields["status"] == int(Status.ABSENT)
    values = without_tangents(fields["eigenvalues"])
    xp = namespace(absent, values)
    # A pair that is NaN comes before the others, since its failure must show.
    order = xp.argsort(xp.where(absent, xp.inf, xp.nan_to_num(values)), stable=True)[:count]
    chosen = jax.tree.map(lambda field: namespace(field, order).take(field, order, axis=0), fields)
    # Any component may lack a pair below its first that is not complete.
    chosen["complete"] &= (fields["complete"] | absent).all() | (chosen["origin"] < 0)
    return chosen | {"work": work}


def without_absent(pairs: Any) -> Any:
    """With zeros for the pairs that a graph is too small for."""
    absent = pairs.status == int(Status.ABSENT)
    xp = namespace(pairs.eigenvectors)
    values = xp.where(absent, 0.0, pairs.eigenvalues)
    return replace(pairs, eigenvalues=values, eigenvectors=xp.where(absent, 0.0, pairs.eigenvectors))
