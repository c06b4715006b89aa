"""The roles of an edge list's columns, and the doubts about them that only the user can settle."""

from collections.abc import Iterator
from dataclasses import dataclass
from shlex import quote
from typing import NamedTuple

import numpy as np

from plapjax.data.signs import SIGN
from plapjax.data.tables.arcs import Arcs
from plapjax.data.tables.headers import LENGTHS, is_id_name, may_be_two_kinds, may_be_weights, named_ends, whole_number
from plapjax.data.tables.table import Table

# The note on a table that a command which also takes points cannot decide about.
NUMBERED_NODES = "took the whole numbers under a header that names no nodes for the ends of edges"


@dataclass(frozen=True)
class Columns:
    """The columns that the user names. A weight of "none" means an unweighted graph."""

    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | None = None
    bipartite: bool | None = None
    signed: bool = False

    @property
    def names_nothing(self) -> bool:
        return (self.source, self.target, self.weight) == (None, None, None) and not self.bipartite


class Roles(NamedTuple):
    source: int
    target: int
    weight: int | None


def could_be_measurements(table: Table, roles: Roles) -> bool:
    """Whether the two ends are whole numbers under words that do not call them nodes."""
    ends = table.columns[roles.source], table.columns[roles.target]
    worded = all(end.wholes and end.name and whole_number(end.name) is None for end in ends)
    stated = named_ends(table.header or [], letters=False) or all(is_id_name(end.name) for end in ends)
    return worded and not stated


def doubts(table: Table, wanted: Columns, roles: Roles, arcs: Arcs) -> Iterator[str]:
    """What the header leaves open about a reading that fits."""
    one, other = table.columns[roles.source], table.columns[roles.target]
    both = f"columns {one.name!r} and {other.name!r}"
    numbered = bool(one.wholes and other.wholes)
    shared = numbered and may_be_two_kinds(one.name, other.name) and np.isin(*arcs.pairs.T).any()
    if shared and wanted.bipartite is None:
        yield f"{both} share numbers, but may hold two kinds of node. {table.remedies.two_kinds}"
    if wanted.weight is not None:
        return
    unused = [at for at in range(table.width) if at not in roles and table.columns[at].plain != SIGN]
    for at in unused if roles.weight is None else ():
        column = table.columns[at]
        is_numeric = at in table.numeric if table.is_typed else column.is_numeric
        if is_numeric and not column.is_time and may_be_weights(column.name, len(column.values)):
            yield f"column {column.name!r} may hold the weights. {table.remedies.weights.format(quote(column.name))}"
    if roles.weight is not None and LENGTHS.fullmatch(table.columns[roles.weight].plain):
        name = table.columns[roles.weight].name
        remedy = table.remedies.lengths.format(quote(name))
        yield f"column {name!r} is named like a length, but a larger weight binds more. {remedy}"
