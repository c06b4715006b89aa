"""Compiling with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from jaxtyping import Int

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compiled on first use, and kept on disk if there is a writable place for that."""
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


@kernel
def noise(seed: int, index: int) -> float:
    """A number in [0, 1) that depends on nothing else: the SplitMix64 hash."""
    state = np.uint64(seed) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float(state >> np.uint64(11)) / 2.0**53


@kernel
def shuffle(items: Int[np.ndarray, " room"], count: int, span: int, seed: int) -> None:
    """Shuffle the first `count` items, each within `span` places, which keeps a large graph's cache warm."""
    for at in range(count - 1):
        other = at + int(noise(seed, at) * min(span, count - at))
        items[at], items[other] = items[other], items[at]
