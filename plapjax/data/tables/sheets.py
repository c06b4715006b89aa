"""The rows of a file or a worksheet, and which of them are comments."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, takewhile

from plapjax.data.numbers import is_number
from plapjax.data.tables.cells import (
    MAX_TITLE_ROWS,
    WHITESPACE,
    Dialect,
    Row,
    filled,
    is_text,
    numbered_lines,
    split_rows,
)
from plapjax.errors import InputError

SAMPLE_ROWS = 200  # that the delimiter and the width are found from
SMALLEST_BULK, BULK_ROWS = 2**20, 2000  # of a file of this many bytes, only the first rows are held as cells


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


def _markers(dialect: Dialect) -> tuple[str, ...]:
    return tuple("#%" if dialect.comments is None else dialect.comments)


def _is_comment(line: str, dialect: Dialect) -> bool:
    """A sure one: its marker stands apart, or the user named the markers."""
    markers = _markers(dialect)
    return line.startswith(markers) and (dialect.comments is not None or line[1:2] in ("", " ", *markers))


class Sheet:
    """Rows of cells, without the sure comments.

    Attributes:
        rows: all of them if `complete`, and else the first.
        width: the usual number of filled cells in a row.
        numeric: the columns that mostly hold numbers.
    """

    delimiter = ","
    complete = True

    def __init__(self, rows: Iterable[Row], dialect: Dialect) -> None:
        self.dialect = dialect
        self._listed = list(rows)
        self._measure([row for row in self._listed if not _is_comment(",".join(row.cells[:2]), dialect)])

    def _measure(self, rows: list[Row]) -> None:
        if not rows:
            raise InputError("the file has no rows of data.")
        self.rows = rows
        self.markers = _markers(self.dialect)
        body = [row for row in rows[:SAMPLE_ROWS] if not self.is_marked(row)] or rows
        body = body[min(MAX_TITLE_ROWS, len(body) // 2) :]
        self.width = max(Counter(filled(row.cells) for row in body).items(), key=lambda item: item[::-1])[0]
        numbers = Counter(at for row in body for at, cell in enumerate(row.cells[: self.width]) if is_number(cell))
        self.numeric = sorted(at for at, count in numbers.items() if 2 * count > len(body))

    def all_rows(self) -> Iterable[Row]:
        return self.rows

    def lines(self) -> Iterator[tuple[int, str]]:
        """With the comments."""
        return ((row.line, self.delimiter.join(row.cells)) for row in self._listed)

    def lines_like(self, pattern: bytes, first: int) -> Iterator[tuple[int, str]]:
        """The lines from number `first` on that begin with these words, in any letter case."""
        return (each for each in self.lines() if each[0] >= first and re.match(b"(?i)" + pattern, each[1].encode()))

    def is_quoted(self, row: Row) -> bool:
        return False

    def is_marked(self, row: Row) -> bool:
        """Whether a row starts like `#name`, unquoted, and so may be a comment, a header or data."""
        return row.cells[0].startswith(self.markers) and not self.is_quoted(row)

    def is_comment(self, row: Row) -> bool:
        """Whether a row is marked, and surely no data: `#text`, or `#1 2` among numbers, but not `#N/A 2`."""
        if not self.is_marked(row) or filled(row.cells) != self.width:
            return self.is_marked(row)
        return 0 in self.numeric and (
            is_number(row.cells[0][1:]) or all(is_text(row.cells[at]) for at in self.numeric[1:])
        )

    def comment_above(self, row: Row) -> Row | None:
        """The words of a comment that comes just before the row, which may be a header."""
        above = [each for each in takewhile(lambda each: each[0] < row.line, self.lines()) if each[1].strip()]
        if not above or not above[-1][1].lstrip().startswith(self.markers):
            return None
        number, line = above[-1]
        words = line.lstrip("".join(self.markers) + " \t").replace('"', "")
        delimited = self.delimiter in words.strip() and self.delimiter != WHITESPACE
        cells = words.split(self.delimiter) if delimited else re.split(r"[\s,]+", words.strip())
        return Row(number, [cell.strip() for cell in cells])

    def count_from(self, start: int) -> int:
        """The rows from number `start` on, in the whole file."""
        return sum(not self.is_comment(row) for row in self.rows[start:])

    def recurs(self, at: int, cell: str, columns: int, far: bool = True) -> bool:
        """Whether the value comes again below row `at`, in the first few columns or, `far` below, in any."""
        own = self.rows[at].cells
        return any(cell in row.cells[:columns] and row.cells != own for row in self.rows[at + 1 :])


class TextSheet(Sheet):
    """Of a large file, only the first rows are held as cells."""

    def __init__(self, text: bytes, dialect: Dialect) -> None:
        self.text = text
        self.dialect = dialect
        declared = re.match(rb'(?i)"?sep=([\t -~])"?\n', text)  # as Excel writes it
        self._first_line = 2 if declared else 1
        self._quoted_lines: set[int] = set()
        first = islice(self._uncommented(), 20 * SAMPLE_ROWS)
        lines = [line for _, line in first if line.strip(' \t,;"')][:SAMPLE_ROWS]
        plain = [line for line in lines if not line.lstrip().startswith(_markers(dialect))] or lines
        self.delimiter = dialect.delimiter or (declared[1].decode() if declared else _guess_delimiter(plain))
        if self.delimiter in '"\n\r':
            raise InputError(f"{self.delimiter!r} cannot be the delimiter.")
        most = None if len(text) < SMALLEST_BULK else BULK_ROWS
        self._measure(list(islice(self.all_rows(), most)))
        self.complete = len(self.rows) != most

    def _uncommented(self) -> Iterator[tuple[int, str]]:
        for number, line in islice(self.lines(), self._first_line - 1, None):
            bare = line.lstrip()
            if bare.startswith('"'):
                self._quoted_lines.add(number)
            if not _is_comment(bare, self.dialect):
                yield number, line

    def all_rows(self) -> Iterable[Row]:
        return split_rows(self._uncommented(), self.delimiter)

    def lines(self) -> Iterator[tuple[int, str]]:
        return numbered_lines(self.text)

    def offset_of(self, line: int) -> int:
        offset = 0
        for _ in range(line - 1):
            offset = self.text.index(b"\n", offset) + 1
        return offset

    def lines_like(self, pattern: bytes, first: int) -> Iterator[tuple[int, str]]:
        text = self.text
        start = self.offset_of(first) - 1
        # A search for single letters is so much quicker that files of numbers skip the pattern.
        if any(text.find(letter, start) > 0 for letter in b"odsuODSU"):
            line = first - 1
            for match in re.compile(b"(?i)\n" + pattern + b".*").finditer(text, start):
                line += text.count(b"\n", start, match.end())
                start = match.end()
                yield line, match[0][1:].decode()

    def is_quoted(self, row: Row) -> bool:
        return row.line in self._quoted_lines

    def count_from(self, start: int) -> int:
        if self.complete:
            return super().count_from(start)
        end = len(self.text)
        while self.text[end - 1 : end].isspace():  # `rstrip` would copy the file
            end -= 1
        return self.text.count(b"\n", 0, end) + 2 - self.rows[start].line

    def recurs(self, at: int, cell: str, columns: int, far: bool = True) -> bool:
        if super().recurs(at, cell, columns):
            return True
        if self.complete or not far or self.text.count(cell.encode()) < 2:
            return False
        own = self.delimiter.join(self.rows[at].cells).encode()
        repeats = max(self.text.count(own + b"\n"), 1)  # as in files joined end to end
        found = re.finditer(re.escape(cell.encode()) + rb'(?=[\s,;|"])', self.text)
        whole = (match for match in found if not match.start() or self.text[match.start() - 1] in b' \t\n,;|"')
        return len(list(islice(whole, repeats + 1))) > repeats
