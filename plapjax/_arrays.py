"""What lets one piece of numerical code run on NumPy arrays and, compiled, on JAX arrays.

Work whose shapes change (supernodes, recursion) would compile again for every shape, so it runs the
same functions on the host. The arrays passed in decide which happens.
"""

import math
from types import ModuleType
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

Array: TypeAlias = jax.Array | np.ndarray
Scalar: TypeAlias = Float[Array, ""] | float
Count: TypeAlias = Int[Array, ""] | int
Flag: TypeAlias = Bool[Array, ""] | bool | np.bool_
NodeVector: TypeAlias = Float[Array, " nodes"]
EdgeVector: TypeAlias = Float[Array, " edges"]
EdgeEnds: TypeAlias = Int[Array, " edges"]
Labels: TypeAlias = Int[np.ndarray, " nodes"]

EPS = float(np.finfo(np.float64).eps)
TINY = 1e-300


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any argument is a JAX array, else `numpy`."""
    for array in arrays:
        if not isinstance(array, (np.ndarray, float)) and isinstance(array, jax.Array):
            return jnp
    return np


def gather(values: Array, index: Array) -> Array:
    """`values[..., index]` for indices known to be in range, which spares the compiler their checks."""
    if namespace(values, index) is np:
        return np.asarray(values).take(index, axis=-1)
    return jnp.asarray(values).at[..., index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def scatter_add(index: Array, values: Array, size: int) -> Array:
    """Along the last axis of `values`."""
    batch = values.shape[:-1]
    if namespace(index, values) is not np:
        return jnp.zeros((*batch, size), values.dtype).at[..., index].add(values, wrap_negative_indices=False)
    if not batch:
        return np.bincount(index, values, size)
    places = size * np.arange(math.prod(batch))[:, None] + index
    return np.bincount(places.ravel(), values.ravel(), math.prod(batch) * size).reshape(*batch, size)


def scatter_max(start: Array, index: Array, values: Array) -> Array:
    """`start`, raised at each `index` to its value."""
    if namespace(start, index, values) is np:
        raised = np.array(start)
        np.maximum.at(raised, index, values)
        return raised
    return jnp.asarray(start).at[index].max(values, wrap_negative_indices=False)


def set_at(buffer: Array, index: Any, value: Any) -> Array:
    """`buffer` with `value` at `index`. A NumPy buffer is changed in place."""
    if isinstance(buffer, np.ndarray):
        buffer[index] = value
        return buffer
    return buffer.at[index].set(value)


def resized(array: Array, length: int) -> Array:
    """`array` with its last axis cut to `length`, or filled up to it with zeros."""
    if length <= array.shape[-1]:
        return array if length == array.shape[-1] else array[..., :length]
    spare = np.zeros((*array.shape[:-1], length - array.shape[-1]), array.dtype)
    return namespace(array).concatenate([array, spare], axis=-1)


def dots(weights: Array, *vectors: Array) -> tuple[Scalar, ...]:
    """The product of `weights` with each vector. Compiled, they share one kernel."""
    if namespace(weights, *vectors) is np:
        return tuple(weights @ vector for vector in vectors)
    return tuple(jnp.stack(vectors) @ weights)


def inner(one: Array, other: Array) -> Scalar:
    """The sum of their products, over all axes."""
    return one.ravel() @ other.ravel()


def magnitude(values: Array | float) -> Array:
    """`abs`, which type checkers cannot follow through the two kinds of array."""
    return namespace(values).abs(values)


def scrambled(state: Array) -> Array:
    """A hash of unsigned 64-bit integers, which NumPy and JAX compute alike."""
    for multiplier in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        state = (state ^ (state >> np.uint64(29))) * np.uint64(multiplier)
    return state


def unit(x: NodeVector) -> NodeVector:
    xp = namespace(x)
    return x / xp.maximum(xp.sqrt(x @ x), TINY)


def unit_rows(rows: Float[Array, "count n"]) -> Float[Array, "count n"]:
    xp = namespace(rows)
    return rows / xp.maximum(xp.linalg.norm(rows, axis=1, keepdims=True), TINY)
