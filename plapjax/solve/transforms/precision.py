"""Float64 inside a solve, and the caller's precision outside."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from plapjax._arrays import Array, magnitude, namespace
from plapjax.solve.solution import Status

LARGEST_FLOAT32 = 1e36  # a derivative in a weight near underflow is clipped to this, which leaves room for sums
SMALLEST_FLOAT32 = float(np.finfo(np.float32).tiny)


@contextmanager
def float64_rules() -> Iterator[None]:
    """The settings that the solvers are written for, on this thread alone. NaN is how they mark a breakdown."""
    with (
        jax.enable_x64(True),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.debug_nans(False),
        jax.debug_infs(False),
    ):
        yield


def is_real(dtype: Any) -> bool:
    return bool(jnp.issubdtype(dtype, jnp.floating))


def inner_dtype(dtype: Any) -> Any:
    return np.dtype(np.float64) if is_real(dtype) else dtype


def outer_dtype(dtype: Any, narrow: bool) -> Any:
    """With `narrow`, the caller's program has 32 bits."""
    return np.dtype(f"{dtype.kind}4") if narrow and dtype in (np.float64, np.int64) else dtype


def within_float32(array: Array) -> Array:
    xp = namespace(array)
    if xp.result_type(array) != np.float64:
        return array
    return xp.where(xp.isinf(array), array, xp.clip(array, -LARGEST_FLOAT32, LARGEST_FLOAT32))


def to_outer(array: Array, narrow: bool) -> Array:
    array = within_float32(array) if narrow else array
    return array.astype(outer_dtype(array.dtype, narrow))


def beyond_float32(sizes: Array, smallest: float = SMALLEST_FLOAT32) -> Array:
    """Which would be clipped, or would lose their digits."""
    return (sizes >= LARGEST_FLOAT32) | ((sizes > 0) & (sizes < smallest))


def failed_if_beyond_float32(result: Any, zero_will_do: bool = False) -> Any:
    """A value or a vector that float32 cannot hold is no answer. A projected eigenvalue may fall to zero."""
    values, vectors = result._pairs()
    lost = beyond_float32(magnitude(values), 0.0 if zero_will_do else SMALLEST_FLOAT32)
    lost |= beyond_float32(magnitude(vectors).max(axis=-1))
    lost = result.converged & lost.reshape(result.status.shape)
    return result._with_status(namespace(lost).where(lost, int(Status.NONFINITE), result.status))
