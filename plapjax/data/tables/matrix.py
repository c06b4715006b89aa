"""The readings of a table as an adjacency matrix, with or without the names of the nodes."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from plapjax.data.formats.matrices import matrix_graph
from plapjax.data.numbers import is_number
from plapjax.data.tables.cells import is_text
from plapjax.data.tables.choice import Reading, header_flag
from plapjax.data.tables.headers import plain_name, whole_number
from plapjax.data.tables.table import Table
from plapjax.errors import InputError
from plapjax.operators.graph import Graph
from plapjax.operators.weights import check_weights

ASYMMETRY = 1e-4  # relative: what printing with few digits can leave


def _is_generic(names: list[str]) -> bool:
    """Whether they only count, as 0, 1, 2 or V1, V2, V3 do."""
    numbers = [whole_number(re.sub(r"^[A-Za-z_. ]{1,8}", "", name)) for name in names]
    return numbers in (list(range(len(names))), list(range(1, len(names) + 1)))


def _matching(names: list[str], across: list[str]) -> list[int] | None:
    """For each row's name, its place in the header: as it is, in another case, or as R rewrites it."""
    for fold in (str, str.casefold, plain_name, lambda name: plain_name(name).removeprefix("x")):
        places = {fold(name): at for at, name in enumerate(across)}
        if len(places) == len(across) == len({fold(name) for name in names} & places.keys()):
            return [places[fold(name)] for name in names]
    return None


def _looks_like_adjacency(matrix: np.ndarray) -> bool:
    """Symmetric, or one triangle. A few edges can be symmetric by chance, but seldom with such a diagonal."""
    symmetric = np.allclose(matrix, matrix.T, ASYMMETRY, 1e-14 * abs(matrix).max())
    if len(matrix) <= 3:
        return symmetric and {*matrix.diagonal()} in ({0}, {1})
    return symmetric or not np.triu(matrix, 1).any() or not np.tril(matrix, -1).any()


def read_matrix(table: Table, labelled: bool, must_be_symmetric: bool, signed: bool) -> Graph:
    side = table.cells(0)
    first = int(labelled)
    if table.width - first != len(side):
        raise InputError(f"an adjacency table must be square, but it has {len(side)} rows of {table.width} fields.")
    across = table.header[first:] if table.header else None
    names = side if labelled else across
    order = list(range(len(side)))
    if names is not None and (repeated := [name for name, count in Counter(names).items() if count > 1]):
        raise InputError(f"each name must head one row and one column, but {repeated[0]!r} does not.")
    if labelled and across is not None:
        down = [str(name) for name in side]
        found = _matching(down, across)
        if found is None and not (_is_generic(across) or _is_generic(down)):
            at = next((at for at, name in enumerate(down) if name not in across), 0)
            raise InputError(
                f"{table.place(at)}: each name must head one row and one column, but {down[at]!r} does not."
            )
        order = found or order
        names = across if _is_generic(down) and not found and not _is_generic(across) else side
    matrix = table.entries([first + column for column in order])
    check_weights(matrix.ravel(), lambda at: table.place(at // len(side)), signed)
    if must_be_symmetric and not _looks_like_adjacency(matrix):
        raise InputError("this square table is not symmetric. Pass --format adjacency if it is a matrix, or --points.")
    return matrix_graph(matrix, names or range(1, len(side) + 1), signed)


def matrix_readings(table: Table, asked: bool, signed: bool) -> Iterator[Reading[Graph]]:
    """If the user has not `asked` for a matrix, it must be symmetric, or name its rows and columns alike."""
    side = table.columns[0].cells
    if not side or len(side) > 2 * table.width:
        return  # far too long to be square, so the file's lines need no counting
    count = table.length
    header = table.header or []
    if count not in (table.width, table.width - 1) or (count < 2 and not asked):
        return
    labelled = count == table.width - 1
    across = header[labelled:]
    alike = (
        labelled
        and bool(header)
        and (_matching(side, across) is not None or (len(side) < count and {*side} <= {*across}))
    )
    if header and table.has_header is None and is_number(header[0]):
        if not _is_generic(across):  # the first row of a bare symmetric matrix is its first column too
            return
        alike = False
    if (
        not header
        and table.has_header is None
        and count > 2
        and all(is_text(each.cells[0]) for each in table.columns[1:])
    ):
        return  # it cannot fit, and its complaint would hide that of the reading with a header
    named_rows = bool(header) or table.has_header is False or all(map(is_text, side))
    if labelled and not named_rows:
        return
    stated = alike and bool(header) and (table.width > 3 or not header[0])
    if table.width <= 3 and not (asked or stated) and (labelled or (header and not all(map(is_text, header)))):
        return
    text = f"an adjacency matrix with {table.text}{' and row names' if labelled else ''}"
    flags = {"format": "--format adjacency"} | header_flag(bool(header))
    counted = labelled and bool(header) and not header[0] and _is_generic(across) and _has_zero_diagonal(table)
    yield Reading(
        text,
        flags,
        partial(read_matrix, table, labelled, not (asked or stated or counted), signed),
        stated,
        table.notes,
    )


def _has_zero_diagonal(table: Table) -> bool:
    """Of a labelled table."""
    return all(column.cells[at : at + 1] in (["0"], ["0.0"], [""], []) for at, column in enumerate(table.columns[1:]))
