"""Frames, other libraries' graphs and containers are taken for what they are, and the notes reach the result."""

import zipfile
from decimal import Decimal

import igraph
import jax
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow
import pytest
from helpers import assert_close, assert_same, named_edges, same_groups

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
    assert_same(pl.knn_graph(frame).weights, pl.knn_graph(POINTS).weights)


def test_whole_coordinates_in_a_frame_are_points():
    for columns in (["x1", "x2"], ["width", "height"], [0, 1]):
        assert len(pl.find_groups(pd.DataFrame(np.rint(POINTS[:, :2]).astype(int), columns=columns)).labels) == 40


def test_a_column_of_vectors_and_a_range_of_ids(tmp_path):
    frame = pd.DataFrame({"vector": list(POINTS)}, pd.RangeIndex(500, 580, 2, name="key"))
    frame.to_parquet(tmp_path / "points.parquet")
    read = pl.read_points(tmp_path / "points.parquet")
    assert_same(read.points, POINTS)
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
    with pytest.raises(pl.InputError, match="--bipartite or --no-bipartite"):
        pl.read_graph(path)
    with pytest.raises(pl.InputError, match="two kinds"):
        pl.find_groups(pd.read_csv(path).add_suffix("_id"))
    assert pl.read_graph(path, bipartite=False).num_nodes == 3
    assert list(pl.read_graph(path, bipartite=True).names) == ["L1", "L2", "L3", "R1", "R2"]
    assert main(["groups", str(path), "--bipartite", "--out", str(tmp_path / "out")]) == 0
    assert "5 nodes, 5 edges" in capsys.readouterr().out
    for text in ("from,to\n1,2\n2,3\n", "user,item\n1,3\n2,3\n", "who,whom,weight\na,b,1\nb,c,2\n"):
        assert pl.read_graph(write(text)).num_nodes == 3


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


SCORES = np.random.default_rng(1).integers(0, 20, (60, 2)) + 90 * (np.arange(60) % 2)[:, None]


@pytest.mark.filterwarnings("ignore:The (affinity|graph)")
@pytest.mark.parametrize("columns", [["rating_a", "rating_b"], ["u", "v"], ["test1", "test2"]])
def test_whole_numbers_are_samples_to_an_estimator_and_in_doubt_to_find_groups(columns):
    frame = pd.DataFrame(SCORES, columns=columns)
    assert same_groups(pl.PSpectralClustering(2).fit_predict(frame), np.arange(60) % 2)
    assert len(pl.PSpectralEmbedding(1, p=2).fit_transform(frame)) == 60
    with pytest.raises(pl.InputError, match=r"'source' and 'target'.*to_numpy"):
        pl.find_groups(frame, 2)
    assert same_groups(pl.find_groups(frame.to_numpy(), 2).labels, np.arange(60) % 2)


@pytest.mark.filterwarnings("ignore:The (affinity|graph|column)")
def test_a_chosen_affinity_overrules_the_names_of_columns():
    frame = pd.DataFrame(SCORES, columns=["start", "end"])
    assert len(pl.SpectralClustering(2, affinity="nearest_neighbors").fit_predict(frame)) == 60


@pytest.mark.parametrize(("name", "digits"), [("NO", 0), ("nr", 3), ("index", 3), ("ID", 3)])
def test_a_measurement_may_be_named_like_an_id(name, digits):
    points = np.round(10 * POINTS, digits)
    found = pl.knn_graph(pd.DataFrame(points, columns=["a", "b", name]))
    assert_same(found.weights, pl.knn_graph(points).weights)


def test_rows_that_are_numbered_under_no_keep_their_names(write):
    text = pd.DataFrame(POINTS, pd.RangeIndex(1, 41, name="No")).add_prefix("x").to_csv()
    assert_close(pl.read_points(write(text)).points, POINTS)


def test_the_row_numbers_of_a_slice_are_no_column(tmp_path):
    pd.DataFrame(POINTS, columns=list("xyz")).iloc[5::2].to_parquet(tmp_path / "a.parquet")
    assert_same(pl.read_points(tmp_path / "a.parquet", feature_columns=[1]).points, POINTS[5::2, :1])


RETYPED = {
    "arrow": lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
    "decimal": lambda frame: frame.map(lambda cell: Decimal(str(cell))),
    "arrow decimal": lambda frame: RETYPED["decimal"](frame).astype(pd.ArrowDtype(pyarrow.decimal128(30, 3))),
}


