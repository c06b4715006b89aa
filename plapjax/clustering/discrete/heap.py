"""A binary heap in two arrays. The caller keeps its length."""

import numpy as np
from jaxtyping import Float, Int

from plapjax.clustering.discrete.kernel import inner_kernel

Reals = Float[np.ndarray, " room"]
Integers = Int[np.ndarray, " room"]


@inner_kernel
def push(keys: Reals, items: Integers, at: int, key: float, item: int) -> None:
    """Add to a heap of `at` items. The newest of equal keys goes first, so that moves stay together."""
    while at > 0 and key <= keys[(at - 1) >> 1]:
        keys[at], items[at] = keys[(at - 1) >> 1], items[(at - 1) >> 1]
        at = (at - 1) >> 1
    keys[at], items[at] = key, item


@inner_kernel
def drop_first(keys: Reals, items: Integers, left: int) -> None:
    """Remove the least item, so that `left` remain."""
    at, child = 0, 1
    while child < left:
        child += child + 1 < left and keys[child + 1] < keys[child]
        if keys[left] < keys[child]:
            break
        keys[at], items[at] = keys[child], items[child]
        at, child = child, 2 * child + 1
    keys[at], items[at] = keys[left], items[left]
