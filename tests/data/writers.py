"""One small graph and one set of points, in the shapes that other programs write them."""

import gzip
import io
import json

import networkx as nx
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse


def network(seed, named=False):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(7, 14))
    graph = nx.gnm_random_graph(size, 2 * size, seed=seed)
    graph.add_edges_from(nx.random_labeled_tree(size, seed=seed).edges)
    for _, _, data in graph.edges(data=True):
        data["weight"] = float(rng.integers(1, 40)) / 4
    return nx.relabel_nodes(graph, lambda node: f"{'ABCDEFGHIJKLMN'[node]}nn" if named else node + 1)


def saved(write, *arguments, **options):
    write(buffer := io.BytesIO(), *arguments, **options)
    return buffer.getvalue()


def lines(rows, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def weighted_files(graph):
    """From a file's name to its content. Each must read as `graph`, up to the names of a matrix's nodes."""
    edges, frame = nx.to_pandas_edgelist(graph), nx.to_pandas_adjacency(graph)
    rows, matrix, size = list(graph.edges(data="weight")), frame.to_numpy(), len(graph)
    sparse, at = scipy.sparse.csr_array(matrix), {node: at for at, node in enumerate(graph, 1)}
    numbered = [(at[u], at[v], w) for u, v, w in rows]
    parts = {f"adj_{part}": getattr(sparse, part) for part in ("data", "indices", "indptr", "shape")}
    generic = [f"V{column}" for column in range(1, size + 1)]
    return {
        "pandas.csv": edges.to_csv(index=False),
        "pandas_index.csv": edges.to_csv(),
        "excel.csv": edges.to_csv(index=False, sep=";", decimal=",").encode("utf-8-sig"),
        "twins.csv": edges.set_axis(["gene1", "gene2", "score"], axis=1).rename_axis("id").to_csv(),
        "r_table.txt": edges.set_axis(range(1, len(rows) + 1)).to_csv(sep=" ", index_label=False, quoting=2),
        "r_unnamed.csv": edges.set_axis(generic[:3], axis=1).set_axis(range(1, len(rows) + 1)).to_csv(quoting=2),
        "bare.txt": lines(rows),
        "bare.txt.gz": gzip.compress(lines(rows).encode(), mtime=0),
        "counts.txt": f"{size} {len(rows)}\n" + lines(rows),
        "commented.tsv": "# made today\n# weight\tfrom\tto\n" + lines([(w, u, v) for u, v, w in rows], "\t"),
        "timed.csv": edges.assign(time=np.arange(len(rows)) + 1_600_000_000).to_csv(index=False),
        "networkx.csv": "".join(line + "\n" for line in nx.generate_edgelist(graph, ",")),
        "out.konect": f"% sym posweighted\n% {len(rows)} {size} {size}\n" + lines(numbered),
        "matrix.csv": frame.to_csv(),
        "matrix_blank.csv": frame.replace(0, np.nan).to_csv(),
        "matrix_header.csv": frame.set_axis(generic, axis=1).to_csv(index=False),
        "matrix_pandas.csv": pd.DataFrame(matrix).to_csv(index=False),
        "matrix_r.csv": pd.DataFrame(matrix, range(1, size + 1), generic).to_csv(quoting=2),
        "matrix_r.txt": frame.to_csv(sep=" ", index_label=False, quoting=2),
        "matrix_loops.txt": saved(np.savetxt, matrix + 11 * np.eye(size)),
        "coordinate.mtx": saved(scipy.io.mmwrite, scipy.sparse.coo_array(matrix)),
        "array.mtx": saved(scipy.io.mmwrite, matrix),
        "bannerless.mtx": f"{size} {size} {len(rows)}\n" + lines(numbered),
        "graph.col": f"c a graph\np edge {size} {len(rows)}\n" + lines(("e", *row) for row in numbered),
        "graph.graph": f"{size} {len(rows)} 1\n"
        + lines(
            [part for other, data in graph[node].items() for part in (at[other], data["weight"])] for node in graph
        ),
        "graph.net": "\n".join(nx.generate_pajek(nx.relabel_nodes(graph, str))),
        "graph.gml": "\n".join(nx.generate_gml(graph, stringizer=str)),
        "graph.graphml": "\n".join(nx.generate_graphml(graph)),
        "graph.gexf": "\n".join(nx.generate_gexf(graph)),
        "graph.json": json.dumps(nx.node_link_data(graph, edges="links")),
        "book.xlsx": saved(lambda file: edges.to_excel(file, index=False)),
        "edges.parquet": saved(edges.to_parquet),
        "dense.npy": saved(np.save, matrix),
        "prefixed.npz": saved(np.savez, **parts, labels=np.arange(size), names=np.array([{}])),
        **{
            f"{kind}.npz": saved(scipy.sparse.save_npz, sparse.asformat(kind), False)
            for kind in ("csc", "coo", "bsr", "dia")
        },
        "struct.mat": saved(scipy.io.savemat, {"Problem": {"A": sparse, "name": "g", "aux": {"x": np.eye(size)}}}),
        "packed.mat": saved(scipy.io.savemat, {"W": matrix, "cells": np.array(["a", 1], object)}, do_compression=True),
        "level4.mat": saved(scipy.io.savemat, {"W": sparse}, format="4"),
    }


def point_files(points):
    """Each must read as `points`, which has two columns."""
    frame = pd.DataFrame(points, columns=["acid", "size"])
    ids, kinds = 1000 + 7 * np.arange(len(points)), np.resize(["a b", "c"], len(points))
    head = "@relation r\n@attribute 'a\\'s' real\n@attribute b numeric % cm\n@attribute c {'x, \\'y',z}\n@data\n"
    return {
        "plain.csv": frame.to_csv(index=False),
        "index.csv": frame.to_csv(),
        "unnamed.csv": pd.DataFrame(points).to_csv(),
        "r.txt": frame.set_axis(range(1, len(points) + 1)).to_csv(sep=" ", index_label=False, quoting=2),
        **{
            f"{name}.csv": frame.set_axis(ids).rename_axis(name).to_csv()
            for name in ("PassengerId", "userid", "ID no.")
        },
        "numpy.txt": saved(np.savetxt, np.c_[points, ids % 2], header="x y label"),
        "kinds.tsv": frame.assign(kind=kinds).to_csv(sep="\t", index=False, header=False),
        "weights.arff": head + "".join(f"{x}, {y}, 'x, \\'y', {{2}} % note\n" for x, y in points),
        "sparse.arff": head + "".join(f"{{0 {x}, 1 {y}}}\n" for x, y in points),
        "points.npy": saved(np.save, points),
    }
