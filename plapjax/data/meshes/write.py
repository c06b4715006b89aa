"""Write a mesh with its fields."""

import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax._tracing import to_host
from plapjax.data.meshes import fields as own
from plapjax.data.write import check_destination, write_files
from plapjax.errors import InputError, check_choice
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.weights import real_array

WRITTEN = (".vtu", ".vtk", ".msh")
LONGEST_LEGACY_NAME = 255  # once VTK has escaped it
Fields = Mapping[str, Any]


class _Grid(NamedTuple):
    points: Float[np.ndarray, "nodes 3"]
    cells: Int[np.ndarray, "cells corners"]
    on_nodes: dict[str, np.ndarray]
    on_cells: dict[str, np.ndarray]


def _add_field(columns: dict[str, np.ndarray], name: str, given: Any, size: int, of: str) -> None:
    if not re.fullmatch(r"[\w.-]+", str(name)):
        raise InputError(f"The name of a field may hold letters, digits, '_', '-' and '.', but not {name!r}.")
    values = real_array(given, f"The entries of {name}")
    if values.ndim not in (1, 2) or len(values) != size:
        raise InputError(f"{name} has shape {values.shape}, for {of}.")
    new = {str(name): values} if values.ndim == 1 else {f"{name}{at}": each for at, each in enumerate(values.T, 1)}
    for key in new.keys() & columns.keys():
        raise InputError(f"Two fields would have the name {key}.")
    columns |= new


def _grid(mesh: Mesh, fields: Fields, node_fields: Fields, cell_fields: Fields) -> _Grid:
    names = list(mesh.regions)  # a pytree forgets their order
    mesh = to_host(mesh)
    space = mesh.points.shape[1]
    if space > 3:
        raise InputError(f"These formats hold three coordinates, and the points have {space}.")
    on_nodes = {own.field_name(own.NODES, name): np.asarray(mesh.regions[name]) for name in names}
    on_cells = {own.field_name(own.CELLS, name): np.asarray(each) for name, each in mesh.cell_regions.items()}
    on_cells |= {own.field_name(own.FACES, name): np.asarray(each) for name, each in mesh._face_marks.items()}
    if (mesh.weights != 1).any():
        on_cells[own.WEIGHTS] = np.asarray(mesh.weights)
    sizes = f"{mesh.num_nodes} nodes and {mesh.num_cells} cells"
    for name, given in fields.items():
        if mesh.num_nodes == mesh.num_cells:
            raise InputError(
                f"The mesh has {sizes}, so {name} may lie on either. Pass it in node_fields or cell_fields."
            )
        if np.shape(given)[:1] == (mesh.num_cells,):
            _add_field(on_cells, name, given, mesh.num_cells, sizes)
        else:
            _add_field(on_nodes, name, given, mesh.num_nodes, sizes)
    for name, given in node_fields.items():
        _add_field(on_nodes, name, given, mesh.num_nodes, f"{mesh.num_nodes} nodes")
    for name, given in cell_fields.items():
        _add_field(on_cells, name, given, mesh.num_cells, f"{mesh.num_cells} cells")
    points = np.pad(np.asarray(mesh.points, float), ((0, 0), (0, 3 - space)))
    return _Grid(points, np.asarray(mesh.cells, np.int64), on_nodes, on_cells)


