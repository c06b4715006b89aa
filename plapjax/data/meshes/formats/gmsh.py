"""Gmsh's formats 2 and 4, as text or binary."""

import re
import struct
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from plapjax.data.meshes.contents import Contents, Kind, joined
from plapjax.data.meshes.fields import is_own
from plapjax.data.meshes.formats.stream import Numbers, Packed, Words, text_of
from plapjax.errors import InputError

# For each kind, Gmsh's element types and their numbers of nodes.
_SIZES = {
    Kind.POINT: {15: 1},
    Kind.SEGMENT: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7},
    Kind.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28},
    Kind.QUADRILATERAL: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49},
    Kind.TETRAHEDRON: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 137: 16},
    Kind.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 95: 343, 99: 32},
    Kind.PRISM: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 107: 196, 111: 24},
    Kind.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 121: 140, 125: 21},
}
_TYPES = {number: (kind, size) for kind, sizes in _SIZES.items() for number, size in sizes.items()}
_SECTION = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\r|\n)")
_LINE = re.compile(rb"\s*([^\r\n]*)(?:\r\n|\r|\n)")


def _element_type(number: int) -> tuple[Kind, int]:
    if number not in _TYPES:
        raise InputError(f"it has elements of Gmsh's type {number}, which is not read. Mesh it at order 1.")
    return _TYPES[number]


def _lines(body: bytes, count: int) -> tuple[list[str], bytes]:
    """Lines of text at the start of a section, and what follows them."""
    lines, at = [], 0
    for _ in range(count):
        line = _LINE.match(body, at)
        if line is None:
            raise InputError("it is cut short.")
        lines.append(text_of(line[1]).strip())
        at = line.end()
    return lines, body[at:]


def _counted_lines(body: bytes) -> tuple[list[str], bytes]:
    (count,), body = _lines(body, 1)
    return _lines(body, int(count))


