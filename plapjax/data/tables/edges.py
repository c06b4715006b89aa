"""The readings of a table as an edge list."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from plapjax.data.numbers import is_number
from plapjax.data.signs import SIGN, with_signs
from plapjax.data.tables.bulk import Arcs, NumeralNames, bulk_edges, index_names
from plapjax.data.tables.cells import WHITESPACE, filled
from plapjax.data.tables.choice import Reading, header_flag
from plapjax.data.tables.columns import Column
from plapjax.data.tables.headers import (
    ASIDES,
    ROW_NAMES,
    SPREADSHEET_ERRORS,
    TIMES,
    WEIGHTS,
    column_name,
    find_column,
    named_ends,
    plain_name,
    twin_columns,
    whole_number,
)
from plapjax.data.tables.layouts import Layout, has_words_over_numbers
from plapjax.data.tables.roles import NUMBERED_NODES, Columns, Roles, could_be_measurements, doubts
from plapjax.errors import InputError, MayBePoints, Undecided
from plapjax.operators.edges import check_weights, keeps_signs

FEWEST_ROWS = 5  # to tell a header of unknown words from an edge
NODE_OVERLAP = 0.4  # of their values that two columns of nodes share, and two of measurements do not
FEWEST_NODES, WIDEST_EDGE_LIST = 10, 6  # fewer values are the steps of a rating; more columns are features


def knows_columns(cells: list[str]) -> bool:
    names = [plain_name(cell) for cell in cells]
    return named_ends(cells) is not None or any(name in WEIGHTS[:3] or name.startswith("time") for name in names[2:])


def counted_layouts(plain: Layout) -> Iterator[Layout]:
    """The layout in which the first row gives the numbers of nodes and edges, if it does."""
    sheet = plain.sheet
    at = plain.start
    if at + 1 >= len(sheet.rows) or sheet.width < 2:
        return
    top = sheet.rows[at]
    counts = [whole_number(cell) for cell in top.cells[: filled(top.cells)]]
    if None in counts or len(counts) > 3 or len({*counts}) > 2:
        return
    layout = Layout(sheet, at + 1, top, is_counts=True)
    ends = layout.columns[:2]
    edges = sheet.count_from(at + 1)
    highest = max(ends[0].wholes + ends[1].wholes, default=-2)
    sizes = {len(ends[0].values | ends[1].values), highest, highest + 1}
    nodes = [count for count in counts if count in sizes or (count and not sheet.complete and count >= highest)]
    alone = len(counts) == 1 and (nodes or edges in counts)
    both = len(counts) > 1 and nodes and edges in counts and {*counts} == {edges, *nodes}
    # Among a few rows of its own width, it is more likely an edge.
    if alone or (both and (len(counts) != sheet.width or edges >= FEWEST_ROWS)):
        yield layout


def _top_may_be_header(layout: Layout) -> bool:
    """A header's words do not come again as nodes, and something sets it apart from the rows below."""
    sheet = layout.sheet
    top = layout.top
    at = layout.start - 1
    if top is None or layout.is_counts or sheet.dialect.header or top is not sheet.rows[at]:
        return True
    cells = top.cells[: filled(top.cells)]
    firsts = top.cells[:2]
    words = [cell for cell in firsts if not is_number(cell)]
    far = not named_ends(cells)
    if layout.width <= 3 and all(firsts) and any(sheet.recurs(at, cell, 2, far) for cell in words):
        return False
    if named_ends(cells) or has_words_over_numbers(sheet, top) or len(cells) < sheet.width or not cells[0]:
        return not all(map(is_number, cells))
    one = layout.columns[0]
    other = layout.columns[min(1, layout.width - 1)]
    others_recur = len(layout.sample) >= FEWEST_ROWS - 1 and len(one.values | other.values) < 2 * len(layout.sample)
    if cells != [str(number) for number in range(len(cells))]:
        return others_recur and not sheet.numeric and len({*firsts}) == 2
    if sheet.delimiter == WHITESPACE or len(cells) < 2:
        return False
    # These are the names that pandas gives to unnamed columns; but 0,1 is also the commonest first edge.
    pairs = list(zip(one.cells, other.cells, strict=True))
    if (("0", "1") in pairs and len({*pairs}) == len(pairs)) or any(
        "." in each and all("." in cell for cell in column.values)
        for column in layout.columns[2:]
        for each in column.cells[:1]
    ):
        return True
    return others_recur and not any(sheet.recurs(at, cell, 2) for cell in (firsts if len(cells) == 2 else ["0"]))


