"""OBJ, OFF and STL. Faces stay whole here, since a fan of triangles would run outside one that is dented."""

import io
import re
from collections import defaultdict
from itertools import chain, pairwise

import numpy as np

from plapjax.data.meshes.contents import Contents, Kind
from plapjax.data.meshes.formats.stream import lines_of, text_of
from plapjax.errors import InputError

_FREE_FORM = ("curv", "curv2", "surf")
STL_HEADER, STL_FACET = 84, 50  # in bytes


def read_obj(data: bytes) -> Contents:
    """Objects, groups and materials become regions."""
    contents = Contents()
    points: list[list[str]] = []
    kinds: list[Kind] = []
    rows: list[tuple[int, ...]] = []
    names: dict[str, list[str]] = {}
    members: dict[str, list[int]] = defaultdict(list)
    for line in lines_of(re.sub(rb"(?m)^([^#\r\n]*)\\\r?\n", rb"\1 ", data), "#"):
        keyword, *words = line.split()
        if keyword == "v":
            points.append([*words[:3], "0"][:3])  # a weight or a colour may follow
        elif keyword in ("f", "l"):
            given = (int(word.partition("/")[0]) for word in words)
            nodes = tuple(each if each >= 0 else len(points) + 1 + each for each in given)
            cells = [nodes] if keyword == "f" else list(pairwise(nodes))
            for name in chain.from_iterable(names.values()):
                members[name] += range(len(rows), len(rows) + len(cells))
            kinds += len(cells) * [Kind.POLYGON if keyword == "f" else Kind.SEGMENT]
            rows += cells
        elif keyword in ("g", "o", "usemtl"):
            names[keyword] = words if keyword == "g" or not words else [" ".join(words)]
        elif keyword in _FREE_FORM:
            raise InputError(f"it has free-form geometry ({keyword}). Export it as polygons.")
        elif keyword == "call":
            raise InputError("it includes another file by call, which is not followed.")
    contents.set_points(points, 1)
    contents.add_rows(kinds, rows)
    contents.cell_sets |= {name: [places] for name, places in members.items()}
    return contents


def read_off(data: bytes) -> Contents:
    if re.match(rb"\s*\w*OFF\s+BINARY", data):
        raise InputError("it is a binary OFF file. Save it as text.")
    text = "\n".join(lines_of(data, "#"))
    head = re.match(r"(?:(?:ST)?C?N?(4)?(?:OFF|nOFF\s+(\d+)))?\s*(\d+)\s+(\d+)(?:[ \t]+\d+)?[ \t]*\n", text + "\n")
    if head is None:
        raise InputError("it does not begin with OFF and the numbers of its points and faces.")
    is_homogeneous, space, num_points, num_faces = bool(head[1]), int(head[2] or 3), int(head[3]), int(head[4])
    # Colours, normals and textures follow what is read from each line.
    rows = [line.split() for line in text[head.end() :].splitlines()]
    if len(rows) < num_points + num_faces:
        raise InputError(f"it is cut short: it declares {num_points:,} points and {num_faces:,} faces.")
    table = np.array([row[: space + is_homogeneous] for row in rows[:num_points]], float)
    contents = Contents()
    contents.set_points(table[:, :-1] / table[:, -1:] if is_homogeneous else table)
    faces = rows[num_points:][:num_faces]
    if any(len(row) <= int(row[0]) for row in faces):
        raise InputError("a face has fewer points than it declares.")
    kinds = [{"1": Kind.POINT, "2": Kind.SEGMENT}.get(row[0], Kind.POLYGON) for row in faces]
    contents.add_rows(kinds, [row[1:][: int(row[0])] for row in faces])
    return contents


def read_stl(data: bytes) -> Contents:
    """Through trimesh. Where a file has several solids, each becomes a region."""
    from trimesh.exchange.stl import load_stl

    is_binary = len(data) == STL_HEADER + STL_FACET * int.from_bytes(data[80:STL_HEADER], "little")
    if not is_binary and b"\0" in data:
        raise InputError("it is cut short, or is not binary STL: its size does not fit its number of triangles.")
    loaded = load_stl(io.BytesIO(data if is_binary else "\n".join(text_of(data).splitlines()).encode()))
    solids = loaded.get("geometry", {"": loaded})
    contents = Contents(shares_points=False)
    contents.set_points(np.concatenate([np.empty((0, 3)), *(solid["vertices"] for solid in solids.values())]))
    if not is_binary and len(contents.points) != len(re.findall(rb"(?i)[\r\n]\s*vertex\s", data)):
        raise InputError("it is cut short: a solid has no endsolid.")
    places = contents.add(Kind.TRIANGLE, np.arange(len(contents.points)).reshape(-1, 3))
    if len(solids) > 1:
        ends = np.cumsum([len(solid["faces"]) for solid in solids.values()])
        for name, members in zip(solids, np.split(places, ends[:-1]), strict=True):
            contents.cell_sets[name].append(members)
    return contents
