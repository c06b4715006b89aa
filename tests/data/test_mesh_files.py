"""Meshes from files and to them."""

import jax
import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
from helpers import HOST, assert_same

import plapjax as pl

SQUARE = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0.0)])
GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 1 "boundary"\n2 1 "plate"\n$EndPhysicalNames
$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 7 7 0\n$EndNodes
$Elements\n2\n1 1 2 1 1 1 2\n2 3 2 1 1 1 2 3 4\n$EndElements\n"""
LATTICE = (
    "# vtk DataFile Version 3.0\nx\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS {}\nORIGIN 0 0 0\nSPACING 1 1 1\n"
)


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


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "msh"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_coefficients_and_regions_of_every_kind_come_back(tmp_path, read_in_process, suffix, dimension):
    plain = (pl.Mesh.interval, pl.Mesh.rectangle, pl.Mesh.box)[dimension - 1](2)
    rng = np.random.default_rng(0)
    names = ["hot side", "hot_side", "hot%20side", 'a "b" <c> & d,\n$End', "Außen/边界", "=1+1", ""]
    mesh = pl.Mesh(
        plain.points / 3,
        plain.cells,
        rng.uniform(1, 2, plain.num_cells),
        {name: rng.random(plain.num_nodes) < 0.5 for name in names},
        cell_regions={"soft wood": np.arange(plain.num_cells) % 2 == 0, "none": np.zeros(plain.num_cells, bool)},
        face_regions={"skin": plain.cells[:2, 1:], "tips": plain.cells[:1, :2].T},
    )
    pl.write_mesh(mesh, tmp_path / f"a.{suffix}")
    again = read_in_process(tmp_path / f"a.{suffix}")
    assert list(again.regions) == list(mesh.regions) and not again.notes
    assert_same(again.surface_density("skin"), mesh.surface_density("skin"))
    for one, other in ((again, mesh), (again.refined(), mesh.refined())):
        arrays = [(each.points, each.cells, each.weights, each.regions, each.cell_regions) for each in (one, other)]
        jax.tree.map(assert_same, *arrays)


def test_a_name_that_a_legacy_file_would_cut_is_refused(tmp_path):
    mesh = pl.Mesh([0, 1], [(0, 1)], regions={"é" * 50: np.array([True, False])})
    with pytest.raises(pl.InputError, match="too long"):
        pl.write_mesh(mesh, tmp_path / "a.vtk")


def test_a_field_that_fits_nodes_and_cells_alike_must_be_placed(tmp_path):
    mesh, path = pl.Mesh.rectangle((2, 3)), tmp_path / "a.vtu"
    with pytest.raises(pl.InputError, match="node_fields or cell_fields"):
        pl.write_mesh(mesh, path, {"size": mesh.cell_volumes})
    with pytest.raises(pl.InputError, match="Two fields would have the name u1"):
        pl.write_mesh(mesh, path, node_fields={"u": mesh.points, "u1": mesh.node_volumes})
    pl.write_mesh(mesh, path, node_fields={"share": mesh.node_volumes}, cell_fields={"size": mesh.cell_volumes})
    assert_same(meshio.read(path).point_data["share"], mesh.node_volumes)
    assert_same(meshio.read(path).cell_data["size"][0], mesh.cell_volumes)


@pytest.mark.parametrize(("suffix", "kind"), [("vtu", "vtu"), ("vtk", "vtk42"), ("msh", "gmsh22")])
def test_regions_open_as_0_5_0_wrote_them(tmp_path, read_in_process, suffix, kind):
    tags = {f"gmsh:{tag}": [np.zeros(2, int)] for tag in ("physical", "geometrical")} if suffix == "msh" else {}
    stored = meshio.Mesh(SQUARE, {"triangle": [(0, 1, 2), (0, 2, 3)]}, {"region:top": SQUARE[:, 1].copy()}, tags)
    stored.write(tmp_path / f"a.{suffix}", kind)
    assert read_in_process(tmp_path / f"a.{suffix}").regions["top"].tolist() == [False, False, True, True]


def test_a_reader_that_takes_too_long_is_stopped(write, monkeypatch):
    monkeypatch.setattr("plapjax.data.meshes.process.SECONDS", 1e-3)
    with pytest.raises(pl.InputError, match="within the limit"):
        pl.read_mesh(write(GMSH, "a.msh"))


@pytest.mark.parametrize(
    ("content", "name", "options", "cause"),
    [
        ("# vtk DataFile Version 3.0\nx\nASCII\nDATASET POLYDATA\n", "a.vtk", {}, "No points"),
        ("OFF\n3 1 0\n0 0 0\n1 0 0\n2 0 0\n3 0 1 2\n", "a.off", {}, "Cell 0, .* is flat"),
        ("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 9\n", "a.off", {}, "not among its 3"),
        (GMSH, "a.msh", {"max_bytes": 20}, "bytes"),
        (GMSH, "a.txt", {}, "suffix"),
        ("<VTKFile", "a.vtu", {}, "damaged.*VTK says"),
        (LATTICE.format("2000 1000 1000"), "a.vtk", {}, "expand.*max_bytes"),
        pytest.param("*Nset, nset=A, generate\n1, 2000000000\n", "a.inp", {}, "memory|limit", marks=pytest.mark.slow),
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


@pytest.mark.parametrize(
    ("name", "nodes"), [("cubeTria.vtk", 2402), ("featuretype.ply", 1722), ("fuze_ascii.ply", 502)]
)
def test_public_surfaces_are_closed(data, read_in_process, name, nodes):
    mesh = read_in_process(data / "meshes" / name)
    assert mesh.num_nodes == nodes and not mesh.boundary.any()


@pytest.mark.parametrize("mesh", [pl.Mesh.interval(4), pl.Mesh.disc(2), pl.Mesh.box(2)])
def test_a_field_is_drawn(mesh):
    ax = plt.subplots()[1]
    assert pl.plots.plot_field(mesh, mesh.points[:, 0], ax) is ax and len(ax.collections) == 1
    plt.close("all")