def suitable(layouts: Sequence[Layout]) -> list[Layout]:
    """The layouts whose header may be one, and whose first row may be data."""
    headed = [layout for layout in layouts if layout.sample and layout.corner_fits and _top_may_be_header(layout)]
    tops = [layout.top for layout in headed if layout.header]

    def starts_with_header(layout: Layout) -> bool:
        sheet = layout.sheet
        first = layout.sample[0]
        plainly = has_words_over_numbers(sheet, first) or not first.cells[0] or len(first.cells) < sheet.width
        return any(top is first for top in tops) and (plainly or named_ends(first.cells) is not None)

    # Above the same data, a known or quoted row is a header rather than a title.
    sure = [layout.start for layout in headed if layout.header and (layout.is_quoted or knows_columns(layout.header))]
    return [layout for layout in headed if not starts_with_header(layout) and (layout.top or layout.start not in sure)]


def _ends(layout: Layout, wanted: Columns, konect: bool) -> list[tuple[int, int]]:
    """The pairs of columns that may be the nodes."""
    header = layout.header
    columns = layout.columns
    if (wanted.source is None) != (wanted.target is None):
        raise InputError("name both the source column and the target column, or neither.")
    if wanted.source is not None and wanted.target is not None:
        return [(find_column(wanted.source, header, layout.width), find_column(wanted.target, header, layout.width))]
    if header and (ends := named_ends(header)):
        return [ends]
    free = [at for at in range(layout.width) if at != _named_weight(layout, wanted)]
    for at, column in enumerate(columns if header else ()):
        # In a table of `id,parent,length` the ids are nodes too; beside `gene1,gene2` they are not.
        numbering = at == 0 and column.is_distinct and ROW_NAMES.fullmatch(column.plain)
        row_names = numbering and (not column.name or twin_columns(header or []))
        if at in free and len(free) > 2 and (row_names or TIMES.fullmatch(column.plain)):
            free.remove(at)
    if len(free) < 2:
        raise InputError(
            f"line {layout.sample[0].line} has one field for nodes, but an edge needs two. Name the --delimiter."
        )
    if len(free) > 3 and not konect and (header or wanted.weight is None):
        one, other = (columns[at] for at in free[:2])
        nodes = not one.is_fractional and one.overlap(other) > NODE_OVERLAP and len(one.values) > FEWEST_NODES
        raise (InputError if nodes and len(free) <= WIDEST_EDGE_LIST else MayBePoints)(
            f"line {layout.sample[0].line} has {layout.width} fields, and no header says which are the two nodes. "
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


def _named_weight(layout: Layout, wanted: Columns) -> int | None:
    if wanted.weight is not None:
        return None if str(wanted.weight).lower() == "none" else find_column(wanted.weight, layout.header, layout.width)
    names = [column.plain for column in layout.columns]
    return next((names.index(name) for name in WEIGHTS if name in names), None)


def _weights(layout: Layout, wanted: Columns, ends: tuple[int, int], konect: bool) -> list[int | None]:
    """The columns that may be the weights, with `None` for no weights."""
    header = layout.header
    columns = layout.columns
    named = _named_weight(layout, wanted)
    if wanted.weight is not None or (named is not None and named not in ends):
        return [named]
    others = [at for at in range(layout.width) if at not in ends and columns[at].plain != SIGN]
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
    if konect:
        return [others[0]]
    if column.is_words:
        # Among words that are parted by spaces, the third may be a part of a name.
        numbered = all(each.is_numeric for each in nodes)
        apart = nodes[0].overlap(nodes[1]) > 0 and not any(column.overlap(each) for each in nodes)
        return (
            [None] if numbered or (apart and (layout.sheet.delimiter != WHITESPACE or others[0] == 1)) else [others[0]]
        )
    if column.is_time and not column.is_numeric:
        return [None]
    doubtful = column.is_time or (
        others[0] == 0 and column.is_distinct and column.wholes == sorted(column.wholes) != []
    )
    return [others[0], None] if doubtful else [others[0]]


def _read(layout: Layout, roles: Roles, guessed: bool) -> Arcs:
    source, target, weight = roles
    if len({*roles}) < 3:
        raise InputError("the source, the target and the weight must be three different columns.")
    ends = layout.columns[source], layout.columns[target]
    coordinates = [end.plain for end in ends] in (["x", "y"], ["lat", "lon"], ["lon", "lat"])
    coordinates &= all(end.is_numeric for end in ends) and (
        weight is None or layout.columns[weight].plain not in WEIGHTS
    )
    if (
        guessed
        and ((coordinates and len(layout.sample) >= FEWEST_ROWS) or any(end.is_fractional for end in ends))
        and ends[0].overlap(ends[1]) < NODE_OVERLAP
    ):
        raise MayBePoints(
            f"columns {source + 1} and {target + 1} look like measurements, not nodes. Pass --points if the rows are "
            "points, or name the --source-column and --target-column."
        )
    found = None if layout.sheet.complete else bulk_edges(layout, *roles)
    # An error cell is left to the slow reader, which knows its line.
    if found is not None and (isinstance(found.names, NumeralNames) or SPREADSHEET_ERRORS.isdisjoint(found.names)):
        return found
    rows = layout.rows()
    for row in rows:
        if not (row.cells[source] and row.cells[target]):
            raise InputError(f"line {row.line} lacks a node name.")
        for name in SPREADSHEET_ERRORS & {row.cells[source], row.cells[target]}:
            raise InputError(f"line {row.line} has the spreadsheet error {name} in place of a node name.")
    weights = None if weight is None else layout.numbers(rows, [weight])[:, 0]
    if weights is not None:
        check_weights(weights, lambda at: f"line {rows[at].line}")
    index: dict[str, int] = {}
    codes = [index.setdefault(row.cells[end], len(index)) for row in rows for end in (source, target)]
    return Arcs(*index_names(np.array(codes).reshape(-1, 2), list(index)), weights)


def _decided(layout: Layout, wanted: Columns, roles: Roles, guessed: bool) -> Arcs:
    """The arcs with their signs, unless something is in doubt."""
    arcs = _read(layout, roles, guessed)
    sign = next((at for at, column in enumerate(layout.columns) if column.plain == SIGN and at not in roles), None)
    if sign is not None and (wanted.weight is None or keeps_signs()):
        signs = [row.cells[sign] for row in layout.rows()]
        arcs = arcs._replace(weights=with_signs(arcs.weights, signs, "name the --weight-column, or none"))
    for doubt in doubts(layout, wanted, roles, arcs):
        raise Undecided(doubt)
    return arcs


def edge_readings(layout: Layout, wanted: Columns, konect: bool, asked: bool) -> Iterator[Reading[Arcs]]:
    header = layout.header
    stated = header is not None and named_ends(header) is not None
    for ends in _ends(layout, wanted, konect):
        for weight in _weights(layout, wanted, ends, konect):
            roles = Roles(*ends, weight)
            source, target, weights = (None if at is None else column_name(header, at) for at in roles)
            text = f"an edge list with {layout.text}, from column {source} to column {target}, "
            text += "unweighted" if weight is None else f"weighted by column {weights}"
            flags = {"format": "--format edgelist"} | header_flag(layout.top is not None)
            flags["ends"] = f"--source-column {ends[0] + 1} --target-column {ends[1] + 1}"
            flags["weight"] = f"--weight-column {'none' if weight is None else weight + 1}"
            used = (*roles, *(at for at, column in enumerate(layout.columns) if column.plain == SIGN and keeps_signs()))
            ignored = [column_name(header, at) for at in range(layout.width) if at not in used]
            notes = layout.notes + ([f"ignored column {', '.join(ignored)}"] if ignored else [])
            guessed = not (stated or asked or konect or wanted.bipartite) and wanted.source is None
            if wanted.source is None and not konect and could_be_measurements(layout, roles):
                notes.append(NUMBERED_NODES)
            yield Reading(text, flags, partial(_decided, layout, wanted, roles, guessed), stated, notes)
