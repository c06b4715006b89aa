"""Points from columns, with labels and ids kept out of the features."""

import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax.data.tables.headers import (
    LABELS,
    SPREADSHEET_ERRORS,
    column_name,
    find_column,
    is_id_name,
    plain_name,
    whole_number,
)
from plapjax.data.tables.table import Table
from plapjax.errors import InputError, Undecided

MOST_CLASSES = 50
MISSING_NAMES = SPREADSHEET_ERRORS | {"", "?"}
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


class Wanted(NamedTuple):
    """The columns that the user names, and whether the last row is a `footer`."""

    label: str | int | None
    identity: str | int | None
    features: Sequence[str | int] | None
    footer: bool | None = None


def _is_measurement(table: Table, at: int) -> bool:
    """Whatever its name, a column of fractions numbers nothing."""
    with suppress(InputError):  # of missing cells, or text
        return at in table.numeric and bool((table.numbers([at]) % 1 > 0).any())
    return False


def _is_named_id(table: Table, at: int) -> bool:
    name = table.header[at] if table.header else "?"
    if table.header and is_id_name(name):
        return not _is_measurement(table, at)
    # Words like "acid" end the same way, so here the values must agree.
    cells = (
        [str(cell) for cell in table.cells(at)]
        if at == 0 and re.search(r"(?i)(?:id|key|code|number|(?:^|[\W_])n[or]\.?)$", name)
        else []
    )
    return len({*cells}) == len(cells) >= FEWEST_ROWS and None not in map(whole_number, cells)


def suspects(points: np.ndarray) -> Iterator[tuple[int, str]]:
    """The features that number the rows, and the first and the last if they look like an id or a label."""
    whole = (points == np.rint(points)).all(axis=0)
    outer = 0, points.shape[1] - 1
    counting = np.flatnonzero(whole & (np.diff(points, axis=0) == 1).all(axis=0)).tolist()
    for at in sorted({*outer, *counting}) if points.shape[1] > 1 else ():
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
        elif at in outer and whole[at] and not whole.all() and 1 < distinct <= min(MOST_CLASSES, len(values) // 2):
            yield at, "a label"


def ends_with_totals(points: np.ndarray) -> bool:
    sums = points[:-1].sum(axis=0)
    return len(points) > 3 and bool(points[-1].any()) and np.allclose(points[-1], sums, rtol=1e-6, atol=0)


def _given(table: Table, column: int, what: str) -> list[Hashable]:
    cells = table.cells(column)
    for at, cell in enumerate(cells):
        if cell in MISSING_NAMES:
            raise InputError(
                f"{table.counted_place(at)} has a missing {what} in column {column_name(table.header, column)}."
            )
    return cells


def point_set(table: Table, wanted: Wanted) -> PointSet:
    table = table.without_footer() if wanted.footer else table
    header = table.header
    notes = []
    label, identity = (None if each is None else find_column(each, header, table.width) for each in wanted[:2])
    others = [at for at in range(table.width) if at not in (label, identity)]
    ids = [at for at in others if at < table.indices or _is_named_id(table, at)]
    if wanted.features is not None:
        chosen = [find_column(each, header, table.width) for each in wanted.features]
        if not {*chosen} <= {*others}:
            raise InputError("the label or id column cannot be a feature too.")
    else:
        chosen = [at for at in others if at in table.numeric and at not in ids]
        chosen = [at for at in chosen if not (header and LABELS.fullmatch(plain_name(header[at])))]
    if not chosen:
        raise InputError("no column holds a numeric feature. Check the --delimiter, or name the --feature-columns.")
    points = table.numbers(chosen)
    if not len(points):
        raise InputError("the file has no rows of data.")
    labelled = label is not None or any(LABELS.fullmatch(plain_name(name)) for name in header or ())
    for at, what in suspects(points) if wanted.features is None else ():
        if what == "an id" or not labelled:
            raise Undecided(f"column {column_name(header, chosen[at])} looks like {what}. {table.remedies.feature}")
    if wanted.footer is None and ends_with_totals(points):
        raise Undecided(f"the last row is the sum of the others. {table.remedies.footer}")

    unused = [at for at in others if at not in chosen]
    if identity is None:
        distinct = (at for at in unused if at in ids or at not in table.numeric)
        identity = next((at for at in distinct if len({*table.cells(at)} - MISSING_NAMES) == len(points)), None)
    names: Sequence[Hashable] = table.row_names or range(len(points))
    if identity is not None:
        names = _given(table, identity, "id")
        if len({*names}) < len(names):
            raise InputError(f"the id column {column_name(header, identity)} repeats a value.")
        notes.append(f"named the rows by column {column_name(header, identity)}")
    if left_out := [column_name(header, at) for at in unused if at != identity]:
        notes.append(f"left column {', '.join(left_out)} out of the features")
    shown = [column_name(header, at) for at in chosen]
    used = f"used column {', '.join(shown if len(shown) <= 8 else [*shown[:3], '...', shown[-1]])} as features"
    labels = None if label is None else np.array(_given(table, label, "label"))
    return PointSet(
        points, names, tuple(header[at] if header else str(at + 1) for at in chosen), labels, (used, *notes)
    )
