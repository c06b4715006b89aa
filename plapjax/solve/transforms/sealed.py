"""A function as one primitive: float64 inside, whatever the program around it, and batched as suits the device.

`jax.enable_x64` around a function is not enough, since JAX lowers and transposes it later, outside that context. So
each rule of this primitive enters the context itself.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from cachetools import LRUCache, cached
from jax.extend.core import Primitive, get_opaque_trace_state
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import stablehlo
from jax.interpreters import ad, batching, mlir

from plapjax._arrays import Array
from plapjax._tracing import has_float64, is_staging, is_traced
from plapjax._work import tallying
from plapjax.solve.transforms.compiling import Executable, compile_lowered
from plapjax.solve.transforms.precision import float64_rules, inner_dtype, is_real, outer_dtype, to_outer

T = TypeVar("T")

MOST_PROGRAMS = 512  # that stay in memory, traced
# In all that stay loaded. XLA maps a page for every few operations, and on Linux a process with 65,530 maps dies.
MOST_OPERATIONS = 200_000
_NO_MESH = jax.sharding.AbstractMesh((), ())


class _Type(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any


class _Mode(NamedTuple):
    """All arguments and results have the leading axes `batch`. If `narrow`, they have 32 bits."""

    batch: tuple[int, ...]
    narrow: bool
    lockstep: bool | None


@dataclass(frozen=True, eq=False, repr=False)
class _Program:
    """A traced function of one member of a batch.

    JAX treats a jaxpr among a primitive's parameters as its own to rewrite, in ways that change between releases.
    In here it is only ever called.
    """

    name: str
    jaxpr: Any
    constants: list[Any]  # with `None` for each that has become a last argument
    arguments: tuple[_Type, ...]
    results: tuple[_Type, ...]
    structure: Any

    def __call__(self, *arguments: Array) -> list[Array]:
        typed = [each.astype(kind.dtype) for each, kind in zip(arguments, self.arguments, strict=True)]
        own = len(typed) - sum(each is None for each in self.constants)
        captured = iter(typed[own:])
        constants = [next(captured) if each is None else each for each in self.constants]
        return [jnp.asarray(each) for each in jax.core.eval_jaxpr(self.jaxpr, constants, *typed[:own])]

    def __repr__(self) -> str:
        return f"{self.name} {self.jaxpr}"


class _Traced(NamedTuple):
    """`captured` are the traced values that the function closes over."""

    program: _Program
    captured: list[Array]


@contextmanager
def _inside() -> Iterator[None]:
    """Nothing in a program crosses devices, so it knows of no mesh. It is traced once, so it counts its own work."""
    with float64_rules(), jax.disable_jit(False), jax.sharding.use_abstract_mesh(_NO_MESH), tallying(None):
        yield


def is_transformed() -> bool:
    """Whether any transform is at work around this call, even one that has touched none of its arguments."""
    here = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(here != get_opaque_trace_state())


def _trace(function: Callable[..., Any], structure: Any, leaves: tuple[Hashable, ...]) -> _Traced:
    """`leaves` has a `_Type` for each array, and the other leaves as they are."""

    def of_arrays(*arrays: Array) -> Any:
        given = iter(arrays)
        filled = [next(given) if isinstance(leaf, _Type) else leaf for leaf in leaves]
        return function(*jax.tree.unflatten(structure, filled))

    arguments = [leaf for leaf in leaves if isinstance(leaf, _Type)]
    with _inside():
        closed, shapes = jax.make_jaxpr(of_arrays, return_shape=True)(
            *(jax.ShapeDtypeStruct(*each) for each in arguments)
        )
    captured = [each for each in closed.consts if is_traced(each)]
    constants = [None if is_traced(each) else each for each in closed.consts]
    arguments += [_Type(each.shape, each.dtype) for each in captured]
    results = tuple(_Type(each.shape, each.dtype) for each in jax.tree.leaves(shapes))
    name = function.__name__.strip("_<>")
    program = _Program(name, closed.jaxpr, constants, tuple(arguments), results, jax.tree.structure(shapes))
    return _Traced(program, captured)


_PROGRAMS: dict[Hashable, _Traced] = {}


def _traced(function: Callable[..., Any], arguments: Any, batch_axes: int = 0) -> tuple[_Traced, list[Array]]:
    """The program for such arguments, and the arrays among them."""
    leaves, structure = jax.tree.flatten(arguments)
    arrays = []
    kinds = []
    for leaf in leaves:
        if eqx.is_array(leaf):
            arrays.append(leaf)
            kinds.append(_Type(leaf.shape[batch_axes:], inner_dtype(leaf.dtype)))
        else:
            kinds.append(leaf)
    key = function, structure, tuple(kinds)
    traced = _PROGRAMS.get(key) or _trace(*key)
    if not traced.captured:  # a traced value must not outlive its transform
        _PROGRAMS[key] = traced
    if len(_PROGRAMS) > MOST_PROGRAMS:
        _PROGRAMS.pop(next(iter(_PROGRAMS)), None)
    return traced, arrays


def captures_tracers(function: Callable[..., Any], *arguments: Any) -> bool:
    """Whether the function, or one among its arguments, closes over a traced value."""
    return bool(_traced(function, arguments)[0].captured)


def sealed(function: Callable[..., T], *arguments: Any, lockstep: bool | None = None) -> T:
    """`function(*arguments)` as one program in float64, with results in the precision of the caller's program.

    Under `vmap` it runs as a loop, or in `lockstep`: then every member takes as many steps as the slowest, and both
    sides of every branch, which pays only where batched linear algebra is nearly free. `None` loops on the CPU alone.
    What the function closes over gets no derivative.
    """
    (program, captured), arrays = _traced(function, arguments)
    mode = _Mode((), not has_float64(), lockstep)
    if captured or is_traced(arrays) or is_staging():
        arrays = [jnp.asarray(each, float if is_real(each.dtype) else None) for each in arrays]
        results = _bind(program, [*arrays, *jax.lax.stop_gradient(captured)], mode)
    else:  # going round JAX keeps all the digits of NumPy arguments
        results = _execute(*arrays, program=program, mode=mode)
    return jax.tree.unflatten(program.structure, results)


def varying_like(tree: T, others: object) -> T:
    """Under `shard_map`, `tree` marked as differing between devices wherever any of `others` does."""

    def axes(leaf: object) -> frozenset[str]:
        return jax.typeof(leaf).manual_axis_type.varying if isinstance(leaf, jax.core.Tracer) else frozenset()

    if not jax.sharding.get_abstract_mesh().manual_axes:
        return tree
    wanted = frozenset().union(*map(axes, jax.tree.leaves(others)))
    return jax.tree.map(lambda leaf: jax.lax.pcast(leaf, tuple(wanted - axes(leaf)), to="varying"), tree)


_sealed_p = Primitive("in_float64")
_sealed_p.multiple_results = True


def _bind(program: _Program, arguments: Sequence[Array], mode: _Mode) -> list[Array]:
    """Where a mesh splits the batch explicitly, each device runs the program on its own members."""
    axes = len(mode.batch)
    shardings = [jax.typeof(each).sharding for each in arguments]
    sharded = [each for each in shardings if any(each.spec)]
    if not sharded:
        return _sealed_p.bind(*varying_like(arguments, arguments), program=program, mode=mode)
    mesh = sharded[0].mesh
    split = jax.P(*(next((each.spec[axis] for each in sharded if each.spec[axis]), None) for axis in range(axes)))

    def on_device(*members: Array) -> list[Array]:
        return _bind(program, members, mode._replace(batch=members[0].shape[:axes]))

    def everywhere(*arrays: Array) -> list[Array]:
        placed = jax.sharding.reshard(arrays, jax.sharding.NamedSharding(mesh, split))
        return jax.shard_map(on_device, mesh=mesh, in_specs=split, out_specs=split)(*placed)

    return jax.jit(everywhere)(*arguments)


def _run(*arguments: Array, program: _Program, mode: _Mode, on_cpu: bool) -> list[Array]:
    def member(arguments: Sequence[Array]) -> list[Array]:
        return [to_outer(result, mode.narrow) for result in program(*arguments)]

    lockstep = not on_cpu if mode.lockstep is None else mode.lockstep
    mapped: Any = member
    for _ in mode.batch:
        mapped = jax.vmap(mapped) if lockstep else partial(jax.lax.map, mapped)
    return mapped(arguments)


@cached(LRUCache(MOST_OPERATIONS, getsizeof=lambda each: min(each.operations, MOST_OPERATIONS)), lock=Lock())
def _executable(program: _Program, mode: _Mode, arguments: tuple[Any, ...], device: Any) -> Executable:
    """The default `device` decides where a program runs whose arguments do not."""

    def run(*arguments: Array) -> list[Array]:
        return _run(*arguments, program=program, mode=mode, on_cpu=jax.default_backend() == "cpu")

    run.__name__ = program.name
    shapes = [jax.ShapeDtypeStruct(shape, dtype, sharding=sharding) for shape, dtype, sharding in arguments]
    devices = {each for _, _, sharding in arguments if sharding for each in sharding.device_set}
    if not devices:
        devices = {device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]}
    with _inside():
        # The text is the key of a stored program, so it must show the shapes of unused arguments too.
        lowered = jax.jit(run, keep_unused=True).lower(*shapes)
        return compile_lowered(lowered, program.name, devices.pop() if len(devices) == 1 else None)


@_sealed_p.def_impl
def _execute(*arguments: Any, program: _Program, mode: _Mode) -> list[Array]:
    kinds = tuple(
        (each.shape, each.dtype, each.sharding if getattr(each, "committed", 0) else None) for each in arguments
    )
    with float64_rules():
        return _executable(program, mode, kinds, jax.config.values["jax_default_device"]).call(*arguments)


@_sealed_p.def_effectful_abstract_eval
def _shapes(*arguments: Any, program: _Program, mode: _Mode) -> tuple[list[Any], Any]:
    def like_first(inner: _Type) -> Any:
        shape = (*mode.batch, *inner.shape)
        whole = arguments[0].sharding.update(spec=jax.P(*[None] * len(shape)))
        dtype = outer_dtype(inner.dtype, mode.narrow)
        return arguments[0].update(shape=shape, dtype=dtype, weak_type=False, sharding=whole)

    return [like_first(each) for each in program.results], program.jaxpr.effects


def lowered_inside(function: Callable[..., list[Array]], context: Any, *arguments: Any, **parameters: Any) -> Any:
    """The lowering of a primitive that this function computes."""
    # An exported program passes its platform and its symbolic sizes around, as integers of the precision in force.
    wide = ir.RankedTensorType.get((), ir.IntegerType.get_signless(64))
    sizes = [stablehlo.convert(wide, each) for each in context.dim_var_values]
    with _inside():
        unmarked = [jax.core.ShapedArray(each.shape, each.dtype) for each in context.avals_in]
        inner = context.replace(avals_in=unmarked, dim_var_values=sizes)
        results = mlir.lower_fun(partial(function, **parameters))(inner, *arguments)
    context.set_tokens_out(inner.tokens_out)
    return results


def _batch(arguments: Sequence[Array], axes: Sequence[int | None], program: _Program, mode: _Mode) -> Any:
    size = next(each.shape[axis] for each, axis in zip(arguments, axes, strict=True) if axis is not None)
    moved = [
        jnp.broadcast_to(each, (size, *each.shape)) if axis is None else jnp.moveaxis(each, axis, 0)
        for each, axis in zip(arguments, axes, strict=True)
    ]
    results = _bind(program, moved, mode._replace(batch=(size, *mode.batch)))
    return results, [0] * len(results)


def _derived(function: Callable[..., Any], arguments: Any, mode: _Mode) -> list[Any]:
    """Seal a derivative of a program, whose arguments are batched already."""
    (program, _), arrays = _traced(function, arguments, len(mode.batch))
    return jax.tree.unflatten(program.structure, _bind(program, arrays, mode))


def _restricted(program: _Program, fixed: list[Any], kept: list[bool]) -> Callable[[list[Any]], list[Any]]:
    """From the arguments that are `None` in `fixed` to the `kept` results. The others are `None`."""
    return lambda free: eqx.filter(program(*eqx.combine(free, fixed)), kept)


def _pushed(program: _Program, primals: list[Array], tangents: list[Any]) -> list[Any]:
    primals = [each.astype(kind.dtype) for each, kind in zip(primals, program.arguments, strict=True)]
    free, fixed = eqx.partition(primals, [each is not None for each in tangents])
    real = [is_real(each.dtype) for each in program.results]
    return jax.jvp(_restricted(program, fixed, real), (free,), (tangents,))[1]


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], program: _Program, mode: _Mode) -> Any:
    """It computes the function twice. That is for higher derivatives only: the first has a rule of its own."""
    results = _bind(program, primals, mode)
    moving = [None if isinstance(each, ad.Zero) else each for each in tangents]
    pushed = _derived(_pushed, (program, list(primals), moving), mode)
    zeros = [ad.Zero(jax.typeof(each).to_tangent_aval()) for each in results]
    return results, [zero if each is None else each for each, zero in zip(pushed, zeros, strict=True)]


def _pulled(program: _Program, known: list[Any], cotangents: list[Any]) -> list[Any]:
    linear = [np.empty(*kind) if each is None else None for each, kind in zip(known, program.arguments, strict=True)]
    used = [each is not None for each in cotangents]
    return jax.linear_transpose(_restricted(program, known, used), linear)(cotangents)[0]


def _transpose(cotangents: Sequence[Any], *arguments: Any, program: _Program, mode: _Mode) -> list[Any]:
    known = [None if ad.is_undefined_primal(each) else each for each in arguments]
    used = [None if isinstance(each, ad.Zero) else each for each in cotangents]
    return _derived(_pulled, (program, known, used), mode)


mlir.register_lowering(_sealed_p, partial(lowered_inside, _run, on_cpu=False))
mlir.register_lowering(_sealed_p, partial(lowered_inside, _run, on_cpu=True), platform="cpu")
batching.primitive_batchers[_sealed_p] = _batch
ad.primitive_jvps[_sealed_p] = _jvp
ad.primitive_transposes[_sealed_p] = _transpose
