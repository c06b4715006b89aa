"""Meshes from files and to them, and `plapjax solve`."""

import json

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pandas as pd
import pytest
from helpers import HOST, assert_close

import plapjax as pl
from plapjax.cli import main

SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0.0)])
GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 1 "boundary"\n2 1 "plate"\n$EndPhysicalNames
$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 7 7 0\n$EndNodes
$Elements\n2\n1 1 2 1 1 1 2\n2 3 2 1 1 1 2 3 4\n$EndElements\n"""


def test_groups_become_regions_and_each_change_is_noted(write):
    mesh = pl.read_mesh(write(GMSH, "plate.msh"))
    assert mesh.points.tolist() == SQUARE[:, :2].tolist() and mesh.cell_volumes.tolist() == pytest.approx([0.5, 0.5])
    assert mesh.regions["boundary"].tolist() == [True, True, False, False] and mesh.regions["plate"].all()
    assert mesh.boundary.all()
    assert "split 1 quadrilaterals" in mesh.notes[0] and "dropped 1 points" in mesh.notes[1]


@pytest.mark.parametrize(
    ("suffix", "merge", "nodes"), [("vtu", None, 6), ("vtu", True, 4), ("off", None, 4), ("stl", False, 6)]
)
def test_repeated_points_merge_by_format(tmp_path, suffix, merge, nodes):
    meshio.Mesh(SQUARE[[0, 1, 2, 0, 2, 3]], {"triangle": [(0, 1, 2), (3, 4, 5)]}).write(tmp_path / f"a.{suffix}")
    mesh = pl.read_mesh(tmp_path / f"a.{suffix}", merge=merge)
    assert mesh.num_nodes == nodes and "2 repeated points" in mesh.notes[0]


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "msh"])
def test_written_meshes_come_back(tmp_path, suffix):
    mesh, path = pl.Mesh.rectangle(2), tmp_path / f"a.{suffix}"
    pl.write_mesh(mesh, path, {"u": mesh.points, "size": mesh.cell_volumes})
    again = pl.read_mesh(path)
    assert (again.points == mesh.points).all() and (again.cells == mesh.cells).all()
    assert (again.regions["top"] == mesh.regions["top"]).all()
    assert (meshio.read(path).point_data["u2"] == mesh.points[:, 1]).all()
    with pytest.raises(pl.InputError, match="overwrite"):
        pl.write_mesh(mesh, path)
    pl.write_mesh(mesh, path, overwrite=True)
    assert "u2" not in meshio.read(path).point_data


@pytest.mark.parametrize(
    ("content", "name", "options", "cause"),
    [
        ("# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\n", "a.vtk", {}, "meshio cannot read"),
        ("OFF\n3 1 0\n0 0 0\n1 0 0\n2 0 0\n3 0 1 2\n", "a.off", {}, "Cell 0, .* is flat"),
        ("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 9\n", "a.off", {}, "not among its 3"),
        (GMSH, "a.msh", {"max_bytes": 20}, "bytes"),
        (GMSH, "a.txt", {}, "suffix"),
    ],
)
def test_a_bad_file_is_an_input_error_and_prints_nothing(write, capfd, content, name, options, cause):
    with pytest.raises(pl.InputError, match=cause):
        pl.read_mesh(write(content, name), **options)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "nodes", "rim", "value"),
    [
        ("square.msh", 109, 32, 60.7621),
        ("annulus.msh", 60, 22, 354.0982),
        ("box.msh", 358, 314, 87.90789),
        ("lilium.obj", 3389, 186, 6.489749),
        ("torus.off", 576, 0, 2.17891),
        ("unit_sphere.STL", 642, 0, 1.99999),
    ],
)
def test_public_meshes(data, name, nodes, rim, value):
    mesh = pl.read_mesh(data / "meshes" / name)
    assert (mesh.num_nodes, mesh.boundary.sum()) == (nodes, rim)
    found = pl.ground_state(mesh, 3, boundary=mesh.boundary, solver=HOST) if rim else pl.eigenpair(mesh, 2)
    assert found.converged and found.eigenvalue == pytest.approx(value, rel=1e-5)


def solve(tmp_path, file, flags):
    assert main(["solve", str(file), "--out", str(tmp_path / "out"), "--overwrite", *flags.split()]) == 0
    return json.loads((tmp_path / "out/summary.json").read_bytes()), pd.read_csv(tmp_path / "out/fields.csv")


def test_the_command_solves_a_mesh(tmp_path):
    summary, table = solve(tmp_path, "demo:l_shape", "--p 3 --boundary all --source -10 --refine 1")
    assert summary["format_version"] == 1 and summary["energy"] == pytest.approx(-7.9430, abs=1e-4)
    assert_close(meshio.read(tmp_path / "out/fields.vtu").point_data["x"], table["x"])
    assert (tmp_path / "out/fields.png").read_bytes().startswith(b"\x89PNG")
    summary = solve(tmp_path, "demo:rectangle", "--p 2 --boundary left,right --count 2")[0]
    assert_close(summary["eigenvalues"], [np.pi**2, 2 * np.pi**2], rtol=0.01)
    summary = solve(tmp_path, "demo:rectangle", "--p 2 --boundary all")[0]
    assert_close(summary["eigenvalues"], [2 * np.pi**2], rtol=0.01)


def test_the_command_solves_a_graph(write, tmp_path, capsys):
    edges = write("a b 1\nb c -1\na c 1\nx y 1\n")
    summary, table = solve(tmp_path, edges, "--p 2 --signed --largest-component")
    assert summary["eigenvalues"] == pytest.approx([1.0]) and table["node"].tolist() == ["a", "b", "c"]
    assert main(["solve", "demo:rectangle", "--p", "2", "--boundary", "lft", "--out", str(tmp_path / "no")]) != 0
    assert "left" in capsys.readouterr().err


@pytest.mark.parametrize("mesh", [pl.Mesh.interval(4), pl.Mesh.disc(2), pl.Mesh.box(2)])
def test_a_field_is_drawn(mesh):
    ax = plt.subplots()[1]
    assert pl.plots.plot_field(mesh, mesh.points[:, 0], ax) is ax and len(ax.collections) == 1
    plt.close("all")
