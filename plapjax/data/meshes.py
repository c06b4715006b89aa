"""Read and write meshes, through meshio."""

import codecs
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plapjax._tracing import to_host
from plapjax.data.formats import meshio_process
from plapjax.data.points import equal_rows
from plapjax.data.read import naming
from plapjax.data.source import Source
from plapjax.data.write import check_destination, write_files
from plapjax.errors import InputError, check_choice
from plapjax.operators.description import Description
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.meshes.shapes import Shape, without_unused
from plapjax.operators.weights import real_array

GRAPHICS_SUFFIXES = (".stl", ".ply", ".obj", ".off")
MESH_SUFFIXES = (".msh", ".vtu", ".vtk", ".mesh", ".meshb", ".inp", ".bdf", ".nas", ".vol", ".su2", *GRAPHICS_SUFFIXES)
WRITTEN = {".vtu": "vtu", ".vtk": "vtk42", ".msh": "gmsh22"}
MAX_MESH_BYTES = 2**28
# What meshio may spend: at the least, and for each byte of the file.
SECONDS, SECONDS_PER_BYTE = 10.0, 3e-6
MEMORY, MEMORY_PER_BYTE = 2**31, 50
# For each kind of cell, its dimension and its corners, which come first among its nodes.
_KINDS = {"vertex": (0, 1), "line": (1, 2), "triangle": (2, 3), "quad": (2, 4), "polygon": (2, 0), "tetra": (3, 4)}


class _Block(NamedTuple):
    kind: str
    nodes: np.ndarray

    @property
    def family(self) -> str:
        return self.kind.rstrip("0123456789")

    @property
    def dimension(self) -> int:
        return _KINDS.get(self.family, (3, 0))[0]


def _parsed(source: Source) -> tuple[np.ndarray, list[_Block], dict[str, np.ndarray]]:
    """In a process of its own: on a bad file, meshio can print, exit, loop for ever or ask for any amount of memory."""
    check_choice("suffix", source.suffix, MESH_SUFFIXES)
    data = source.data
    if b"\0" not in data or data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        is_binary = re.search(rb"(?i)format binary|\nBINARY|\$MeshFormat\s+\S+ 1|encoding=.raw", data)
        data = data if is_binary else source.utf8()
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"mesh{source.suffix}")
        file.write_bytes(data)
        arrays = Path(folder, "arrays.npz")
        limit = str(MEMORY + MEMORY_PER_BYTE * len(data))
        command = [sys.executable, "-P", meshio_process.__file__, str(file), str(arrays), limit]
        seconds = SECONDS + SECONDS_PER_BYTE * len(data)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
        try:
            finished = subprocess.run(command, capture_output=True, timeout=seconds, env=environment)
        except subprocess.TimeoutExpired:
            raise InputError(f"meshio did not finish it in {seconds:.0f} s. It may be cut short.") from None
        if finished.returncode or not arrays.exists():
            said = (finished.stdout + finished.stderr).decode(errors="replace").replace(str(file), "it")
            raise InputError(f"meshio cannot read this as a {source.suffix} file: {' '.join(said.split())[-300:]}")
        with np.load(arrays) as stored:
            index = json.loads(str(stored["index"]))
            blocks = [_Block(kind, stored[f"cells_{at}"]) for at, kind in enumerate(index["types"])]
            regions = {name: stored[f"region_{at}"] for at, name in enumerate(index["regions"])}
            return stored["points"], [block for block in blocks if block.nodes.size], regions


def _split(points: np.ndarray, quads: np.ndarray) -> np.ndarray:
    """Along the diagonal from the first corner, unless that runs outside a dented quadrilateral."""
    one, diagonal, other = (points[quads[:, at]] - points[quads[:, 0]] for at in (1, 2, 3))

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return (left * right).sum(axis=1)

    inside = dot(one, diagonal) * dot(other, diagonal) > dot(one, other) * dot(diagonal, diagonal)
    turned = np.where(inside[:, None], quads, np.roll(quads, 1, axis=1))
    return turned[:, [(0, 1, 2), (0, 2, 3)]].reshape(-1, 3)


def _simplices(points: np.ndarray, blocks: list[_Block], notes: list[str]) -> np.ndarray:
    """Those of the highest dimension. Lower cells only name parts of the mesh."""
    dimension = max((block.dimension for block in blocks), default=0)
    if not dimension:
        raise InputError("it has no segments, triangles, quadrilaterals or tetrahedra.")
    cells = []
    for block in blocks:
        if block.dimension < dimension:
            continue
        corners = _KINDS.get(block.family, (3, 0))[1]
        if not corners or block.nodes.ndim != 2 or block.nodes.shape[1] < corners:
            raise InputError(f"it has cells of the type {block.kind}. Export it as triangles or tetrahedra.")
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise InputError(f"a cell names a point that is not among its {len(points)}.")
        if block.nodes.shape[1] > corners:
            notes.append(f"took the corners of {len(block.nodes)} cells of the higher order {block.kind}")
        nodes = block.nodes[:, :corners]
        if block.family == "quad":
            notes.append(f"split {len(nodes)} quadrilaterals into triangles")
            nodes = _split(points, nodes)
        cells.append(nodes)
    return np.concatenate(cells)


def _with_repeats_handled(shape: Shape, merge: bool, notes: list[str]) -> Shape:
    firsts, twins = equal_rows(shape.points)
    repeats = len(twins) - len(firsts)
    if not repeats:
        return shape
    if not merge:
        notes.append(f"kept {repeats} repeated points apart, since they may be a crack; merge=True joins them")
        return shape
    notes.append(f"merged {repeats} repeated points; merge=False keeps them apart")
    regions = {name: np.bincount(twins, mask) > 0 for name, mask in shape.regions.items()}
    return Shape(shape.points[firsts], twins[shape.cells], regions)


