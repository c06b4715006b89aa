"""Each flag gives the result that it names, in every command that has it."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io

import plapjax as pl
from plapjax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The graph has", "ignore:One cluster holds")
CUBIC = nx.random_regular_graph(3, 60, seed=0)
EDGES = "k,from,to,w\n9,a,b,2\n8,b,c,3\n0,c,d,4\n6,d,a,1\n5,x,y,1\n"
POINTS = "a,b,c,d\n" + "".join(f"{at}.5,{at * at % 7}.5,k{at % 2},r{11 - at}\n" for at in range(12))
TOTALS = "a,b\n1.5,2.5\n2.5,4.5\n3.5,3.5\n0.5,1.0\n8.0,11.5\n"
KINDS = "user item\n1 1\n1 2\n2 2\n2 3\n3 1\n"
SQUARE = "1 2\n2 3\n3 4\n4 1\n"
COMMANDS = ["cluster --starts 1 --no-certify", "embed --count 1 --p 2", "groups --k 2"]


@pytest.fixture
def run(write, tmp_path, monkeypatch, nothing_to_compile):
    """From a command and a file's text to the summary and the table that it writes."""
    for command in ("cluster", "embed", "groups"):
        monkeypatch.setattr(f"plapjax.cli.{command}.png", lambda figure: b"")  # drawing takes most of the time

    def run(words, text):
        command, *flags = words.split()
        out = tmp_path / "out"
        path = write(text) if isinstance(text, str) else text
        assert main([command, str(path), *flags, "--out", str(out), "--overwrite"]) == 0
        table = pd.read_csv(out / ("embedding.csv" if command == "embed" else "labels.csv"), dtype={"node": str})
        return json.loads((out / "summary.json").read_bytes()), table

    return run


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words.split()[0])
@pytest.mark.parametrize(
    ("flags", "text", "nodes", "edges"),
    [
        ("--decimal .", "a\tb\t1,234\nb\tc\t2\n", "a b c", 2),
        ("--delimiter :", "a:b\nb:c\n", "a b c", 2),
        ("--header", SQUARE, "1 2 3 4", 3),
        ("--no-header", "source target\na b\nb c\n", "source target a b c", 3),
        ("--comments !", "1 2\n!2 4\n2 3\n", "1 2 3", 2),
        ("--encoding cp1252", "é b\nb c\n", "Ã© b c", 2),
        ("--format adjacency", "0 1 1\n1 0 2\n1 2 0\n", "1 2 3", 3),
        ("--weight-column k", EDGES, "a b c d x y", 4),
        ("--source-column w --target-column to --weight-column none", EDGES, "2 b 3 c 4 d 1 a y", 5),
        ("--largest-component", EDGES, "a b c d", 4),
        ("--bipartite", KINDS, "L1 L2 L3 R1 R2 R3", 5),
        ("--no-bipartite", KINDS, "1 2 3", 3),
        ("--points --footer", TOTALS, "0 1 2 3", 6),
        ("--points --no-footer", TOTALS, "0 1 2 3 4", 10),
        (
            "--points --id-column d --feature-columns a --neighbors 1",
            POINTS,
            " ".join(f"r{11 - at}" for at in range(12)),
            None,
        ),
    ],
    ids=lambda value: value if str(value).startswith("--") else "",
)
def test_a_readers_flag_gives_the_nodes_and_edges_that_it_names(run, command, flags, text, nodes, edges):
    summary, table = run(f"{command} {flags}", text)
    assert table["node"].tolist() == nodes.split()
    assert summary["edges"] == edges if edges else summary["edges"] <= 11


@pytest.mark.parametrize("command", COMMANDS, ids=lambda words: words.split()[0])
def test_variable_chooses_the_matrix(run, command, tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"A": np.ones((3, 3)), "B": np.ones((4, 4))})
    assert run(f"{command} --variable B", tmp_path / "two.mat")[0]["nodes"] == 4


@pytest.mark.parametrize("command", ["cluster", "embed", "groups"])
@pytest.mark.parametrize(
    ("flag", "cause"), [("--max-nodes 2", "nodes"), ("--max-bytes 5", "bytes"), ("--sheet a", "sheet")]
)
def test_a_guard_refuses_by_name(write, tmp_path, capsys, command, flag, cause):
    assert main([command, str(write(SQUARE)), *flag.split(), "--out", str(tmp_path / "out")]) != 0
    assert cause in capsys.readouterr().err


@pytest.fixture
def cubic(write):
    return write("".join(f"{tail} {head}\n" for tail, head in CUBIC.edges))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--k 3 --cut balanced --p 2 --starts 2 --no-refine",
            {"k": 3, "cut": "balanced", "p": 2, "starts": 2, "refine": False},
        ),
        ("--k 7 --starts 3 --seed 1 --min-size 8", {"k": 7, "starts": 3, "seed": 1, "min_size": 8}),
    ],
)
def test_cluster_is_the_function(run, cubic, flags, options):
    summary, table = run(f"cluster {flags}", cubic)
    expected = pl.cluster(pl.read_graph(cubic), **options)
    assert table["cluster"].tolist() == expected.labels.tolist() and summary["stages"] == pytest.approx(expected.stages)


def test_certify_decides_whether_there_is_a_certificate(run, cubic):
    assert run("cluster --starts 1 --min-size 2 --certify", cubic)[0]["certificate"]["converged"]
    assert not run("cluster --starts 1 --no-certify", cubic)[0].get("certificate")


def test_groups_is_the_function(run, cubic):
    table = run("groups --k 12 --seed 1", cubic)[1]
    assert table["cluster"].tolist() == pl.find_groups(pl.read_graph(cubic), 12, seed=1).labels.tolist()


def test_embed_is_eigenpairs(run, cubic):
    graph = pl.read_graph(cubic)
    one_start = run("embed --count 1 --p 1.5 --starts 1 --normalized", cubic)[0]["eigenvalues"]
    assert one_start == pytest.approx([float(pl.eigenpair(graph, 1.5, starts=1).eigenvalue) / 3])
    linear = np.linalg.eigvalsh(nx.laplacian_matrix(CUBIC).toarray())[1:4]
    assert run("embed --count 3 --p 2", cubic)[0]["eigenvalues"] == pytest.approx(linear)


def test_points_take_their_kernel_and_are_scored_against_their_labels(run, write):
    summary, table = run("cluster --points --label-column c --neighbors 3 --kernel paper --no-certify", POINTS)
    found = pl.read_points(write(POINTS), label_column="c")
    expected = pl.cluster(pl.knn_graph(found.points, 3, kernel="paper"), certify=False)
    assert summary["score"] == pytest.approx(expected.score)
    matches = (table["cluster"] == (found.labels == "k1")).mean()
    assert summary["accuracy"] == pytest.approx(max(matches, 1 - matches))


@pytest.mark.parametrize(("words", "kind"), [("cluster --paper", "graphml"), ("groups", "gexf")])
def test_export_writes_the_graph_with_its_labels(run, tmp_path, words, kind):
    table = run(f"{words} --export {kind}", "1 2\n2 3\n3 4\n")[1]
    (path,) = (tmp_path / "out").glob(f"*.{kind}")
    column = table.columns[1]
    nodes = getattr(nx, f"read_{kind}")(path).nodes
    assert [nodes[name][column] for name in table["node"]] == table[column].tolist()
