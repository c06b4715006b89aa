"""A graph from a table: every reading as an edge list or a matrix is listed, and the one that fits is taken."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from plapjax.data.formats import konect
from plapjax.data.graphs import graph_of_pairs
from plapjax.data.source import Source
from plapjax.data.tables.arcs import Arcs
from plapjax.data.tables.cells import Dialect
from plapjax.data.tables.choice import Reading, choose
from plapjax.data.tables.edge_layouts import counted_layouts, knows_columns, suitable
from plapjax.data.tables.edges import edge_readings
from plapjax.data.tables.headers import named_ends
from plapjax.data.tables.layouts import layouts
from plapjax.data.tables.matrix import matrix_readings
from plapjax.data.tables.roles import Columns
from plapjax.data.tables.sections import check_one_table
from plapjax.data.tables.sheets import Sheet, TextSheet
from plapjax.data.tables.table import Table
from plapjax.errors import InputError
from plapjax.operators.graph import Graph


def _without_attribute_dicts(source: Source, text: bytes) -> bytes:
    """NetworkX's `write_edgelist` ends each line with a dictionary; keep just its weight."""
    if not re.match(rb"(?:#.*\n)*[^{\n]+[\s,;|]\{.*\}\n", text):
        return text
    if b"'sign':" in text:
        raise InputError("its dictionaries hold signs. Read it with NetworkX, and use SignedGraph.from_networkx.")
    key = next((key for key in (b"'weight':", b"'value':") if key in text), None)
    source.notes.append(
        f"took the weights from the attribute {key[:-1].decode()}" if key else "ignored the edges' attributes"
    )

    def weight(match: re.Match) -> bytes:
        found = key and re.search(key + rb" (?:np\.\w+\()?([^,})]+)", match[0])
        return found[1] if found else b"1" if key else b""

    return re.sub(rb"(?m)\{.*\}$", weight, text)


def _same(one: Graph, other: Graph) -> bool:
    parts = ("tails", "heads", "weights", "names")
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)


def _refusal(complaint: InputError) -> Reading[Graph]:
    def read() -> Graph:
        raise complaint

    return Reading("", {}, read)


def text_graph(source: Source, text: bytes, kind: str | None, dialect: Dialect, wanted: Columns) -> Graph:
    sheet = TextSheet(_without_attribute_dicts(source, text), dialect)
    return sheet_graph(source, sheet, kind, wanted, konect.declaration(text))


def sheet_graph(
    source: Source, sheet: Sheet, kind: str | None, wanted: Columns, declared: konect.Declaration | None = None
) -> Graph:
    """Each layout of the rows is a table that the sheet may hold."""
    if kind is None:
        check_one_table(sheet)
    header = sheet.dialect.header
    shapes = list(layouts(sheet, knows_columns))
    if not shapes or (len(sheet.rows) == 1 and header is not False and named_ends(sheet.rows[0].cells)):
        raise InputError("the file has no rows of data.")
    counted = list(counted_layouts(shapes[0])) if header is None and declared is None else []
    return table_graph(source, shapes, suitable(shapes + counted), kind, wanted, declared)


def table_graph(
    source: Source,
    matrices: Sequence[Table],
    edge_lists: Sequence[Table],
    kind: str | None,
    wanted: Columns,
    declared: konect.Declaration | None = None,
) -> Graph:
    """An "edgelist" or an "adjacency" table; without a `kind`, whichever of these fits."""
    if kind == "adjacency" and not wanted.names_nothing:
        raise InputError("the adjacency format has no columns to name, or to keep apart.")

    def graph_of(read: Callable[[], Arcs]) -> Graph:
        arcs = read() if declared is None else konect.as_declared(source, declared, read())
        if wanted.bipartite and (declared is None or declared.kind != "bip"):
            arcs = konect.with_sides_apart(source, arcs)
        pairs, names, weights = arcs
        source.check_nodes(len(names))
        return graph_of_pairs(pairs, weights, names, wanted.signed)

    readings: list[Reading[Graph]] = []
    for table in edge_lists if kind != "adjacency" else ():
        try:
            found = list(edge_readings(table, wanted, declared is not None, kind is not None))
        except InputError as complaint:
            readings.append(_refusal(complaint))
        else:
            readings += [Reading(each.text, each.flags, partial(graph_of, each.read), *each[3:]) for each in found]
    plainest = matrices[0]
    if kind == "adjacency" or (kind is None and wanted.names_nothing and declared is None):
        squares = [each for table in matrices for each in matrix_readings(table, kind is not None, wanted.signed)]
        # The likelier kind goes first, since its complaint is the one that is raised.
        readings = readings + squares if plainest.width <= 3 else squares + readings
    if not readings:
        shape = f"an adjacency table must be square, but it has {plainest.length} rows of {plainest.width} fields."
        raise InputError(shape if kind == "adjacency" else "the file has no rows of data.")
    return choose(readings, _same, source.notes)
