"""Each construct of each mesh format is read rightly, or refused by its name."""

import struct
from pathlib import Path

import meshio
import numpy as np
import pytest
from helpers import assert_close, assert_same

import plapjax as pl

FILES = sorted((Path(__file__).parent / "mesh_files").glob("*.gz"))
CORNERS = "0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
OBJ = "".join(f"v {line}\n" for line in CORNERS.splitlines())
DART = [(1e8, 0, 0), (1e8 + 1, 0.5, 0), (1e8 + 2, 0, 0), (1e8 + 1, 2, 0), (1e8 + 3, 2, 0)]  # 1.5, and a triangle of 2
DART_LINES = "".join(f"{x!r} {y} {z}\n" for x, y, z in DART)
PLY = "ply\nformat {} 1.0\nelement vertex 5\nproperty double x\nproperty double y\nproperty float64 z\nelement face 2\n"
PLY += "property list uchar int vertex_indices\nproperty uchar red\nend_header\n"
NODES = "*Node\n1,0.,0.\n2,1.,0.\n3,1.,1.\n4,0.,1.\n5,2.,0.\n6,2.,1.\n"
LEFT, RIGHT = "*Element, type=CPS3\n1,1,2,3\n2,1,3,4\n", "*Element, type=DC2D4, elset=Right\n3,2,5,6,3\n"
INP = NODES + LEFT + RIGHT
PART = f"*Part, name=A\n{NODES}{LEFT}*Nset, nset=Edge\n1,4\n*End Part\n"
GMSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
GMSH += "$Elements\n3\n1 1 2 1 1 4 1\n2 1 2 1 2 2 3\n3 3 2 9 1 1 2 3 4\n$EndElements\n"
PERIODIC = "$Periodic\n1\n1 2 1\n2\n2 1\n3 4\n$EndPeriodic\n"
BDF = "GRID,1,,0.,0.\nGRID,2,,.1+1\nGRID\t3\t\t\t20.-1\nCTRIA3,1,7,1,2,3\n"
MEDIT = "MeshVersionFormatted 2 Dimension 2 # flat\nVertices 3\n0 0 0\n1 0 4\n0 1 0\nTriangles 1 1 2 3 1\n"
SU2 = "NDIME= 2\nNPOIN= 3 3\n0 0\n1 0\n0 1 % last\nNELEM=1\n5 0 1 2\n"
VOL = "mesh3d\ndimension\n2\nsurfaceelements\n1\n2 1 0 0 3 1 2 3\npoints\n3\n0 0 0\n1 0 0\n0 1 0\n"
VTK = "# vtk DataFile Version 3.0\nx\nASCII\nDATASET "


def solid(name, left):
    corners = "".join(f"vertex {left + x} {y} 0\n" for x, y in [(0, 0), (1, 0), (0, 1)])
    return f"solid {name}\nfacet normal 0 0 1\nouter loop\n{corners}endloop\nendfacet\nendsolid\n"


def piece(left, types="5 5", ghosts="0 0"):
    def array(kind, attribute, text):
        return f'<DataArray type="{kind}" {attribute} format="ascii">{text}</DataArray>'

    points = array("Float64", 'NumberOfComponents="3"', f"{left} 0 0 {left + 1} 0 0 {left + 1} 1 0 {left} 1 0")
    cells = array("Int32", 'Name="connectivity"', "0 1 2 0 2 3") + array("Int32", 'Name="offsets"', "3 6")
    cells += array("UInt8", 'Name="types"', types)
    flags = array("UInt8", 'Name="vtkGhostType"', ghosts)
    inner = f"<CellData>{flags}</CellData><Points>{points}</Points><Cells>{cells}</Cells>"
    return f'<Piece NumberOfPoints="4" NumberOfCells="2">{inner}</Piece>'


def vtu(pieces):
    return f'<VTKFile type="UnstructuredGrid" version="2.0"><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>'


def assembly(*positions, rest=""):
    instances = (f"*Instance, name=A-{at}, part=a\n{lines}*End Instance\n" for at, lines in enumerate(positions, 1))
    return f"{PART}*Assembly, name=All\n{''.join(instances)}{rest}*End Assembly\n"


