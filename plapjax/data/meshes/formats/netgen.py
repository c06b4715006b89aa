"""The meshes of Netgen, whose materials and boundary conditions become regions."""

from collections import defaultdict
from typing import Any

import numpy as np

from plapjax.data.meshes.contents import Contents, Kind, joined
from plapjax.data.meshes.formats.stream import Words, lines_of
from plapjax.errors import InputError

_SURFACES = dict.fromkeys((3, 6), Kind.TRIANGLE) | dict.fromkeys((4, 8), Kind.QUADRILATERAL)
_VOLUMES = (
    dict.fromkeys((4, 10), Kind.TETRAHEDRON)
    | dict.fromkeys((5, 13), Kind.PYRAMID)
    | dict.fromkeys((6, 12, 15), Kind.PRISM)
    | dict.fromkeys((8, 20), Kind.HEXAHEDRON)
)
_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # by codimension
PERIODIC = 2  # among the types of identification. The others only guided the mesher.


def _sections(data: bytes) -> dict[str, list[list[str]]]:
    lines = lines_of(data, "#")
    if lines[:1] != ["mesh3d"]:
        raise InputError("it does not begin with mesh3d, so it is not a mesh of Netgen.")
    sections = defaultdict(list)
    keyword = ""
    for line in lines:
        if line == "endmesh":
            break
        if line[0].isalpha():
            keyword = line
        else:
            sections[keyword].append(line.split())
    return sections


def _counted(keyword: str, rows: list[list[str]]) -> list[list[str]]:
    if int(rows[0][0]) != len(rows) - 1:
        raise InputError(f"its section {keyword} declares {rows[0][0]} entries, and holds {len(rows) - 1}.")
    return rows[1:]


def _add_cells(contents: Contents, rows: list[list[str]], kinds: dict[int, Kind], column: int) -> np.ndarray:
    """`column` has the number of nodes, and they follow it."""
    sizes = [int(row[column]) for row in rows]
    for size in set(sizes) - set(kinds):
        raise InputError(f"it has elements of {size} nodes, which are not read.")
    nodes = [row[column + 1 :][:size] for row, size in zip(rows, sizes, strict=True)]
    return contents.add_rows([kinds[size] for size in sizes], nodes)


def _segments(keyword: str, rows: list[list[str]], dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Their ends and their labels."""
    if keyword == "edgesegmentsgi3":
        table = np.array([(*row[:2], row[-1]) for row in _counted(keyword, rows)], int).reshape(-1, 3)
        return table[:, :2], table[:, 2] + 1
    numbers = Words([word for row in rows for word in row])
    width = {"edgesegments": 4, "edgesegmentsgi": 6, "edgesegmentsgi2": 12}.get(keyword)
    if width is None:
        raise InputError(f"it has a section {keyword}, which is not read.")
    (table,) = numbers.table(numbers.one("i8"), ("f8", width))
    return table[:, 2:4], table[:, 8 if dimension == 3 and width == 12 else 0]


def read_netgen(data: bytes) -> Contents:
    sections = _sections(data)
    contents = Contents()
    dimension = int(sections.get("dimension", [["3"]])[0][0])
    places = []
    labels: list[Any] = []
    for keyword, rows in sections.items():
        if keyword == "points":
            contents.set_points(_counted(keyword, rows), 1)
        elif keyword == "volumeelements":
            places.append(_add_cells(contents, _counted(keyword, rows), _VOLUMES, 1))
            labels.append([row[0] for row in rows[1:]])
        elif keyword.startswith("surfaceelements"):
            places.append(_add_cells(contents, _counted(keyword, rows), _SURFACES, 4))
            labels.append([row[1] for row in rows[1:]])
        elif keyword.startswith("edgesegments"):
            ends, marks = _segments(keyword, rows, dimension)
            places.append(contents.add(Kind.SEGMENT, ends))
            labels.append(marks)
        elif keyword == "pointelements":
            places.append(contents.add_rows(Kind.POINT, [row[:1] for row in _counted(keyword, rows)]))
            labels.append([row[1] for row in rows[1:]])
    types = [int(word) for row in sections.get("identificationtypes", [])[1:] for word in row]
    contents.periodic = bool(sections.get("identifications", [])[1:]) and (not types or PERIODIC in types)
    names = {
        (dimension - codimension, int(label)): " ".join(words)
        for codimension, keyword in enumerate(_NAMES)
        for label, *words in sections.get(keyword, [])[1:]
        if words not in ([], ["default"])
    }
    contents.label(joined(places), joined(labels), names)
    return contents
