import gzip
import unicodedata

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import named_edges

import plapjax as pl
from plapjax.data.tables import bulk, layouts, sheets

CLEAN = "Source,Target,Weight\nJosé Núñez,007,1.5\n007,NA,2\nNA,José Núñez,0.25\nNA,7,1234.5\n"
EDGES = {("007", "José Núñez"): 1.5, ("007", "NA"): 2, ("José Núñez", "NA"): 0.25, ("7", "NA"): 1234.5}
ROWS = CLEAN.split("\n", 1)[1]
SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-be": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace(" ", "\u00a0", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces and quotes": CLEAN.replace("José Núñez", '"José Núñez"').replace(",", "  "),
    "spaces and decimal commas": ROWS.replace("José Núñez", '"José Núñez"').replace(",", " ").replace(".", ","),
    "padding": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "title": "Who met whom, 2024\n\n" + CLEAN,
    "padded title": "Who met whom,,\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN + "% the end\n",
    "upper case": "SOURCE,TARGET,WEIGHT\n" + ROWS,
    "no header": ROWS,
    "unknown header": "Quelle,Ziel,Gewicht\n" + ROWS,
    "repeated header": CLEAN + "Source,Target,Weight\n",
    "gephi order": "Weight,Id,Target,Type,Source\n1.5,0,007,U,José Núñez\n"
    "2,1,NA,U,007\n0.25,2,José Núñez,U,NA\n1234.5,3,7,U,NA\n",
}


