"""Input that could be misread is read rightly, or refused with the option that decides."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, named_edges, same_groups
from scipy.spatial.distance import cdist

import plapjax as pl
from plapjax.cli import main

KINDS = np.arange(40) % 2
POINTS = np.random.default_rng(0).normal(size=(40, 2)) + 20 * KINDS[:, None]
FRAME = pd.DataFrame(POINTS, columns=["x", "y"])
VOTES = pd.DataFrame({"source": list("aba"), "target": list("bcc"), "weight": [2.0, 1, 3], "sign": [1, 1, -1]})


def network_of(frame):
    return nx.from_pandas_edgelist(frame, edge_attr=True)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "gml": lambda frame, path: nx.write_gml(network_of(frame), path),
    "graphml": lambda frame, path: nx.write_graphml(network_of(frame), path),
    "gexf": lambda frame, path: nx.write_gexf(network_of(frame), path),
    "json": lambda frame, path: path.write_text(json.dumps(nx.node_link_data(network_of(frame), edges="links"))),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("weighted", [True, False])
def test_signs_beside_the_weights(kind, weighted, tmp_path):
    frame, path = VOTES if weighted else VOTES.drop(columns="weight"), tmp_path / f"votes.{kind}"
    WRITERS[kind](frame, path)
    expected = dict(zip([("a", "b"), ("b", "c"), ("a", "c")], [2, 1, -3] if weighted else [1, 1, -1], strict=True))
    assert named_edges(pl.read_graph(path, signed=True)) == expected
    assert named_edges(pl.SignedGraph.from_networkx(network_of(frame))) == expected
    for unsigned in (
        lambda: pl.read_graph(path),
        lambda: pl.eigenpair(network_of(frame), 2),
        lambda: pl.cluster(frame),
    ):
        with pytest.raises(pl.InputError, match="signed=True"):
            unsigned()
    assert pl.read_graph(path, weight_column="none").weights.tolist() == [1, 1, 1]


def test_signs_as_symbols_and_signs_that_contradict(write):
    assert pl.read_graph(write("source,target,Sign\na,b,+\nb,c,-\n"), signed=True).weights.tolist() == [1, -1]
    for rows, cause in (("a,b,-2,1", "one place"), ("a,b,2,foe", "'foe'")):
        with pytest.raises(pl.InputError, match=cause):
            pl.read_graph(write(f"source,target,weight,sign\n{rows}\nb,c,1,1\n"), signed=True)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("signed", [True, False])
def test_a_number_that_may_be_the_weight(kind, signed, tmp_path):
    path = tmp_path / f"rated.{kind}"
    WRITERS[kind](VOTES.drop(columns="sign").rename(columns={"weight": "rating"}), path)
    with pytest.raises(pl.InputError, match="--weight-column rating or --weight-column none"):
        pl.read_graph(path, signed=signed)
    assert sorted(pl.read_graph(path, signed=signed, weight_column="rating").weights) == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("p sp 3 2\na 1 2 5\na 2 3 70\n", "length"),
        ("town1,town2,Distance\na,b,5\nb,c,70\n", "Distance"),
        ("source,target,length\na,b,5\nb,c,70\n", "length"),
    ],
)
def test_lengths_are_no_weights(write, text, column):
    with pytest.raises(pl.InputError, match=f"--weight-column {column}"):
        pl.read_graph(write(text))
    assert pl.read_graph(write(text), weight_column=column).weights.tolist() == [5, 70]
    assert pl.read_graph(write(text), weight_column="none").weights.tolist() == [1, 1]


def test_a_frame_of_lengths_or_of_unnamed_weights():
    for columns in (["town1", "town2", "km"], ["source", "target", "rating"]):
        with pytest.raises(pl.InputError, match=f"{columns[2]}.*'weight'"):
            pl.largest_component(pd.DataFrame([["a", "b", 5], ["b", "c", 70]], columns=columns))


def test_a_matrix_of_distances(tmp_path):
    distances = cdist(POINTS, POINTS)
    np.save(path := tmp_path / "distances.npy", distances)
    calls = [
        lambda: pl.read_graph(path),
        lambda: pl.find_groups(nx.from_numpy_array(distances)),
        lambda: pl.SpectralClustering(2, affinity="precomputed").fit(distances),
    ]
    for call in calls:
        with pytest.raises(pl.InputError, match="look like distances"):
            call()
    stated = pl.read_graph(path, format="npy")
    assert stated.num_edges == 780 and pl.find_groups(stated, 2).k == 2


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_row_number_among_the_features(place, tmp_path):
    frame = FRAME.copy()
    frame.insert(place, "Lfd", np.arange(1, 41))
    frame.to_csv(path := tmp_path / "points.csv", index=False)
    with pytest.raises(pl.InputError, match=r"'Lfd' looks like an id.*--id-column"):
        pl.read_points(path)
    for call in (pl.find_groups, pl.knn_graph, pl.PSpectralClustering().fit, pl.PSpectralEmbedding().fit):
        with pytest.raises(pl.InputError, match=r"'Lfd' looks like an id.*to_numpy"):
            call(frame)
    assert_close(pl.read_points(path, id_column="Lfd").points, POINTS)
    assert pl.read_points(path, feature_columns=list(frame)).points.shape == (40, 3)


def test_a_class_among_the_features(write):
    path = write(FRAME.assign(outcome=KINDS).to_csv(index=False))
    with pytest.raises(pl.InputError, match=r"'outcome' looks like a label.*--label-column"):
        pl.read_points(path)
    assert_close(pl.read_points(path, label_column="outcome").points, POINTS)
    with pytest.raises(pl.InputError, match="'label' looks like"):
        pl.SpectralClustering(2).fit(FRAME.assign(label=KINDS))


def test_a_row_of_totals(write, tmp_path):
    frame = pd.concat([FRAME, FRAME.sum().to_frame("Total").T])
    path = write(frame.to_csv(), "points.csv")
    with pytest.raises(pl.InputError, match="--footer if it is a total"):
        pl.read_points(path)
    for call in (pl.find_groups, pl.SpectralClustering(2).fit):
        with pytest.raises(pl.InputError, match=r"frame.iloc\[:-1\]"):
            call(frame)
    assert_close(pl.read_points(path, footer=True).points, POINTS)
    assert len(pl.read_points(path, footer=False).points) == 41
    frame.reset_index(drop=True).to_parquet(tmp_path / "points.parquet")
    stored = pl.read_points(tmp_path / "points.parquet", footer=True)
    assert_close(stored.points, POINTS)
    assert len(stored.names) == 40
    assert main(["groups", str(path), "--footer", "--k", "2", "--out", str(tmp_path / "out")]) == 0
    assert same_groups(pd.read_csv(tmp_path / "out/labels.csv")["cluster"], KINDS)


@pytest.mark.parametrize("columns", [["gene1", "gene2"], ["height", "width", "depth", "mass"]])
def test_counts_that_may_be_edges_on_the_command_line(columns, write, tmp_path, capsys):
    counts = np.random.default_rng(0).poisson(np.where(KINDS[:, None], 90, 5), (40, len(columns)))
    counts += 200 * np.arange(len(columns)) * (len(columns) > 2)
    command = ["groups", str(write(pd.DataFrame(counts, columns=columns).to_csv(index=False))), "--k", "2"]
    command += ["--out", str(tmp_path / "out")]
    assert main(command) == 2 and "--points" in capsys.readouterr().err
    assert main([*command, "--points"]) == 0
    assert same_groups(pd.read_csv(tmp_path / "out/labels.csv")["cluster"], KINDS)


INDICES = [
    pd.RangeIndex(7, 87, 2),
    pd.RangeIndex(40, name="t"),
    pd.Index(np.arange(40) / 4, name="time"),
    pd.Index(np.arange(40) ** 2),
]


@pytest.mark.parametrize("index", INDICES, ids=range(4))
def test_the_index_of_a_parquet_file_names_the_rows(index, tmp_path):
    FRAME.set_axis(index).to_parquet(tmp_path / "points.parquet")
    found = pl.read_points(tmp_path / "points.parquet")
    assert found.features == ("x", "y") and [float(name) for name in found.names] == list(index)


@pytest.mark.parametrize("encoding", ["cp1250", "iso8859-2", "utf-16", "utf-16-le", "utf-32"])
def test_text_in_another_encoding_needs_its_name(write, encoding):
    path = write("source,target\nŁódź,Opole\nOpole,Gdańsk\n".encode(encoding))
    with pytest.raises(pl.InputError, match="--encoding"):
        pl.read_graph(path)
    assert pl.read_graph(path, encoding=encoding).names == ["Łódź", "Opole", "Gdańsk"]
