"""The readings of a table as an edge list."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from plapjax.data.signs import SIGN, with_signs
from plapjax.data.tables.arcs import Arcs
from plapjax.data.tables.choice import Reading, header_flag
from plapjax.data.tables.headers import (
    ASIDES,
    ROW_NAMES,
    SPREADSHEET_ERRORS,
    TIMES,
    WEIGHTS,
    column_name,
    find_column,
    named_ends,
    twin_columns,
)
from plapjax.data.tables.roles import NUMBERED_NODES, Columns, Roles, could_be_measurements, doubts
from plapjax.data.tables.table import Column, Table
from plapjax.errors import InputError, MayBePoints, Undecided
from plapjax.operators.weights import check_weights

FEWEST_ROWS = 5  # to tell a header of unknown words from an edge
NODE_OVERLAP = 0.4  # of their values that two columns of nodes share, and two of measurements do not
FEWEST_NODES, WIDEST_EDGE_LIST = 10, 6  # fewer values are the steps of a rating; more columns are features


def _ends(table: Table, wanted: Columns, konect: bool) -> list[tuple[int, int]]:
    """The pairs of columns that may be the nodes."""
    header = table.header
    columns = table.columns
    if (wanted.source is None) != (wanted.target is None):
        raise InputError("name both the source column and the target column, or neither.")
    if wanted.source is not None and wanted.target is not None:
        return [(find_column(wanted.source, header, table.width), find_column(wanted.target, header, table.width))]
    if header and (ends := named_ends(header)):
        return [ends]
    free = [at for at in range(table.width) if at != _named_weight(table, wanted)]
    for at, column in enumerate(columns if header else ()):
        # In a table of `id,parent,length` the ids are nodes too; beside `gene1,gene2` they are not.
        numbering = at == 0 and column.is_distinct and ROW_NAMES.fullmatch(column.plain)
        row_names = numbering and (not column.name or twin_columns(header or []))
        if at in free and len(free) > 2 and (row_names or TIMES.fullmatch(column.plain)):
            free.remove(at)
    if len(free) < 2:
        raise InputError(f"{table.place(0)} has one field for nodes, but an edge needs two. Name the --delimiter.")
    if len(free) > 3 and not konect and (header or wanted.weight is None):
        one, other = (columns[at] for at in free[:2])
        nodes = not one.is_fractional and one.overlap(other) > NODE_OVERLAP and len(one.values) > FEWEST_NODES
        raise (InputError if nodes and len(free) <= WIDEST_EDGE_LIST else MayBePoints)(
            f"{table.place(0)} has {table.width} fields, and no header says which are the two nodes. "
            "Name them (--source-column, --target-column, --weight-column), or pass --format adjacency or --points."
        )
    usual = free[0], free[1]
    if len(free) != 3 or konect:
        return [usual]
    others = [
        (one, free[2])
        for odd, one in (usual, usual[::-1])
        if _stands_apart(columns[odd], columns[one], columns[free[2]], first=odd == 0)
    ]
    constant = len(columns[free[1]].values) == 1 and columns[free[1]].is_words  # a kind of edge, as in `a likes b`
    return others if constant and others else [usual, *others]


def _stands_apart(odd: Column, one: Column, other: Column, first: bool) -> bool:
    """Whether `odd` may be a weight, a time, a row number or a kind of edge, beside two columns of nodes."""
    if one.is_numeric != other.is_numeric or one.is_time or other.is_time or other.is_fractional:
        return False
    if odd.is_fractional or odd.is_time or (odd.is_numeric and not one.is_numeric):
        return one.overlap(other) >= odd.overlap(one)
    # Whole weights share values with small node numbers by chance, so here the two must share many.
    alike = len(odd.cells) >= FEWEST_ROWS and one.overlap(other) > max(0.3, odd.overlap(one))
    rising = odd.is_distinct and odd.wholes == sorted(odd.wholes) != []
    kinds = odd.is_words and 3 * len(odd.values) <= len(odd.cells) and not odd.overlap(one)
    loops = any(cell == twin for cell, twin in zip(one.cells, other.cells, strict=True))
    return alike and (kinds or (first and rising and (not odd.overlap(one) or (odd.is_counter and not loops))))


def _named_weight(table: Table, wanted: Columns) -> int | None:
    if wanted.weight is not None:
        return None if str(wanted.weight).lower() == "none" else find_column(wanted.weight, table.header, table.width)
    names = [column.plain for column in table.columns]
    return next((names.index(name) for name in WEIGHTS if name in names), None)


def weight_columns(table: Table, wanted: Columns, ends: tuple[int, int], konect: bool) -> list[int | None]:
    """The columns that may be the weights, with `None` for no weights."""
    header = table.header
    columns = table.columns
    named = _named_weight(table, wanted)
    if wanted.weight is not None or (named is not None and named not in ends):
        return [named]
    others = [at for at in range(table.width) if at not in ends and columns[at].plain != SIGN]
    if header:  # beside named ends, a column that is not named as a weight is none
        unnamed = named_ends(header) is None and wanted.source is None
        others = [
            at
            for at in others
            if unnamed
            and not ASIDES.fullmatch(columns[at].plain)
            and not (at == 0 and ROW_NAMES.fullmatch(columns[0].plain))
        ]
    if not others or (wanted.source is not None and len(others) > 1):
        return [None]
    column = columns[others[0]]
    nodes = [columns[at] for at in ends]
    if konect or table.is_typed:
        return [others[0] if konect or others[0] in table.numeric else None]
    if column.is_words:
        # Among words that are parted by spaces, the third may be a part of a name.
        numbered = all(each.is_numeric for each in nodes)
        apart = nodes[0].overlap(nodes[1]) > 0 and not any(column.overlap(each) for each in nodes)
        return [None] if numbered or (apart and (not table.is_parted_by_spaces or others[0] == 1)) else [others[0]]
    if column.is_time and not column.is_numeric:
        return [None]
    doubtful = column.is_time or (
        others[0] == 0 and column.is_distinct and column.wholes == sorted(column.wholes) != []
    )
    return [others[0], None] if doubtful else [others[0]]


def _refuse_measurements(table: Table, roles: Roles) -> None:
    one = table.columns[roles.source]
    other = table.columns[roles.target]
    weighted = roles.weight is not None and table.columns[roles.weight].plain in WEIGHTS
    coordinates = [one.plain, other.plain] in (["x", "y"], ["lat", "lon"], ["lon", "lat"])
    coordinates &= one.is_numeric and other.is_numeric and not weighted and len(one.cells) >= FEWEST_ROWS
    if (coordinates or one.is_fractional or other.is_fractional) and one.overlap(other) < NODE_OVERLAP:
        raise MayBePoints(
            f"columns {roles.source + 1} and {roles.target + 1} look like measurements, not nodes. Pass --points if "
            "the rows are points, or name the --source-column and --target-column."
        )


def _arcs(table: Table, roles: Roles, signed: bool) -> Arcs:
    pairs, names = table.nodes(roles.source, roles.target)
    for name in sorted((SPREADSHEET_ERRORS | {""}).intersection(names)):
        place = table.place(int(np.argmax((pairs == list(names).index(name)).any(axis=1))))
        raise InputError(
            f"{place} has the spreadsheet error {name}, and so lacks a node name."
            if name
            else f"{place} lacks a node name."
        )
    if roles.weight is None:
        return Arcs(pairs, names, None)
    weights = table.numbers([roles.weight])[:, 0]
    check_weights(weights, table.place, signed)
    return Arcs(pairs, names, weights)


def read_arcs(table: Table, wanted: Columns, roles: Roles, guessed: bool = False) -> Arcs:
    """With their signs, unless something is in doubt. If the roles are `guessed`, the rows may be points."""
    if len(set(roles)) < 3:
        raise InputError("the source, the target and the weight must be three different columns.")
    if guessed:
        _refuse_measurements(table, roles)
    arcs = table.quick_arcs(*roles) or _arcs(table, roles, wanted.signed)
    sign = next((at for at, column in enumerate(table.columns) if column.plain == SIGN and at not in roles), None)
    if sign is not None and (wanted.weight is None or wanted.signed):
        arcs = arcs._replace(weights=with_signs(arcs.weights, table.cells(sign), wanted.signed, table.remedies.signs))
    for doubt in doubts(table, wanted, roles, arcs):
        raise Undecided(doubt)
    return arcs


def roles_in_words(table: Table, roles: Roles) -> str:
    source, target = (column_name(table.header, at) for at in (roles.source, roles.target))
    weights = "unweighted" if roles.weight is None else f"weighted by column {column_name(table.header, roles.weight)}"
    return f"from column {source} to column {target}, {weights}"


def ignored_columns(table: Table, wanted: Columns, roles: Roles) -> list[str]:
    """A note, if there are any."""
    used = [at in roles or (column.plain == SIGN and wanted.signed) for at, column in enumerate(table.columns)]
    ignored = [column_name(table.header, at) for at in range(table.width) if not used[at]]
    return [f"ignored column {', '.join(ignored)}"] if ignored else []


def edge_readings(table: Table, wanted: Columns, konect: bool, asked: bool) -> Iterator[Reading[Arcs]]:
    stated = table.header is not None and named_ends(table.header) is not None
    guessed = not (stated or asked or konect or wanted.bipartite) and wanted.source is None
    for ends in _ends(table, wanted, konect):
        for weight in weight_columns(table, wanted, ends, konect):
            roles = Roles(*ends, weight)
            text = f"an edge list with {table.text}, {roles_in_words(table, roles)}"
            flags = {"format": "--format edgelist"} | header_flag(table.has_top)
            flags["ends"] = f"--source-column {ends[0] + 1} --target-column {ends[1] + 1}"
            flags["weight"] = f"--weight-column {'none' if weight is None else weight + 1}"
            notes = [*table.notes, *ignored_columns(table, wanted, roles)]
            if wanted.source is None and not konect and could_be_measurements(table, roles):
                notes.append(NUMBERED_NODES)
            yield Reading(text, flags, partial(read_arcs, table, wanted, roles, guessed), stated, notes)
