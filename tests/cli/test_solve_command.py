"""`plapjax solve`."""

import json

import meshio
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close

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
