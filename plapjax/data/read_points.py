"""Read points from a table, an ARFF file or a NumPy array."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plapjax.data.formats.arff import read_arff
from plapjax.data.formats.containers import excel_sheet, parquet_table
from plapjax.data.formats.numpy_files import load_npy
from plapjax.data.read import binary_format, naming, unpacked
from plapjax.data.source import MAX_BYTES, Source
from plapjax.data.tables.cells import Dialect
from plapjax.data.tables.features import PointSet, Wanted
from plapjax.data.tables.points import sheet_points, table_points
from plapjax.data.tables.sheets import TextSheet
from plapjax.data.tables.table import Table
from plapjax.errors import InputError, check_choice
from plapjax.operators.weights import real_array

POINT_FORMATS = ("table", "arff", "npy")


class _Array(Table):
    header = None
    text = "numbered columns, from an array"

    def __init__(self, source: Source) -> None:
        self._values = real_array(load_npy(source, source.data), "Points")
        if self._values.ndim != 2:
            raise InputError(f"points must have shape (rows, features), not {self._values.shape}.")
        for row, column in np.argwhere(~np.isfinite(self._values))[:1]:
            raise InputError(f"row {row + 1}, column {column + 1}, has a missing or infinite value.")
        self.width = self._values.shape[1]
        self.numeric = list(range(self.width))

    def cells(self, column: int) -> list[float]:
        return self._values[:, column].tolist()

    def numbers(self, columns: list[int]) -> np.ndarray:
        return self._values[:, columns]


def read_points(
    path: str | os.PathLike,
    *,
    format: str | None = None,
    label_column: str | int | None = None,
    id_column: str | int | None = None,
    feature_columns: Sequence[str | int] | None = None,
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    footer: bool | None = None,
    comments: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> PointSet:
    """Read one point a row. Columns are given by name, or by number from 1.

    Args:
        path: the file, as in `read_graph`.
        format: "table", "arff" or "npy".
        label_column: known labels, which are no feature.
        id_column: the names of the points.
        feature_columns: by default, the numeric columns that are not named like a label or an id. One that
            looks like either all the same is refused, until it is listed here or named above.
        footer: whether the last row of a table holds totals, and is left out. It must be given if that row is the sum
            of the others.
        sheet, delimiter, decimal, header, comments, encoding, max_bytes: as in `read_graph`.

    Returns:
        A `PointSet`, with `points`, `labels`, `names` and `notes`.

    Example:
        >>> _ = Path("plants.csv").write_text("height,width,kind\\n1.0,1.5,fern\\n5.0,4.5,oak\\n")
        >>> pl.read_points("plants.csv", label_column="kind").points.tolist()
        [[1.0, 1.5], [5.0, 4.5]]
    """
    if format is not None:
        check_choice("format", format, POINT_FORMATS)
    dialect = Dialect(delimiter, decimal, header, comments)
    wanted = Wanted(label_column, id_column, feature_columns, footer)
    with naming(path):
        source, kind = unpacked(Source(Path(path), encoding, max_bytes=max_bytes), sheet)
        if kind == "xlsx":
            return sheet_points(source, excel_sheet(source, sheet, dialect), wanted)
        if kind == "parquet":
            return table_points(source, parquet_table(source), wanted)
        without_totals = wanted._replace(footer=bool(footer))  # only people write those, in tables
        if (format or binary_format(source)) == "npy":
            return table_points(source, _Array(source), without_totals)
        text = source.utf8()
        if format == "arff" if format else re.search(rb"(?im)^[ \t]*@(?:relation|attribute)\s", text[:65536]):
            return table_points(source, read_arff(source, text, dialect.delimiter), without_totals)
        return sheet_points(source, TextSheet(text, dialect), wanted)
