"""What is known of a value under JAX's transforms, and how it moves to the host or into a stored program."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from plapjax._arrays import Array, Scalar, namespace
from plapjax.errors import InputError

T = TypeVar("T")
HIGHEST_P = 10


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_staging() -> bool:
    """Whether JAX is recording a program, in which even work on constants gives traced values."""
    return isinstance(jax.device_put(np.False_), jax.core.Tracer)


def is_unknown(tree: Any) -> bool:
    """Whether work on it has to go into a program."""
    return is_traced(tree) or is_staging()


def without_tangents(array: T) -> T:
    """The value alone. Under `grad` outside `jit` it is concrete, and so can be checked."""
    return jax.lax.stop_gradient(array) if isinstance(array, jax.core.Tracer) else array


def nan_unless_zero(tangent: Array) -> Array:
    """In reverse mode too. So a result that the loss does not use adds nothing, not NaN, to a shared gradient."""
    return jax.lax.custom_linear_solve(lambda v: v, tangent, lambda _, v: jnp.where(v == 0, v, jnp.nan), symmetric=True)


def host_array(leaf: Any) -> Any:
    """A JAX array as a NumPy one, except for a random key, which a solver's state may hold and NumPy cannot."""
    return np.asarray(leaf) if isinstance(leaf, jax.Array) and isinstance(leaf.dtype, np.dtype) else leaf


def to_host(tree: T) -> T:
    return jax.tree.map(host_array, tree)


def to_words(array: Array) -> Array:
    """Float64 as pairs of 32-bit words, which can pass whole through a float32 program."""
    return namespace(array).array(array, float)[..., None].view(np.uint32)


def from_words(words: Array) -> Array:
    if isinstance(words, np.ndarray):
        return np.ascontiguousarray(words).view(np.float64)[..., 0]
    return jax.lax.bitcast_convert_type(words, np.float64)


def known(array: Any) -> Any:
    """The values on the host, or `None` under a trace that hides them."""
    values = jax.tree.map(without_tangents, array) if is_traced(array) else array
    return None if is_traced(values) else to_host(values)


def require_float64(caller: str) -> None:
    if not has_float64():
        raise InputError(f'{caller} needs float64. First run: jax.config.update("jax_enable_x64", True)')


def has_float64() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def plain(value: Any) -> Any:
    """A NumPy or JAX scalar as a Python number, which a static field can hash."""
    is_scalar = isinstance(value, np.generic | np.ndarray | jax.Array) and value.ndim == 0 and not is_traced(value)
    return value.item() if is_scalar else value


def as_real(value: Any) -> Any:
    """An integer as a float, which `jit` traces rather than compiling once for each value."""
    value = plain(value)
    return float(value) if isinstance(value, int) else value


def as_arrays(tree: Any) -> Any:
    """Python floats as arrays, so that `filter_jit` traces them rather than compiling once for each value."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, float) else leaf, tree)


def as_number(value: Scalar) -> Scalar:
    return jnp.asarray(value, float) if is_traced(value) else np.asarray(value, float)


def check_p(p: Any, highest: int = HIGHEST_P) -> None:
    """Refuse a concrete p outside (1, highest]."""
    p = without_tangents(p)
    if np.ndim(p) != 0:
        raise InputError(f"p must be one number, not an array of shape {np.shape(p)}. Use jax.vmap for several.")
    if not is_traced(p) and (np.asarray(p).dtype.kind not in "fiu" or not 1 < p <= highest):
        advice = " At p = 1 the second eigenvalue is the Cheeger constant: see cheeger_constant." if p == 1 else ""
        raise InputError(f"p must lie in (1, {highest}], but it is {p}.{advice}")


def exportable(
    kind: type,
    blank: Callable[[int], object] | None = None,
    number: Callable[[Any], int] = lambda static: 0,
    added_at: int | None = None,
) -> None:
    """Let `jax.export` store programs that take or return this module. At most one `number` in it is static.

    A program of an earlier release lacks the fields that came later, which are `None` in its results. They are the
    last ones, unless they were `added_at` another place.
    """
    blank = blank or (lambda _: kind(*[None] * len(fields(kind))))

    def from_children(aux_data: Any, children: Sequence[Any]) -> Any:
        """`aux_data` is the structure of a blank."""
        place = len(children) if added_at is None else added_at
        lacking = [None] * (aux_data.num_leaves - len(children))
        return aux_data.unflatten([*children[:place], *lacking, *children[place:]])

    jax.export.register_pytree_node_serialization(
        kind,
        serialized_name=f"plapjax.{kind.__name__}",
        serialize_auxdata=lambda static: str(number(static)).encode(),
        deserialize_auxdata=lambda stored: jax.tree.structure(blank(int(stored)), is_leaf=lambda leaf: leaf is None),
        from_children=from_children,
    )
