"""Files as other programs write them: read rightly, or refused with the flag that decides."""

import os
import stat

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, named_edges, seeds
from hypothesis import HealthCheck, given, settings, strategies
from writers import lines, network, point_files, weighted_files

import plapjax as pl
from plapjax.data.tables import sheets
from plapjax.data.write import write_files

REUSES_FOLDER = settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
TRIANGLES = [(1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (4, 6), (5, 6)]
TIMES = 1_500_000_000 + 3600 * np.arange(7)


@REUSES_FOLDER
@given(seeds, strategies.booleans())
def test_every_writer_of_graphs(write, seed, named):
    expected = pl.Graph.from_networkx(source := network(seed, named))
    for name, content in weighted_files(source).items():
        graph = pl.read_graph(write(content, name))
        if {*map(str, graph.names)} == {*map(str, source)}:
            assert named_edges(graph) == named_edges(expected), name
        else:
            assert (graph.adjacency() != expected.adjacency()).nnz == 0, name


@REUSES_FOLDER
@given(seeds)
def test_every_writer_of_points(write, seed):
    points = np.random.default_rng(seed).normal(size=(9, 2)).round(3)
    for name, content in point_files(points).items():
        found = pl.read_points(write(content, name))
        assert_same(found.points, points, name)
        assert any(note.startswith("read as") for note in found.notes)


@pytest.mark.parametrize("bulk", [False, True])
@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        ("6 7\n" + lines(TRIANGLES), "--header", {"header": True}),
        ("0,1\n" + lines([(u + 10, v + 10) for u, v in TRIANGLES], ","), "--header", {"header": True}),
        ("wer,wen\n" + lines([(f"n{u}", f"n{v}") for u, v in TRIANGLES], ","), "--no-header", {"header": True}),
        (lines(np.c_[TRIANGLES, TIMES]), "--weight-column none", {"weight_column": "none"}),
        (lines(np.c_[TRIANGLES, 1000 * TIMES]), "--weight-column none", {"weight_column": "none"}),
        (lines(np.c_[TRIANGLES, 20240101 + np.arange(7)]), "--weight-column none", {"weight_column": "none"}),
        *(
            (
                lines(np.c_[first, TRIANGLES]),
                "--source-column 2",
                {"source_column": 2, "target_column": 3, "weight_column": "none"},
            )
            for first in (TIMES, 101 + np.arange(7), 101 + np.arange(7) ** 2)
        ),
        (lines((u, "likes", v) for u, v in TRIANGLES), None, {}),
        (lines((f"n{u}", "pp", f"n{v}") for u, v in TRIANGLES), None, {}),
        (lines(((u, v, "2024-01-31") for u, v in TRIANGLES), ","), None, {}),
        ("date,a,b\n" + lines(np.c_[TIMES, TRIANGLES], ","), None, {}),
    ],
)
def test_where_two_readings_fit_the_flag_is_named(write, monkeypatch, bulk, text, flag, options):
    if bulk:
        monkeypatch.setattr(sheets, "SMALLEST_BULK", 0)
        monkeypatch.setattr(sheets, "BULK_ROWS", 7)
    if flag:
        with pytest.raises(pl.InputError, match=f"several ways.*{flag}"):
            pl.read_graph(write(text))
    graph = pl.read_graph(write(text), **options)
    assert (graph.num_nodes, graph.num_edges, graph.weights.sum()) == (6, 7, 7)
    assert sum(note.startswith("read as an edge list") for note in graph.notes) == 1


def test_doubtful_points_name_the_flag(write):
    points = np.random.default_rng(0).normal(size=(8, 2)).round(3)
    for text, flag in (
        ("land;1990;2000\n" + lines(np.c_[list("abcdefgh"), points], ";"), "--header"),
        (pd.DataFrame(points).to_csv(index=False), "--header"),
        (pd.DataFrame(points, [91, 17, 55, 23, 80, 12, 64, 39] * np.array(1001)).to_csv(header=False), "--id-column"),
    ):
        with pytest.raises(pl.InputError, match=flag):
            pl.read_points(write(text))
    with pytest.raises(pl.InputError, match="--points"):
        pl.read_graph(write(lines(np.c_[points, abs(points[:, 0])])))


def test_a_similarity_matrix_keeps_all_its_nodes(write):
    places = np.random.default_rng(0).uniform(size=7)
    graph = pl.read_graph(write(lines(np.exp(-abs(places[:, None] - places)).round(4), ",")))
    assert (graph.num_nodes, graph.num_edges) == (7, 21)


