"""Signs that stand beside the weights, in a column or an attribute of their own."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from plapjax.errors import Undecided
from plapjax.operators.weights import real_array

SIGN = "sign"
_SYMBOLS = {"+": 1.0, "-": -1.0, "": 1.0, None: 1.0}


def _as_number(sign: Any) -> float:
    try:
        return _SYMBOLS[sign] if sign in _SYMBOLS else float(sign)
    except (TypeError, ValueError):
        return np.nan


def with_signs(weights: Any, signs: Sequence[Any], signed: bool, to_ignore: str) -> Any:
    """The weights, which may be `None`, times their signs. `to_ignore` says how to leave the signs out."""
    numbers = np.array([_as_number(sign) for sign in signs])
    if not signed:
        if (numbers < 0).any():
            raise Undecided(
                f"Some edges have a negative {SIGN!r}. For a signed graph use SignedGraph, or read the file with "
                f"signed=True. To ignore the signs, {to_ignore}."
            )
        return weights
    if not np.isfinite(numbers).all():
        raise Undecided(f"A {SIGN} must be a number, + or -, not {signs[int(np.argmin(np.isfinite(numbers)))]!r}.")
    if weights is None:
        return numbers
    weights = real_array(weights, "Weights")
    if ((weights < 0) & (numbers > 0)).any():
        raise Undecided(f"An edge has a negative weight but a positive {SIGN!r}. Keep the signs in one place.")
    return np.abs(weights) * np.sign(numbers)
