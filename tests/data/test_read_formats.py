import gzip
import io
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import assert_same, named_edges

import plapjax as pl

MATRIX = np.array([[0, 1.5, 0], [1.5, 0, 2], [0, 2, 0]])
MARKET = "%%MatrixMarket matrix coordinate real general\n"
NUMBERED = {("1", "2"): 1.5, ("2", "3"): 2}
TEXTS = {
    "a.mtx": MARKET + "% é\n3 3 3\n1 2 1.5\n2 1 1\n3 2 2\n",
    "a.graph": "% é\n3 2 1\n2 1.5\n1 1.5 3 2\n2 2\n",
    "a.net": "% é\n*Vertices 3\n*Arcs\n1 2 1.5\n*Edges\n2 3 2 c Blue\n",
    "a.gml": 'Creator "é"\ngraph [\nnode [ id 1 ]\nnode [ id 2 ]\nnode [ id 3 ]\n'
    "edge [ source 1 target 2 value 15e-1 ]\nedge [ source 2 target 3 value 1 ]\n"
    "edge [ source 2 target 3 value 1 ]\n]\n",
}
SAVES = {
    "clean": str.encode,
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: text.encode("cp1252"),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: text.replace("\n", "\r\n\r\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("save", SAVES)
@pytest.mark.parametrize("name", TEXTS)
def test_text_formats_as_people_save_them(write, name, save):
    encoding = save if save in ("utf-16", "cp1252") else None
    assert named_edges(pl.read_graph(write(SAVES[save](TEXTS[name]), name.upper()), encoding=encoding)) == NUMBERED


@pytest.mark.parametrize(
    ("writer", "name"), [(nx.write_gml, "g.gml"), (nx.write_graphml, "g.graphml"), (nx.write_pajek, "g.net")]
)
def test_what_networkx_writes(tmp_path, writer, name):
    network = nx.Graph()
    network.add_weighted_edges_from([("007", "Zoë Ann", 1e-5), ("Zoë Ann", "NA", 2)])
    network.add_node("alone")
    writer(network, tmp_path / name)
    graph = pl.read_graph(tmp_path / name)
    assert list(graph.names) == list(network) and named_edges(graph) == {("007", "Zoë Ann"): 1e-5, ("NA", "Zoë Ann"): 2}


@pytest.mark.parametrize("code", ["0", "1", "10", "11", "100", "101", "110", "111", "011 2"])
def test_every_metis_code(write, code):
    sizes, weights, weighted = map(int, code.split()[0].zfill(3))
    prefix = "9 " * (sizes + weights * (2 if " " in code else 1))
    lines = [
        prefix + " ".join(f"{node} 4" if weighted else str(node) for node in row) for row in ([2], [1, 4], [], [2])
    ]
    graph = pl.read_graph(write(f"4 2 {code}\n" + "\n".join(lines) + "\n", "g.graph"))
    assert graph.num_nodes == 4 and named_edges(graph) == dict.fromkeys([("1", "2"), ("2", "4")], 4 if weighted else 1)


@pytest.mark.parametrize("section", ["*Matrix\n0 1 0\n1 0 1\n0 0 0\n", "*Edgeslist\n2 1 3\n"])
def test_other_pajek_sections(write, section):
    graph = pl.read_graph(write('*Vertices 3\n1 "a b"\n2 c\n3 d\n' + section))
    assert named_edges(graph) == {("a b", "c"): 1, ("c", "d"): 1}


def test_binary_formats(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX)
    np.savez(tmp_path / "b.npz", W=MATRIX, labels=np.arange(3))
    scipy.sparse.save_npz(tmp_path / "c.npz", scipy.sparse.csr_array(MATRIX))
    scipy.io.savemat(tmp_path / "d.mat", {"Problem": {"A": scipy.sparse.csc_array(MATRIX)}}, do_compression=True)
    scipy.io.mmwrite(tmp_path / "e.mtx", MATRIX)
    for path in tmp_path.iterdir():
        assert_same(pl.read_graph(path).adjacency().toarray(), MATRIX)


def test_two_matrices_need_a_name(tmp_path):
    scipy.io.savemat(tmp_path / "two.mat", {"A": MATRIX, "B": 2 * MATRIX})
    with pytest.raises(pl.InputError, match="--variable"):
        pl.read_graph(tmp_path / "two.mat")
    assert pl.read_graph(tmp_path / "two.mat", variable="B").weights.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.mtx", MARKET + "1000000000 1000000000 1\n1 2 1\n", "max_nodes"),
        ("a.mtx", MARKET + "3 3 1000000000000\n1 2 1\n", "promises"),
        ("a.mtx", MARKET + "3 3 1\n1 2 0,5\n", "line 3 has '0,5'"),
        ("a.mtx", MARKET + "3 3 1\n1 9 1\n", "line 3"),
        ("a.mtx", MARKET + "2 3 1\n1 2 1\n", "square"),
        ("a.graph", "1000000000 1\n2\n1\n", "max_nodes"),
        ("a.graph", "3 2\n2\n1 3\n\n", "line 3 lists node 3"),
        ("a.graph", "2 5\n2\n1\n", "declares 5 edges"),
        ("a.graph", "2 1\n0\n1\n", "line 2 has '0'"),
        ("a.net", "*Vertices 1000000000\n*Edges\n1 2\n", "max_nodes"),
        ("a.net", "*Vertices 2\n*Edges\n1 2 heavy\n", "line 3"),
        ("a.gml", "graph [ node [ id 1 ", "GML"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a "b">]><graphml/>', "entities"),
        ("a.graphml", "<graphml><graph>", "GraphML"),
        ("a.mat", "nonsense", "MATLAB"),
        ("a.npz", "nonsense", "npz"),
        ("a.xlsx", "PK\x03\x04", "not a readable Excel"),
        ("a.xls", "x", "Export it as CSV"),
    ],
)
def test_bad_files(write, name, text, message):
    with pytest.raises(pl.InputError, match=message):
        pl.read_graph(write(text, name))


def test_limits_hold_for_compressed_files_and_can_be_raised(write, tmp_path):
    zeros = np.zeros((400, 400))
    np.savez_compressed(tmp_path / "big.npz", W=zeros)
    scipy.io.savemat(tmp_path / "big.mat", {"W": zeros}, do_compression=True)
    for path in (write(gzip.compress(b"1 2\n" * 300_000), "big.gz"), tmp_path / "big.npz", tmp_path / "big.mat"):
        with pytest.raises(pl.InputError, match="limit of 1,000,000 bytes"):
            pl.read_graph(path, max_bytes=10**6)
        assert pl.read_graph(path, max_bytes=10**7).num_nodes in (2, 400)


def test_an_array_header_cannot_claim_all_memory(write):
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 10**9)})
    with pytest.raises(pl.InputError, match="max_bytes"):
        pl.read_graph(write(buffer.getvalue(), "a.npy"))


def test_nothing_is_unpickled(tmp_path, write):
    np.save(tmp_path / "a.npy", MATRIX.astype(object))
    np.savez(tmp_path / "a.npz", W=MATRIX.astype(object))
    write(pickle.dumps(MATRIX), "b.npy")
    for path in tmp_path.iterdir():
        with pytest.raises(pl.InputError, match=r"pickled|not a readable"):
            pl.read_graph(path)