@pytest.mark.parametrize("directed", [False, True])
def test_one_rule_for_repeats(write, directed):
    arcs = [(1, 2, 2), (2, 1, 1), (2, 1, 0.5)]
    edges = "".join(f'<edge source="{u}" target="{v}"><data key="w">{w}</data></edge>' for u, v, w in arcs)
    files = {
        "a.net": f"*Vertices 2\n*{'Arcs' if directed else 'Edges'}\n" + lines(arcs),
        "a.col": "p edge 2 3\n" + lines(("a" if directed else "e", *arc) for arc in arcs),
        "out.a": f"% {'asym' if directed else 'sym'} positive\n" + lines(arcs),
        "a.gml": f"graph [ directed {int(directed)} node [ id 1 ] node [ id 2 ] "
        + "".join(f"edge [ source {u} target {v} weight {w} ] " for u, v, w in arcs)
        + "]",
        "a.graphml": '<graphml><key id="w" for="all" attr.name="weight"/>'
        f'<graph edgedefault="{"" if directed else "un"}directed">{edges}</graph></graphml>',
    }
    for name, text in files.items():
        assert pl.read_graph(write(text, name)).weights.tolist() == [2 if directed else 3.5], name


@pytest.mark.parametrize(
    ("name", "text", "names", "edges"),
    [
        ("a.sif", "A pp B C\nD\n", "ABCD", ["AB", "AC"]),
        ("a.sif", "A\tbinds to\tB\n", "AB", ["AB"]),
        ("a.gr", "p tw 3 1\n1 2\n", "123", ["12"]),
        ("out.a", "% sym unweighted\n% 1 3 3\n1 3\n", "123", ["13"]),
        ("out.a", "% bip unweighted\n% 1 1 2\n1 2\n", ["L1", "R1", "R2"], [("L1", "R2")]),
        ("a.net", "*Vertices 5 2\n*Matrix\n1 0 0\n0 1 1\n", "12345", ["13", "24", "25"]),
        ("a.graphml", "\n".join(nx.generate_graphml(nx.empty_graph(0))).replace("/>", "></graph>"), "", []),
        (
            "a.graphml",
            '<graphml><key id="k" for="node" attr.name="name"/><graph><node id="n0"><data key="k">A</data></node>'
            '<node id="n1"><data key="k">B</data></node><edge source="n0" target="n1"/></graph></graphml>',
            "AB",
            ["AB"],
        ),
    ],
)
def test_formats_as_their_specifications_say(write, name, text, names, edges):
    graph = pl.read_graph(write(text, name))
    assert [*map(str, graph.names)] == [*names] and [*named_edges(graph)] == [*map(tuple, edges)]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("out.a", "% sym unweighted\n% 3 3 3\n1 3\n", "declares 3 edges"),
        ("a.col", "p edge 3 5\ne 1 2\n", "promises 5"),
        ("a.sif", "A B\n", "line 1"),
        ("a.mtx", "%%MatrixMarket matrix array real general\n0 0\n", "not empty"),
        ("a.mtx", "%%MatrixMarket matrix array real symmetric\n2 99\n" + 198 * "1\n", "square"),
        ("a.mtx", "%%MatrixMarket matrix array real symmetric\n3 3\n1\n1\n", "promises 6"),
        ("a.mtx", "%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2.5 1\n", "line 3"),
        ("a.mtx", "%%MatrixMarket matrix coordinate complex general\n3 3 1\n1 2 1 1\n", "complex"),
    ],
)
def test_files_that_break_their_specifications(write, name, text, message):
    with pytest.raises(pl.InputError, match=message):
        pl.read_graph(write(text, name))


def test_the_quick_reader_keeps_tiny_weights(write, monkeypatch):
    monkeypatch.setattr(sheets, "SMALLEST_BULK", 0)
    monkeypatch.setattr(sheets, "BULK_ROWS", 3)
    graph = pl.read_graph(write(lines((u, v, "0.0000000000000000015") for u, v in TRIANGLES)))
    assert graph.weights.tolist() == 7 * [pytest.approx(1.5e-18, rel=1e-15, abs=0)]


def test_a_row_name_that_heads_no_column_is_named(write):
    with pytest.raises(pl.InputError, match="'Zed' does not"):
        pl.read_graph(write(",a,b,c,d\nZed,0,1,0,2\nb,1,0,3,0\nc,0,3,0,1\nd,2,0,1,0\n"))


def test_the_awkward_files(data):
    for name, kind, right, flag in pd.read_csv(data / "awkward/cases.csv").fillna("").to_numpy():
        try:
            if kind == "points":
                found = "{} points, {} features".format(*pl.read_points(data / "awkward" / name).points.shape)
            else:
                graph = pl.read_graph(data / "awkward" / name)
                found = f"{graph.num_nodes} nodes, {graph.num_edges} edges, total weight {graph.weights.sum():.4g}"
        except pl.InputError as error:
            assert (flag or right == "refused") and flag in str(error), name
        else:
            assert found == right, name


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_overwriting_keeps_the_permissions(write):
    (path := write("old")).chmod(0o600)
    write_files(path.parent, {path.name: b"new"})
    assert path.read_text() == "new" and stat.S_IMODE(path.stat().st_mode) == 0o600