def places(mesh, name):
    return sorted(map(tuple, mesh.points[mesh.regions[name]].tolist()))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_what_other_programs_wrote(read_in_process, file):
    """The rim has its true size only if split cells agree on their common faces."""
    coarse = read_in_process(file)
    is_block = file.name.startswith("block")
    by_number = {
        ".bdf": ("surface_28", "volume_1") if is_block else ("curve_6", "surface_1"),
        ".mesh": ("curve_6", "surface_1"),
        ".su2": ("left", None),
    } | dict.fromkeys((".vtk", ".vtu"), ("surface_1", "volume_1") if is_block else ("curve_1", "surface_1"))
    left, steel = by_number.get(file.suffixes[-2], ("left", "steel"))
    for mesh in (coarse, coarse.refined()):
        assert_close(mesh.cell_volumes.sum(), 2)
        assert_close(mesh.node_volumes @ mesh.surface_density(), 10 if is_block else 6)
        assert_same(mesh.regions[left], abs(mesh.points[:, 0]) < 1e-9)
        assert_close(mesh.node_volumes @ mesh.surface_density(left), 1)
        if steel:
            assert_same(mesh.cell_regions[steel], mesh.points[mesh.cells, 0].mean(axis=1) < 1)
        if "both walls" in mesh.regions:
            assert_same(mesh.regions["both walls"], abs(mesh.points[:, 0] - 1) > 1 - 1e-9)