@pytest.mark.parametrize("variant", SAVED)
def test_a_file_as_people_save_it(write, variant):
    encoding = variant if variant in ("utf-16", "utf-16-be", "cp1252") else None
    assert named_edges(pl.read_graph(write(SAVED[variant]), encoding=encoding)) == EDGES


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("# FromNodeId\tToNodeId\n1\t2\n2\t1\n1\t2\n3\t3\n", {}, {("1", "2"): 1}),
        ("% asym positive\n1 2 3 99\n1 2 4 99\n2 1 5 99\n", {}, {("1", "2"): 7}),
        ("% bip unweighted\n1 1\n1 2\n", {}, {("L1", "R1"): 1, ("L1", "R2"): 1}),
        ("1 2 {'weight': 4}\n2 3 {}\n", {}, {("1", "2"): 4, ("2", "3"): 1}),
        ("1,2.0\n2,3.0\n", {}, {("1", "2"): 1, ("2", "3"): 1}),
        ("1.0e+00 2.0e+01\n", {}, {("1", "20"): 1}),
        ("1,2,seen\n2,3,seen\n", {}, {("1", "2"): 1, ("2", "3"): 1}),
        ("1 99999999999999999999999\n", {}, {("1", "99999999999999999999999"): 1}),
        ("a,b\nb,c\n", {}, {("a", "b"): 1, ("b", "c"): 1}),
        ('"#x",b\nb,#y\n', {}, {("#x", "b"): 1, ("#y", "b"): 1}),
        ("#x,b\nb,c\n", {"comments": ""}, {("#x", "b"): 1, ("b", "c"): 1}),
        ("k,p,q,n\n9,a,b,2\n", {"source_column": "P", "target_column": 3, "weight_column": "n"}, {("a", "b"): 2}),
        ("a b 5\n", {"weight_column": "none"}, {("a", "b"): 1}),
        ("a\tb\t1,234\n", {"decimal": "."}, {("a", "b"): 1234}),
        ("Москва,Тверь\n".encode("cp1251"), {"encoding": "cp1251"}, {("Москва", "Тверь"): 1}),
        (",007,NA,c\n007,0,1,0\nNA,1,0,2\nc,0,2,0\n", {}, {("007", "NA"): 1, ("NA", "c"): 2}),
        ("id,C,B,A\na,0,1,0\nb,2,0,1\nc,0,2,0\n", {}, {("a", "b"): 1, ("b", "c"): 2}),
        ("id,1,2,3\n1,0,1,0\n2,1,0,2\n3,0,2,0\n", {}, {("1", "2"): 1, ("2", "3"): 2}),
        ('"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 2\n"c" 0 2 0\n', {}, {("a", "b"): 1, ("b", "c"): 2}),
        ("0 1 0\n1 0 2\n0 2 0\n", {"format": "adjacency"}, {("1", "2"): 1, ("2", "3"): 2}),
    ],
)
def test_dialects(write, text, options, expected):
    assert named_edges(pl.read_graph(write(text), **options)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("source,target\n", "no rows"),
        ("1 2\n2 3\n3 4\n4\n", "line 4 has 1 fields"),
        ("1 2\n2 3 5\n3 4 5\n4 5 5\n", "line 1 has 2 fields"),
        ("a,b,1\nb,c,\nc,d,1\n", "line 2.*missing"),
        ("a,b,x\nb,c,1\nc,d,1\n", "line 1.*not a finite number"),
        ("1 2 inf\n", "line 1.*not a finite number"),
        ("a,b,1\nb,c,-2\n", "line 2 has the negative"),
        ("a,b,1\n,c,2\n", "line 2 lacks a node name"),
        ("a\tb\t1,234\n", "line 1.*--decimal"),
        ("a;b;1.234\n", "line 1.*--decimal"),
        ("a;b;1,5\nb;c;2.5\n", "mixed decimal marks"),
        ("1 2 3 4\n2 3 4 5\n", "--source-column"),
        ("0 1 1\n1 0 1\n1 1 0\n", "--format adjacency"),
        ("a,b\n#c,d\nb,c\n", "line 2.*--comments"),
        ('a,b\n"c,d\nb,c\n', "line 2.*quote"),
        ("wer,wen\na,b\nb,c\nc,d\nd,a\n", "line 1.*--header"),
        ("a,b\nЖилищи,b\n".encode("cp1251"), "line 2.*--encoding"),
        (gzip.compress(b"1 2\n" * 100, mtime=0)[:-9], "gzip"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_doubt_names_the_line_and_the_cause(write, text, message):
    with pytest.raises(pl.InputError, match=message):
        pl.read_graph(write(text))


def test_notes_say_what_was_done(write):
    graph = pl.read_graph(write("A title\nfrom,to,count,year\né,é,1,0\né,b,1,0\né,b,1,0\nb,é,1,0\n"))
    for part in (
        "title on line 1",
        "'count'",
        "ignored column 'year'",
        "1 loop",
        "1 repeated",
        "opposite",
    ):
        assert any(part in note for note in graph.notes)


def test_numbered_nodes_are_in_order_however_sparse(write):
    assert list(pl.read_graph(write("900000000000 10\n9 10\n")).names) == ["9", "10", "900000000000"]


def test_adjacency_tables_of_any_size(tmp_path):
    network = nx.path_graph(230)
    nx.to_pandas_adjacency(network).to_csv(tmp_path / "labelled.csv")
    np.savetxt(tmp_path / "bare.txt", nx.to_numpy_array(network), fmt="%d")
    for name in ("labelled.csv", "bare.txt"):
        assert (pl.read_graph(tmp_path / name).adjacency() != nx.to_scipy_sparse_array(network)).nnz == 0


@pytest.mark.parametrize("separator", [",", " ", ";", "\t"])
@pytest.mark.parametrize("stride", [1, 10**12])
@pytest.mark.parametrize(
    ("last", "quick"),
    [
        ("1|2|3", True),
        ("007|7|1", True),
        ("+7|7|1", True),
        ("NA|7|1", True),
        ("7.0|8|1", True),
        ("1|2", False),
        ("1|2|3|4", False),
        ("1|2|-1", False),
        ("# c", False),
    ],
)
def test_the_quick_reader_agrees_with_the_careful_one(write, monkeypatch, separator, stride, last, quick):
    frame = pd.DataFrame(np.random.default_rng(0).integers(1, 40, (300, 3)) * [stride, stride, 1])
    path = write(frame.to_csv(index=False, header=False, sep=separator) + last.replace("|", separator) + "\n")

    def outcome():
        try:
            graph = pl.read_graph(path)
        except pl.InputError as error:
            return str(error)
        return list(graph.names), named_edges(graph), graph.notes

    careful, answers = outcome(), []
    monkeypatch.setattr(sheets, "SMALLEST_BULK", 0)
    monkeypatch.setattr(sheets, "BULK_ROWS", 200)
    monkeypatch.setattr(bulk, "BLOCK_BYTES", 500)
    monkeypatch.setattr(bulk, "SCAN_BYTES", 7)
    monkeypatch.setattr(layouts, "bulk_edges", lambda *given: answers.append(bulk.bulk_edges(*given)) or answers[0])
    assert outcome() == careful
    # Among semicolons a point may group thousands, which only the careful reader can settle.
    assert (answers[0] is not None) == (quick and not (separator == ";" and "." in last))


@pytest.mark.parametrize("row", range(12))
def test_a_leading_zero_is_seen_at_every_edge_of_a_block(write, monkeypatch, row):
    lines = [f"{at + 1},{at % 7 + 1}" for at in range(230)]
    lines[210 + row] = "07,9"
    monkeypatch.setattr(sheets, "SMALLEST_BULK", 0)
    monkeypatch.setattr(sheets, "BULK_ROWS", 200)
    monkeypatch.setattr(bulk, "BLOCK_BYTES", 40)
    monkeypatch.setattr(bulk, "SCAN_BYTES", 5)
    assert {"07", "7"} <= {*pl.read_graph(write("\n".join(lines))).names}
