"""The readings of a table as points."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from plapjax.data.numbers import MISSING, is_number
from plapjax.data.source import Source
from plapjax.data.tables.cells import filled, is_text
from plapjax.data.tables.choice import Reading, choose, header_flag
from plapjax.data.tables.features import PointSet, Wanted, point_set
from plapjax.data.tables.headers import LABELS, plain_name, whole_number
from plapjax.data.tables.layouts import Layout, has_words_over_numbers, layouts
from plapjax.data.tables.sheets import Sheet
from plapjax.data.tables.table import Table
from plapjax.errors import InputError


def _chosen(source: Source, readings: list[Reading[PointSet]]) -> PointSet:
    notes: list[str] = []
    found = choose(readings, lambda one, other: np.array_equal(one.points, other.points), notes)
    return replace(found, notes=(*source.notes, f"{notes[0]}; {found.notes[0]}", *notes[1:], *found.notes[1:]))


def table_points(source: Source, table: Table, wanted: Wanted) -> PointSet:
    """The points of a format that leaves no doubt about its rows."""
    return _chosen(source, [Reading(f"points with {table.text}", {}, partial(point_set, table, wanted))])


def _numbers_may_be_names(layout: Layout) -> bool:
    """Whether the numbers in the top row look like years, or like the numbers of the columns, and unlike the data."""
    header = layout.header or []
    places = [at for at, name in enumerate(header) if is_number(name)]
    names = [value for at in places if (value := whole_number(header[at])) is not None]
    below = [layout.columns[at] for at in places]
    if len(names) < len(places) or any(name.lower() in MISSING - {""} for name in header):
        return False
    steps = {after - before for before, after in pairwise(names)}
    years = all(1800 <= name <= 2200 for name in names) and len({*names}) == len(names)
    counting = (steps == {1} and names[0] in (0, 1)) or (len(names) > 2 and len(steps) == 1 and steps != {0})
    unlike = all(
        not column.wholes or not min(column.wholes) <= name <= max(column.wholes)
        for name, column in zip(names, below, strict=True)
    )
    if years and all(column.wholes for column in below):
        unlike = all(abs(name - np.median(column.wholes)) > 200 for name, column in zip(names, below, strict=True))
    return (years or counting) and unlike


def _suits(layout: Layout) -> bool:
    """Whether its header may be one, and its first row may be data."""
    sheet = layout.sheet
    top = layout.top
    if not layout.sample or sheet.dialect.header is not None:
        return bool(layout.sample)
    if not layout.corner_fits or (has_words_over_numbers(sheet, layout.sample[0]) and len(layout.sample) > 1):
        return False
    if top is None or not any(map(is_number, top.cells)):
        return top is None or any(map(is_text, top.cells))
    named = ["", *map(str, range(layout.width - 1))] == layout.header  # as pandas writes a frame without names
    return named or (filled(top.cells) >= sheet.width - 1 and _numbers_may_be_names(layout))


def sheet_points(source: Source, sheet: Sheet, wanted: Wanted) -> PointSet:
    def knows(cells: list[str]) -> bool:
        return all(map(is_text, cells)) and any(
            LABELS.fullmatch(plain_name(cell)) or plain_name(cell) == "id" for cell in cells
        )

    shapes = list(layouts(sheet, knows))
    fitting = [layout for layout in shapes if _suits(layout)] or [layout for layout in shapes[:1] if layout.sample]
    if not fitting:
        raise InputError("the file has no rows of data.")
    readings = []
    for layout in fitting:
        # A row of words that is too short to be data is a header, as R writes it, rather than a title.
        stated = layout.top is not None and not any(map(is_number, layout.top.cells)) and bool(layout.sheet.numeric)
        flags = header_flag(layout.top is not None)
        readings.append(
            Reading(f"points with {layout.text}", flags, partial(point_set, layout, wanted), stated, layout.notes)
        )
    return _chosen(source, readings)
