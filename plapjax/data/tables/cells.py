"""Delimited text as rows of cells. What the rows mean is not decided here."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from plapjax.data.numbers import MISSING, is_number
from plapjax.errors import InputError

SAMPLE_ROWS = 200  # that the delimiter and the width are found from
SMALLEST_BULK, BULK_ROWS = 2**20, 2000  # of a file of this many bytes, only the first rows are held as cells
MAX_TITLE_ROWS = 12
WHITESPACE = " "
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')


@dataclass(frozen=True)
class Dialect:
    """What the user says about a table. `None` means: find out from the file.

    A stored frame says the rest: how many of its first columns are `indices`, or else its `row_numbers`.
    """

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    comments: str | None = None
    indices: int = 0
    row_numbers: range | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and len(self.delimiter) != 1:
            raise InputError(f"delimiter must be one character, not {self.delimiter!r}.")


class Row(NamedTuple):
    line: int
    cells: list[str]


def split_words(line: str) -> list[str]:
    """Split at white space, keeping double-quoted names whole."""
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _WORD.findall(line)]


def split_rows(lines: Iterable[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    """The rows that are not blank, with their line numbers."""
    if delimiter == WHITESPACE:
        yield from (Row(number, cells) for number, line in lines if (cells := split_words(line)))
        return
    numbers: list[int] = []

    def texts() -> Iterator[str]:
        for number, line in lines:
            numbers.append(number)
            # The strict reader refuses spaces between a closing quote and the delimiter.
            padded = '" ' in line
            yield (re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line) if padded else line) + "\n"

    try:
        for cells in csv.reader(texts(), delimiter=delimiter, skipinitialspace=True, strict=True):
            if any(cells := [cell.strip() for cell in cells]):
                yield Row(numbers[0], cells)
            numbers.clear()
    except csv.Error as error:
        raise InputError(f"line {numbers[0]} has a quote that is misplaced or never closed ({error}).") from None


def numbered_lines(text: bytes) -> Iterator[tuple[int, str]]:
    return ((number, match[0][:-1].decode()) for number, match in enumerate(re.finditer(rb".*\n", text), 1))


def _guess_delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    body = bare[min(MAX_TITLE_ROWS, len(bare) // 2) :]
    words = [line.split() for line in body]
    for delimiter in "\t;,|":
        if 2 * sum(delimiter in line for line in body) <= len(body):
            continue
        if delimiter == "\t" and all(is_number(word) for row in words for word in row):
            # Numbers lined up by tabs and spaces, unless an empty cell makes the rows uneven.
            aligned = len({*map(len, words)}) == 1 and any(re.search(r"[0-9] +[-0-9]|^\t|\t\t", line) for line in body)
            return WHITESPACE if aligned else delimiter
        if delimiter == ",":
            # In `a b 0,5` the comma is a decimal mark.
            only_in_numbers = all(is_number(word) for row in words for word in row if "," in word)
            if only_in_numbers and all(len(row) >= 3 or (len(row) == 2 and all(map(is_number, row))) for row in words):
                return WHITESPACE
        return delimiter
    return WHITESPACE


def filled(cells: list[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    return max(at for at, cell in enumerate(cells, 1) if cell or at == 1)


def is_text(cell: str) -> bool:
    """Neither a number, nor a mark for a missing or infinite one."""
    return not is_number(cell) and cell.lower() not in MISSING and cell.lower().lstrip("+-") not in ("inf", "infinity")


class Sheet:
    """The rows of a file, without its comments.

    Attributes:
        rows: all of them if `complete`, and else the first.
        width: the usual number of filled cells in a row.
        numeric: the columns that mostly hold numbers.
    """

    def __init__(self, text: bytes, dialect: Dialect) -> None:
        self.text = text
        self.dialect = dialect
        declared = re.match(rb'(?i)"?sep=([\t -~])"?\n', text)  # as Excel writes it
        self._first_line = 2 if declared else 1
        self._quoted_lines: set[int] = set()
        self.markers = tuple("#%" if dialect.comments is None else dialect.comments)
        lines = [line for _, line in islice(self._lines(), 20 * SAMPLE_ROWS) if line.strip(' \t,;"')][:SAMPLE_ROWS]
        plain = [line for line in lines if not line.lstrip().startswith(self.markers)] or lines
        self.delimiter = dialect.delimiter or (declared[1].decode() if declared else _guess_delimiter(plain))
        if self.delimiter in '"\n\r':
            raise InputError(f"{self.delimiter!r} cannot be the delimiter.")
        most = None if len(text) < SMALLEST_BULK else BULK_ROWS
        self.rows = list(islice(self.all_rows(), most))
        self.complete = len(self.rows) != most
        if not self.rows:
            raise InputError("the file has no rows of data.")
        body = [row for row in self.rows[:SAMPLE_ROWS] if not self.is_marked(row)] or self.rows
        body = body[min(MAX_TITLE_ROWS, len(body) // 2) :]
        self.width = max(Counter(filled(row.cells) for row in body).items(), key=lambda item: item[::-1])[0]
        numbers = Counter(at for row in body for at, cell in enumerate(row.cells[: self.width]) if is_number(cell))
        self.numeric = sorted(at for at, count in numbers.items() if 2 * count > len(body))

    def _lines(self) -> Iterator[tuple[int, str]]:
        """All lines but the sure comments: those whose marker stands apart, or any if the user named the markers."""
        markers = self.markers
        named = self.dialect.comments is not None
        for number, line in islice(numbered_lines(self.text), self._first_line - 1, None):
            bare = line.lstrip()
            if bare.startswith('"') and bare[1:].startswith(markers):
                self._quoted_lines.add(number)
            if not (bare.startswith(markers) and (named or bare[1:2] in ("", " ", *markers))):
                yield number, line

    def all_rows(self) -> Iterator[Row]:
        return split_rows(self._lines(), self.delimiter)

    def is_marked(self, row: Row) -> bool:
        """Whether a row starts like `#name`, unquoted, and so may be a comment, a header or data."""
        return row.cells[0].startswith(self.markers) and row.line not in self._quoted_lines

    def is_comment(self, row: Row) -> bool:
        """Whether a row is marked, and surely no data: `#text`, or `#1 2` among numbers, but not `#N/A 2`."""
        if not self.is_marked(row) or filled(row.cells) != self.width:
            return self.is_marked(row)
        return 0 in self.numeric and (
            is_number(row.cells[0][1:]) or all(is_text(row.cells[at]) for at in self.numeric[1:])
        )

    def comment_above(self, row: Row) -> Row | None:
        """The words of a comment that comes just before the row, which may be a header."""
        above = [each for each in islice(numbered_lines(self.text), row.line - 1) if each[1].strip()]
        if not above or not above[-1][1].lstrip().startswith(self.markers):
            return None
        number = above[-1][0]
        words = above[-1][1].lstrip("".join(self.markers) + " \t").replace('"', "")
        cells = (
            words.split(self.delimiter)
            if self.delimiter in words.strip() and self.delimiter != WHITESPACE
            else re.split(r"[\s,]+", words.strip())
        )
        return Row(number, [cell.strip() for cell in cells])

    def count_from(self, start: int) -> int:
        """The rows from number `start` on, in the whole file."""
        if self.complete:
            return sum(not self.is_comment(row) for row in self.rows[start:])
        end = len(self.text)
        while self.text[end - 1 : end].isspace():  # `rstrip` would copy the file
            end -= 1
        return self.text.count(b"\n", 0, end) + 2 - self.rows[start].line

    def recurs(self, at: int, cell: str, columns: int, far: bool = True) -> bool:
        """Whether the value comes again below row `at`, in the first few columns or, `far` below, in any."""
        own = self.rows[at].cells
        if any(cell in row.cells[:columns] and row.cells != own for row in self.rows[at + 1 :]):
            return True
        if self.complete or not far or self.text.count(cell.encode()) < 2:
            return False
        repeats = self.text.count(self.delimiter.join(own).encode() + b"\n")  # as in files joined end to end
        found = re.finditer(re.escape(cell.encode()) + rb'(?=[\s,;|"])', self.text)
        whole = (match for match in found if not match.start() or self.text[match.start() - 1] in b' \t\n,;|"')
        return len(list(islice(whole, max(repeats, 1) + 1))) > max(repeats, 1)
