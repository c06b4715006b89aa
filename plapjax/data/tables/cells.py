"""Delimited text as rows of cells. What the rows mean is not decided here."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from plapjax.data.numbers import MISSING, is_number
from plapjax.errors import InputError

MAX_TITLE_ROWS = 12
WHITESPACE = " "
_WORD = re.compile(r'"((?:[^"]|"")*)"(?=\s|$)|(\S+)')


@dataclass(frozen=True)
class Dialect:
    """What the user says about a table. `None` means: find out from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    comments: str | None = None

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


def filled(cells: list[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    return max(at for at, cell in enumerate(cells, 1) if cell or at == 1)


def is_text(cell: str) -> bool:
    """Neither a number, nor a mark for a missing or infinite one."""
    return not is_number(cell) and cell.lower() not in MISSING and cell.lower().lstrip("+-") not in ("inf", "infinity")
