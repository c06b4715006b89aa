"""Read points from a table, an ARFF file or a NumPy array."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from plapjax.errors import InputError, check_choice
from plapjax.graphs.edges import real_array
from plapjax.io.formats.arff import read_arff
from plapjax.io.formats.numpy_files import load_npy
from plapjax.io.read import binary_format, naming
from plapjax.io.source import MAX_BYTES, Source
from plapjax.io.tables.cells import Dialect
from plapjax.io.tables.points import Grid, PointSet, Wanted, grid_points, table_points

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
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    comments: str | None = None,
    encoding: str | None = None,
    max_bytes: int = MAX_BYTES,
) -> PointSet:
    """Read one point a row from a "table", "arff" or "npy" file.

    Columns are given by name, or by number from 1. Unless `feature_columns` is given, the features
    are the numeric columns that are not named like a label or an id. The other options are those of `read_graph`.
    """
    if format is not None:
        check_choice("format", format, POINT_FORMATS)
    dialect = Dialect(delimiter, decimal, header, comments)
    wanted = Wanted(label_column, id_column, feature_columns)
    with naming(path):
        source = Source(Path(path), encoding, max_bytes=max_bytes)
        if (format or binary_format(source)) == "npy":
            return grid_points(source, _array(source), wanted)
        text = source.utf8()
        if format == "arff" if format else re.search(rb"(?im)^[ \t]*@(?:relation|attribute)\s", text[:65536]):
            return grid_points(source, read_arff(source, text, dialect.delimiter), wanted)
        return table_points(source, text, dialect, wanted)
