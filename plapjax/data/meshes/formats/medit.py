"""Medit's format, as text or binary. Mmg, FreeFEM and TetGen write it too."""

import re
from collections.abc import Iterator

import numpy as np

from plapjax.data.meshes.contents import Contents, Kind, joined
from plapjax.data.meshes.formats.stream import Numbers, Packed, Words, lines_of
from plapjax.errors import InputError

# For each keyword of cells, its code in a binary file, its kind and its number of nodes.
_CELLS = {
    "Edges": (5, Kind.SEGMENT, 2),
    "Triangles": (6, Kind.TRIANGLE, 3),
    "Quadrilaterals": (7, Kind.QUADRILATERAL, 4),
    "Tetrahedra": (8, Kind.TETRAHEDRON, 4),
    "Prisms": (9, Kind.PRISM, 6),
    "Pentahedra": (None, Kind.PRISM, 6),
    "Hexahedra": (10, Kind.HEXAHEDRON, 8),
    "Hexaedra": (None, Kind.HEXAHEDRON, 8),
    "Pyramids": (49, Kind.PYRAMID, 5),
    "EdgesP2": (25, Kind.SEGMENT, 3),
    "TrianglesP2": (24, Kind.TRIANGLE, 6),
    "QuadrilateralsQ2": (27, Kind.QUADRILATERAL, 9),
    "TetrahedraP2": (30, Kind.TETRAHEDRON, 10),
    "HexahedraQ2": (33, Kind.HEXAHEDRON, 27),
    "PrismsP2": (86, Kind.PRISM, 18),
    "PyramidsP2": (87, Kind.PYRAMID, 14),
}
_KEYWORDS = {code: keyword for keyword, (code, _, _) in _CELLS.items()}
_KEYWORDS |= {3: "Dimension", 4: "Vertices", 46: "Polyhedra", 47: "Polygons", 54: "End"}
_KEYWORDS |= dict.fromkeys(range(82, 86), "Periodic") | dict.fromkeys([*range(88, 94), *range(96, 104)], "P3 or P4")
_UNREAD = re.compile(r"Poly|.*[PQ][34]$|.*[PQ]\dOrdering$")


def _contents(sections: Iterator[tuple[str, Numbers]], real: str, integer: str) -> Contents:
    contents = Contents()
    dimension = 3
    places, labels = [], []
    for keyword, numbers in sections:
        if keyword == "Dimension":
            dimension = numbers.one("i4")
        elif keyword == "Vertices":
            points, marks = numbers.table(numbers.one(integer), (real, dimension), (integer, 1))
            contents.set_points(points, 1)
            marked = np.flatnonzero(marks)
            places.append(contents.add(Kind.POINT, marked[:, None] + 1))
            labels.append(marks[marked, 0])
        elif keyword in _CELLS:
            _, kind, size = _CELLS[keyword]
            (rows,) = numbers.table(numbers.one(integer), (integer, size + 1))
            places.append(contents.add(kind, rows[:, :-1]))
            labels.append(rows[:, -1])
        elif keyword.startswith("Periodic"):
            contents.periodic = True
        elif _UNREAD.match(keyword):
            raise InputError(f"it has cells of the type {keyword}, which are not read. Export it at order 1.")
        if isinstance(numbers, Words) and keyword in ("Vertices", *_CELLS) and numbers.at < len(numbers.words):
            raise InputError(f"its section {keyword} holds more numbers than it declares.")
    contents.label(joined(places), joined(labels))
    return contents


def read_text(data: bytes) -> Contents:
    text = "\n".join(lines_of(data, "#"))
    if not re.search(r"\bVertices\b", text):
        other = ", but one of MFEM" if text.startswith("MFEM") else ""
        raise InputError(f"it has no section Vertices, so it is not a mesh of Medit{other}.")
    _, *parts = re.split(r"(?<!\S)([A-Z]\w+)", text)
    sections = ((keyword, Words(body.split())) for keyword, body in zip(parts[::2], parts[1::2], strict=True))
    return _contents(sections, "f8", "i8")


def read_binary(data: bytes) -> Contents:
    numbers = Packed(data, 0, "<" if data[0] == 1 else ">")
    one, version = numbers.take(2, "i4")
    if one != 1 or not 1 <= version <= 4:
        raise InputError("it does not begin as a binary mesh of Medit does.")

    def sections() -> Iterator[tuple[str, Numbers]]:
        while numbers.at < len(data) and (keyword := _KEYWORDS.get(numbers.one("i4"), "")) != "End":
            following = numbers.one("i8" if version > 2 else "i4")
            yield keyword, numbers
            if following == 0:
                return
            if not numbers.at <= following <= len(data):
                raise InputError("it is damaged or cut short: a section points to no next one.")
            numbers.at = following

    return _contents(sections(), "f4" if version == 1 else "f8", "i8" if version == 4 else "i4")
