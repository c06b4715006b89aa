"""The readings of a table as an adjacency matrix, with or without the names of the nodes."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from plapjax.data.formats.matrices import matrix_graph
from plapjax.data.numbers import MISSING, is_number
from plapjax.data.tables.cells import Row, is_text
from plapjax.data.tables.choice import Reading, header_flag
from plapjax.data.tables.headers import plain_name, whole_number
from plapjax.data.tables.layouts import Layout
from plapjax.errors import InputError
from plapjax.operators.edges import check_weights
from plapjax.operators.graph import Graph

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


def _read(layout: Layout, labelled: bool, must_be_symmetric: bool) -> Graph:
    rows = layout.rows()
    first = int(labelled)
    if layout.width - first != len(rows):
        raise InputError(f"an adjacency table must be square, but it has {len(rows)} rows of {layout.width} fields.")
    across = layout.header[first:] if layout.header else None
    names = [row.cells[0] for row in rows] if labelled else across
    order = list(range(len(rows)))
    if names is not None and (repeated := [name for name, count in Counter(names).items() if count > 1]):
        raise InputError(f"each name must head one row and one column, but {repeated[0]!r} does not.")
    if labelled and names is not None and across is not None:
        if (found := _matching(names, across)) is None and not (_is_generic(across) or _is_generic(names)):
            at = next((at for at, name in enumerate(names) if name not in across), 0)
            raise InputError(
                f"line {rows[at].line}: each name must head one row and one column, but {names[at]!r} does not."
            )
        order = found or order
        names = across if _is_generic(names) and not found and not _is_generic(across) else names

    def entries(at: int, row: Row) -> Row:
        """A blank cell is no edge; and the diagonal is dropped, so it may be marked as missing."""
        cells = [row.cells[first + column] or "0" for column in order]
        cells[at] = "0" if cells[at].lower() in MISSING else cells[at]
        return Row(row.line, [""] * first + cells)

    matrix = layout.numbers([entries(at, row) for at, row in enumerate(rows)], list(range(first, layout.width)))
    check_weights(matrix.ravel(), lambda at: f"line {rows[at // len(rows)].line}")
    if must_be_symmetric and not _looks_like_adjacency(matrix):
        raise InputError("this square table is not symmetric. Pass --format adjacency if it is a matrix, or --points.")
    return matrix_graph(matrix, names or range(1, len(rows) + 1))


def matrix_readings(layout: Layout, asked: bool) -> Iterator[Reading[Graph]]:
    """If the user has not `asked` for a matrix, it must be symmetric, or name its rows and columns alike."""
    if not layout.sheet.complete and len(layout.sample) > 2 * layout.width:
        return  # far too long to be square, so the file's lines need no counting
    count = layout.sheet.count_from(layout.start)
    header = layout.header or []
    sheet = layout.sheet
    if count not in (layout.width, layout.width - 1) or layout.is_counts or (count < 2 and not asked):
        return
    labelled = count == layout.width - 1
    side = layout.columns[0].cells
    across = header[labelled:]
    alike = (
        labelled
        and bool(header)
        and (_matching(side, across) is not None or (not sheet.complete and {*side} <= {*across}))
    )
    if header and sheet.dialect.header is None and is_number(header[0]):
        if not _is_generic(across):  # the first row of a bare symmetric matrix is its first column too
            return
        alike = False
    if not header and sheet.dialect.header is None and count > 2 and all(map(is_text, layout.sample[0].cells[1:])):
        return  # it cannot fit, and its complaint would hide that of the reading with a header
    named_rows = bool(header) or sheet.dialect.header is False or all(map(is_text, side))
    if labelled and not named_rows:
        return
    stated = alike and bool(header) and (layout.width > 3 or not header[0])
    if layout.width <= 3 and not (asked or stated) and (labelled or (header and not all(map(is_text, header)))):
        return
    text = f"an adjacency matrix with {layout.text}{' and row names' if labelled else ''}"
    flags = {"format": "--format adjacency"} | header_flag(bool(header))
    counted = labelled and bool(header) and not header[0] and _is_generic(across) and not np.any(_diagonal(layout))
    yield Reading(text, flags, partial(_read, layout, labelled, not (asked or stated or counted)), stated, layout.notes)


def _diagonal(layout: Layout) -> list[bool]:
    """Of a labelled table, which entries are not 0."""
    return [row.cells[at : at + 1] not in (["0"], ["0.0"], [""]) for at, row in enumerate(layout.sample, 1)]
