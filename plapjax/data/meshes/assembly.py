"""From the contents of a file to a mesh: its simplices of the highest dimension, and its regions."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax.data.meshes import fields, solids
from plapjax.data.meshes.contents import Block, Contents, Kind, joined
from plapjax.data.points import equal_rows
from plapjax.errors import InputError
from plapjax.operators.meshes.marks import located, marked_faces, marks_at, nodes_of
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.meshes.topology import Faces

MAX_MASK_BYTES = 2**32
_PLURALS = {Kind.PYRAMID: "pyramids", Kind.PRISM: "prisms", Kind.HEXAHEDRON: "hexahedra"}


class _Nodes(NamedTuple):
    """The mesh's points, and the node that each point of the file became, or -1."""

    points: Float[np.ndarray, "nodes space"]
    of_point: Int[np.ndarray, " points"]

    def only(self, used: Bool[np.ndarray, " nodes"]) -> "_Nodes":
        numbers = np.append(np.where(used, np.cumsum(used) - 1, -1), -1)
        return _Nodes(self.points[used], numbers[self.of_point])


class _Located(NamedTuple):
    """Faces of the cells: the place of each in the file, the cell that has it, and its bit there."""

    places: np.ndarray
    owners: np.ndarray
    bits: np.ndarray


def _corner_nodes(contents: Contents, top: list[Block], merge: bool | None) -> _Nodes:
    """With `merge=None`, repeated points stay apart, unless the file may mean them as one."""
    count = len(contents.points)
    used = np.bincount(joined([block.corners.ravel() for block in top]), minlength=count) > 0
    nodes = _Nodes(contents.points, np.arange(count)).only(used)
    if not used.all():
        contents.notes.append(f"dropped {count - used.sum()} points that are the corner of no cell")
    firsts, twins = equal_rows(nodes.points)
    repeats = len(twins) - len(firsts)
    if repeats and merge:
        if contents.shares_points:
            contents.notes.append(f"merged {repeats} repeated points; merge=False keeps them apart")
        return _Nodes(nodes.points[firsts], np.append(twins, -1)[nodes.of_point])
    if repeats and merge is None and contents.seam:
        raise InputError(
            f"it has {contents.seam}, and {repeats} repeated points. "
            "merge=True (--merge) joins those, and merge=False (--no-merge) keeps them apart."
        )
    if repeats:
        contents.notes.append(f"kept {repeats} repeated points apart, since they may be a crack; merge=True joins them")
    return nodes


def _simplices(nodes: _Nodes, top: list[Block], notes: list[str]) -> tuple[_Nodes, np.ndarray, np.ndarray]:
    """The nodes with any that splitting adds, the simplices in the order of the file, and their places."""
    points = nodes.points
    blocks = []
    counts = Counter[str]()
    for block in top:
        block = block._replace(corners=nodes.of_point[block.corners])
        if block.kind in _PLURALS:
            counts[_PLURALS[block.kind]] += len(block.places)
            if points.shape[1] != 3:
                raise InputError(f"it has {_PLURALS[block.kind]}, and points of {points.shape[1]} coordinates.")
            block, centred = solids.split(points, block)
            points = np.concatenate([points, points[centred].mean(axis=1)])
        blocks.append(block)
    notes += [f"split {count} {name} into tetrahedra" for name, count in counts.items()]
    if len(points) > len(nodes.points):
        notes.append(f"added the centres of {len(points) - len(nodes.points)} warped cells as points")
    places = joined([block.places for block in blocks])
    cells = np.concatenate([block.corners for block in blocks])
    proper = solids.has_distinct_corners(cells)
    if not proper.any():
        raise InputError("all its cells have collapsed.")
    if not proper.all():
        notes.append(f"dropped {(~proper).sum()} collapsed cells, which have a corner twice")
    order = np.flatnonzero(proper)[np.argsort(places[proper], kind="stable")]
    nodes = nodes._replace(points=points)
    used = np.bincount(cells[order].ravel(), minlength=len(points)) > 0
    return nodes.only(used), (np.cumsum(used) - 1)[cells[order]], places[order]


