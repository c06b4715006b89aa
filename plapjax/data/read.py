"""Read a graph from a file in any of the supported formats."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from plapjax.data.distances import DISTANCES, has_distances
from plapjax.data.formats.containers import excel_sheet, parquet_table, unzipped, zip_kind
from plapjax.data.formats.dimacs import read_dimacs
from plapjax.data.formats.gexf import read_gexf
from plapjax.data.formats.gml import read_gml
from plapjax.data.formats.graphml import read_graphml
from plapjax.data.formats.matlab import read_matlab
from plapjax.data.formats.matrix_market import read_matrix_market
from plapjax.data.formats.metis import read_metis
from plapjax.data.formats.node_link import read_node_link
from plapjax.data.formats.numpy_files import read_npy, read_npz
from plapjax.data.formats.pajek import read_pajek
from plapjax.data.formats.sectioned import looks_like_tgf, read_gdf, read_tgf
from plapjax.data.formats.sif import read_sif
from plapjax.data.source import MAX_BYTES, MAX_NODES, Source
from plapjax.data.tables.cells import Dialect
from plapjax.data.tables.graph import sheet_graph, table_graph, text_graph
from plapjax.data.tables.roles import Columns
from plapjax.errors import InputError, check_choice
from plapjax.operators.graph import Graph, renamed
from plapjax.operators.signed import SignedGraph

_PLAIN_TEXT = {
    "mtx": read_matrix_market,
    "metis": read_metis,
    "pajek": read_pajek,
    "sif": read_sif,
}
_WITH_ATTRIBUTES = {
    "dimacs": read_dimacs,
    "gml": read_gml,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "json": read_node_link,
    "tgf": read_tgf,
    "gdf": read_gdf,
}
_TABLES = ("edgelist", "adjacency")
_ARRAYS = ("mat", "npz", "npy")
FORMATS = (*_TABLES, *_PLAIN_TEXT, *_WITH_ATTRIBUTES, *_ARRAYS)
_ZIP = b"PK\x03\x04"
_BINARY = {b"\x93NUMPY": "npy", b"MATLAB 5": "mat", b"MATLAB 7": "mat"}
_SIGNATURES = {
    "mtx": rb"\A\s*%%?MatrixMarket",
    "graphml": rb"\A\s*<(?s:.*)<graphml|\A\s*<graphml",
    "gexf": rb"\A\s*<(?s:.*)<gexf|\A\s*<gexf",
    "json": rb'\A\s*\{\s*"[^"]*"\s*:',
    "gdf": rb"\A\s*(?:node|edge)def>",
    "pajek": rb"^[ \t]*\*vertices\s+[0-9]",
    "gml": rb"^[ \t]*graph\s*\[\s",
    "dimacs": rb"\A(?:c(?:[ \t][^\n]*)?\n|\n)*p[ \t]+[a-z]+[ \t]+[0-9]+[ \t]+[0-9]+[ \t]*$",
}
_SUFFIXES = {".graph": "metis", ".mgraph": "metis", ".metis": "metis", ".net": "pajek", ".paj": "pajek"}
_SUFFIXES |= {f".{name}": name for name in FORMATS if name not in (*_TABLES, "metis", "pajek")}
_FOREIGN = (".xls", ".ods", ".dot", ".pkl", ".pickle", ".gpickle")


@contextmanager
def naming(path: str | os.PathLike) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: what it holds or declares does not fit in memory.") from None


def binary_format(source: Source) -> str | None:
    if source.suffix in _FOREIGN:
        raise InputError(f"{source.suffix} files are not read. Export it as CSV, or name its --format.")
    if source.data.startswith(_ZIP):
        return zip_kind(source)
    if source.data.startswith(b"PAR1") and (source.data.endswith(b"PAR1") or source.suffix == ".parquet"):
        return "parquet"
    return next((name for magic, name in _BINARY.items() if source.data.startswith(magic)), None)


def unpacked(source: Source, sheet: str | None) -> tuple[Source, str | None]:
    """The file in a zip, or any other as it is; and its binary format, if it has one."""

    def container(source: Source) -> str | None:
        return None if source.suffix in _FOREIGN else binary_format(source)

    if (kind := container(source)) == "zip":
        source = unzipped(source, [*_SUFFIXES, ".arff"])
        if (kind := container(source)) == "zip":
            raise InputError("it holds another zip. Unpack that first.")
    if sheet is not None and kind != "xlsx":
        raise InputError("it is no Excel workbook, so it has no sheet to name.")
    return source, kind


def read_graph(
    path: str | os.PathLike,
    *,
    format: str | None = None,
    source_column: str | int | None = None,
    target_column: str | int | None = None,
    weight_column: str | int | None = None,
    bipartite: bool | None = None,
    variable: str | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    comments: str | None = None,
    encoding: str | None = None,
    max_nodes: int = MAX_NODES,
    max_bytes: int = MAX_BYTES,
    signed: bool = False,
) -> Any:
    """Read a graph from a file, which may be gzipped or alone in a zip. `notes` says what was assumed or changed.

    Loops are dropped, opposite arcs take their maximum, repeated weighted rows add, and a file
    without weights has weight 1. Options left at `None` are found from the file; where several
    readings fit it, the error names the option to set.

    Args:
        path: the file. A table may be text, an Excel workbook or a Parquet file.
        format: "edgelist", "adjacency", "mtx", "metis", "pajek", "sif", "dimacs", "gml", "graphml", "gexf", "json",
            "tgf", "gdf", "mat", "npz" or "npy".
        source_column, target_column, weight_column: a name, or a number from 1. `weight_column` also
            names an attribute of the edges, and "none" ignores the weights there and in edge lists.
        bipartite: whether the two columns of an edge list hold two kinds of node, whose names then begin with L and R.
            It must be given if they share numbers under unlike headers, such as `user` and `film`.
        variable: the matrix in a MATLAB or `.npz` file that has several.
        sheet: the sheet in a workbook that has several.
        delimiter, decimal, header: of a table. A space as the delimiter means any white space.
        comments: the characters that start a comment line in a table.
        encoding: of a text file that is not in UTF-8.
        max_nodes, max_bytes: limits on the nodes declared and on the size after unpacking.
        signed: keep negative weights, and return a `SignedGraph` in place of a `Graph`. A column or an attribute named
            "sign" gives the signs.

    Example:
        >>> _ = Path("friends.csv").write_text("source,target,weight\\nAnn,Bo,2\\nBo,Cy,1\\n")
        >>> pl.read_graph("friends.csv").names
        ['Ann', 'Bo', 'Cy']
    """
    dialect = Dialect(delimiter, decimal, header, comments)
    columns = Columns(source_column, target_column, weight_column, bipartite, signed)
    if format is not None:
        check_choice("format", format, FORMATS)
    with naming(path):
        source, container = unpacked(Source(Path(path), encoding, max_nodes, max_bytes, signed), sheet)
        if container in ("xlsx", "parquet") and format not in (None, *_TABLES):
            raise InputError(f"it holds a table, so its format is edgelist or adjacency, not {format}.")
        if container == "xlsx":
            graph = sheet_graph(source, excel_sheet(source, sheet, dialect), format, columns)
        elif container == "parquet":
            tables = [parquet_table(source)]
            graph = table_graph(source, tables, tables, format, columns)
        else:
            graph = _read(source, format, dialect, columns, variable)
        if format is None and weight_column is None and has_distances(graph):
            raise InputError(f"{DISTANCES} If they are similarities, name the --format or the --weight-column.")
    graph = renamed(graph, graph.names, [*source.notes, *graph.notes])
    return SignedGraph._of(graph) if signed else graph


def _read(source: Source, kind: str | None, dialect: Dialect, columns: Columns, variable: str | None) -> Graph:
    by_suffix = _SUFFIXES.get(source.suffix)
    kind = kind or binary_format(source)
    text = b"" if (kind or by_suffix) in _ARRAYS else source.utf8()
    signed = (name for name, pattern in _SIGNATURES.items() if re.search(b"(?im)" + pattern, text[:16384]))
    kind = kind or next(signed, by_suffix) or ("tgf" if looks_like_tgf(text) else None)
    left_over = replace(columns, weight=None) if kind in _WITH_ATTRIBUTES else columns
    if kind not in (None, *_TABLES) and not left_over.names_nothing:
        raise InputError(f"the {kind} format has no columns to name, or to keep apart.")
    match kind:
        case "mat":
            return read_matlab(source, variable)
        case "npz":
            return read_npz(source, variable)
        case "npy":
            return read_npy(source)
        case str() if kind in _PLAIN_TEXT:
            return _PLAIN_TEXT[kind](source, text)
        case str() if kind in _WITH_ATTRIBUTES:
            return _WITH_ATTRIBUTES[kind](source, text, columns.weight)
    return text_graph(source, text, kind, dialect, columns)
