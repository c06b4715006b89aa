"""The readings of a table as points, which keep labels and ids out of the features."""

import re
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax.errors import InputError
from plapjax.io.numbers import MISSING, is_number
from plapjax.io.source import Source
from plapjax.io.tables.cells import Dialect, Sheet, filled, is_text
from plapjax.io.tables.choice import Reading, Undecided, choose, header_flag
from plapjax.io.tables.columns import LABELS, ROW_NAMES, column_name, find_column, plain_name, whole_number
from plapjax.io.tables.layouts import Layout, has_words_over_numbers, layouts

MOST_CLASSES = 50
FEWEST_ROWS = 5  # to tell an id from a feature


@dataclass(frozen=True, repr=False, eq=False)
class PointSet:
    """Points, with the names of their rows and features, their known labels if any, and notes on the reading."""

    points: Float[np.ndarray, "rows features"]
    names: Sequence[Hashable]
    features: tuple[str, ...]
    labels: np.ndarray | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"PointSet(rows={len(self.points)}, features={len(self.features)}, labelled={self.labels is not None})"


class Grid(NamedTuple):
    """Columns from a table, an ARFF file or an array. `text` says which, and `place` names a row."""

    text: str
    header: list[str] | None
    width: int
    numeric: list[int]
    cells: Callable[[int], list[Hashable]]
    numbers: Callable[[list[int]], np.ndarray]
    place: Callable[[int], str]


class Wanted(NamedTuple):
    """The columns that the user names."""

    label: str | int | None
    identity: str | int | None
    features: Sequence[str | int] | None


def _is_named_id(grid: Grid, at: int) -> bool:
    name = grid.header[at] if grid.header else "?"
    if grid.header and (
        ROW_NAMES.fullmatch(plain_name(name)) or re.search(r"(?i:[\W_]id)$|[a-z]I[Dd]$|^(?i:id)[\W_]", name)
    ):
        return True
    # Words like "acid" end the same way, so here the values must agree.
    cells = (
        [str(cell) for cell in grid.cells(at)]
        if at == 0 and re.search(r"(?i)(?:id|key|code|number|[\W_]n[or]\.?)$", name)
        else []
    )
    return len({*cells}) == len(cells) >= FEWEST_ROWS and None not in map(whole_number, cells)


