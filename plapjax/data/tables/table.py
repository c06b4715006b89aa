"""A table whose header is known. Text, workbooks, Parquet, ARFF, arrays and frames are all read through this."""

import abc
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax.data.numbers import MISSING, is_number, parse_numbers
from plapjax.data.tables.arcs import Arcs, Pairs, index_names
from plapjax.data.tables.cells import Row
from plapjax.data.tables.columns import Column
from plapjax.data.tables.headers import column_name
from plapjax.errors import InputError

FIRST_ROWS = 2000  # of a large table, which its columns are judged by


class Remedies(NamedTuple):
    """How the user settles each doubt. `{0}` stands for the name of a column."""

    feature: str = "Pass it as --label-column or --id-column, or list the --feature-columns."
    footer: str = "Pass --footer if it is a total, or --no-footer if it is a point."
    two_kinds: str = "Pass --bipartite or --no-bipartite."
    weights: str = "Pass --weight-column {0} or --weight-column none."
    lengths: str = (
        "Turn the lengths into similarities. Or pass --weight-column none to ignore them, or --weight-column {0} to "
        "take them as they are."
    )
    signs: str = "name the --weight-column, or none"


class Table(abc.ABC):
    """Named or numbered columns of one length.

    Attributes:
        text: what it has above its data, in words.
        has_top: whether that is a header or a line of counts.
        has_header: what the user or the format says about a header, or `None` if it was guessed.
        indices: how many of the first columns are the index of a stored frame.
        row_names: the names of the rows, if no column holds them.
        is_typed: whether its types say what is a number, so that the look of a cell does not matter.
    """

    header: list[str] | None
    width: int
    text: str
    has_top = True
    has_header: bool | None = True
    notes: Sequence[str] = ()
    remedies = Remedies()
    indices = 0
    row_names: Sequence[Hashable] | None = None
    is_typed = False
    is_parted_by_spaces = False

    @abc.abstractmethod
    def cells(self, column: int) -> list[Any]:
        """Those of all rows."""

    @abc.abstractmethod
    def numbers(self, columns: list[int]) -> Float[np.ndarray, "rows columns"]:
        """Finite ones, or an error that names the cell."""

    def place(self, row: int) -> str:
        """For a complaint about a row."""
        return f"row {row + 1}"

    def counted_place(self, row: int) -> str:
        return self.place(row)

    def entries(self, columns: list[int]) -> Float[np.ndarray, "rows columns"]:
        """`numbers` for a matrix, in which a blank cell is no edge."""
        return self.numbers(columns)

    def without_footer(self) -> "Table":
        raise InputError("only a table has a footer.")

    def _first_cells(self, column: int) -> list[str]:
        return [str(cell) for cell in self.cells(column)[:FIRST_ROWS]]

    @cached_property
    def columns(self) -> list[Column]:
        """The first rows of each, as text."""
        return [Column(name, self._first_cells(at)) for at, name in enumerate(self.header or [""] * self.width)]

    @property
    def length(self) -> int:
        return len(self.cells(0))

    @cached_property
    def numeric(self) -> list[int]:
        return [at for at in range(self.width) if self._holds_numbers(at)]

    def _holds_numbers(self, column: int) -> bool:
        given = [cell for cell in self.columns[column].cells[:1000] if cell.lower() not in MISSING]
        return 2 * sum(map(is_number, given)) >= len(given)

    def nodes(self, source: int, target: int) -> tuple[Pairs, Sequence[Hashable]]:
        """The numbers of each edge's two ends, and the name of each number. A missing one is named ""."""
        index: dict[str, int] = {}
        ends = zip(self.cells(source), self.cells(target), strict=True)
        codes = [index.setdefault(name, len(index)) for pair in ends for name in pair]
        return index_names(np.array(codes).reshape(-1, 2), list(index))

    def quick_arcs(self, source: int, target: int, weight: int | None) -> Arcs | None:
        """Those of a table that is too large to be held as cells, if nothing in it needs a closer look."""
        return None


class RowTable(Table):
    """One whose cells are text, on numbered lines."""

    rows: list[Row]
    decimal: str | None = "."
    has_semicolons = False

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def place(self, row: int) -> str:
        return f"line {self.rows[row].line}"

    def counted_place(self, row: int) -> str:
        return f"{self.place(row)} (row {row + 1})"

    def numbers(self, columns: list[int]) -> Float[np.ndarray, "rows columns"]:
        return self._parsed([row.cells[column] for row in self.rows for column in columns], columns)

    def entries(self, columns: list[int]) -> Float[np.ndarray, "rows columns"]:
        """The diagonal is dropped, so it may be marked as missing."""
        cells = [row.cells[column] or "0" for row in self.rows for column in columns]
        diagonal = slice(None, None, len(columns) + 1)
        cells[diagonal] = ["0" if cell.lower() in MISSING else cell for cell in cells[diagonal]]
        return self._parsed(cells, columns)

    def _parsed(self, cells: list[str], columns: list[int]) -> Float[np.ndarray, "rows columns"]:
        def where(at: int) -> str:
            row, column = divmod(at, len(columns))
            return f"{self.counted_place(row)}, column {column_name(self.header, columns[column])},"

        return parse_numbers(cells, where, self.decimal, self.has_semicolons).reshape(-1, len(columns))
