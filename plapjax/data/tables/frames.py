"""A data frame as a matrix, as edges or as points, by the rules for a file's columns."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plapjax.data.networks import row_names
from plapjax.data.signs import SIGN
from plapjax.data.tables.features import Grid, PointSet, Remedies, Wanted, point_set
from plapjax.data.tables.headers import (
    ASIDES,
    LENGTHS,
    SPREADSHEET_ERRORS,
    WEIGHTS,
    is_id_name,
    may_be_two_kinds,
    may_be_weights,
    named_ends,
    plain_name,
    twin_columns,
)
from plapjax.errors import InputError
from plapjax.operators.edges import real_array

WIDEST_GUESSED = 4  # columns. Beside more, two of names or ids describe a point.
FRAME_REMEDIES = Remedies(
    "Drop it, or make it the index. If it is a feature, pass frame.to_numpy().",
    "If it is a total, pass frame.iloc[:-1]. If it is a point, pass frame.to_numpy().",
)


class FrameEdges(NamedTuple):
    pairs: np.ndarray
    weights: np.ndarray | None
    names: Sequence[Hashable]
    notes: list[str]
    guessed: tuple[str, str] | None = None  # the columns, if they hold whole numbers that could be measurements too
    signs: list[Any] | None = None
    doubt: str | None = None  # why the edges could be read in another way


def is_frame(value: object) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")


def in_numpy_types(frame: Any) -> Any:
    """With columns of Arrow's types and of `Decimal` as the plain numbers or text that they hold."""
    import pandas as pd

    converted = frame.copy(deep=False)
    for at in range(frame.shape[1]):
        column = frame.iloc[:, at]
        if isinstance(column.dtype, pd.ArrowDtype):
            column = pd.Series(column.to_numpy(object, na_value=None), frame.index, object).infer_objects()
            converted.isetitem(at, column)
        if column.dtype == object and pd.api.types.infer_dtype(column) in ("decimal", "integer", "floating"):
            numbers = column.to_numpy(float, na_value=np.nan)
            are_whole = (numbers % 1 == 0).all()
            converted.isetitem(at, column.map(int) if are_whole else numbers)  # a long id has more digits than a float
    return converted


def _is_numeric(column: Any) -> bool:
    return column.infer_objects().dtype.kind in "biuf"


def _is_fractional(column: Any) -> bool:
    return column.dtype.kind == "f" and bool((column.dropna() % 1).any())


def with_vectors_spread(frame: Any) -> Any:
    """With a column for each entry of a column that holds vectors, such as embeddings."""
    import pandas as pd

    def holds_vectors(column: Any) -> bool:
        first = next(iter(column.dropna()), None) if column.dtype.kind == "O" else None
        return isinstance(first, np.ndarray | list) and np.ndim(first) == 1 and np.asarray(first).dtype.kind in "iuf"

    def spread(column: Any) -> Any:
        if len({np.shape(vector) for vector in column}) > 1:
            raise InputError(f"column {column.name!r} has vectors that are missing or differ in length.")
        return pd.DataFrame(np.stack(column.tolist()), frame.index).add_prefix(f"{column.name}_")

    columns = [frame.iloc[:, at] for at in range(frame.shape[1])]
    if not any(map(holds_vectors, columns)):
        return frame
    return pd.concat([spread(column) if holds_vectors(column) else column for column in columns], axis=1)


def _matrix_edges(frame: Any) -> FrameEdges | None:
    """If the rows and the columns have the same names, each entry is an arc."""
    places = {str(name): at for at, name in enumerate(frame.columns)}
    alike = len(places) == len(frame) == frame.shape[1] and places.keys() == {str(name) for name in frame.index}
    if not alike or row_names(frame) is None:
        return None
    matrix = real_array(np.asarray(frame), "Weights")[:, [places[str(name)] for name in frame.index]]
    notes = ["read the frame as an adjacency matrix, since its rows and columns have the same names"]
    return FrameEdges(np.argwhere(matrix), matrix[matrix != 0], list(frame.index), notes)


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
        if any(_is_numeric(frame.iloc[:, at]) and not (named_alike or is_id_name(header[at])) for at in ends):
            return None
        if frame.iloc[:, ends[0]].is_unique and not set(frame.iloc[:, ends[0]]) & set(frame.iloc[:, ends[1]]):
            return None  # one row for each item, beside its class
        if sum(_is_fractional(frame.iloc[:, at]) for at in range(len(header))) > 1:
            return None
    if ends is None or any(_is_fractional(frame.iloc[:, at]) for at in ends):
        return None
    return ends


