"""ARFF. SciPy's reader takes no string attributes, and cannot name the line of a missing value."""

import re

import numpy as np

from plapjax.data.numbers import parse_index, parse_numbers
from plapjax.data.source import Source
from plapjax.data.tables.cells import Row, numbered_lines
from plapjax.data.tables.table import RowTable, Table
from plapjax.errors import InputError

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*" """.strip()
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)", re.IGNORECASE)
_WEIGHT = re.compile(r"[,\s]\{\s*([^\s{},]+)\s*\}$")


def _unquoted(token: str) -> str:
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"\\(.)", lambda match: {"n": "\n", "t": "\t"}.get(match[1], match[1]), token[1:-1])


def _split(line: str, delimiter: str) -> list[str]:
    """At the delimiters outside quotes. A quote opens only at the start of a value."""
    if delimiter == " ":
        return re.findall(rf"{_QUOTED}|\S+", line)
    mark = re.escape(delimiter)
    return [
        cell.strip() for cell in re.findall(rf"( *(?:[0-9]+ +)?(?:{_QUOTED}) *|[^{mark}]*){mark}", line + delimiter)
    ]


def _uncommented(line: str) -> str:
    pieces = re.finditer(rf"(?<![^\s,{{])(?:{_QUOTED})|%", line)
    return line[: next((piece.start() for piece in pieces if piece[0] == "%"), len(line))].strip()


class _Arff(RowTable):
    text = "attributes in ARFF"

    def __init__(self, header: list[str], numeric: list[int], rows: list[Row]) -> None:
        self.header = header
        self.width = len(header)
        self.numeric = numeric
        self.rows = rows


def read_arff(source: Source, text: bytes, delimiter: str | None) -> Table:
    lines = [(number, bare) for number, line in numbered_lines(text) if (bare := _uncommented(line))]
    start = next((at for at, (_, line) in enumerate(lines) if line.lower() == "@data"), None)
    attributes = [match for _, line in lines[:start] if (match := _ATTRIBUTE.match(line))]
    if start is None or not attributes:
        raise InputError("an ARFF file needs @attribute lines and a @data line.")
    header = [_unquoted(match[1]) for match in attributes]
    body = lines[start + 1 :]
    numeric = [at for at, match in enumerate(attributes) if re.match(r"(?i)real|numeric|integer", match[2])]
    # What a sparse row leaves out is 0, which for a nominal attribute is its first value.
    zeros = [_unquoted(_split(match[2].strip("{} "), ",")[0]) if match[2][0] == "{" else "0" for match in attributes]
    delimiter = delimiter or ("," if any("," in line for _, line in body) else " ")
    rows = []
    weights = {}
    for number, line in body:
        if weight := _WEIGHT.search(line):
            line = line[: weight.start()].rstrip(", \t")
            weights[number] = weight[1]
        cells = _split(line, delimiter)
        if line.startswith("{") and line.endswith("}"):
            cells = list(zeros)
            for entry in filter(None, _split(line[1:-1], ",")):
                index, _, value = entry.replace("\t", " ").partition(" ")
                cells[parse_index(index, number, "an attribute", len(header) - 1, 0)] = value.strip()
        if len(cells) != len(header):
            raise InputError(
                f"line {number} must have {len(header)} values, one an attribute, but it has {len(cells)}."
            )
        rows.append(Row(number, [_unquoted(cell) for cell in cells]))
    if weights and np.any(parse_numbers([*weights.values()], lambda at: f"the weight on line {[*weights][at]}") != 1):
        source.notes.append(f"ignored the instance weights of {len(weights)} rows: every point counts once")

    return _Arff(header, numeric, rows)
