"""Compiling with Numba."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from jaxtyping import Int

from plapjax.clustering import cuts

F = TypeVar("F", bound=Callable[..., Any])

SHUFFLE_SPAN = 4096  # nodes whose values fit in the cache together

# Numba checks only the file that a kernel stands in, not those of the functions and constants compiled into it.
_SOURCES = [Path(cuts.__file__), *sorted(Path(__file__).parent.glob("*.py"))]
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: F, **options: Any) -> F:
    """Compiled on first use, and kept on disk if there is a writable place for that."""
    function.__qualname__ += f"_{_DIGEST}"  # the cache's files are named after it
    try:
        return cast(F, numba.njit(function, cache=True, **_OPTIONS, **options))
    except RuntimeError:
        return cast(F, numba.njit(function, **_OPTIONS, **options))


def inner_kernel(function: F) -> F:
    """A part of a hot loop. It allocates nothing, so the arrays that it is passed need no reference counts."""
    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}
    return cast(F, numba.njit(function, **options))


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
def shuffle(items: Int[np.ndarray, " room"], count: int, seed: int) -> None:
    """Shuffle the first `count` items, each within `SHUFFLE_SPAN` places, which keeps a large graph's cache warm."""
    for at in range(count - 1):
        other = at + int(noise(seed, at) * min(SHUFFLE_SPAN, count - at))
        items[at], items[other] = items[other], items[at]
