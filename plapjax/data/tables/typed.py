"""Data frames as tables: the caller's own, and those of Parquet files."""

from collections.abc import Hashable, Sequence
from copy import copy
from typing import Any

import numpy as np
from jaxtyping import Float

from plapjax.data.graphs import row_names
from plapjax.data.source import normalized_text
from plapjax.data.tables.arcs import Pairs, index_names
from plapjax.data.tables.headers import column_name
from plapjax.data.tables.table import FIRST_ROWS, Remedies, Table
from plapjax.errors import InputError

FRAME_REMEDIES = Remedies(
    feature="Drop it, or make it the index. If it is a feature, pass frame.to_numpy().",
    footer="If it is a total, pass frame.iloc[:-1]. If it is a point, pass frame.to_numpy().",
    two_kinds="If they do, give each kind a prefix. If not, name the columns 'source' and 'target'.",
    weights="Name it 'weight' if it does, and else drop it.",
    lengths="Turn it into a similarity named 'weight', or drop it.",
    signs="drop that column",
)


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


def has_numeric_type(column: Any) -> bool:
    return column.infer_objects().dtype.kind in "biuf"


def _as_text(values: Any) -> list[str]:
    is_date = values.dtype.kind in "Mm"  # pandas then leaves out a time that is midnight throughout
    cells = zip((values.astype(str) if is_date else values).tolist(), values.isna().tolist(), strict=True)
    return ["" if missing else normalized_text(str(cell)).strip() for cell, missing in cells]


class FrameTable(Table):
    """The caller's own frame, whose values name the nodes and the rows as they are."""

    text = "named columns"
    remedies = FRAME_REMEDIES
    is_typed = True

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        self.header: list[str] | None = [str(name) for name in frame.columns]
        self.width = frame.shape[1]
        self.row_names = row_names(frame)

    def _holds_numbers(self, column: int) -> bool:
        return has_numeric_type(self.frame.iloc[:, column])

    @property
    def length(self) -> int:
        return len(self.frame)

    def place(self, row: int) -> str:
        return f"row {row}"

    def cells(self, column: int) -> list[Any]:
        return self.frame.iloc[:, column].tolist()

    def _first_cells(self, column: int) -> list[str]:
        return _as_text(self.frame.iloc[:FIRST_ROWS, column])

    def numbers(self, columns: list[int], blank: float = np.nan) -> Float[np.ndarray, "rows columns"]:
        import pandas as pd

        chosen = self.frame.iloc[:, columns]
        missing = chosen.isna().to_numpy()
        if any(kind.kind not in "biuf" for kind in chosen.dtypes):
            chosen = chosen.astype(object).apply(pd.to_numeric, errors="coerce")
        values = np.where(missing, blank, chosen.to_numpy(float, na_value=np.nan))
        for row, at in np.argwhere(~np.isfinite(values))[:1].tolist():
            fault = "a missing value" if missing[row, at] else "a value that is not a finite number"
            raise InputError(f"{self.place(row)}, column {column_name(self.header, columns[at])}, has {fault}.")
        return values

    def _ends(self, source: int, target: int) -> tuple[Any, Any]:
        one, other = (self.frame.iloc[:, at] for at in (source, target))
        if one.dtype != other.dtype:  # their common type could be float, which merges long ids
            return one.astype(object), other.astype(object)
        return one, other

    def nodes(self, source: int, target: int) -> tuple[Pairs, Sequence[Hashable]]:
        import pandas as pd

        codes, names = pd.factorize(pd.concat(self._ends(source, target)), sort={source, target} <= set(self.numeric))
        if (codes < 0).any():
            return codes.reshape(2, -1).T + 1, ["", *names]
        return codes.reshape(2, -1).T, names.tolist()


class StoredTable(FrameTable):
    """That of a file, whose names are text and whose text may hold numbers. An index with a name is a column too."""

    remedies = Remedies()
    is_typed = False
    place = Table.place
    _holds_numbers = Table._holds_numbers

    def __init__(self, frame: Any) -> None:
        import pandas as pd

        index = frame.index
        only_counts = isinstance(index, pd.RangeIndex) and index.name is None
        if not only_counts:
            self.indices = index.nlevels
            frame = frame.reset_index(names=[name or "" for name in index.names], allow_duplicates=True)
        super().__init__(frame)
        self.header = _as_text(frame.columns.to_flat_index())
        self.row_names = range(index.start, index.stop, index.step) if only_counts else None

    def cells(self, column: int) -> list[str]:
        return _as_text(self.frame.iloc[:, column])

    def entries(self, columns: list[int]) -> Float[np.ndarray, "rows columns"]:
        return self.numbers(columns, blank=0.0)

    def without_footer(self) -> "StoredTable":
        shorter = copy(self)
        shorter.frame = self.frame.iloc[:-1]
        shorter.row_names = self.row_names and self.row_names[:-1]
        return shorter

    def nodes(self, source: int, target: int) -> tuple[Pairs, Sequence[Hashable]]:
        import pandas as pd

        codes, values = pd.factorize(np.column_stack(self._ends(source, target)).ravel(), use_na_sentinel=False)
        alike, names = pd.factorize(np.array(_as_text(pd.Index(values, values.dtype)), object))
        return index_names(alike[codes].reshape(-1, 2), names.tolist())
