"""Checked edges in lexical order, from the forms that users hold graphs in."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Float

from plapjax._arrays import Array, EdgeEnds, EdgeVector
from plapjax._tracing import is_traced, without_tangents
from plapjax.errors import InputError
from plapjax.operators.weights import check_weights, real_array, rounding_of, without_negative_rounding


class Edges(NamedTuple):
    tails: EdgeEnds
    heads: EdgeEnds
    weights: EdgeVector
    notes: tuple[str, ...]


def _upper_triangle(matrix: Any, notes: list[str]) -> Edges:
    matrix.sort_indices()
    entries = matrix.tocoo()
    keep = (entries.row < entries.col) & (entries.data != 0)
    return Edges(
        entries.row[keep].astype(np.int32), entries.col[keep].astype(np.int32), entries.data[keep], tuple(notes)
    )


def _plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _merged(one: EdgeVector, other: EdgeVector, disagree: Array) -> EdgeVector:
    """Of two opposite arcs, the weight that is larger in size; or their sum, if they disagree in sign."""
    return np.where(disagree, one + other, np.where(np.abs(one) >= np.abs(other), one, other))


def merge_arcs(sources: EdgeEnds, targets: EdgeEnds, weights: EdgeVector | None, num_nodes: int) -> Edges:
    """Apply the one rule: loops are dropped, repeats add, and opposite arcs take their maximum.

    Without weights every edge has weight 1, however often it is listed.
    """
    # Files hold millions of arcs, and touching fresh memory costs more than the arithmetic: hence the work in place.
    rows = np.minimum(sources, targets, dtype=np.int32, casting="unsafe")
    columns = np.maximum(sources, targets, dtype=np.int32, casting="unsafe")
    loops = np.flatnonzero(rows == columns)
    empty = loops[:0] if weights is None else np.flatnonzero((weights == 0) & (rows != columns))
    rows[loops] = rows[empty] = num_nodes  # a spare row, which is cut off below
    # Each direction of an edge gets its own column, so CSR's counting sort adds the repeats of an arc
    # and leaves opposite arcs side by side.
    columns <<= 1
    columns |= sources > targets
    values = np.ones(len(rows), bool) if weights is None else weights
    arcs = scipy.sparse.csr_array((values, (rows, columns)), shape=(num_nodes + 1, 2 * num_nodes))
    del rows, columns
    repeats = len(values) - len(loops) - len(empty) - arcs.indptr[-2]
    starts = arcs.indptr[:-1]
    heads = arcs.indices[: arcs.indptr[-2]]
    values = arcs.data[: arcs.indptr[-2]]
    heads >>= 1
    opens_row = np.zeros(len(heads) + 1, bool)
    opens_row[starts] = True
    opposite = np.flatnonzero((heads[1:] == heads[:-1]) & ~opens_row[1:-1])
    disagree = np.sign(1.0 * values[opposite]) * np.sign(1.0 * values[opposite + 1]) < 0
    if len(opposite):
        values[opposite + 1] = _merged(values[opposite], values[opposite + 1], disagree)
        heads = np.delete(heads, opposite)
        values = np.delete(values, opposite)
        starts = starts - np.searchsorted(opposite, starts)
    if not np.isfinite([values.max(initial=0), values.min(initial=0)]).all():
        raise InputError("The weights of repeated rows add up to more than float64 holds. Scale them down.")

    done = [
        (len(loops), "dropped {}", "loop"),
        (len(empty), "dropped {} of weight 0", "edge"),
        (repeats, "counted {} once" if weights is None else "added the weights of {}", "repeated row"),
        (len(opposite) - disagree.sum(), "merged {} of opposite arcs by their maximum", "pair"),
        (disagree.sum(), "added the weights of {} of opposite arcs that disagree in sign", "pair"),
    ]
    notes = tuple(text.format(_plural(count, noun)) for count, text, noun in done if count)
    tails = np.repeat(np.arange(num_nodes, dtype=np.int32), np.diff(starts))
    if not values.all():
        kept = values != 0
        cancelled = f"dropped {_plural(len(kept) - kept.sum(), 'edge')} whose weights cancel"
        return Edges(tails[kept], heads[kept], values[kept], (*notes, cancelled))
    return Edges(tails, heads, values.astype(float, copy=False), notes)


def _check_square(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"An adjacency matrix must be square, but its shape is {shape}. "
            "For points use knn_graph; for a bipartite graph use [[0, W], [W.T, 0]]."
        )


def square_matrix(matrix: Any, signed: bool) -> Any:
    """A float64 COO copy of a dense or sparse adjacency matrix whose shape and entries are checked."""
    dtype = getattr(matrix, "dtype", None)
    if not scipy.sparse.issparse(matrix):
        matrix = real_array(matrix, "The entries of an adjacency matrix")
    _check_square(matrix.shape)
    entries = scipy.sparse.coo_array(matrix, copy=True)
    entries.data = real_array(entries.data, "The entries of an adjacency matrix")
    on_diagonal = entries.row == entries.col
    entries.data[on_diagonal] = abs(entries.data[on_diagonal])  # loops are dropped, whatever their sign
    if not signed:
        entries.data[~on_diagonal] = without_negative_rounding(entries.data[~on_diagonal], dtype)
    check_weights(entries.data, lambda at: f"entry ({entries.row[at]}, {entries.col[at]})", signed)
    return entries


def symmetric_edges(matrix: Any, signed: bool) -> Edges:
    """The edges of a matrix that is symmetric up to the rounding of its own dtype."""
    rounding = rounding_of(getattr(matrix, "dtype", np.dtype(float)))
    adjacency = square_matrix(matrix, signed).tocsr()
    mirrored = adjacency.T.tocsr()
    difference = abs(adjacency - mirrored).tocoo()
    if difference.nnz and difference.data.max() > rounding * abs(adjacency.data).max():
        worst = np.argmax(difference.data)
        i = difference.row[worst]
        j = difference.col[worst]
        raise InputError(
            f"The adjacency matrix is not symmetric: W[{i}, {j}] = {adjacency[i, j]:g} but W[{j}, {i}] = "
            f"{adjacency[j, i]:g}. Symmetrize it with (W + W.T) / 2, or with the maximum of W and W.T."
        )
    loops = int(np.count_nonzero(adjacency.diagonal()))
    return _upper_triangle(adjacency.maximum(mirrored), [f"dropped {_plural(loops, 'loop')}"] if loops else [])


def traced_edges(matrix: Float[Array, "nodes nodes"], signed: bool) -> Edges:
    """An edge for every pair. Where an error cannot be raised, an asymmetric matrix gets NaN weights."""
    matrix = jnp.asarray(matrix)
    _check_square(matrix.shape)
    if not is_traced(values := without_tangents(matrix)):
        symmetric_edges(values, signed)
    tails, heads = (ends.astype(np.int32) for ends in np.triu_indices(len(matrix), 1))
    upper = matrix[tails, heads].astype(float)
    lower = matrix[heads, tails].astype(float)
    return Edges(tails, heads, _mean_if_alike(upper, lower, matrix.dtype, signed), ())


def _mean_if_alike(upper: Array, lower: Array, dtype: np.dtype, signed: bool) -> EdgeVector:
    alike = jnp.abs(upper - lower) <= rounding_of(dtype) * jnp.abs(upper).max(initial=0)
    mean = (upper + lower) / 2
    return jnp.where(alike, mean if signed else without_negative_rounding(mean, dtype), np.nan)


def _entries(matrix: Any) -> Any:
    matrix = matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix
    _check_square(matrix.shape)
    if getattr(matrix, "n_sparse", 0) != 2:
        raise InputError("A sparse JAX matrix must be a BCOO or BCSR without batch or dense dimensions.")
    return matrix


def scipy_matrix(matrix: Any) -> scipy.sparse.coo_array:
    """A concrete BCOO matrix, without its padding."""
    matrix = _entries(matrix)
    values = np.asarray(matrix.data)
    rows, columns = np.asarray(matrix.indices).T
    real = np.maximum(rows, columns) < matrix.shape[0]
    return scipy.sparse.coo_array((values[real], (rows[real], columns[real])), matrix.shape)


def stored_edges(matrix: Any, signed: bool) -> Edges:
    """The edges of a traced BCOO matrix: half as many as it stores entries, with the spare ones last, as loops."""
    matrix = _entries(matrix)
    size = matrix.shape[0]
    count = matrix.nse // 2
    rows, columns = matrix.indices.astype(np.int32).T
    real = (rows != columns) & (jnp.maximum(rows, columns) < size)
    tails = jnp.where(real, jnp.minimum(rows, columns), size)
    heads = jnp.maximum(rows, columns)
    order = jnp.lexsort((heads, tails))
    opens = jnp.append(True, (jnp.diff(tails[order]) != 0) | (jnp.diff(heads[order]) != 0))
    edge = jnp.where(
        real, jnp.zeros_like(rows).at[order].set(jnp.cumsum(opens.astype(np.int32), dtype=np.int32) - 1), count
    )
    values = matrix.data.astype(float)
    upper, lower = (
        jnp.zeros(count).at[edge].add(jnp.where(side, values, 0)) for side in (rows < columns, rows > columns)
    )
    # With more pairs than that, some entry lacks its mirror image.
    weights = _mean_if_alike(upper, jnp.where((real & (edge >= count)).any(), -1 - upper, lower), matrix.dtype, signed)
    tails, heads = (jnp.zeros(count, np.int32).at[edge].set(ends) for ends in (tails, heads))
    return Edges(tails, heads, weights, ())
