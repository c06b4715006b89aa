"""Calls from compiled code to NumPy, for the sparse back end."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from plapjax._arrays import Array, is_traced, to_host, varying_like, without_tangents

T = TypeVar("T")


def _to_words(array: Array) -> Array:
    """64-bit values as pairs of 32-bit words: a callback's thread may not have float64 switched on."""
    if array.dtype.itemsize != 8:
        return array
    if isinstance(array, np.ndarray):
        return np.ascontiguousarray(array).view(np.uint32).reshape(*array.shape, 2)
    return jax.lax.bitcast_convert_type(array, jnp.uint32)


def _from_words(words: Array, dtype: DTypeLike) -> Array:
    if np.dtype(dtype).itemsize != 8:
        return words
    if isinstance(words, np.ndarray):
        return np.ascontiguousarray(words).view(dtype)[..., 0]
    return jax.lax.bitcast_convert_type(words, np.dtype(dtype))


def on_host(function: Callable[..., T], like: T, *arguments: object) -> T:
    """Call a NumPy function: directly, or through a callback if an argument is traced.

    `like` is a pytree with the shapes and dtypes of the result. No derivative flows through.
    """
    if not is_traced(arguments):
        with np.errstate(all="ignore"):
            return function(*to_host(arguments))
    leaves, given = jax.tree.flatten(arguments)
    leaves = [jnp.asarray(without_tangents(leaf)) for leaf in leaves]
    dtypes = [leaf.dtype for leaf in leaves]
    results, structure = jax.tree.flatten(jax.eval_shape(lambda: like))

    def callback(*words: Array) -> list[Array]:
        values = [_from_words(np.asarray(word), dtype) for word, dtype in zip(words, dtypes, strict=True)]
        found = jax.tree.leaves(on_host(function, like, *jax.tree.unflatten(given, values)))
        return [_to_words(np.asarray(value, result.dtype)) for value, result in zip(found, results, strict=True)]

    shapes = [jax.eval_shape(_to_words, jax.ShapeDtypeStruct(each.shape, each.dtype)) for each in results]
    words = jax.pure_callback(callback, shapes, *map(_to_words, leaves), vmap_method="sequential")
    values = [_from_words(word, result.dtype) for word, result in zip(words, results, strict=True)]
    return varying_like(jax.tree.unflatten(structure, values), leaves)
