"""A graph from a table: every reading as an edge list or a matrix is listed, and the one that fits is taken."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from plapjax.data.formats import konect
from plapjax.data.source import Source
from plapjax.data.tables.bulk import Arcs
from plapjax.data.tables.cells import Dialect, Sheet
from plapjax.data.tables.choice import Reading, choose
from plapjax.data.tables.edges import counted_layouts, edge_readings, knows_columns, suitable
from plapjax.data.tables.headers import named_ends
from plapjax.data.tables.layouts import layouts
from plapjax.data.tables.matrix import matrix_readings
from plapjax.data.tables.roles import Columns
from plapjax.data.tables.sections import check_one_table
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


def read_table(source: Source, text: bytes, kind: str | None, dialect: Dialect, wanted: Columns) -> Graph:
    """An "edgelist" or an "adjacency" table; without a `kind`, whichever fits."""
    declared = konect.declaration(text)
    sheet = Sheet(_without_attribute_dicts(source, text), dialect)
    if kind is None:
        check_one_table(sheet)
    shapes = list(layouts(sheet, knows_columns))
    readings: list[Reading[Graph]] = []
    if len(sheet.rows) == 1 and dialect.header is not False and named_ends(sheet.rows[0].cells):
        raise InputError("the file has no rows of data.")

    def graph_of(read: Callable[[], Arcs]) -> Graph:
        arcs = read() if declared is None else konect.as_declared(source, declared, read())
        if wanted.bipartite and (declared is None or declared.kind != "bip"):
            arcs = konect.with_sides_apart(source, arcs)
        pairs, names, weights = arcs
        source.check_nodes(len(names))
        return Graph.from_edges(pairs, weights, names=names)

    if kind == "adjacency" or (kind is None and wanted.names_nothing and declared is None):
        readings += [each for layout in shapes if layout.sample for each in matrix_readings(layout, kind is not None)]
    if kind != "adjacency":
        counted = list(counted_layouts(shapes[0])) if shapes and dialect.header is None and declared is None else []
        edge_lists: list[Reading[Graph]] = []
        for layout in suitable(shapes + counted):
            try:
                found = list(edge_readings(layout, wanted, declared is not None, kind is not None))
            except InputError as complaint:
                edge_lists.append(_refusal(complaint))
            else:
                edge_lists += [
                    Reading(each.text, each.flags, partial(graph_of, each.read), *each[3:]) for each in found
                ]
        # The likelier kind goes first, since its complaint is the one that is raised.
        readings = edge_lists + readings if sheet.width <= 3 else readings + edge_lists
    if not readings:
        shape = f"an adjacency table must be square, but it has {len(sheet.rows)} rows of {sheet.width} fields."
        raise InputError(shape if kind == "adjacency" else "the file has no rows of data.")
    return choose(readings, _same, source.notes)