def _without_repeated_cells(shape: Shape, notes: list[str]) -> Shape:
    """Gmsh lists a cell once for each physical group that it is in."""
    firsts = np.sort(np.unique(np.sort(shape.cells, axis=1), axis=0, return_index=True)[1])
    if len(firsts) < len(shape.cells):
        notes.append(f"counted {len(shape.cells) - len(firsts)} repeated cells once")
    return shape._replace(cells=shape.cells[firsts])


def read_mesh(path: str | os.PathLike, *, merge: bool | None = None, max_bytes: int = MAX_MESH_BYTES) -> Mesh:
    """Read a mesh, which may be gzipped. `notes` says what was changed.

    Physical groups and named sets become `regions`. Quadrilaterals are split, cells of a higher order keep their
    corners, and unused points are dropped.

    Args:
        path: of Gmsh, VTK, Medit, Abaqus, Nastran, Netgen or SU2; or STL, PLY, OBJ or OFF. The suffix says which.
        merge: whether points that are equal become one. By default they do in the last four formats. In the others
            they may be a crack, and stay apart.
        max_bytes: a limit on the size after unpacking.

    Example:
        >>> _ = Path("tile.off").write_text("OFF\\n3 1 0\\n0 0 0\\n1 0 0\\n0 1 0\\n3 0 1 2\\n")
        >>> pl.read_mesh("tile.off")
        Mesh(nodes=3, triangles=1, regions=[])
    """
    with naming(path):
        source = Source(Path(path), max_bytes=max_bytes)
        points, blocks, named = _parsed(source)
        if points.ndim != 2 or not points.size:
            raise InputError("it has no points.")
        notes = source.notes
        cells = _simplices(points, blocks, notes)
        if source.suffix == ".stl" and merge is False:  # meshio has merged them
            points = points[cells.ravel()]
            cells = np.arange(cells.size).reshape(cells.shape)
        regions = {name: np.isin(np.arange(len(points)), nodes) for name, nodes in named.items()}
        shape = without_unused(Shape(points, cells, regions))
        if len(shape.points) < len(points):
            notes.append(f"dropped {len(points) - len(shape.points)} points that are the corner of no cell")
        shape = _with_repeats_handled(shape, source.suffix in GRAPHICS_SUFFIXES if merge is None else merge, notes)
        shape = _without_repeated_cells(shape, notes)
        # Most formats give a flat mesh a last coordinate of zero.
        space = max(cells.shape[1] - 1, *(at + 1 for at, column in enumerate(shape.points.T) if column.any() or not at))
        mesh = Mesh._of(shape._replace(points=shape.points[:, :space]))
    return mesh._changed(_description=Description(None, tuple(notes)) if notes else None)


def mesh_bytes(mesh: Mesh, fields: Mapping[str, Any], suffix: str) -> bytes:
    import meshio

    check_choice("suffix", suffix, WRITTEN)
    mesh = to_host(mesh)
    if mesh.points.shape[1] > 3:
        raise InputError(f"These formats hold three coordinates, and the points have {mesh.points.shape[1]}.")
    on_nodes = {
        meshio_process.REGION_PREFIX + re.sub(r"[^\w.-]", "_", name): 1.0 * mask for name, mask in mesh.regions.items()
    }
    on_cells: dict[str, list[np.ndarray]] = {}
    for name, given in fields.items():
        if not re.fullmatch(r"[\w.-]+", str(name)):
            raise InputError(f"The name of a field may hold letters, digits, '_', '-' and '.', but not {name!r}.")
        values = real_array(given, f"The entries of {name}")
        if values.ndim not in (1, 2) or len(values) not in (mesh.num_nodes, mesh.num_cells):
            raise InputError(f"{name} has shape {values.shape}, for {mesh.num_nodes} nodes and {mesh.num_cells} cells.")
        columns = (
            {str(name): values} if values.ndim == 1 else {f"{name}{at}": each for at, each in enumerate(values.T, 1)}
        )
        if len(values) == mesh.num_nodes:
            on_nodes |= columns
        else:
            on_cells |= {key: [each] for key, each in columns.items()}
    if suffix == ".msh":
        on_cells |= {f"gmsh:{tag}": [np.zeros(mesh.num_cells, int)] for tag in ("physical", "geometrical")}
    points = np.pad(np.asarray(mesh.points, float), ((0, 0), (0, 3 - mesh.points.shape[1])))
    cells = [(("line", "triangle", "tetra")[mesh.dimension - 1], mesh.cells)]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"mesh{suffix}")
        meshio.Mesh(points, cells, on_nodes, on_cells).write(file, WRITTEN[suffix])
        return file.read_bytes()


def write_mesh(
    mesh: Mesh, path: str | os.PathLike, fields: Mapping[str, Any] | None = None, *, overwrite: bool = False
) -> None:
    """Write a mesh with its fields, for ParaView or Gmsh. Each region becomes a field that `read_mesh` knows again.

    Args:
        mesh: a `Mesh`.
        path: ending in .vtu, .vtk or .msh.
        fields: from names to arrays on the nodes or on the cells. Several columns get the name with 1, 2, ... after it.
        overwrite: replace a file that is there.

    Example:
        >>> mesh = pl.Mesh.disc(3)
        >>> pl.write_mesh(mesh, "disc.vtu", {"x": mesh.points[:, 0]})
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"write_mesh takes a Mesh, not {type(mesh).__name__}. For a graph use write_graph.")
    path = Path(path)
    check_destination(path.parent, [path.name], overwrite)
    write_files(path.parent, {path.name: mesh_bytes(mesh, fields or {}, path.suffix.lower())})