@pytest.mark.parametrize("kind", RETYPED)
def test_other_types_of_numbers(kind):
    edges = pd.DataFrame({"source": 2**60 + np.arange(3), "target": 2**60 + np.arange(1, 4), "weight": [0.5, 1, 2]})
    retyped = pd.concat([RETYPED[kind](edges[[name]]) for name in edges], axis=1)
    assert named_edges(pl.largest_component(retyped)) == named_edges(pl.largest_component(edges))
    points = pd.DataFrame(POINTS.round(3), columns=list("xyz"))
    assert_same(pl.knn_graph(RETYPED[kind](points)).weights, pl.knn_graph(points).weights)
    with pytest.warns(UserWarning, match="components"):
        assert same_groups(pl.PSpectralClustering(2).fit_predict(RETYPED[kind](points)), np.arange(40) % 2)


def test_long_ids_stay_apart_in_columns_of_two_types():
    ids = 2**62 + np.arange(5)
    graph = pl.largest_component(pd.DataFrame({"from": ids[:-1], "to": ids[1:].astype("uint64")}))
    assert list(graph.names) == ids.tolist()


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph, igraph.Graph])
def test_parallel_edges_without_weights_are_refused(kind):
    with pytest.raises(pl.InputError, match=r"weight=1.*weight=None"):
        pl.largest_component(kind([(0, 1), (0, 1), (1, 2)]))
    assert pl.Graph.from_networkx(nx.MultiGraph([(0, 1), (0, 1), (1, 2)]), weight=None).weights.tolist() == [1, 1]
    assert pl.largest_component(kind([(0, 1), (1, 2)])).num_edges == 2


@pytest.mark.parametrize(("dtype", "noise"), [(np.float64, -3e-16), (np.float32, -1e-7)])
def test_only_rounding_may_make_a_weight_negative(dtype, noise):
    matrix = np.array([[-1, 1, noise], [1, -2, 1], [noise, 1, -1]], dtype)
    assert pl.Graph.from_adjacency(matrix).weights.tolist() == [1, 1]
    assert pl.Graph.from_edges([(0, 1), (1, 2)], np.array([1, noise], dtype)).num_edges == 1
    assert jax.jit(lambda each: pl.Graph.from_adjacency(each).weights)(matrix).tolist() == [1, 0, 1]
    with pytest.raises(pl.InputError, match="negative"):
        pl.Graph.from_edges([(0, 1), (1, 2)], np.array([1, 1e4 * noise], dtype))


def test_parquet_keeps_its_types(tmp_path):
    days = pd.date_range("2020-02-28", periods=len(POINTS))
    frame = pd.DataFrame(POINTS.astype(np.float32), days, list("fgh"))
    frame.to_parquet(tmp_path / "days.parquet")
    found = pl.read_points(tmp_path / "days.parquet")
    assert list(found.names[:3]) == ["2020-02-28", "2020-02-29", "2020-03-01"]
    assert_same(found.points, frame.to_numpy())


def test_a_missing_entry_of_a_matrix_is_no_edge_only_in_a_file(tmp_path):
    matrix = nx.to_pandas_adjacency(BARBELL, nonedge=np.nan)
    matrix.to_parquet(tmp_path / "matrix.parquet")
    assert pl.read_graph(tmp_path / "matrix.parquet").num_edges == BARBELL.number_of_edges()
    with pytest.raises(pl.InputError, match="Row 0, column 'a', has a missing value"):
        pl.cluster(matrix)


@pytest.mark.parametrize("blank", ["", None, np.nan])
def test_a_blank_in_a_frame_is_no_node(blank):
    with pytest.raises(pl.InputError, match="Row 1 lacks a node name"):
        pl.cluster(pd.DataFrame({"source": ["a", blank, "c"], "target": ["b", "c", "a"]}))


def test_weights_that_a_frame_holds_as_text_are_numbers_or_refused():
    frame = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})
    assert pl.cluster(frame.assign(weight=["2", "0.5"])).score == 0.5
    with pytest.raises(pl.InputError, match="Row 1, column 'weight', has a value that is not a finite number"):
        pl.cluster(frame.assign(weight=["2", "heavy"]))
