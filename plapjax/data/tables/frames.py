"""Whether a data frame holds a matrix, edges or points. A file has flags to say that; then both are read alike."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plapjax.data.graphs import graph_of_pairs, has_same_names_both_ways, row_names
from plapjax.data.tables.edges import ignored_columns, read_arcs, roles_in_words, weight_columns
from plapjax.data.tables.features import PointSet, Wanted, point_set
from plapjax.data.tables.headers import is_id_name, named_ends, plain_name, twin_columns
from plapjax.data.tables.matrix import read_matrix
from plapjax.data.tables.roles import Columns, Roles, could_be_measurements
from plapjax.data.tables.typed import FrameTable, has_numeric_type, in_numpy_types, with_vectors_spread
from plapjax.errors import InputError
from plapjax.operators.graph import Graph, renamed

WIDEST_GUESSED = 4  # columns. Beside more, two of names or ids describe a point.


@contextmanager
def _in_sentences() -> Iterator[None]:
    """With no file's name before it, a complaint begins a sentence."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error)[0].upper() + str(error)[1:]) from None


class FrameEdges(NamedTuple):
    """Without `roles`, the table is a matrix with the names of its rows in the first column."""

    table: FrameTable
    roles: Roles | None

    @property
    def guessed(self) -> list[str]:
        """The names of the two ends, if those hold whole numbers that could be measurements too."""
        if self.roles is None or not could_be_measurements(self.table, self.roles):
            return []
        ends = self.roles.source, self.roles.target
        return [self.table.columns[at].name for at in ends] if set(ends) <= set(self.table.numeric) else []

    @_in_sentences()
    def graph(self) -> Graph:
        table, roles = self
        if roles is None:
            graph = read_matrix(table, labelled=True, must_be_symmetric=False, signed=False)
            notes = ["read the frame as an adjacency matrix, since its rows and columns have the same names"]
        else:
            pairs, names, weights = read_arcs(table, Columns(), roles)
            graph = graph_of_pairs(pairs, weights, names, False)
            notes = [
                f"read the frame as edges {roles_in_words(table, roles)}",
                *ignored_columns(table, Columns(), roles),
            ]
        return renamed(graph, graph.names, [*notes, *graph.notes])


def _is_fractional(column: Any) -> bool:
    return column.dtype.kind == "f" and bool((column.dropna() % 1).any())


def _ends(frame: Any, header: list[str]) -> tuple[int, int] | None:
    """The two columns of nodes. Unless their names say so, they must be names or ids that recur."""
    ends = named_ends(header)
    if any(isinstance(cell, np.ndarray | list) for cell in frame.head(1).to_numpy().ravel()):
        return None
    if ends is None and 2 <= len(header) <= WIDEST_GUESSED:
        twins = twin_columns(header)
        ends = twins or (0, 1)
        # Whole numbers under `gene1` and `gene2` are nodes, but under `x1` and `x2` they are coordinates.
        named_alike = twins is not None and len(plain_name(header[twins[0]])) > 3 and "feat" not in header[twins[0]]
        if any(has_numeric_type(frame.iloc[:, at]) and not (named_alike or is_id_name(header[at])) for at in ends):
            return None
        if frame.iloc[:, ends[0]].is_unique and not set(frame.iloc[:, ends[0]]) & set(frame.iloc[:, ends[1]]):
            return None  # one row for each item, beside its class
        if sum(_is_fractional(frame.iloc[:, at]) for at in range(len(header))) > 1:
            return None
    if ends is None or any(_is_fractional(frame.iloc[:, at]) for at in ends):
        return None
    return ends


def frame_edges(frame: Any) -> FrameEdges | None:
    """`None` if it holds points."""
    frame = in_numpy_types(frame)
    if has_same_names_both_ways(frame) and row_names(frame) is not None:
        frame.columns = [str(name) for name in frame.columns]
        frame.insert(0, "", list(frame.index), allow_duplicates=True)
        return FrameEdges(FrameTable(frame), None)
    ends = _ends(frame, [str(name) for name in frame.columns])
    if ends is None:
        return None
    table = FrameTable(frame)
    (weight,) = weight_columns(table, Columns(), ends, False)
    return FrameEdges(table, Roles(*ends, weight))


@_in_sentences()
def frame_points(frame: Any) -> PointSet:
    """Its numeric columns that are not named like a label or an id. An id names the rows, or else the index does."""
    table = FrameTable(with_vectors_spread(in_numpy_types(frame)))
    if not table.numeric:
        raise InputError("The frame has no numeric column, and none named source and target.")
    found = point_set(table, Wanted(None, None, None))
    return found if len(found.features) < table.width else replace(found, notes=found.notes[1:])