def _distinct(cells: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Gmsh lists a cell once for each group that it is in. Returns the first listings, and the cell of each listing."""
    _, firsts, ranks = np.unique(Faces.of(cells, cells.shape[1]).slots[0], return_index=True, return_inverse=True)
    if len(firsts) < len(cells):
        notes.append(f"counted {len(cells) - len(firsts)} repeated cells once")
    return np.sort(firsts), np.argsort(np.argsort(firsts))[ranks]


def _faces(lower: list[Block], nodes: _Nodes, cells: np.ndarray, notes: list[str]) -> _Located:
    """The cells of lower dimensions. Of one that is no face of the mesh, only corners can stay in its regions."""
    by_size = defaultdict(list)
    for _, corners, places in lower:
        corners = nodes.of_point[corners]
        if corners.shape[1] > 3:
            corners, places = solids.fanned(corners).reshape(-1, 3), np.repeat(places, corners.shape[1] - 2)
        by_size[corners.shape[1]].append((corners, places))
    found = [3 * (np.empty(0, int),)]
    strays = 0
    for size in (3, 2, 1):
        if not by_size[size]:
            continue
        corners, places = map(np.concatenate, zip(*by_size[size], strict=True))
        in_mesh = (corners >= 0).all(axis=1)
        owners, bits = np.full((2, len(places)), -1)
        if in_mesh.any():
            owners[in_mesh], bits[in_mesh] = located(cells, corners[in_mesh])
        is_face = owners >= 0
        found.append((places[is_face], owners[is_face], bits[is_face]))
        if size > 1:
            strays += len(np.setdiff1d(places[~is_face], places[is_face]))
            by_size[1].append((corners[~is_face].reshape(-1, 1), np.repeat(places[~is_face], size)))
    if strays:
        notes.append(f"left out {strays} cells of a lower dimension, which bound no cell")
    return _Located(*map(np.concatenate, zip(*found, strict=True)))


def _add_written_regions(contents: Contents, top: list[Block]) -> None:
    """Those that `write_mesh` keeps in fields."""
    for name, values in fields.regions_in(contents.node_fields, fields.NODES).items():
        contents.node_sets[name] = [np.flatnonzero(values)]
    for name, values in fields.regions_in(contents.cell_fields, fields.CELLS).items():
        contents.cell_sets[name] = [np.flatnonzero(values)]
    for name, values in fields.regions_in(contents.cell_fields, fields.FACES).items():
        for kind, corners, places in top:
            if corners.shape[1] != kind.dimension + 1:
                raise InputError(f"its field of the faces of {name!r} is for simplices, and it has other cells.")
            for faces in marked_faces(corners, values[places].astype(int)):
                simplex = (Kind.POINT, Kind.SEGMENT, Kind.TRIANGLE)[faces.shape[1] - 1]
                contents.cell_sets[name].append(contents.add(simplex, faces))


def _in_their_space(points: np.ndarray, dimension: int) -> np.ndarray:
    """Most formats give a flat mesh a last coordinate of zero."""
    return points[:, : max(dimension, 1 + np.flatnonzero(points.any(axis=0)).max(initial=0))]


def assembled(contents: Contents, merge: bool | None) -> Mesh:
    """It adds to the notes of the contents."""
    notes = contents.notes
    dimension = contents.dimension
    if not dimension:
        raise InputError("it has no segments, faces or solid cells.")
    if contents.higher_order:
        notes.append(f"took the corners of {contents.higher_order} cells of a higher order")
    top = [block for block in contents.blocks if block.kind.dimension == dimension]
    _add_written_regions(contents, top)
    nodes, listed, places = _simplices(_corner_nodes(contents, top, merge), top, notes)
    firsts, cell_of_listing = _distinct(listed, notes)
    cells = listed[firsts]
    faces = _faces([block for block in contents.blocks if block.kind.dimension < dimension], nodes, cells, notes)
    size = len(nodes.points)
    count = len(contents.node_sets | contents.cell_sets)
    if count * (size + len(cells)) > MAX_MASK_BYTES:
        raise InputError(f"the masks of its {count:,} regions would take over {MAX_MASK_BYTES:,} bytes.")

    # A set of nodes decides the mask of its name: Abaqus gives that name to the cells beside it too.
    regions, cell_regions, face_marks = {}, {}, {}
    for name, pieces in contents.node_sets.items():
        regions[name] = np.isin(np.arange(size), nodes.of_point[joined(pieces)])
    written = fields.regions_in(contents.cell_fields, fields.CELLS)
    for name, pieces in contents.cell_sets.items():
        member = np.zeros(contents.num_cells, bool)
        member[joined(pieces)] = True
        inside = np.bincount(cell_of_listing[member[places]], minlength=len(cells)) > 0
        if inside.any() or name in written:
            cell_regions[name] = inside
        chosen = member[faces.places]
        if chosen.any():
            face_marks[name] = marks_at(faces.owners[chosen], faces.bits[chosen], len(cells))
        if name not in regions:
            regions[name] = nodes_of(cells, size, cell_regions.get(name), face_marks.get(name))
    weights = contents.cell_fields[fields.WEIGHTS][places[firsts]] if fields.WEIGHTS in contents.cell_fields else None
    mesh = Mesh(_in_their_space(nodes.points, dimension), cells, weights, regions, cell_regions=cell_regions)
    return mesh._changed(_face_marks=face_marks)
