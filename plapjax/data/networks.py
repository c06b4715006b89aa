"""The names and weights that data frames and NetworkX graphs carry."""

import numbers
from collections.abc import Hashable
from typing import Any

import numpy as np

from plapjax.data.signs import SIGN
from plapjax.errors import InputError, suggest


def row_names(table: Any) -> list[Hashable] | None:
    """The index of a data frame, unless it only counts the rows."""
    if not (hasattr(table, "columns") and hasattr(table, "index")):
        return None
    names = list(table.index)
    return None if names == list(range(len(names))) else names


def labelled_matrix(frame: Any) -> tuple[np.ndarray, list[Hashable] | None]:
    """The entries of a square frame with the columns in the order of the rows, and the names of the nodes."""
    matrix = np.asarray(frame)
    rows = row_names(frame)
    columns = row_names(frame.T)
    places = {str(name): at for at, name in enumerate(frame.columns)}
    if len(places) == len(matrix) == matrix.shape[1] and places.keys() == {str(name) for name in frame.index}:
        return matrix[:, [places[str(name)] for name in frame.index]], rows
    return matrix, rows or columns


def weight_attribute(attributes: list[dict[Any, Any]], wanted: str | None) -> tuple[str | None, list[str]]:
    """The edge attribute that holds the weights, if any, and a note on the choice."""
    values = [(key, value) for data in attributes for key, value in data.items() if value is not None]
    present = {key for key, _ in values}
    if wanted is None or wanted in present or not attributes:
        return wanted, []
    if wanted != "weight":
        hint = suggest(wanted, [str(key) for key in present]) if present else "The edges have no attributes."
        raise InputError(f"No edge has the attribute {wanted!r}. {hint} Pass weight=None for an unweighted graph.")
    numeric = present - {key for key, value in values if isinstance(value, bool) or not isinstance(value, numbers.Real)}
    if "value" in numeric:
        return "value", ["took the weights from the attribute 'value'"]
    ignored = ", ".join(sorted(map(str, numeric - {SIGN} | (present & {"value"}))))
    if not ignored:
        return None, []
    return None, [f"ignored the edge attribute {ignored}; weight= names the one that holds weights"]
