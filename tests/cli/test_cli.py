import csv
import json
import os
import signal
import subprocess
import sys
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import far_groups, python, same_groups

import plapjax as pl
from plapjax.cli import main

BARBELL = "from,to\n=1+1,-3\n-3,$x^$\n$x^$,=1+1\n$x^$,007\n007,@a\n@a,北京\n北京,007\n007,007\n"


def cluster(path, out, *flags):
    return main(["cluster", str(path), "--out", str(out), *flags])


def summary(out):
    return json.loads((out / "summary.json").read_bytes())


def test_dolphins(data, tmp_path):
    finished = python("-m", "plapjax", "cluster", data / "graphs/dolphins.gml", "--out", tmp_path)
    assert finished.returncode == 0 and finished.stderr == "" and "RCC 0.285714" in finished.stdout
    found = summary(tmp_path)
    assert found["score"] == pytest.approx(2 / 7) and found["certificate"]["converged"]
    assert (found["format_version"], found["nodes"], found["edges"], found["cut"]) == (1, 62, 159, "rcc")


def test_names_stay_text(write, tmp_path, capsys):
    assert cluster(write(BARBELL, "$y^$.csv"), tmp_path / "out") == 0
    rows = list(csv.reader((tmp_path / "out/labels.csv").read_text("utf-8").splitlines()))
    assert rows == [
        ["node", "cluster"],
        ["'=1+1", "0"],
        ["-3", "0"],
        ["$x^$", "0"],
        ["007", "1"],
        ["'@a", "1"],
        ["北京", "1"],
    ]
    assert (tmp_path / "out/clusters.png").read_bytes().startswith(b"\x89PNG")
    assert "dropped 1 loop" in capsys.readouterr().out and summary(tmp_path / "out")["notes"] == [
        "read as an edge list with a header on line 1, from column 'from' to column 'to', unweighted",
        "dropped 1 loop",
    ]


def test_earlier_results_survive_unless_overwriting_is_asked(write, tmp_path, monkeypatch):
    path, out = write(BARBELL), tmp_path / "out"
    assert cluster(path, out) == 0
    before = {file.name: file.read_bytes() for file in out.iterdir()}
    assert cluster(path, out, "--k", "3") == 2
    with monkeypatch.context() as patch:
        synced = []

        def fill_the_disk(descriptor):
            synced.append(descriptor)
            if len(synced) == 3:
                raise OSError("No space left on device")

        patch.setattr(os, "fsync", fill_the_disk)
        assert cluster(path, out, "--k", "3", "--overwrite") == 2
    assert {file.name: file.read_bytes() for file in out.iterdir()} == before
    assert cluster(path, out, "--k", "3", "--overwrite") == 0 and summary(out)["k"] == 3


def test_components(write, tmp_path, capsys):
    path = write("1 2\n2 3\n3 4\n8 9\n")
    assert cluster(path, tmp_path / "a") == 0 and "2 components" in capsys.readouterr().out
    assert cluster(path, tmp_path / "b", "--largest-component") == 0
    assert (tmp_path / "b/labels.csv").read_text() == "node,cluster\n1,0\n2,0\n3,1\n4,1\n"


def test_points_with_labels(write, tmp_path):
    rows = "".join(f"{at % 2 * 50 + at / 10},0.5,{'ab'[at % 2]}\n" for at in range(30))
    assert cluster(write("x,y,kind\n" + rows), tmp_path / "out", "--points", "--label-column", "Kind") == 0
    assert [summary(tmp_path / "out")[name] for name in ("accuracy", "ari", "nmi")] == pytest.approx([1, 1, 1])


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (None, [], "No such file"),
        ("1 2 -1\n", [], "negative"),
        ("1 1\n", [], "no edges"),
        ("1 2\n", ["--p", "3"], "(1, 2]"),
        ("1 2\n", ["--k", "3"], "from 2 nodes"),
        ("1 2\n", ["--k", "two"], "--k"),
        ("1 2\n", ["--cut", "rcutt"], "Did you mean 'rcut'"),
        ("1 2\n", ["--label-column", "1"], "without --points"),
    ],
)
def test_bad_input_gives_one_message(write, tmp_path, capsys, text, flags, message):
    assert cluster(write(text) if text else tmp_path / "absent", tmp_path / "out", *flags) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1 and not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a terminal and POSIX signals")