SIZES = {
    "colours.obj": (OBJ.replace(" 0\n", " 0 0.9 0.1 0.4\n") + "f 1 2 3\nf 1 3 4\n", 1, 4),
    "seam.obj": (OBJ + "vt 0 0\nvt 1 0\nvn 0 0 1\nf 1/1/1 2/2/1 3/1/1\nf 1//1 3//1 4//1\n", 1, 4),
    "from_the_end.obj": (OBJ + "f -4 -3 -2\nv 2 0 0\nf -4 -1 \\\n -3\n", 1, 4),
    "collapsed.obj": (OBJ + "v 1 1 0\nf 1 2 3 5\nf 1 5 4\nf 1 3 5\n", 1, 4),
    "curve.obj": (OBJ + "l 1 2 3 4\n", 3, 4),
    "latin_comment.obj": (b"# 20 \xb0C \\\n" + OBJ.encode() + b"f 1 2 3 4\n", 1, 4),
    "dart.off": ("OFF 5 2 0\n" + DART_LINES + "4 0 1 2 3 255 0 0\n3 2 4 3\n", 3.5, 5),
    "colours.off": ("# a\nCOFF\n\n4 1\n" + CORNERS.replace("\n", " 9 9 9 255\n") + "4 0 1 2 3", 1, 4),
    "homogeneous.off": ("4OFF\n4 1 0\n" + CORNERS.replace("\n", " 0.5\n") + "4 0 1 2 3\n", 4, 4),
    "dart.ply": (PLY.format("ascii") + DART_LINES + "4 0 1 2 3 9\n3 2 4 3 9\n", 3.5, 5),
    "big_endian.ply": (
        PLY.format("binary_big_endian").encode()
        + np.array(DART, ">f8").tobytes()
        + struct.pack(">B4iBB3iB", 4, 0, 1, 2, 3, 9, 3, 2, 4, 3, 9),
        3.5,
        5,
    ),
    "strips.ply": (
        PLY.format("ascii").replace("face 2", "tristrips 1") + DART_LINES + "8 0 1 3 2 -1 2 4 3 9\n",
        3.5,
        5,
    ),
    "solids.stl": (solid("a", 0) + solid("b", 1), 1, 5),
    "polydata.vtk": (VTK + f"POLYDATA\nPOINTS 5 double\n{DART_LINES}POLYGONS 2 9\n4 0 1 2 3\n3 2 4 3\n", 3.5, 5),
    "strip.vtk": (VTK + f"POLYDATA\nPOINTS 4 float\n{CORNERS}TRIANGLE_STRIPS 1 5\n4 0 1 3 2\n", 1, 4),
    "voxels.vtk": (VTK + "STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 2 3\n", 12, 12),
    "lagrange.vtu": (vtu(piece(0, "69 69")), 1, 4),
    "pieces_apart.vtu": (vtu(piece(0) + piece(3)), 2, 8),
    "ghost.vtu": (vtu(piece(0, ghosts="0 1")), 0.5, 3),
    "comment.inp": (NODES + LEFT + "** the right half\n3,2,5,6\n4,2,\n6,3\n", 2, 6),
    "rod.inp": ("*Node\n1,0.\n2,.3\n3,1.\n*Element,\n type=T2D3\n1,1,2,3\n*Element, type=MASS\n2,1\n", 1, 2),
    "unused_part.inp": (PART.replace("=A", "=B") + assembly(""), 1, 4),
    "reals.bdf": ("SOL 101\nCEND\nBEGIN BULK\n$ a\n" + BDF + "ENDDATA\nGRID,1,,5.\n", 1, 3),
    "returns.bdf": (("CEND\nBEGIN BULK\n" + BDF).replace("\n", "\r"), 1, 3),
    "one_line.mesh": (MEDIT, 0.5, 3),
    "points_first.su2": (SU2, 0.5, 3),
    "close_surfaces.vol": (VOL + "identifications\n1\n1 2 1\nidentificationtypes\n1\n3\n", 0.5, 3),
    "no_periodic_pairs.msh": (GMSH + "$Periodic\n0\n$EndPeriodic\n", 1, 4),
}
REFUSALS = {
    "free_form.obj": (OBJ + "surf 0 1 0 1 1 2 3 4\n", "free-form"),
    "hanging.obj": (OBJ + "v 1 .3 0\nv 2 0 0\nf 1 2 3 4\nf 2 6 5\nf 5 6 3\n", "1 hanging nodes.*merge="),
    "hanging.vtk": (
        VTK + "UNSTRUCTURED_GRID\nPOINTS 6 float\n0 0 0 2 0 0 0 2 0 0 0 1 0 0 -1 1 0 0\n"
        "CELLS 3 15\n4 0 1 2 3\n4 0 5 2 4\n4 5 1 2 4\nCELL_TYPES 3\n10 10 10\n",
        "1 hanging nodes",
    ),
    "zero.obj": (OBJ + "f 0 1 2\n", "point 0, which is not among"),
    "binary.off": (b"OFF BINARY\n\0\0", "binary OFF"),
    "short.off": ("OFF\n4 2 0\n" + CORNERS + "3 0 1 2\n", "cut short"),
    "short.ply": (PLY.format("ascii") + DART_LINES + "4 0 1 2 3 9\n", "cut short"),
    "unlisted.ply": (SIZES["dart.ply"][0].replace("vertex_indices", "corners"), "no list vertex_indices"),
    "short.stl": (solid("a", 0) + solid("b", 1).removesuffix("endsolid\n"), "cut short"),
    "pieces.vtu": (vtu(piece(0) + piece(1)), "2 pieces.*merge=True"),
    "polyhedra.vtu": (vtu(piece(0, "15 15")), "Pentagonal"),
    "periodic.msh": (GMSH + PERIODIC, "periodic.*merge=False"),
    "freefem.msh": ("3 1 0\n0 0 1\n1 0 1\n0 1 1\n1 2 3 0\n", "FreeFEM"),
    "fluent.msh": ('(0 "grid")\n', "Fluent"),
    "first.msh": ("$NOD\n", "format 1"),
    "short.msh": (GMSH.replace("$Elements\n3", "$Elements\n4"), "declares 4 elements"),
    "twice.msh": (GMSH.replace("\n4 0 1 0", "\n3 0 1 0"), "two different points have the number 3"),
    "touching.inp": (assembly("", "1.,0.,0.\n"), "2 parts or instances.*merge=True"),
    "equation.inp": (INP + "*Equation\n2\n1,11,1.,5,11,-1.\n", "EQUATION.*periodic.*merge="),
    "rigid.bdf": (BDF + "RBE2,2,1,123,2\n", "RBE2.*merge="),
    "system.inp": ("*System\n1.,0.,0.\n" + INP, "coordinate system"),
    "polar.inp": (INP.replace("*Node", "*Node, system=C"), "coordinate system"),
    "generated.inp": (INP + "*Elgen\n1,2\n", "ELGEN"),
    "cohesive.inp": (INP.replace("DC2D4", "COH2D4"), "COH2D4"),
    "too_many_nodes.inp": (INP.replace("DC2D4", "CPS3"), "more than its 3 nodes"),
    "missing.inp": ("*Include, input=nodes.inp\n", "includes 'nodes.inp'"),
    "itself.inp": ("*Include, input=itself.inp\n", "include itself"),
    "polar.bdf": (BDF.replace("GRID,2,", "GRID,2,5"), "coordinate system 5"),
    "all_polar.bdf": (BDF + "GRDSET,,5\n", "coordinate system 5"),
    "replicated.bdf": (BDF + "=,*1,=,*1.\n", "replication"),
    "axisymmetric.bdf": (BDF + "CTRIAX6,2,1,1,2,3\n", "CTRIAX6"),
    "superelement.bdf": (BDF + "BEGIN SUPER=1\n", "superelement"),
    "unsorted.bdf": (BDF + "CHEXA,2,1,1,2,3,4,5,6,+A\n+B,7,8\n", "continuation"),
    "mfem.mesh": ("MFEM mesh v1.0\n", "MFEM"),
    "periodic.mesh": (MEDIT + "PeriodicVertices 1 1 2\n", "periodic"),
    "cubic.mesh": (MEDIT + "TrianglesP3 0\n", "TrianglesP3"),
    "zones.su2": ("NZONE= 2\n" + 2 * SU2, "zones"),
    "partition.su2": (SU2 + "NMARK=1\nMARKER_TAG= SEND_RECEIVE\nMARKER_ELEMS= 0\n", "SEND_RECEIVE"),
    "periodic.vol": (VOL + "identifications\n1\n1 2 1\nidentificationtypes\n1\n2\n", "periodic"),
}


