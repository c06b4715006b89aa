"""The arcs that a table lists, and the order of their nodes."""

import re
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

Pairs = Int[np.ndarray, "edges 2"]
WHOLE = re.compile(r"0|[1-9][0-9]{0,17}")
# 7.0 or 7.000e+00, as a column of floats is written. Such a node is the node 7 of a column of integers.
_WHOLE_AS_FLOAT = re.compile(r"(?:0|[1-9][0-9]{0,17})\.0+|[0-9]\.[0-9]+e\+(?:0[0-9]|1[0-7])")


class Arcs(NamedTuple):
    pairs: Pairs
    names: Sequence[Hashable]
    weights: Float[np.ndarray, " edges"] | None


class NumeralNames(Sequence):
    """Whole numbers as the text they were read from, made on demand."""

    def __init__(self, numbers: np.ndarray) -> None:
        self.numbers = numbers

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, at: Any) -> Any:
        return self.numbers[at].astype(str).tolist() if isinstance(at, slice) else str(self.numbers[at])

    def __iter__(self) -> Any:
        return map(str, self.numbers.tolist())


def index_names(codes: Pairs, names: list[str]) -> tuple[Pairs, Sequence[str]]:
    """Nodes keep their order of first appearance, unless all are whole numbers; those go in numerical order."""
    if not all(WHOLE.fullmatch(name) or _WHOLE_AS_FLOAT.fullmatch(name) for name in names):
        return codes, names
    values = [int(name) if name.isdigit() else Decimal(name) for name in names]
    if any(value != int(value) for value in values):
        return codes, names
    numbers, position = np.unique(np.array([int(value) for value in values]), return_inverse=True)
    return position[codes], NumeralNames(numbers)
