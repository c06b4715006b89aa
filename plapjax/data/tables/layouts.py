"""Where the data of a table may start, and what may stand above it: titles, a header, or a line of counts."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import cached_property
from typing import cast

from plapjax.data.numbers import is_number
from plapjax.data.tables.arcs import Arcs, NumeralNames
from plapjax.data.tables.bulk import bulk_edges
from plapjax.data.tables.cells import MAX_TITLE_ROWS, WHITESPACE, Row, filled, is_text
from plapjax.data.tables.headers import SPREADSHEET_ERRORS, named_ends
from plapjax.data.tables.sheets import Sheet, TextSheet
from plapjax.data.tables.table import RowTable
from plapjax.errors import InputError


def _header(cells: list[str], width: int) -> list[str]:
    header = cells[: max(filled(cells), width)]
    if len(header) == width - 1:
        header = ["", *header]  # R leaves out the corner above its row names
    return header + [""] * (width - len(header))


class Layout(RowTable):
    """The data begins with row number `start`. The row `top` is its header, or else its line of counts."""

    def __init__(self, sheet: Sheet, start: int, top: Row | None = None, is_counts: bool = False) -> None:
        self.sheet = sheet
        self.start = start
        self.top = top
        self.is_counts = is_counts
        self.header = None if top is None or is_counts else _header(top.cells, sheet.width)
        self.width = len(self.header) if self.header else sheet.width
        self.text = f"{'counts' if is_counts else 'a header'} on line {top.line}" if top else "no header"
        self.has_top = top is not None
        self.has_header = sheet.dialect.header
        self.decimal = sheet.dialect.decimal
        self.has_semicolons = sheet.delimiter == ";"
        self.is_parted_by_spaces = sheet.delimiter == WHITESPACE
        titles = [str(row.line) for row in sheet.rows[:start] if row is not top and not sheet.is_marked(row)]
        self.notes = [f"skipped the title on line {', '.join(titles)}"] if titles else []

    @property
    def is_quoted(self) -> bool:
        return self.top is not None and self.sheet.is_quoted(self.top)

    @property
    def corner_fits(self) -> bool:
        """A header that is one short needs row names below its missing corner. Without them, it is a title."""
        if self.top is None or self.is_counts or len(self.top.cells) >= self.width or self.sheet.dialect.header:
            return True
        side = self.columns[0]
        rest = self.columns[1:]
        counting = side.wholes[:1] in ([0], [1]) and side.wholes[-1] - side.wholes[0] == len(side.wholes) - 1
        worded = not side.is_numeric and all(column.is_numeric for column in rest)
        return side.is_distinct and (self.is_quoted or counting or worded or named_ends(self.top.cells) is not None)

    def _data(self, rows: Iterable[Row]) -> Iterator[Row]:
        sheet = self.sheet
        first = self.sheet.rows[self.start].line
        repeat = self.top.cells if self.top and not is_number(self.top.cells[-1]) else None
        # Files that were joined end to end repeat the header.
        return (row for row in rows if row.line >= first and row.cells != repeat and not sheet.is_comment(row))

    @cached_property
    def sample(self) -> list[Row]:
        """The rows of data that the sheet holds, unchecked."""
        return list(self._data(self.sheet.rows))

    def _first_cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.sample]

    @property
    def length(self) -> int:
        return self.sheet.count_from(self.start)

    def place(self, row: int) -> str:
        """The first rows have one even if a later row is broken."""
        return f"line {self.sample[row].line}" if row < len(self.sample) else super().place(row)

    def without_footer(self) -> "Layout":
        shorter = copy(self)
        shorter.rows = self.rows[:-1]
        return shorter

    def quick_arcs(self, source: int, target: int, weight: int | None) -> Arcs | None:
        if self.sheet.complete:
            return None
        arcs = bulk_edges(cast(TextSheet, self.sheet), self.sample, self.width, [source, target], weight)
        is_worded = arcs is not None and not isinstance(arcs.names, NumeralNames)
        # Files that were joined end to end repeat the header.
        return None if arcs and is_worded and self.header and self.header[source] in arcs.names else arcs

    @cached_property
    def rows(self) -> list[Row]:  # type: ignore[override]
        """All rows of data, each as wide as the table."""
        rows = self.sample if self.sheet.complete else list(self._data(self.sheet.all_rows()))
        width = self.width
        for line, cells in rows:
            if self.sheet.is_marked(Row(line, cells)) and cells[0] not in SPREADSHEET_ERRORS:
                raise InputError(
                    f"line {line} starts with {cells[0]!r}, a comment or a value. "
                    f"Pass --comments '{cells[0][0]}' to skip such lines, or --comments '' to read them."
                )
            if len(cells) != width and (len(cells) < width or any(cells[width:])):
                raise InputError(f"line {line} has {filled(cells)} fields, but the table has {width} columns.")
        return rows


def has_words_over_numbers(sheet: Sheet, row: Row) -> bool:
    """Whether a row has no number in any numeric column, so that it cannot be data."""
    cells = [row.cells[at] for at in sheet.numeric if at < filled(row.cells)]
    return bool(sheet.numeric) and all(is_text(cell) or not cell for cell in cells)


def _is_title(sheet: Sheet, at: int) -> bool:
    """Whether a row is too short or too long for the table, and no part of it looks like data."""
    row = sheet.rows[at]
    count = filled(row.cells)
    if sheet.is_marked(row) or count == sheet.width:
        return sheet.is_comment(row)
    if count == 1:
        return not is_number(row.cells[0])
    if sheet.width <= 3 and any(is_text(cell) and sheet.recurs(at, cell, 2) for cell in row.cells[:2]):
        return False
    return any(is_text(row.cells[column]) for column in sheet.numeric if column < count) or (
        has_words_over_numbers(sheet, row)
    )


def layouts(sheet: Sheet, knows: Callable[[list[str]], bool]) -> Iterator[Layout]:
    """Every layout that the shapes of the first rows allow. `knows` says if a row has the names of known columns.

    The first is the plainest: data straight after the titles. Whether a layout suits its data is for the readings.
    """
    rows = sheet.rows
    wanted = sheet.dialect.header
    most = min(MAX_TITLE_ROWS, len(rows))
    first = next((at for at in range(most) if not _is_title(sheet, at)), most - 1)
    if wanted is not True:
        yield Layout(sheet, first)
    if wanted is False:
        return
    if (comment := sheet.comment_above(rows[first])) and len(comment.cells) == sheet.width and knows(comment.cells):
        yield Layout(sheet, first, comment)
    for at in range(min(most, len(rows) - 1)):
        row = rows[at]
        count = filled(rows[at].cells)
        wordy = sheet.delimiter == WHITESPACE and count > sheet.width and not wanted
        shaped = count >= max(sheet.width - 1, min(2, sheet.width)) and not wordy and not sheet.is_marked(row)
        # A title can be as wide as the table, if the row below it is plainly the header.
        below_titles = at > first and (
            knows(row.cells) or all(has_words_over_numbers(sheet, each) for each in rows[: at + 1])
        )
        if (at == first and (shaped or wanted)) or ((at == first - 1 or below_titles) and shaped):
            yield Layout(sheet, at + 1, row)