@pytest.mark.parametrize("name", SIZES)
def test_the_shape_is_that_of_the_file(read_in_process, write, name):
    content, size, nodes = SIZES[name]
    mesh = read_in_process(write(content, name))
    assert mesh.num_nodes == nodes and mesh.points.shape[1] <= 3
    assert_close(mesh.cell_volumes.sum(), size)


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_names_the_construct(read_in_process, write, name):
    content, cause = REFUSALS[name]
    with pytest.raises(pl.InputError, match=f"{name}: .*{cause}"):
        read_in_process(write(content, name))


@pytest.mark.parametrize("name", ["pieces.vtu", "touching.inp"])
def test_merge_decides_whether_parts_are_joined(read_in_process, write, name):
    file = write(REFUSALS[name][0], name)
    assert [read_in_process(file, merge=merge).num_nodes for merge in (True, False)] == [6, 8]


def test_hanging_nodes_can_be_left_as_a_crack(read_in_process, write):
    assert "1 hanging" in read_in_process(write(REFUSALS["hanging.obj"][0], "a.obj"), merge=True).notes[-1]


def test_constraints_can_be_passed_over(read_in_process, write):
    assert "EQUATION" in read_in_process(write(REFUSALS["equation.inp"][0], "a.inp"), merge=False).notes[-1]


def test_periodic_pairs_can_be_left_apart(read_in_process, write):
    assert "periodic" in read_in_process(write(GMSH + PERIODIC, "a.msh"), merge=False).notes[-1]


def test_two_walls_stay_two_walls_when_refined(read_in_process, write):
    mesh = read_in_process(write(GMSH, "a.msh")).refined(2)
    assert_same(mesh.regions["curve_1"], np.isin(mesh.points[:, 0], (0, 1)))


def test_sets_of_abaqus(read_in_process, write):
    sets = "*Nset, nset=L\n1,4\n*NSET, NSET=Fix\nl,\n*Nset, nset=FIX, generate\n5, 9\n*Elset, elset=Fix\n2, right\n"
    sets += '*Nset, nset="a, b", elset=RIGHT\n*Surface, name=End\nRight, S2\n*Surface, name=Free\nRight,\n'
    mesh = read_in_process(write(INP + sets, "a.inp"))
    assert places(mesh, "Fix") == [(0, 0), (0, 1), (2, 0), (2, 1)]  # and not those of the cells of that name
    assert mesh.cell_regions["Fix"].tolist() == [False, True, True, True]
    assert places(mesh, "a, b") == places(mesh, "Right") == [(1, 0), (1, 1), (2, 0), (2, 1)]
    assert places(mesh.refined(), "End") == [(2, 0), (2, 0.5), (2, 1)]
    assert "Free" not in mesh.regions and "surface Free" in mesh.notes[0]


