"""What the formats that hold matrices share."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse

from plapjax.data.edges import square_matrix
from plapjax.data.graphs import graph_of_matrix, graph_of_pairs
from plapjax.data.source import Source
from plapjax.errors import InputError, suggest
from plapjax.operators.graph import Graph


@contextmanager
def reported_as(what: str) -> Iterator[None]:
    """Turn a library's complaint about a file, of whatever type, into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"this is not a readable {what} file: {str(error) or type(error).__name__}") from None


def matrix_graph(matrix: Any, names: Sequence[Hashable], signed: bool, weighted: bool = True) -> Graph:
    """A matrix from a file is a list of arcs, so it need not be symmetric."""
    entries = square_matrix(matrix, signed)
    stored = entries.tocsr()
    if stored.nnz == entries.nnz and (stored != stored.T).nnz == 0:
        return graph_of_matrix(stored, names, signed)
    return graph_of_pairs(np.stack(entries.coords, axis=1), entries.data if weighted else None, names, signed)


def compressed(source: Source, data: Any, indices: Any, starts: Any, shape: Any, by_rows: bool) -> Any:
    """A sparse matrix from CSR or CSC parts. They are checked here, since SciPy's compiled code trusts them."""
    if (
        any(np.ndim(each) != 1 or np.asarray(each).dtype.kind not in "iu" for each in (indices, starts, shape))
        or len(shape) != 2
    ):
        raise InputError("the indices and the shape of its sparse matrix are not lists of whole numbers.")
    source.check_nodes(int(max(shape)))
    starts = starts.astype(np.int64)
    if (
        len(starts) != shape[0 if by_rows else 1] + 1
        or starts[0] != 0
        or (np.diff(starts) < 0).any()
        or starts[-1] > min(len(indices), len(data))
    ):
        raise InputError("the index pointers of its sparse matrix do not fit its shape and its entries.")
    places = np.repeat(np.arange(len(starts) - 1), np.diff(starts)), indices[: starts[-1]].astype(np.int64)
    return scipy.sparse.coo_array((data[: starts[-1]], places if by_rows else places[::-1]), tuple(map(int, shape)))


def stored_graph(source: Source, matrix: Any, first_name: int) -> Graph:
    size = matrix.shape[0] if matrix.ndim else 0
    source.check_nodes(size)
    return matrix_graph(matrix, range(first_name, first_name + size), source.signed)


def chosen(source: Source, arrays: dict[str, Any], variable: str | None, usual: Sequence[str]) -> Any:
    """The array that the user names, or one of the `usual` names, or the only square one."""
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"there is no array {variable!r}. {suggest(variable, arrays)}")
        return arrays[variable]
    square = [name for name, each in arrays.items() if each.ndim == 2 and each.shape[0] == each.shape[1] > 1]
    square = [name for name in usual if name in square][:1] or square
    if len(square) != 1:
        found = ", ".join(square or arrays) or "none"
        raise InputError(f"it has {len(square)} square matrices (arrays: {found}). Name one with --variable.")
    source.notes.append(f"read the matrix {square[0]}")
    return arrays[square[0]]