@dataclass
class _Reader:
    """`physicals` has the groups of each entity. Each member of a group is among the `places`, with its label."""

    version: float = 0.0
    byte_order: str | None = None
    size: str = "u8"
    contents: Contents = field(default_factory=Contents)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    physicals: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    points: list[np.ndarray] = field(default_factory=list)
    node_tags: list[np.ndarray] = field(default_factory=list)
    element_tags: list[np.ndarray] = field(default_factory=list)
    places: list[np.ndarray] = field(default_factory=list)
    labels: list[np.ndarray] = field(default_factory=list)

    def numbers(self, body: bytes) -> Numbers:
        return Words(body.split()) if self.byte_order is None else Packed(body, 0, self.byte_order)

    def read_format(self, body: bytes) -> None:
        (line,), rest = _lines(body, 1)
        version, is_binary, size = line.split()
        self.version = float(version)
        if not 2 <= self.version < 3 and self.version not in (4.0, 4.1):
            raise InputError(f"it is in Gmsh's format {version}. Save it in the format 4.1 or 2.2.")
        self.size = f"u{int(size)}"
        if int(is_binary):
            self.byte_order = "<" if rest[0] == 1 else ">"

    def read_names(self, body: bytes) -> None:
        for line in _counted_lines(body)[0]:
            dimension, tag, name = line.split(maxsplit=2)
            if name != '""':
                self.names[int(dimension), int(tag)] = name.removeprefix('"').removesuffix('"')

    def read_entities(self, body: bytes, partitioned: bool = False) -> None:
        numbers = self.numbers(body)
        if partitioned:
            numbers.one(self.size)
            numbers.table(numbers.one(self.size), ("i4", 2))
        for dimension, count in enumerate(numbers.take(4, self.size).tolist()):
            for _ in range(count):
                tag = numbers.one("i4")
                parent_dimension = dimension
                if partitioned:
                    parent_dimension = numbers.take(2, "i4")[0]
                    numbers.counted(self.size, "i4")
                numbers.take(3 if dimension == 0 and self.version > 4 else 6, "f8")
                groups = numbers.counted(self.size, "i4")
                if parent_dimension == dimension:  # a cut between partitions inherits groups that it is no part of
                    self.physicals[dimension, tag] = [abs(group) for group in groups]
                if dimension:
                    numbers.counted(self.size, "i4")

    def _block_heads(self, numbers: Numbers) -> int:
        return int(numbers.take(4 if self.version > 4 else 2, self.size)[0])

    def _block_head(self, numbers: Numbers) -> tuple[int, int, int, int]:
        """The entity's dimension and tag, a flag or a type, and the count."""
        one, other, detail = numbers.take(3, "i4").tolist()
        dimension, tag = (one, other) if self.version > 4 else (other, one)
        return dimension, tag, detail, numbers.one(self.size)

    def read_nodes(self, body: bytes) -> None:
        if self.version < 4:
            (count,), body = _lines(body, 1)
            tags, points = self.numbers(body).table(int(count), ("i4", 1), ("f8", 3))
            self.node_tags.append(tags.ravel())
            self.points.append(points)
            return
        numbers = self.numbers(body)
        for _ in range(self._block_heads(numbers)):
            dimension, _, is_parametric, size = self._block_head(numbers)
            coordinates = ("f8", 3 + dimension * is_parametric)
            if self.version > 4:
                tags = numbers.take(size, self.size)
                (points,) = numbers.table(size, coordinates)
            else:
                tags, points = numbers.table(size, ("i4", 1), coordinates)
            self.node_tags.append(tags.ravel())
            self.points.append(points[:, :3])

    def read_elements(self, body: bytes) -> None:
        if self.version < 4:
            self._read_listed_elements(body)
            return
        numbers = self.numbers(body)
        for _ in range(self._block_heads(numbers)):
            dimension, entity, element_type, count = self._block_head(numbers)
            kind, size = _element_type(element_type)
            (rows,) = numbers.table(count, (self.size if self.version > 4 else "i4", 1 + size))
            places = self.contents.add(kind, rows[:, 1:])
            self.element_tags.append(rows[:, 0])
            for group in self.physicals.get((dimension, entity), []):
                self.places.append(places)
                self.labels.append(np.full(count, group))

    def _read_listed_elements(self, body: bytes) -> None:
        """In format 2 an element has its number, its own labels, of which the first is its group, and its nodes."""
        (count,), body = _lines(body, 1)
        alike: dict[tuple[int, int], list[tuple]] = defaultdict(list)
        if self.byte_order is None:
            lines = [words for line in body.splitlines() if (words := line.split())]
            for at, words in enumerate(lines):
                alike[int(words[1]), int(words[2])].append((at, words[0], *words[3:]))
        else:
            at = offset = 0
            while at < int(count):
                element_type, run, labels = struct.unpack_from(f"{self.byte_order}3i", body, offset)
                record = struct.Struct(f"{self.byte_order}{1 + labels + _element_type(element_type)[1]}i")
                offset += 12
                for _ in range(run):
                    alike[element_type, labels].append((at, *record.unpack_from(body, offset)))
                    offset += record.size
                    at += 1
        if sum(map(len, alike.values())) != int(count):
            raise InputError(f"it declares {count} elements, and holds {sum(map(len, alike.values()))}.")
        places = self.contents.new_places(int(count))
        tags = np.empty_like(places)
        for (number, labels), members in alike.items():
            kind, size = _element_type(number)
            rows = np.array(members, int).reshape(len(members), 2 + labels + size)
            self.contents.add(kind, rows[:, -size:], places[rows[:, 0]])
            tags[rows[:, 0]] = rows[:, 1]
            if labels:
                self.places.append(places[rows[:, 0]])
                self.labels.append(abs(rows[:, 2]))
        self.element_tags.append(tags)

    def read_field(self, body: bytes, fields: dict[str, np.ndarray], tags: list[np.ndarray]) -> None:
        strings, body = _counted_lines(body)
        name = strings[0].strip('"') if strings else ""
        if not is_own(name):
            return
        integers, body = _counted_lines(_counted_lines(body)[1])
        given, values = self.numbers(body).table(int(integers[2]), ("i4", 1), ("f8", 1))
        # Gmsh may have reordered the file since it was written.
        by_tag = dict(zip(given.ravel().tolist(), values.ravel().tolist(), strict=True))
        fields[name] = np.array([by_tag.get(tag, 0.0) for tag in joined(tags).tolist()])

    def read_section(self, name: str, body: bytes) -> None:
        match name:
            case "MeshFormat":
                self.read_format(body)
            case "PhysicalNames":
                self.read_names(body)
            case "Entities" | "PartitionedEntities":
                self.read_entities(body, partitioned=name != "Entities")
            case "Nodes":
                self.read_nodes(body)
            case "Elements":
                self.read_elements(body)
            case "NodeData":
                self.read_field(body, self.contents.node_fields, self.node_tags)
            case "ElementData":
                self.read_field(body, self.contents.cell_fields, self.element_tags)
            case "Periodic" if body.strip(b"0\0 \t\r\n"):
                self.contents.periodic = True
            case "ParametricNodes":
                raise InputError("it has parametric nodes. Save it in the format 4.1, or with Mesh.SaveParametric = 0.")


def _check_is_gmsh(data: bytes) -> None:
    if b"$MeshFormat" in data:
        return
    if data.lstrip().startswith(b"$NOD"):
        raise InputError("it is in Gmsh's format 1. Save it in the format 4.1 or 2.2.")
    if data.lstrip().startswith(b"("):
        raise InputError("it is a mesh of ANSYS Fluent, and .msh is read only as Gmsh's format.")
    if re.match(rb"\s*\d+\s+\d+\s+\d+\s", data):
        raise InputError("it is a mesh of FreeFEM, and .msh is read only as Gmsh's format. Save it as .mesh there.")
    raise InputError("it has no section $MeshFormat, so it is not a mesh of Gmsh.")


def read_gmsh(data: bytes) -> Contents:
    _check_is_gmsh(data)
    reader = _Reader()
    at = 0
    while start := _SECTION.search(data, at):
        name = start[1].decode()
        end = data.find(b"$End" + start[1], start.end())
        if end < 0:
            raise InputError(f"it is cut short: the section ${name} has no end.")
        reader.read_section(name, data[start.end() : end])
        at = end + 1
    contents = reader.contents
    contents.set_points(np.concatenate([np.empty((0, 3)), *reader.points]), joined(reader.node_tags))
    contents.label(joined(reader.places), joined(reader.labels), reader.names)
    return contents