@pytest.mark.parametrize(("side", "axis", "level"), [(1, 2, 0), (2, 2, 1), (3, 1, 0), (4, 0, 1), (5, 1, 1), (6, 0, 0)])
def test_the_sides_of_a_brick_of_abaqus(read_in_process, write, side, axis, level):
    corners = [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    nodes = "".join(f"{at},{x},{y},{z}\n" for at, (x, y, z) in enumerate(corners, 1))
    text = f"*Node\n{nodes}*Element, type=C3D8R\n1,1,2,3,4,5,6,7,8\n*Surface, name=S\n1, S{side}\n"
    mesh = read_in_process(write(text, "a.inp")).refined()
    assert_same(mesh.regions["S"], mesh.points[:, axis] == level)


def test_instances_are_moved_and_then_turned(read_in_process, write):
    rest = "*Nset, nset=Tip, instance=A-2\n3\n*Nset, nset=Tip\nA-1.1\n"
    mesh = read_in_process(write(assembly("", "3.,0.,0.\n1.,0.,0., 1.,0.,1., 90.\n", rest=rest), "a.inp"))
    assert places(mesh, "A-2.Edge") == [(0, 2), (1, 2)] and places(mesh, "Tip") == [(0, 0), (0, 3)]
    assert_same(mesh.regions["Edge"], mesh.regions["A-1.Edge"] | mesh.regions["A-2.Edge"])


def test_includes_are_followed_and_count_toward_the_limit(read_in_process, write):
    write(NODES.removeprefix("*Node\n"), "the nodes.txt")
    write(LEFT + "*INCLUDE, INPUT=right.inp", "left.inp")
    write(RIGHT, "right.inp")
    main = write('*Node, input="the nodes.txt", nset=Every\n*Include, input=left.inp\n', "a.inp")
    mesh = read_in_process(main)
    assert mesh.num_cells == 4 and mesh.regions["Every"].all()
    with pytest.raises(pl.InputError, match="max_bytes"):
        read_in_process(main, max_bytes=150)
    write(BDF, "bulk.dat")
    assert list(read_in_process(write("BEGIN BULK\nINCLUDE 'bulk.dat'\n", "a.nas")).cell_regions) == ["surface_7"]


def test_groups_of_graphics_files_become_regions(read_in_process, write):
    mesh = read_in_process(write(OBJ + "o My Tile\ng a b\nf 1 2 3\ng b\nusemtl red\nf 1 3 4\ng c\nl 1 2\n", "a.obj"))
    masks = {name: mask.tolist() for name, mask in mesh.cell_regions.items()}
    assert masks == {"My Tile": [True, True], "a": [True, False], "b": [True, True], "red": [False, True]}
    assert places(mesh, "c") == [(0, 0), (1, 0)]
    assert read_in_process(write(SIZES["solids.stl"][0], "a.stl")).cell_regions["b"].tolist() == [False, True]


def test_a_cell_that_bounds_nothing_is_noted(read_in_process, write):
    mesh = read_in_process(write(OBJ + "f 1 2 3\ng wire\nl 3 4\n", "a.obj"))
    assert "left out 1 cells" in mesh.notes[-1] and places(mesh, "wire") == [(1, 1)]


@pytest.mark.parametrize("suffix", ["mesh", "meshb"])
def test_labels_of_medit(read_in_process, tmp_path, suffix):
    square = pl.Mesh.rectangle(1)
    labels = {"medit:ref": [np.array([7]), np.array([0, 3])]}
    marks = {"medit:ref": np.array([0, 0, 0, 5])}
    meshio.Mesh(square.points, {"line": [(0, 1)], "triangle": square.cells}, marks, labels).write(
        tmp_path / f"a.{suffix}"
    )
    mesh = read_in_process(tmp_path / f"a.{suffix}")
    assert places(mesh, "curve_7") == [(0, 0), (0, 1)] and places(mesh, "point_5") == [(1, 1)]
    assert mesh.cell_regions["surface_3"].tolist() == [False, True]


def test_a_label_for_every_cell_makes_no_regions(read_in_process, write):
    grids = "".join(f"GRID,{at},,{at}.\n" for at in range(1, 1003))
    mesh = read_in_process(write(grids + "".join(f"CROD,{at},{at},{at},{at + 1}\n" for at in range(1, 1002)), "a.bdf"))
    assert not mesh.regions and "labels" in mesh.notes[0]