def test_ctrl_c_at_the_progress_bar(tmp_path):
    import termios

    reader, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    # A test run in the background inherits an ignored SIGINT.
    script = "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    script += "runpy.run_module('plapjax', run_name='__main__')"
    flags = ["cluster", "demo:two_moons", "--starts", "5000", "--out", tmp_path / "out"]
    with subprocess.Popen([sys.executable, "-c", script, *flags], stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"clustering" not in shown:
            shown += os.read(reader, 1000)
        process.send_signal(signal.SIGINT)
        while b"interrupted" not in shown:
            shown += os.read(reader, 1000)
    os.close(reader)
    assert process.returncode == 130 and b"Traceback" not in shown and not (tmp_path / "out").exists()


def test_a_lopsided_result_names_the_balanced_cut(write, tmp_path, capsys):
    path = write("".join(f"{u} {v}\n" for u, v in nx.lollipop_graph(12, 1).edges))
    assert cluster(path, tmp_path / "out", "--starts", "1") == 0
    assert 'cut="balanced"' in capsys.readouterr().out


def test_embed(write, tmp_path, capsys):
    path, out = write("".join(f"{one} {other}\n" for one, other in pairwise("abcdef"))), tmp_path / "out"
    assert main(["embed", str(path), "--out", str(out), "--count", "3", "--p", "3", "--no-header"]) == 0
    table, found = pd.read_csv(out / "embedding.csv", index_col="node"), summary(out)
    assert list(table.index) == list("abcdef") and found["format_version"] == 1 and all(found["converged"])
    assert found["eigenvalues"] == pytest.approx([0.1282682125, 1, 4]) and found["morse_index"] == [1, 2, 3]
    assert pl.problem.rayleigh_quotient(nx.path_graph(6), 3, table["x3"].to_numpy()) == pytest.approx(4)
    assert (out / "embedding.png").read_bytes().startswith(b"\x89PNG") and "x3: eigenvalue 4" in capsys.readouterr().out
    assert main(["embed", str(path), "--out", str(out)]) == 2 and "--overwrite" in capsys.readouterr().err


def test_groups_of_points_need_no_option(write, tmp_path, capsys):
    points, truth = far_groups(3)
    path = write(pd.DataFrame(np.round(points[:, :3], 3)).add_prefix("x").assign(label=truth).to_csv(index=False))
    assert main(["groups", str(path), "--out", str(tmp_path / "out"), "--export", "gexf"]) == 0
    found, labels = summary(tmp_path / "out"), pd.read_csv(tmp_path / "out/labels.csv")["cluster"]
    assert same_groups(labels, truth) and found["candidates"][0]["k"] == found["k"] and found["format_version"] == 1
    assert "took each row for a point" in capsys.readouterr().out
    assert [label for _, label in nx.read_gexf(tmp_path / "out/graph.gexf").nodes("cluster")] == labels.tolist()


def test_a_wide_edge_list_is_not_taken_for_points(write, tmp_path, capsys):
    path = write("".join(f"{at} {(7 * at + 1) % 30} 1 {at % 4}\n" for at in range(30)))
    assert (
        main(["groups", str(path), "--out", str(tmp_path / "out")]) == 2
        and "--source-column" in capsys.readouterr().err
    )


@pytest.mark.parametrize("command", ["cluster", "groups"])
def test_equal_rows_and_distances_on_the_command_line(write, tmp_path, command, capsys):
    rows = np.random.default_rng(0).integers(1, 3, (200, 3)) + 4 * (np.arange(200) % 2)[:, None]
    path = write(pd.DataFrame(rows, columns=list("abc")).to_csv(index=False))
    assert main([command, str(path), "--points", "--k", "5", "--out", str(tmp_path / "rows")]) == 0
    assert len(set(zip(map(tuple, rows), pd.read_csv(tmp_path / "rows/labels.csv")["cluster"], strict=True))) == 16
    np.savetxt(path, 1 - np.corrcoef(np.repeat(np.eye(3, 9), 4, 0) + np.random.default_rng(0).random((12, 9))) + 1e-15)
    assert main([command, str(path), "--out", str(tmp_path / "distances")]) == 2
    assert "like distances" in capsys.readouterr().err
    assert main([command, str(path), "--format", "adjacency", "--out", str(tmp_path / "distances")]) == 0
