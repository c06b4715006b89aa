"""PLY, as text or binary, with polygons of mixed sizes and coordinates at the precision that they have."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from plapjax.data.meshes.contents import Contents, Kind, joined
from plapjax.data.meshes.formats.stream import Column, Numbers, Packed, Words, text_of
from plapjax.errors import InputError

_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES |= {"float": "f4", "double": "f8"}
_SIZES = {f"{letter}{size}": size for letter in "iuf" for size in (1, 2, 4, 8)}
_BYTE_ORDERS: dict[str, Literal["little", "big"]] = {"binary_little_endian": "little", "binary_big_endian": "big"}


class _Property(NamedTuple):
    """A list has the type of its `length` too."""

    name: str
    kind: str
    length: str | None = None


def _type(name: str) -> str:
    return _TYPES.get(name) or np.dtype(name).str[1:]


class _Alike(NamedTuple):
    """The records of an element whose lists have the same lengths: their `rows` in it, and each property's values."""

    rows: np.ndarray
    values: dict[str, np.ndarray]


@dataclass
class _Text:
    """A record is a line. Some programs add to it what the header does not declare."""

    lines: Iterator[bytes]

    def record(self, properties: list[_Property]) -> tuple[tuple[int, ...], Any]:
        words = next(self.lines, b"").split()
        lengths, end = [], 0
        for each in properties:
            if each.length and end < len(words):
                lengths.append(int(words[end]))
                end += lengths[-1]
            end += 1
        if end > len(words):
            raise InputError("it is cut short, or a line has fewer numbers than the header declares.")
        return tuple(lengths), words[:end]

    def numbers(self, records: list) -> Numbers:
        return Words([word for record in records for word in record])


@dataclass
class _Binary:
    data: bytes
    at: int
    byte_order: Literal["little", "big"]

    def record(self, properties: list[_Property]) -> tuple[tuple[int, ...], Any]:
        lengths, start = [], self.at
        for _, kind, length in properties:
            if length:
                lengths.append(int.from_bytes(self.data[self.at : self.at + _SIZES[length]], self.byte_order))
            self.at += _SIZES[length] + lengths[-1] * _SIZES[kind] if length else _SIZES[kind]
        if self.at > len(self.data):
            raise InputError("it is cut short.")
        return tuple(lengths), self.data[start : self.at]

    def numbers(self, records: list) -> Numbers:
        return Packed(b"".join(records), 0, "<" if self.byte_order == "little" else ">")


def _element(body: _Text | _Binary, count: int, properties: list[_Property]) -> Iterator[_Alike]:
    rows, records = defaultdict(list), defaultdict(list)
    for row in range(count):
        lengths, record = body.record(properties)
        rows[lengths].append(row)
        records[lengths].append(record)
    for lengths, members in rows.items():
        widths = iter(lengths)
        columns: list[Column] = []
        for _, kind, length in properties:
            columns += [(length, 1), (kind, next(widths))] if length else [(kind, 0), (kind, 1)]
        table = body.numbers(records[lengths]).table(len(members), *columns)
        yield _Alike(
            np.array(members), {each.name: values for each, values in zip(properties, table[1::2], strict=True)}
        )


def _strip_triangles(strips: np.ndarray) -> np.ndarray:
    """A strip ends with its list, or at -1."""
    nodes = np.pad(strips, ((0, 0), (0, 1)), constant_values=-1).ravel()
    triangles = np.column_stack([nodes[:-2], nodes[1:-1], nodes[2:]])
    return triangles[(triangles >= 0).all(axis=1)]


def _add_element(contents: Contents, name: str, groups: list[_Alike]) -> None:
    count = sum(len(group.rows) for group in groups)
    if name == "vertex":
        points = [np.hstack([values[axis] for axis in "xyz" if axis in values]) for _, values in groups]
        contents.set_points(np.concatenate(points)[np.argsort(joined([group.rows for group in groups]))])
        return
    places = contents.new_places(count)
    for rows, values in groups:
        key = "vertex_index" if "vertex_index" in values else "vertex_indices"
        if name in ("face", "tristrips") and key not in values:
            raise InputError(f"its element {name} has no list vertex_indices, but only {', '.join(values)}.")
        if name == "face":
            contents.add(Kind.POLYGON, values[key], places[rows])
        elif name == "tristrips":
            contents.add(Kind.TRIANGLE, _strip_triangles(values[key]))
        elif name == "edge" and "vertex1" in values:
            contents.add(Kind.SEGMENT, np.hstack([values["vertex1"], values["vertex2"]]), places[rows])


def read_ply(data: bytes) -> Contents:
    end = re.search(rb"end_header[ \t]*(?:\r\n|\r|\n)", data)
    if not data.lstrip().startswith(b"ply") or end is None:
        raise InputError("it has no header from ply to end_header.")
    byte_order = None
    declared: list[tuple[str, int, list[_Property]]] = []
    for line in text_of(data[: end.start()]).splitlines():
        match line.split():
            case ["format", name, _]:
                byte_order = None if name == "ascii" else _BYTE_ORDERS[name]
            case ["element", name, size]:
                declared.append((name, int(size), []))
            case ["property", "list", length, kind, name]:
                declared[-1][2].append(_Property(name, _type(kind), _type(length)))
            case ["property", kind, name]:
                declared[-1][2].append(_Property(name, _type(kind)))
    body: _Text | _Binary = (
        _Binary(data, end.end(), byte_order)
        if byte_order
        else _Text(filter(bytes.strip, data[end.end() :].splitlines()))
    )
    contents = Contents()
    for name, count, properties in declared:
        if count and properties:
            _add_element(contents, name, list(_element(body, count, properties)))
    return contents
