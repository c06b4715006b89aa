"""The user's own B."""

from copy import copy
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from plapjax._arrays import Array, EdgeVector, Flag, NodeVector, magnitude, namespace
from plapjax._tracing import is_traced, known, without_tangents
from plapjax.errors import InputError, check_integer
from plapjax.operators.cells import CellOperator
from plapjax.operators.operand import Operand
from plapjax.operators.weights import checked_coefficients, is_jax_sparse, real_array

NULL_RESIDUAL = 1e-5  # of |B| |z|, the most that B z may be: float32's rounding, with room to spare


def _stored(matrix: Any) -> tuple[Array, Array, Array]:
    """The rows, columns and values of the entries. A traced dense matrix keeps its zeros, which have derivatives."""
    if is_jax_sparse(matrix):
        matrix = matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix
        if matrix.n_sparse != 2:
            raise InputError("A sparse JAX matrix must be a BCOO or BCSR without batch or dense dimensions.")
        indices = matrix.indices if is_traced(matrix.indices) else np.asarray(matrix.indices)
        real = (indices < np.array(matrix.shape)).all(axis=1)
        values = matrix.data if is_traced(matrix.data) else real_array(matrix.data, "The entries of B")
        return indices[:, 0] * real, indices[:, 1] * real, values * real
    if is_traced(matrix):
        rows, columns = np.indices(matrix.shape).reshape(2, -1)
        return rows, columns, jnp.ravel(matrix).astype(float)
    entries = scipy.sparse.coo_array(matrix, copy=True)
    entries.sum_duplicates()
    return entries.row, entries.col, real_array(entries.data, "The entries of B")


class Operator(Operand):
    """Any matrix in place of a graph's incidence matrix, with the energy `sum_c w_c |(B x)_c|^p`.

    It stands where a graph does in the solvers. Results are differentiable in the weights and the entries of B.

    Args:
        B: a NumPy, SciPy or JAX matrix, dense or sparse, with a column for each node.
        weights: one for each cell, not negative. The default is 1.
        width: the number of consecutive rows that form a cell. Their 2-norm is the cell's slope.
        null: the vector that B maps to zero, if there is one. One that is not declared is an error.

    Example:
        >>> second = np.diff(np.eye(7), 2, axis=0)[:, 1:-1]
        >>> round(float(pl.eigenpair(pl.Operator(second), 2, solver=pl.SCF(backend=pl.Sparse())).eigenvalue), 4)
        0.0718
    """

    values: Float[Array, " stored"]
    rows: Int[Array, " stored"]
    columns: Int[Array, " stored"]
    weights: EdgeVector
    null: NodeVector | None
    num_nodes: int = eqx.field(static=True)
    width: int = eqx.field(static=True)
    _description: None

    def __init__(self, B: Any, weights: Any = None, width: int = 1, null: Any = None) -> None:
        check_integer("width", width, 1)
        if not (scipy.sparse.issparse(B) or is_jax_sparse(B)):
            B = jnp.asarray(B) if is_traced(B) else real_array(B, "The entries of B")
        if len(B.shape) != 2 or 0 in B.shape or B.shape[0] % width:
            raise InputError(f"B must be a matrix with {width} rows for each cell, but its shape is {B.shape}.")
        rows, columns, values = _stored(B)
        order = namespace(rows).argsort(rows, stable=True)
        self.rows, self.columns, self.values = (
            namespace(each, order).take(each, order) for each in (rows, columns, values)
        )
        self.num_nodes = B.shape[1]
        self.width = int(width)
        self.weights = checked_coefficients(weights, B.shape[0] // width)
        self.null = None if null is None else _checked_null(null, self.num_nodes)
        self._description = None
        if known(~namespace(values).isfinite(values).all()):
            raise InputError("The entries of B must be finite.")
        if self.null is not None and known(self._misses_null()):
            raise InputError("null is no null vector: B @ null is not zero.")

    def with_weights(self, weights: Any) -> Self:
        """The same B with other weights. Traceable."""
        changed = copy(self)
        object.__setattr__(changed, "weights", checked_coefficients(weights, self.weights.shape[-1]))
        return changed

    def _cells(self) -> CellOperator:
        entries = self.values * (self.rows % self.width == np.arange(self.width)[:, None])
        null = None if self.null is None else self.null / magnitude(without_tangents(self.null)).max()
        return CellOperator.of(entries, self.rows // self.width, self.columns, self.weights, self.num_nodes, null, None)

    def _misses_null(self) -> Flag:
        cells = self._cells()
        null = cells.null_space.vector
        residual = magnitude(cells.sizes(cells.differences(null)))
        return ~(residual <= NULL_RESIDUAL * cells.cell_sum(magnitude(null) + NULL_RESIDUAL)).all()

    def _operator(self) -> CellOperator:
        cells = self._cells()
        if self.null is None or not is_traced(self):
            return cells
        # Where an error cannot be raised, NaN makes the solve INVALID.
        return cells.reweighted(jnp.where(self._misses_null(), np.nan, cells.weights))

    def __repr__(self) -> str:
        return f"Operator(nodes={self.num_nodes}, cells={self.weights.shape[-1]}, width={self.width})"


def _checked_null(null: Any, size: int) -> NodeVector:
    null = jnp.asarray(null, float) if is_traced(null) else real_array(null, "The entries of null")
    if null.shape != (size,):
        raise InputError(
            f"null must be one vector of {size} entries, not of shape {null.shape}. If B has several null vectors, "
            "leave it out, and hold some nodes by boundary= or add a potential."
        )
    if known(~(namespace(null).isfinite(null).all() & null.any())):
        raise InputError("null must be finite and not all zero.")
    return null
