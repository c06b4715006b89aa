"""The meshes of SU2, whose markers become regions."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from plapjax.data.meshes.contents import Contents
from plapjax.data.meshes.formats.stream import lines_of
from plapjax.data.meshes.formats.vtk import KINDS
from plapjax.errors import InputError

# It numbers its elements as VTK does. Gmsh also writes those of the second order.
_LINEAR = {"3", "5", "9", "10", "12", "13", "14"}
_QUADRATIC = {"21", "22", "23", "24", "25", "26", "27", "28", "29", "32"}
_KINDS = {number: KINDS[int(number)] for number in _LINEAR | _QUADRATIC}


def _rows(lines: Iterator[str], count: str) -> list[list[str]]:
    declared = int(count.split()[0])
    rows = [line.split() for line in islice(lines, declared)]
    if len(rows) < declared:
        raise InputError(f"it is cut short: it declares {declared:,} entries, and holds {len(rows):,}.")
    return rows


def _add_cells(contents: Contents, rows: list[list[str]]) -> np.ndarray:
    for row in rows:
        if row[0] not in _KINDS:
            raise InputError(f"it has elements of the type {row[0]}, which is not read.")
    kinds = [_KINDS[row[0]] for row in rows]
    # A row may end with the element's own number.
    nodes = [row[1:][: kind.corners if row[0] in _LINEAR else None] for kind, row in zip(kinds, rows, strict=True)]
    return contents.add_rows(kinds, nodes)


def read_su2(data: bytes) -> Contents:
    contents = Contents()
    lines = iter(lines_of(data, "%"))
    dimension, marker = 0, ""
    for line in lines:
        keyword, is_set, value = (part.strip() for part in line.partition("="))
        if keyword == "NDIME":
            if dimension:
                raise InputError("it has several zones. Save each in a file of its own.")
            dimension = int(value)
        elif keyword == "NELEM":
            _add_cells(contents, _rows(lines, value))
        elif keyword == "NPOIN":
            contents.set_points([row[:dimension] for row in _rows(lines, value)])
        elif keyword == "MARKER_TAG":
            marker = value
        elif keyword == "MARKER_ELEMS":
            if marker == "SEND_RECEIVE":
                raise InputError("it has a marker SEND_RECEIVE, so it is periodic or one partition of a mesh.")
            contents.cell_sets[marker].append(_add_cells(contents, _rows(lines, value)))
        elif keyword.startswith(("FFD_", "NPERIODIC")):
            break  # boxes for deforming the mesh, and transforms that only SEND_RECEIVE refers to
        elif not is_set:
            raise InputError(f"the line {line[:40]!r} belongs to no section. A count may be too small.")
    return contents