def _suspects(points: np.ndarray) -> Iterator[tuple[int, str]]:
    """The first and last features, if they look like an id or a label."""
    whole = (points == np.rint(points)).all(axis=0)
    for at in (0, points.shape[1] - 1) if points.shape[1] > 1 else ():
        values = points[:, at]
        others = np.delete(points, at, axis=1)
        distinct = len(np.unique(values))
        steps = np.diff(values)
        rising = (steps > 0).all()
        large = values.min() >= 1000 and values.min() > 100 * np.median(abs(others))
        numbering = (steps == 1).all() and (len(values) >= 2 * FEWEST_ROWS or not whole.all())
        if (
            whole[at]
            and distinct == len(values) >= FEWEST_ROWS
            and (numbering or (at == 0 and (large or (rising and whole.sum() == 1))))
        ):
            yield at, "an id"
        elif whole[at] and not whole.all() and 1 < distinct <= min(MOST_CLASSES, len(values) // 2):
            yield at, "a label"


def _given(grid: Grid, column: int, what: str) -> list[Hashable]:
    cells = grid.cells(column)
    for at, cell in enumerate(cells):
        if cell in ("", "?"):
            raise InputError(f"{grid.place(at)} has a missing {what} in column {column_name(grid.header, column)}.")
    return cells


def _point_set(grid: Grid, wanted: Wanted) -> PointSet:
    header = grid.header
    notes = []
    label, identity = (None if each is None else find_column(each, header, grid.width) for each in wanted[:2])
    others = [at for at in range(grid.width) if at not in (label, identity)]
    ids = [at for at in others if _is_named_id(grid, at)]
    if wanted.features is not None:
        chosen = [find_column(each, header, grid.width) for each in wanted.features]
        if not {*chosen} <= {*others}:
            raise InputError("the label or id column cannot be a feature too.")
    else:
        chosen = [at for at in others if at in grid.numeric and at not in ids]
        chosen = [at for at in chosen if not (header and LABELS.fullmatch(plain_name(header[at])))]
    if not chosen:
        raise InputError("no column holds a numeric feature. Check the --delimiter, or name the --feature-columns.")
    points = grid.numbers(chosen)
    if not len(points):
        raise InputError("the file has no rows of data.")
    for at, what in _suspects(points) if wanted.features is None else ():
        doubt = f"column {column_name(header, chosen[at])} looks like {what}"
        if header is None and (label if what == "a label" else identity) is None:
            raise Undecided(f"{doubt}. Pass it as --label-column or --id-column, or list the --feature-columns.")
        notes.append(f"{doubt}, but is used as a feature; --feature-columns leaves it out")

    if len(points) > 3 and points[-1].all() and np.allclose(points[-1], points[:-1].sum(axis=0), rtol=1e-6, atol=0):
        notes.append("the last row is the sum of the others, but is used as a point; delete it if it is a total")

    unused = [at for at in others if at not in chosen]
    if identity is None:
        distinct = (at for at in unused if at in ids or at not in grid.numeric)
        identity = next((at for at in distinct if len({*grid.cells(at)} - {"", "?"}) == len(points)), None)
    names: Sequence[Hashable] = range(len(points))
    if identity is not None:
        names = _given(grid, identity, "id")
        if len({*names}) < len(names):
            raise InputError(f"the id column {column_name(header, identity)} repeats a value.")
        notes.append(f"named the rows by column {column_name(header, identity)}")
    if left_out := [column_name(header, at) for at in unused if at != identity]:
        notes.append(f"left column {', '.join(left_out)} out of the features")
    shown = [column_name(header, at) for at in chosen]
    used = f"used column {', '.join(shown if len(shown) <= 8 else [*shown[:3], '...', shown[-1]])} as features"
    labels = None if label is None else np.array(_given(grid, label, "label"))
    return PointSet(
        points, names, tuple(header[at] if header else str(at + 1) for at in chosen), labels, (used, *notes)
    )


def _chosen(source: Source, readings: list[Reading[PointSet]]) -> PointSet:
    notes: list[str] = []
    found = choose(readings, lambda one, other: np.array_equal(one.points, other.points), notes)
    return replace(found, notes=(*source.notes, f"{notes[0]}; {found.notes[0]}", *notes[1:], *found.notes[1:]))


def grid_points(source: Source, grid: Grid, wanted: Wanted) -> PointSet:
    """The points of a format that leaves no doubt about its rows."""
    return _chosen(source, [Reading(grid.text, {}, partial(_point_set, grid, wanted))])


def _read(layout: Layout, wanted: Wanted) -> PointSet:
    rows = layout.rows()
    numeric = []
    for at, column in enumerate(layout.columns):
        given = [cell for cell in column.cells[:1000] if cell.lower() not in MISSING]
        if not given or 2 * sum(map(is_number, given)) >= len(given):
            numeric.append(at)

    def place(at: int) -> str:
        return f"line {rows[at].line} (row {at + 1})"

    def cells(column: int) -> list[Hashable]:
        return [row.cells[column] for row in rows]

    grid = Grid(layout.text, layout.header, layout.width, numeric, cells, partial(layout.numbers, rows), place)
    return _point_set(grid, wanted)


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


def table_points(source: Source, text: bytes, dialect: Dialect, wanted: Wanted) -> PointSet:
    def knows(cells: list[str]) -> bool:
        return all(map(is_text, cells)) and any(
            LABELS.fullmatch(plain_name(cell)) or plain_name(cell) == "id" for cell in cells
        )

    shapes = list(layouts(Sheet(text, dialect), knows))
    fitting = [layout for layout in shapes if _suits(layout)] or [layout for layout in shapes[:1] if layout.sample]
    if not fitting:
        raise InputError("the file has no rows of data.")
    readings = []
    for layout in fitting:
        # A row of words that is too short to be data is a header, as R writes it, rather than a title.
        stated = layout.top is not None and not any(map(is_number, layout.top.cells)) and bool(layout.sheet.numeric)
        flags = header_flag(layout.top is not None)
        readings.append(
            Reading(f"points with {layout.text}", flags, partial(_read, layout, wanted), stated, layout.notes)
        )
    return _chosen(source, readings)
