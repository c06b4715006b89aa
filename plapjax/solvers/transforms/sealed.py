"""A function as one primitive: float64 inside, whatever the program around it, and batched as suits the device.

`jax.enable_x64` around a function is not enough, since JAX lowers and transposes it later, outside that context. So
each rule of this primitive enters the context itself.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Primitive, jaxpr_as_fun
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import ad, batching, mlir

from plapjax._arrays import Array, has_float64, namespace

T = TypeVar("T")

LARGEST_FLOAT32 = 1e36  # a derivative in a weight near underflow is clipped to this, which leaves room for sums


class _Mode(NamedTuple):
    """All arguments and results have the leading axes `batch`. If `narrow`, they have 32 bits."""

    batch: tuple[int, ...]
    narrow: bool
    lockstep: bool | None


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


def to_words(array: Array) -> Array:
    """Float64 as pairs of 32-bit words, which can pass whole through a float32 program."""
    return namespace(array).array(array, float)[..., None].view(np.uint32)


def from_words(words: Array) -> Array:
    return jax.lax.bitcast_convert_type(words, np.float64)


def _wide(dtype: Any) -> Any:
    return np.dtype(np.float64) if jnp.issubdtype(dtype, jnp.floating) else dtype


def _outer(dtype: Any, narrow: bool) -> Any:
    return np.dtype(f"{dtype.kind}4") if narrow and dtype in (np.float64, np.int64) else dtype


def narrowed(tree: T, narrow: bool) -> T:
    """In 32 bits, if `narrow`."""

    def cast(leaf: Array) -> Array:
        if narrow and leaf.dtype == np.float64:
            leaf = jnp.where(jnp.isinf(leaf), leaf, jnp.clip(leaf, -LARGEST_FLOAT32, LARGEST_FLOAT32))
        return leaf.astype(_outer(leaf.dtype, narrow))

    return jax.tree.map(lambda leaf: cast(jnp.asarray(leaf)), tree)


def varying_like(tree: T, others: object) -> T:
    """Under `shard_map`, `tree` marked as differing between devices wherever any of `others` does."""

    def axes(leaf: object) -> frozenset[str]:
        kind = jax.typeof(leaf) if isinstance(leaf, jax.core.Tracer) else None
        return getattr(getattr(kind, "manual_axis_type", None), "varying", None) or getattr(kind, "vma", frozenset())

    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    wanted = frozenset().union(*map(axes, jax.tree.leaves(others)))
    return jax.tree.map(lambda leaf: jax.lax.pcast(leaf, tuple(wanted - axes(leaf)), to="varying"), tree)


_sealed_p = Primitive("in_float64")
_sealed_p.multiple_results = True


def _bind(function: Callable[..., Sequence[Array]], arguments: Sequence[Array], mode: _Mode) -> list[Array]:
    """`function` takes one member of the batch, in float64."""
    with float64_rules():
        members = [jax.ShapeDtypeStruct(each.shape[len(mode.batch) :], _wide(each.dtype)) for each in arguments]
        jaxpr = jax.make_jaxpr(function)(*members)
    return _sealed_p.bind(*varying_like(arguments, arguments), jaxpr=jaxpr, mode=mode)


def sealed(function: Callable[..., T], *arguments: Any, lockstep: bool | None = None) -> T:
    """`function(*arguments)` in float64, with results in the precision of the caller's program.

    Under `vmap` it runs as a loop, or in `lockstep`: then every member takes as many steps as the slowest, and both
    sides of every branch, which pays only where batched linear algebra is nearly free. `None` loops on the CPU alone.
    """
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    leaves, given = jax.tree.flatten(arrays)
    returned = []

    def flat(*leaves: Array) -> list[Array]:
        results, structure = jax.tree.flatten(function(*eqx.combine(jax.tree.unflatten(given, leaves), rest)))
        returned.append(structure)
        return [*map(jnp.asarray, results)]

    leaves = [jnp.asarray(leaf, float if jnp.issubdtype(leaf.dtype, jnp.floating) else None) for leaf in leaves]
    results = _bind(flat, leaves, _Mode((), not has_float64(), lockstep))
    return jax.tree.unflatten(returned[0], results)


def _run(*arguments: Array, jaxpr: ClosedJaxpr, mode: _Mode, on_cpu: bool) -> list[Array]:
    def member(arguments: Sequence[Array]) -> list[Array]:
        return narrowed(jaxpr_as_fun(jaxpr)(*(each.astype(_wide(each.dtype)) for each in arguments)), mode.narrow)

    mapped: Any = member
    for _ in mode.batch:
        mapped = (
            jax.vmap(mapped)
            if (not on_cpu if mode.lockstep is None else mode.lockstep)
            else partial(jax.lax.map, mapped)
        )
    return mapped(arguments)


@_sealed_p.def_impl
def _execute(*arguments: Array, **parameters: Any) -> list[Array]:
    with float64_rules(), jax.disable_jit(False):
        return jax.jit(partial(_run, **parameters, on_cpu=jax.default_backend() == "cpu"))(*arguments)


@_sealed_p.def_effectful_abstract_eval
def _shapes(*arguments: Any, jaxpr: ClosedJaxpr, mode: _Mode) -> tuple[list[Any], Any]:
    def like_first(inner: Any) -> Any:
        shape = (*mode.batch, *inner.shape)
        whole = arguments[0].sharding.update(spec=jax.P(*[None] * len(shape)))
        return arguments[0].update(shape=shape, dtype=_outer(inner.dtype, mode.narrow), weak_type=False, sharding=whole)

    return [*map(like_first, jaxpr.out_avals)], jaxpr.effects


def _lower(context: Any, *arguments: Any, **parameters: Any) -> Any:
    # Inside, nothing crosses devices, so the marks of `shard_map` are left off.
    unmarked = [jax.core.ShapedArray(each.shape, each.dtype) for each in context.avals_in]
    # An exported program passes its platform and its symbolic sizes around, as integers of the precision in force.
    wide = ir.RankedTensorType.get((), ir.IntegerType.get_signless(64))
    sizes = [stablehlo.convert(wide, each) for each in context.dim_var_values]
    inner = context.replace(avals_in=unmarked, dim_var_values=sizes)
    with float64_rules():
        results = mlir.lower_fun(partial(_run, **parameters))(inner, *arguments)
    context.set_tokens_out(inner.tokens_out)
    return results


def _batch(arguments: Sequence[Array], axes: Sequence[int | None], jaxpr: ClosedJaxpr, mode: _Mode) -> Any:
    size = next(each.shape[axis] for each, axis in zip(arguments, axes, strict=True) if axis is not None)
    moved = [batching.bdim_at_front(each, axis, size) for each, axis in zip(arguments, axes, strict=True)]
    results = _sealed_p.bind(*varying_like(moved, moved), jaxpr=jaxpr, mode=mode._replace(batch=(size, *mode.batch)))
    return results, [0] * len(results)


def _merged(chosen: Sequence[bool], if_true: Sequence[Any], if_false: Sequence[Any]) -> list[Any]:
    sources = iter(if_false), iter(if_true)
    return [next(sources[each]) for each in chosen]


def _split(chosen: Sequence[bool], items: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    pairs = list(zip(chosen, items, strict=True))
    return [item for each, item in pairs if each], [item for each, item in pairs if not each]


def _restricted(jaxpr: ClosedJaxpr, free: Sequence[bool], fixed: Sequence[Array], kept: Sequence[bool]) -> Callable:
    """From the `free` arguments to the `kept` results."""
    return lambda *values: _split(kept, jaxpr_as_fun(jaxpr)(*_merged(free, values, fixed)))[0]


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], jaxpr: ClosedJaxpr, mode: _Mode) -> Any:
    """It computes the function twice. That is for higher derivatives only: the first has a rule of its own."""
    moving = [type(each) is not ad.Zero for each in tangents]
    real = [bool(jnp.issubdtype(each.dtype, jnp.floating)) for each in jaxpr.out_avals]

    def push(*values: Array) -> list[Array]:
        free, fixed = _split(moving, values[: len(primals)])
        return jax.jvp(_restricted(jaxpr, moving, fixed, real), free, list(values[len(primals) :]))[1]

    results = _sealed_p.bind(*primals, jaxpr=jaxpr, mode=mode)
    zeros = [ad.Zero(jax.typeof(each).to_tangent_aval()) for each in _split(real, results)[1]]
    return results, _merged(real, _bind(push, [*primals, *_split(moving, tangents)[0]], mode), zeros)


def _transpose(cotangents: Sequence[Any], *arguments: Any, jaxpr: ClosedJaxpr, mode: _Mode) -> list[Any]:
    linear, used = [*map(ad.is_undefined_primal, arguments)], [type(each) is not ad.Zero for each in cotangents]
    known = _split(linear, arguments)[1]

    def pull(*values: Array) -> Sequence[Array]:
        function = _restricted(jaxpr, linear, values[: len(known)], used)
        return jax.linear_transpose(function, *_split(linear, jaxpr.in_avals)[0])(list(values[len(known) :]))

    return _merged(linear, _bind(pull, [*known, *_split(used, cotangents)[0]], mode), [None] * len(known))


mlir.register_lowering(_sealed_p, partial(_lower, on_cpu=False))
mlir.register_lowering(_sealed_p, partial(_lower, on_cpu=True), platform="cpu")
batching.primitive_batchers[_sealed_p] = _batch
ad.primitive_jvps[_sealed_p] = _jvp
ad.primitive_transposes[_sealed_p] = _transpose
