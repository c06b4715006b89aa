"""The files that Gephi, yEd, D3, Excel and pandas write, and those that we write for Gephi."""

import io
import json
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, named_edges, random_graph, seeds
from hypothesis import given, settings

import plapjax as pl

EDGES = {("007", "NA"): 2.0, ("NA", "Zoë, Jr"): 0.5, ("7", "Zoë, Jr"): 1.234}
NAMES = ["007", "NA", "Zoë, Jr", "7"]
FRAME = pd.DataFrame([(*ends, weight) for ends, weight in EDGES.items()], columns=["source", "target", "weight"])
NETWORK = nx.from_pandas_edgelist(FRAME, edge_attr=True)
NUMBERED = [(NAMES.index(one), NAMES.index(other), weight) for (one, other), weight in EDGES.items()]


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(**sheets):
    def write(buffer):
        with pd.ExcelWriter(buffer, engine="openpyxl") as book:
            for name, frame in sheets.items():
                frame.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)

    return written(write)


def zipped(files):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return written(write)


TGF = (
    "".join(f"{at} {name}\n" for at, name in enumerate(NAMES))
    + "#\n"
    + "".join(f"{u} {v} {w}\n" for u, v, w in NUMBERED)
)
GDF = (
    "nodedef>name VARCHAR,label VARCHAR\n"
    + "".join(f"n{at},'{name}'\n" for at, name in enumerate(NAMES))
    + "edgedef>node1 VARCHAR,node2 VARCHAR,weight DOUBLE default 2\nn0,n1,\nn1,n2,0.5\nn3,n2,1.234\n"
)
D3 = {
    "nodes": [{"name": name} for name in NAMES],
    "links": [{"source": u, "target": v, "value": w} for u, v, w in NUMBERED],
}
FILES = {
    "a.tgf": TGF,
    "a.gdf": GDF,
    "a.gexf": written(lambda buffer: nx.write_gexf(NETWORK, buffer)),
    "links.json": json.dumps(nx.node_link_data(NETWORK, edges="links")),
    "edges.json": json.dumps(nx.node_link_data(NETWORK, edges="edges")),
    "positions.json": json.dumps(D3),
    "a.xlsx": workbook(about=pd.DataFrame({"note": ["made up", "for a test"]}), trade=FRAME),
    "a.parquet": written(FRAME.to_parquet),
    "a.zip": zipped({"README.txt": "1 2", "data/a.csv": FRAME.to_csv(index=False), "__MACOSX/._a.csv": "x"}),
    "described.zip": zipped({"a.txt": "Four made-up towns.", "a.gdf": GDF}),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("suffix", [True, False])
def test_each_format_gives_the_graph(write, name, suffix):
    assert named_edges(pl.read_graph(write(FILES[name], name if suffix else "download"))) == EDGES


@pytest.mark.parametrize("name", FILES)
def test_a_file_that_is_cut_short_is_refused(write, name):
    with pytest.raises(pl.InputError):
        pl.read_graph(write(FILES[name][:21], name))


@pytest.mark.parametrize(
    "text",
    [
        "id,label\n1,a\n2,b\n3,c\nsource,target\n1,2\n2,3\n",
        "source,target\n1,2\n2,3\n\nid,label\n1,a\n2,b\n",
        "# nodes\n1 a\n2 b\n3 c\n# edges\n1 2\n2 3\n",
        "[nodes]\n1 a\n2 b\n3 c\n[edges]\n1 2\n2 3\n",
        "1,2\n2,3\n3,4\nuser,friend\n4,5\n5,1\n",
    ],
)
def test_sections_are_never_one_table(write, text):
    with pytest.raises(pl.InputError, match="not one table"):
        pl.read_graph(write(text))


@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        (workbook(one=FRAME, two=FRAME), "a.xlsx", {}, "'one', 'two'.*--sheet"),
        (FILES["a.xlsx"], "a.xlsx", {"sheet": "trad"}, "Did you mean 'trade'"),
        (TGF, "a.tgf", {"sheet": "one"}, "no Excel"),
        (TGF + "0 9\n", "a.tgf", {}, "does not declare"),
        ("1 2\n2 3\n3 1\n#\n1 3\n", "a.txt", {}, "--format tgf"),
        ('{"elements": []}', "a.json", {}, "links"),
        (zipped({"a.csv": "1,2", "b.csv": "2,3"}), "a.zip", {}, "a.csv, b.csv"),
        (zipped({"a.zip": FILES["a.zip"]}), "a.zip", {}, "another zip"),
        (zipped({"a.csv": "1,2\n" * 10**6}), "a.zip", {"max_bytes": 10**5}, "max_bytes"),
        (workbook(one=pd.concat([FRAME] * 1000)), "a.xlsx", {"max_bytes": 10**5}, "max_bytes"),
        (
            written(pd.concat([FRAME] * 10**4, ignore_index=True).to_parquet),
            "a.parquet",
            {"max_bytes": 10**5},
            "max_bytes",
        ),
        (GDF, "a.gdf", {"max_nodes": 3}, "max_nodes"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_refusals_name_their_cause(write, content, name, options, message):
    with pytest.raises(pl.InputError, match=message):
        pl.read_graph(write(content, name), **options)


def test_points_and_named_sheets(write):
    points = pd.DataFrame({"height": [1.5, 2.5, 4.0], "width": [1.234, 7.0, 2.0]}, index=list("abc"))
    for path, options in (
        (write(workbook(edges=FRAME, points=points), "a.xlsx"), {"sheet": "points"}),
        (write(written(points.to_parquet), "a.parquet"), {}),
    ):
        assert_same(pl.read_points(path, **options).points, points)


def test_an_unused_numeric_column_names_its_flag(write):
    path = write("source,target,score\na,b,3\nb,c,5\n")
    with pytest.raises(pl.InputError, match="--weight-column score"):
        pl.read_graph(path)
    assert pl.read_graph(path, weight_column="score").weights.tolist() == [3, 5]


@pytest.mark.parametrize(("suffix", "read"), [("gexf", nx.read_gexf), ("graphml", nx.read_graphml)])
@settings(max_examples=5)
@given(seeds)
def test_what_is_written_for_gephi_comes_back(tmp_path_factory, suffix, read, seed):
    plain, path = random_graph(seed, 6, 6), tmp_path_factory.mktemp("out") / f"a.{suffix}"
    graph = pl.Graph.from_adjacency(plain.adjacency(), names=["007", 7, "=1+1", "<&>", "1e5", "Zoë"])
    pl.write_graph(graph, path, np.arange(6) % 2)
    assert named_edges(pl.read_graph(path)) == named_edges(graph)
    assert dict(read(path).nodes(data="group")) == {str(name): at % 2 for at, name in enumerate(graph.names)}
    with pytest.raises(pl.InputError, match="exists"):
        pl.write_graph(graph, path)
