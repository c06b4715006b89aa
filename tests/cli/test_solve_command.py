"""`plapjax solve`."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close

import plapjax as pl
from plapjax.cli import main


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


@pytest.fixture
def bar(tmp_path, monkeypatch, nothing_to_compile):
    monkeypatch.setattr("plapjax.cli.solve.png", lambda figure: b"")
    pl.write_mesh(pl.Mesh.rectangle((40, 7), (2, 0.5)), tmp_path / "bar.vtu")
    return tmp_path / "bar.vtu"


def test_conditions_by_region(tmp_path, bar):
    summary = solve(tmp_path, bar, "--p 3 --boundary left --steklov right=2")[0]
    assert summary["eigenvalues"] == pytest.approx([1 / 8]) and summary["steklov"] == {"right": 2}
    summary = solve(tmp_path, bar, "--p 2 --robin left --robin right")[0]
    assert_close(summary["eigenvalues"], [0.860334**2], rtol=1e-3)  # the root of k tan k = 1
    table = solve(tmp_path, bar, "--p 3 --robin left=4 --flux right=9")[1]
    assert_close(table["x"], 1.5 + 3 * pl.Mesh.rectangle((40, 7), (2, 0.5)).points[:, 0], rtol=1e-5)
    summary = solve(tmp_path, bar, "--p 2 --potential 1 --steklov left,right")[0]
    assert_close(summary["eigenvalues"], [np.tanh(1)], rtol=1e-3)


@pytest.mark.parametrize(
    ("file", "flags", "cause"),
    [
        ("demo:karate", "--robin all", "regions of a mesh"),
        ("demo:rectangle", "--robin lft", "'left'"),
        ("demo:rectangle", "--robin left=-1", "not negative"),
        ("demo:rectangle", "--robin left=1,left=2", "two different numbers"),
        ("demo:rectangle", "--robin left=2,all", "share a face"),
        ("demo:rectangle", "--steklov left --flux right", "--steklov is for eigenpairs"),
    ],
)
def test_a_wrong_condition_is_refused(tmp_path, capsys, file, flags, cause):
    assert main(["solve", file, "--p", "2", "--out", str(tmp_path / "out"), *flags.split()]) != 0
    assert cause in capsys.readouterr().err
