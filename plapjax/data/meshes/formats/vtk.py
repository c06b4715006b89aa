"""VTK's legacy and XML files, through VTK itself."""

import re
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from plapjax.data.meshes.contents import Contents, Kind
from plapjax.data.meshes.fields import is_own
from plapjax.errors import InputError

POLY_VERTEX, POLY_LINE, STRIP, PIXEL, VOXEL = 2, 4, 6, 8, 11
_NUMBERS = {
    Kind.POINT: (1, POLY_VERTEX),
    Kind.SEGMENT: (3, POLY_LINE, 21, 35, 68, 75),
    Kind.TRIANGLE: (5, STRIP, 22, 34, 69, 76),
    Kind.QUADRILATERAL: (9, PIXEL, 23, 28, 30, 70, 77),
    Kind.POLYGON: (7,),
    Kind.TETRAHEDRON: (10, 24, 71, 78),
    Kind.HEXAHEDRON: (12, VOXEL, 25, 29, 33, 72, 79),
    Kind.PRISM: (13, 26, 31, 32, 73, 80),
    Kind.PYRAMID: (14, 27, 37, 74, 81),
}
KINDS = {number: kind for kind, numbers in _NUMBERS.items() for number in numbers}
_LABELS = ("CellEntityIds", "gmsh:physical", "medit:ref")  # as Gmsh and meshio export groups
_ABSENT = 1 | 8 | 32  # the flags of a ghost cell that is a duplicate, refined or hidden
BYTES_PER_ENTRY = 4


def _output(reader: Any, data: bytes) -> Any:
    """VTK raises nothing. It reports a fault in a window, and goes on with what it has."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import VTK_CHAR, vtkOutputWindow, vtkStringOutputWindow

    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    reader.ReadFromInputStringOn()
    reader.SetInputArray(numpy_to_vtk(np.frombuffer(data, np.int8), deep=True, array_type=VTK_CHAR))
    reader.Update()
    said = window.GetOutput()
    if said:
        cause = re.sub(r"^.*\n(vtk\w+ \(\w+\): )?", "", str(said)).partition("\n")[0]
        raise InputError(f"it is damaged, or is not a VTK file of this suffix. VTK says: {cause[:200]}")
    return reader.GetOutputDataObject(0)


def _arrays(attributes: Any) -> dict[str, np.ndarray]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = filter(None, map(attributes.GetArray, range(attributes.GetNumberOfArrays())))
    wanted = (each for each in arrays if is_own(str(each.GetName())) or each.GetName() in (*_LABELS, "vtkGhostType"))
    return {each.GetName(): vtk_to_numpy(each).copy() for each in wanted if each.GetNumberOfComponents() == 1}


def _add_cells(contents: Contents, cell_type: int, nodes: np.ndarray, places: np.ndarray) -> None:
    from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities

    if cell_type not in KINDS:
        name = vtkCellTypeUtilities.GetTypeAsString(cell_type)
        raise InputError(f"it has cells of VTK's type {cell_type} ({name}). Tetrahedralize it, as ParaView can.")
    kind = KINDS[cell_type]
    if cell_type in (PIXEL, VOXEL):
        nodes = nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][: kind.corners]]
    if cell_type in (POLY_VERTEX, POLY_LINE, STRIP):
        pieces = sliding_window_view(nodes, kind.corners or 0, axis=1)
        nodes, places = np.concatenate(pieces), np.repeat(places, pieces.shape[1])
    contents.add(kind, nodes, places)


def _contents(dataset: Any, max_bytes: int) -> Contents:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if dataset is None or not dataset.GetNumberOfPoints() or not dataset.GetNumberOfCells():
        raise InputError("it has no points or no cells.")
    # A compressed or structured grid can stand for any number of cells.
    if BYTES_PER_ENTRY * (3 * dataset.GetNumberOfPoints() + 4 * dataset.GetNumberOfCells()) > max_bytes:
        raise InputError(
            f"its cells expand to over the limit of {max_bytes:,} bytes. If that is right, raise max_bytes."
        )
    grid = dataset
    if not dataset.IsA("vtkUnstructuredGrid"):
        listing = vtkAppendFilter()
        listing.SetOutputPointsPrecision(listing.DOUBLE_PRECISION)
        listing.AddInputData(dataset)
        listing.Update()
        grid = listing.GetOutput()
    contents = Contents(node_fields=_arrays(grid.GetPointData()), cell_fields=_arrays(grid.GetCellData()))
    contents.set_points(vtk_to_numpy(grid.GetPoints().GetData()).copy())
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(int)
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    types = vtk_to_numpy(grid.GetCellTypes()).astype(int)
    places = contents.new_places(len(types))
    ghosts = contents.cell_fields.get("vtkGhostType", 0 * types).astype(int)
    present = places[(types != 0) & (ghosts & _ABSENT == 0)]
    keys = (256 * np.diff(offsets) + types)[present]
    for key in np.unique(keys).tolist():
        size, cell_type = divmod(key, 256)
        alike = present[keys == key]
        _add_cells(contents, cell_type, nodes[offsets[alike, None] + np.arange(size)], alike)
    for name in _LABELS:
        if name in contents.cell_fields:
            contents.label(present, contents.cell_fields[name][present].clip(min=0))
    return contents


def read_legacy(data: bytes, max_bytes: int) -> Contents:
    from vtkmodules.vtkIOLegacy import vtkDataSetReader

    reader = vtkDataSetReader()
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    return _contents(_output(reader, data), max_bytes)


def read_xml(data: bytes, max_bytes: int) -> Contents:
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    reader = vtkXMLUnstructuredGridReader()
    contents = _contents(_output(reader, data), max_bytes)
    if reader.GetNumberOfPieces() > 1:
        contents.seam = f"{reader.GetNumberOfPieces()} pieces"
    return contents
