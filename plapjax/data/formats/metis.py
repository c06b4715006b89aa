"""METIS graph files, with every fmt code."""

import re

import numpy as np
import scipy.sparse

from plapjax.data.formats.matrices import matrix_graph
from plapjax.data.numbers import parse_index, parse_numbers
from plapjax.data.source import Source
from plapjax.data.tables.cells import Row, numbered_lines
from plapjax.errors import InputError
from plapjax.operators.graph import Graph
from plapjax.operators.weights import check_weights


def _node_rows(rows: list[Row], size: int, header_line: int) -> list[Row]:
    """A blank line is a node without neighbours, unless there are enough nodes without the blank ones."""
    filled = [row for row in rows if row.cells]
    if len(filled) == size:
        return filled
    if len(rows) < size or any(row.cells for row in rows[size:]):
        raise InputError(
            f"line {header_line} declares {size} nodes, but {len(filled)} lines of neighbours and "
            f"{len(rows) - len(filled)} blank ones follow. A blank line stands for an isolated node."
        )
    return rows[:size]


def read_metis(source: Source, text: bytes) -> Graph:
    rows = [Row(number, line.split()) for number, line in numbered_lines(text) if line.lstrip()[:1] not in ("%", "#")]
    first = next((at for at, row in enumerate(rows) if row.cells), None)
    if first is None or not 2 <= len(rows[first].cells) <= 4:
        raise InputError("a METIS file starts with the line `nodes edges [fmt [ncon]]`. Name the --format.")
    line, (nodes, edges, *options) = rows[first]
    size = parse_index(nodes, line, "the number of nodes")
    source.check_nodes(size)
    code = options[0].zfill(3) if options else "000"
    if not re.fullmatch("[01]{3}", code):
        raise InputError(f"line {line} has the fmt code {code!r}, which must be up to three binary digits.")
    has_size, has_weights, weighted = (digit == "1" for digit in code)
    constraints = parse_index(options[1], line, "ncon", least=0) if options[1:] else 1
    skipped = has_size + has_weights * max(constraints, 1)
    if skipped:
        source.notes.append("ignored the nodes' own sizes and weights")

    rows = _node_rows(rows[first + 1 :], size, line)
    for row in rows:
        if len(row.cells) < skipped or (len(row.cells) - skipped) % (1 + weighted):
            raise InputError(f"line {row.line} has {len(row.cells)} fields, which does not fit the fmt code {code}.")
    lists = [row.cells[skipped :: 1 + weighted] for row in rows]
    sources = np.repeat(np.arange(size), [len(cells) for cells in lists])
    listed = zip(rows, lists, strict=True)
    targets = np.array(
        [parse_index(cell, row.line, "a neighbour", size) - 1 for row, cells in listed for cell in cells], int
    )

    def where(at: int) -> str:
        return f"line {rows[sources[at]].line}"

    weights = None
    if weighted:
        weights = parse_numbers([cell for row in rows for cell in row.cells[skipped + 1 :: 2]], where)
        check_weights(weights, where, source.signed)
    # Every edge is listed from both ends. That is what exposes a lost or an added line.
    one_sided = ~np.isin(sources * size + targets, targets * size + sources)
    if one_sided.any():
        at = int(np.argmax(one_sided))
        raise InputError(
            f"{where(at)} lists node {targets[at] + 1}, whose own line does not list node {sources[at] + 1}."
        )
    arcs = scipy.sparse.coo_array(
        (np.ones(len(sources)) if weights is None else weights, (sources, targets)), (size, size)
    )
    graph = matrix_graph(arcs, range(1, size + 1), source.signed, weighted)
    if parse_index(edges, line, "the number of edges", least=0) not in (graph.num_edges, len(sources) // 2):
        raise InputError(f"line {line} declares {edges} edges, but the file lists {graph.num_edges}.")
    return graph