def _doubts(
    frame: Any, header: list[str], ends: tuple[int, int], weight: int | None, others: list[int]
) -> Iterator[str]:
    one, other = (frame.iloc[:, at] for at in ends)
    source, target = (header[at] for at in ends)
    if _is_numeric(one) and _is_numeric(other) and may_be_two_kinds(source, target) and one.isin(other).any():
        yield (
            f"Columns {source!r} and {target!r} share numbers, but may hold two kinds of node. If they do, give each "
            "kind a prefix. If not, name the columns 'source' and 'target'."
        )
    if weight is not None and LENGTHS.fullmatch(plain_name(header[weight])):
        yield (
            f"Column {header[weight]!r} is named like a length, but a larger weight binds more. Turn it into a "
            "similarity named 'weight', or drop it."
        )
    for at in others if weight is None else ():
        if _is_numeric(frame.iloc[:, at]) and may_be_weights(header[at], frame.iloc[:, at].nunique()):
            yield f"Column {header[at]!r} may hold the weights. Name it 'weight' if it does, and else drop it."


def frame_edges(frame: Any) -> FrameEdges | None:
    """The arcs of a frame that is a matrix or a list of edges. Any other holds points."""
    import pandas as pd

    frame = in_numpy_types(frame)
    matrix = _matrix_edges(frame)
    header = [str(name) for name in frame.columns]
    ends = None if matrix else _ends(frame, header)
    if ends is None:
        return matrix
    one, other = (frame.iloc[:, at] for at in ends)
    if one.dtype != other.dtype:  # their common type could be float, which merges long ids
        one = one.astype(object)
        other = other.astype(object)
    both = pd.concat([one, other])
    missing = (both.isna() | both.isin(SPREADSHEET_ERRORS)).to_numpy()
    if missing.any():
        raise InputError(f"Row {np.argmax(missing) % len(frame)} of the edges lacks a node name.")
    codes, names = pd.factorize(both, sort=_is_numeric(one) and _is_numeric(other))

    sign = next((at for at, name in enumerate(header) if at not in ends and plain_name(name) == SIGN), None)
    others = [at for at in range(len(header)) if at not in (*ends, sign)]
    weight = next((at for name in WEIGHTS for at in others if plain_name(header[at]) == name), None)
    if weight is None and named_ends(header) is None:
        weight = next(
            (
                at
                for at in others[:1]
                if _is_numeric(frame.iloc[:, at]) and not ASIDES.fullmatch(plain_name(header[at]))
            ),
            None,
        )
    weighted = "unweighted" if weight is None else f"weighted by column {header[weight]!r}"
    notes = [f"read the frame as edges from column {header[ends[0]]!r} to column {header[ends[1]]!r}, {weighted}"]
    ignored = ", ".join(repr(header[at]) for at in others if at != weight)
    if ignored:
        notes.append(f"ignored column {ignored}")
    weights = None if weight is None else frame.iloc[:, weight].to_numpy()
    stated = named_ends(header, letters=False) is not None or all(is_id_name(header[at]) for at in ends)
    guessed = None if stated or not (_is_numeric(one) and _is_numeric(other)) else (header[ends[0]], header[ends[1]])
    signs = None if sign is None else frame.iloc[:, sign].tolist()
    doubt = next(_doubts(frame, header, ends, weight, others), None)
    return FrameEdges(codes.reshape(2, -1).T, weights, names.tolist(), notes, guessed, signs, doubt)


def frame_points(frame: Any) -> PointSet:
    """Its numeric columns that are not named like a label or an id. An index names the rows, or else an id does."""
    frame = with_vectors_spread(in_numpy_types(frame))
    numeric = [at for at in range(frame.shape[1]) if _is_numeric(frame.iloc[:, at])]
    if not numeric:
        raise InputError("The frame has no numeric column, and none named source and target.")
    grid = Grid(
        "a frame of points",
        [str(name) for name in frame.columns],
        frame.shape[1],
        numeric,
        lambda at: frame.iloc[:, at].tolist(),
        lambda chosen: frame.iloc[:, chosen].to_numpy(float, na_value=np.nan),
        lambda at: f"row {at}",
        FRAME_REMEDIES,
    )
    found = point_set(grid, Wanted(None, None, None))
    used, *notes = found.notes
    if len(found.features) < frame.shape[1]:
        notes.insert(0, used)
    names = found.names if row_names(frame) is None or not isinstance(found.names, range) else list(frame.index)
    return replace(found, names=names, notes=tuple(notes))