def _vtk_bytes(grid: _Grid, is_legacy: bool) -> bytes:
    from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import VTK_LINE, VTK_TETRA, VTK_TRIANGLE, vtkCellArray, vtkUnstructuredGrid
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    corners = grid.cells.shape[1]
    points = vtkPoints()
    points.SetData(numpy_to_vtk(grid.points, deep=True))
    cells = vtkCellArray()
    cells.SetData(corners, numpy_to_vtkIdTypeArray(grid.cells.ravel(), deep=True))
    dataset = vtkUnstructuredGrid()
    dataset.SetPoints(points)
    dataset.SetCells((VTK_LINE, VTK_TRIANGLE, VTK_TETRA)[corners - 2], cells)
    for attributes, columns in ((dataset.GetPointData(), grid.on_nodes), (dataset.GetCellData(), grid.on_cells)):
        for name, values in columns.items():
            if is_legacy and len(re.sub(rb"[%\x80-\xff]", b"%00", name.encode())) > LONGEST_LEGACY_NAME:
                raise InputError(f"The name {name} is too long for a .vtk file. Write a .vtu file.")
            array = numpy_to_vtk(np.ascontiguousarray(values, float), deep=True)
            array.SetName(name)
            attributes.AddArray(array)
    writer: Any = vtkUnstructuredGridWriter() if is_legacy else vtkXMLUnstructuredGridWriter()
    if is_legacy:
        writer.SetFileVersion(writer.VTK_LEGACY_READER_VERSION_4_2)  # more programs read it than 5.1
        writer.SetFileTypeToBinary()
    else:
        writer.SetDataModeToBinary()
    writer.SetInputData(dataset)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "mesh")
        writer.SetFileName(str(file))
        if not writer.Write():
            raise OSError(f"VTK could not write {file}.")
        return file.read_bytes()


def _numbered(rows: np.ndarray) -> list[str]:
    return [" ".join(map(repr, [number, *row])) for number, row in enumerate(rows.tolist(), 1)]


def _gmsh_bytes(grid: _Grid) -> bytes:
    """Format 2.2, in which each element has its type, and two labels: no physical group, and the first entity."""
    count, corners = grid.cells.shape
    heads = np.tile([(1, 2, 4)[corners - 2], 2, 0, 1], (count, 1))
    sections: list[tuple[str, list[Any]]] = [
        ("MeshFormat", ["2.2 0 8"]),
        ("Nodes", [len(grid.points), *_numbered(grid.points)]),
        ("Elements", [count, *_numbered(np.hstack([heads, grid.cells + 1]))]),
    ]
    for section, columns in (("NodeData", grid.on_nodes), ("ElementData", grid.on_cells)):
        for name, values in columns.items():
            # One name, one time, and three integers: the step, the components and the count.
            tags = [1, f'"{name}"', 1, 0.0, 3, 0, 1, len(values)]
            sections.append((section, [*tags, *_numbered(1.0 * values[:, None])]))
    return "".join(f"{line}\n" for name, lines in sections for line in (f"${name}", *lines, f"$End{name}")).encode()


def mesh_bytes(
    mesh: Mesh,
    suffix: str,
    fields: Fields | None = None,
    node_fields: Fields | None = None,
    cell_fields: Fields | None = None,
) -> bytes:
    check_choice("suffix", suffix, WRITTEN)
    grid = _grid(mesh, fields or {}, node_fields or {}, cell_fields or {})
    return _gmsh_bytes(grid) if suffix == ".msh" else _vtk_bytes(grid, is_legacy=suffix == ".vtk")


def write_mesh(
    mesh: Mesh,
    path: str | os.PathLike,
    fields: Fields | None = None,
    *,
    node_fields: Fields | None = None,
    cell_fields: Fields | None = None,
    overwrite: bool = False,
) -> None:
    """Write a mesh with its fields, for ParaView or Gmsh. `read_mesh` gets its coefficients and its regions back.

    Args:
        mesh: a `Mesh`.
        path: ending in .vtu, .vtk or .msh.
        fields: from names to arrays on the nodes or on the cells. Several columns get the name with 1, 2, ... after it.
        node_fields, cell_fields: likewise, and needed only if the mesh has as many cells as nodes.
        overwrite: replace a file that is there.

    Example:
        >>> mesh = pl.Mesh.disc(3)
        >>> pl.write_mesh(mesh, "disc.vtu", {"x": mesh.points[:, 0]})
    """
    if not isinstance(mesh, Mesh):
        raise InputError(f"write_mesh takes a Mesh, not {type(mesh).__name__}. For a graph use write_graph.")
    path = Path(path)
    check_destination(path.parent, [path.name], overwrite)
    write_files(path.parent, {path.name: mesh_bytes(mesh, path.suffix.lower(), fields, node_fields, cell_fields)})
