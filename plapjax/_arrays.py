"""What lets one piece of numerical code run on NumPy arrays and, compiled, on JAX arrays.

Work whose shapes change (supernodes, recursion) would compile again for every shape, so it runs the
same functions on the host. The arrays passed in decide which happens.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._work import booked, is_carried, no_counts, tallying, with_counts
from plapjax.errors import InputError

Array: TypeAlias = jax.Array | np.ndarray
Scalar: TypeAlias = Float[Array, ""] | float
Count: TypeAlias = Int[Array, ""] | int
Flag: TypeAlias = Bool[Array, ""] | bool | np.bool_
NodeVector: TypeAlias = Float[Array, " nodes"]
EdgeVector: TypeAlias = Float[Array, " edges"]
EdgeEnds: TypeAlias = Int[Array, " edges"]
Labels: TypeAlias = Int[np.ndarray, " nodes"]
T = TypeVar("T")

EPS = float(np.finfo(np.float64).eps)
TINY = 1e-300
HIGHEST_P = 10


def namespace(*arrays: object) -> ModuleType:
    """`jax.numpy` if any argument is a JAX array, else `numpy`."""
    for array in arrays:
        if not isinstance(array, (np.ndarray, float)) and isinstance(array, jax.Array):
            return jnp
    return np


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_staging() -> bool:
    """Whether JAX is recording a program, in which even work on constants gives traced values."""
    return isinstance(jax.device_put(np.False_), jax.core.Tracer)


def without_tangents(array: T) -> T:
    """The value alone. Under `grad` outside `jit` it is concrete, and so can be checked."""
    return jax.lax.stop_gradient(array) if isinstance(array, jax.core.Tracer) else array


def nan_unless_zero(tangent: Array) -> Array:
    """In reverse mode too. So a result that the loss does not use adds nothing, not NaN, to a shared gradient."""
    return jax.lax.custom_linear_solve(lambda v: v, tangent, lambda _, v: jnp.where(v == 0, v, jnp.nan), symmetric=True)


def while_loop(xp: ModuleType, going: Callable[[T], Any], body: Callable[[T], T], state: T) -> T:
    """Compiled, it carries the counts of `_work.py`, as do `scan`, `cond` and `switch`."""
    if xp is not jnp:
        while going(state):
            state = body(state)
        return state
    if not is_carried():
        return jax.lax.while_loop(going, body, state)

    def counted_body(old: tuple[T, jax.Array]) -> tuple[T, jax.Array]:
        state, counts = with_counts(body, old[0])
        return state, old[1] + counts

    return booked(jax.lax.while_loop(lambda old: with_counts(going, old[0])[0], counted_body, (state, no_counts())))


def scan(step: Callable[[T, Any], tuple[T, Any]], state: T, rows: Any, **options: Any) -> tuple[T, Any]:
    if not is_carried():
        return jax.lax.scan(step, state, rows, **options)

    def counted_step(old: tuple[T, jax.Array], row: Any) -> tuple[tuple[T, jax.Array], Any]:
        (state, result), counts = with_counts(step, old[0], row)
        return (state, old[1] + counts), result

    end, results = jax.lax.scan(counted_step, (state, no_counts()), rows, **options)
    return booked(end), results


class _Paused(NamedTuple):
    state: Any
    rounds: Count


def paused_loop(xp: ModuleType, going: Callable[[T], Any], body: Callable[[T], T], state: T, rounds: Scalar) -> T:
    """A `while_loop` that also ends after this many rounds."""
    return while_loop(
        xp,
        lambda run: going(run.state) & (run.rounds < rounds),
        lambda run: _Paused(body(run.state), run.rounds + 1),
        _Paused(state, 0),
    ).state


def cond(xp: ModuleType, test: Any, if_true: Callable[[], T], if_false: Callable[[], T]) -> T:
    if xp is not jnp:
        return if_true() if test else if_false()
    if not is_carried():
        return jax.lax.cond(test, if_true, if_false)
    return booked(jax.lax.cond(test, partial(with_counts, if_true), partial(with_counts, if_false)))


def first_true(xp: ModuleType, rules: Mapping[Any, Any], otherwise: int) -> Count:
    """The first key, as an integer, whose condition holds."""
    chosen = int(otherwise)
    for key, holds in reversed(list(rules.items())):
        chosen = xp.where(holds, int(key), chosen)
    return chosen


def switch(xp: ModuleType, index: Any, branches: Sequence[Callable[[], T]]) -> T:
    if xp is not jnp:
        return branches[int(index)]()
    if not is_carried():
        return jax.lax.switch(index, branches)
    return booked(jax.lax.switch(index, [partial(with_counts, each) for each in branches]))


def select(xp: ModuleType, test: Any, if_true: T, if_false: T) -> T:
    """One of two pytrees that are already computed."""
    if xp is jnp:
        return jax.tree.map(lambda yes, no: jnp.where(test, yes, no), if_true, if_false)
    return if_true if test else if_false


def zeros_like_result(function: Callable[..., T], *arguments: Any) -> T:
    """What a compiled loop starts from, when the function is to be in the program only once."""
    with tallying(None):
        shapes = jax.eval_shape(function, *arguments)
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)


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


def map_rows(function: Callable[[Array], Array], rows: Array, wanted: Array) -> Array:
    """The function of each row that is `wanted`, and zeros for the others."""
    xp = namespace(rows, wanted)

    def one(pair: tuple[Array, Array]) -> Array:
        return cond(xp, pair[1], lambda: function(pair[0]), lambda: xp.zeros_like(pair[0]))

    if xp is jnp:
        return scan(lambda _, pair: (None, one(pair)), None, (rows, wanted))[1]
    return np.stack([*map(one, zip(rows, wanted, strict=True))])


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
