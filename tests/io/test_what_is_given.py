"""Frames, other libraries' graphs and containers are taken for what they are, and the notes reach the result."""

import zipfile

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import named_edges, same_groups

import plapjax as pl
from plapjax.cli import main

BARBELL = nx.relabel_nodes(nx.barbell_graph(5, 0), "abcdefghij".__getitem__)
HALVES = [set("abcde"), set("fghij")]
POINTS = np.random.default_rng(0).normal(size=(40, 3)) + 20 * (np.arange(40) % 2)[:, None]


def halves(found):
    return sorted(found.communities(), key=min)


@pytest.mark.parametrize("columns", [("source", "target"), ("Target", "from"), ("gene1", "gene2"), ("who", "whom")])
def test_a_frame_of_edges_reads_as_its_file_does(columns, tmp_path):
    frame = pd.DataFrame(list(BARBELL.edges), columns=columns).assign(weight=np.linspace(1, 2, 21))
    frame.to_csv(tmp_path / "edges.csv", index=False)
    found = pl.find_groups(frame)
    assert halves(found) == HALVES == halves(pl.cluster(frame, certify=False)) and "weighted by" in found.notes[0]
    assert named_edges(pl.largest_component(frame)) == pytest.approx(named_edges(pl.read_graph(tmp_path / "edges.csv")))


def test_a_frame_of_arcs_is_a_matrix_in_any_order_of_columns():
    frame = pd.DataFrame(np.triu(nx.to_numpy_array(BARBELL)), list(BARBELL), list(BARBELL)).iloc[:, ::-1]
    assert halves(pl.find_groups(frame)) == HALVES


@pytest.mark.parametrize("extra", [{"sample_id": 1000 * np.arange(40)}, {"label": np.arange(40) // 20 * 999}])
def test_ids_and_labels_of_a_frame_are_no_features(extra):
    frame = pd.DataFrame(POINTS, columns=list("xyz")).assign(**extra)
    found = pl.find_groups(frame)
    assert same_groups(found.labels, np.arange(40) % 2) and next(iter(extra)) in " ".join(found.notes)
    np.testing.assert_array_equal(pl.knn_graph(frame).weights, pl.knn_graph(POINTS).weights)


def test_whole_coordinates_in_a_frame_are_points():
    for columns in (["x1", "x2"], ["width", "height"], [0, 1]):
        assert len(pl.find_groups(pd.DataFrame(np.rint(POINTS[:, :2]).astype(int), columns=columns)).labels) == 40


def test_a_column_of_vectors_and_a_range_of_ids(tmp_path):
    frame = pd.DataFrame({"vector": list(POINTS)}, pd.RangeIndex(500, 580, 2, name="key"))
    frame.to_parquet(tmp_path / "points.parquet")
    read = pl.read_points(tmp_path / "points.parquet")
    np.testing.assert_array_equal(read.points, POINTS)
    assert [int(name) for name in read.names] == list(frame.index) == list(pl.find_groups(frame).names)
    with pytest.raises(pl.InputError, match="differ in length"):
        pl.find_groups(pd.DataFrame({"vector": [[1.0, 2], [3.0]]}))


def test_igraph_and_networkx_are_read_alike():
    network = BARBELL.copy()
    nx.set_edge_attributes(network, 2.0, "strength")
    for given in (network, igraph.Graph.TupleList(network.edges(data="strength"), edge_attrs="strength")):
        found = pl.find_groups(given)
        assert halves(found) == HALVES and "attribute strength" in found.notes[0]
    weighted = igraph.Graph.TupleList([("a", "b", 2.0), ("b", "c", 3.0)], weights=True)
    assert named_edges(pl.largest_component(weighted)) == {("a", "b"): 2, ("b", "c"): 3}


def test_two_kinds_of_node(write, tmp_path, capsys):
    path = write("user,item\n1,1\n1,2\n2,2\n3,1\n3,2\n", "likes.csv")
    assert "--bipartite" in " ".join(pl.read_graph(path).notes)
    assert "two kinds" in " ".join(pl.find_groups(pd.read_csv(path).add_suffix("_id")).notes)
    assert list(pl.read_graph(path, bipartite=True).names) == ["L1", "L2", "L3", "R1", "R2"]
    assert main(["groups", str(path), "--bipartite", "--out", str(tmp_path / "out")]) == 0
    assert "5 nodes, 5 edges" in capsys.readouterr().out
    assert "kinds" not in " ".join(pl.read_graph(write("from,to\n1,2\n2,3\n")).notes)


@pytest.mark.parametrize("name", ["./net.csv", "citations.csv", "data/citation_links.txt", "licenses_held.tsv"])
def test_a_data_file_in_a_zip_is_not_taken_for_its_description(name, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for each, text in {
            name: "source,target\na,b\n",
            "./CITATION.cff": "x",
            "LICENSE": "x",
            "./.hidden": "x",
        }.items():
            archive.writestr(each, text)
    assert pl.read_graph(tmp_path / "a.zip").num_edges == 1


@pytest.mark.parametrize("error", ["#N/A", "#REF!"])
@pytest.mark.parametrize("column", [0, 1])
def test_a_spreadsheet_error_is_no_node(error, column, tmp_path):
    frame = pd.DataFrame({"source": list("abc"), "target": list("bcd")})
    frame.iloc[1, column] = error
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.to_csv(tmp_path / "a.csv", index=False)
    for name in ("a.xlsx", "a.csv"):
        with pytest.raises(pl.InputError, match="line 3 has the spreadsheet error"):
            pl.read_graph(tmp_path / name)
    with pytest.raises(pl.InputError, match="Row 1"):
        pl.find_groups(frame)


def test_groups_are_written_by_name(tmp_path):
    path, backwards = tmp_path / "g.gexf", nx.Graph(reversed(list(BARBELL.edges)))
    labels = {name: int(name > "e") for name in backwards}
    for groups in (labels, pd.Series(labels), HALVES, pl.find_groups(backwards)):
        pl.write_graph(BARBELL, path, groups, overwrite=True)
        assert same_groups([group for _, group in nx.read_gexf(path).nodes(data="group")], np.arange(10) // 5)
    pl.write_graph(BARBELL, path, pd.Series(range(10)), overwrite=True)
    assert nx.read_gexf(path).nodes["c"]["group"] == 2
    with pytest.raises(pl.InputError, match="none for the node 'b'"):
        pl.write_graph(BARBELL, path, {"a": 0}, overwrite=True)
