"""A table whose header is known. Text, workbooks, Parquet, ARFF, arrays and frames are all read through this."""

import abc
import re
from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax.data.numbers import MISSING, is_number, parse_numbers
from plapjax.data.tables.arcs import Arcs, Pairs, index_names
from plapjax.data.tables.cells import Row, is_text
from plapjax.data.tables.headers import column_name, plain_name, whole_number
from plapjax.errors import InputError

_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*|[0-9]{1,2}[./][0-9]{1,2}[./][0-9]{4}.*")
FIRST_ROWS = 2000  # of a large table, which its columns are judged by


class Column:
    """The cells of one column under a reading, and its name, which is empty if there is no header."""

    def __init__(self, name: str, cells: list[str]) -> None:
        self.name = name
        self.plain = plain_name(name)
        self.cells = cells

    @cached_property
    def values(self) -> set[str]:
        return set(self.cells)

    @property
    def is_distinct(self) -> bool:
        return len(self.values) == len(self.cells)

    @cached_property
    def wholes(self) -> list[int]:
        """The values if all are whole numbers, and else none."""
        found = []
        for cell in self.cells:
            if (value := whole_number(cell)) is None:
                return []
            found.append(value)
        return found

    @cached_property
    def is_numeric(self) -> bool:
        return bool(self.wholes) or all(map(is_number, self.values))

    @property
    def is_fractional(self) -> bool:
        return not self.wholes and self.is_numeric and any(re.search("[.,eE]", cell) for cell in self.values)

    @property
    def is_words(self) -> bool:
        return all(is_text(cell) and not re.search("[0-9]", cell) for cell in self.values)

    @property
    def is_counter(self) -> bool:
        return len(self.wholes) >= 5 and all(after - before == 1 for before, after in pairwise(self.wholes))

    @property
    def is_time(self) -> bool:
        """Dates, as text or like 20240131; or seconds since 1970, or their thousandths or millionths."""
        if all(map(_DATE.fullmatch, self.values)):
            return True
        if self.wholes and all(re.fullmatch("(?:19|20)[0-9]{2}[01][0-9][0-3][0-9]", cell) for cell in self.values):
            return True
        if not (
            self.is_numeric
            and all(
                re.fullmatch(r"[0-9.]{9,30}|[0-9.]{3,30}[eE]\+?[0-9]+", each) and each.count(".") < 2
                for each in self.values
            )
        ):
            return False
        low = min(map(float, self.values))
        high = max(map(float, self.values))
        return any(3e8 * unit <= low and high <= 4e9 * unit for unit in (1, 1e3, 1e6, 1e9))

    def overlap(self, other: "Column") -> float:
        """The share of their values that two columns have in common. The two ends of edges have many."""
        return len(self.values & other.values) / len(self.values | other.values)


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
        """`numbers` for a matrix. In a file, a blank cell is no edge."""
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
