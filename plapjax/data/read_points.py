"""Read points from a table, an ARFF file or a NumPy array."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plapjax.data.formats.arff import read_arff
from plapjax.data.formats.numpy_files import load_npy
from plapjax.data.read import binary_format, naming, unpacked
from plapjax.data.source import MAX_BYTES, Source
from plapjax.data.tables.cells import Dialect
from plapjax.data.tables.features import Grid, PointSet, Wanted
from plapjax.data.tables.points import grid_points, table_points
from plapjax.errors import InputError, check_choice
from plapjax.operators.edges import real_array

POINT_FORMATS = ("table", "arff", "npy")


def _array(source: Source) -> Grid:
    array = real_array(load_npy(source, source.data), "Points")
    if array.ndim != 2:
        raise InputError(f"points must have shape (rows, features), not {array.shape}.")
    if (bad := np.argwhere(~np.isfinite(array))).size:
        raise InputError(f"row {bad[0, 0] + 1}, column {bad[0, 1] + 1}, has a missing or infinite value.")
    every = list(range(array.shape[1]))
    return Grid(
        "an array of points",
        None,
        len(every),
        every,
        lambda at: array[:, at].tolist(),
        lambda at: array[:, at],
        lambda at: f"row {at + 1}",
    )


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
        source, dialect = unpacked(Source(Path(path), encoding, max_bytes=max_bytes), dialect, sheet)
        if (format or binary_format(source)) == "npy":
            return grid_points(source, _array(source), wanted)
        text = source.utf8()
        if format == "arff" if format else re.search(rb"(?im)^[ \t]*@(?:relation|attribute)\s", text[:65536]):
            return grid_points(source, read_arff(source, text, dialect.delimiter), wanted)
        return table_points(source, text, dialect, wanted)
