"""A warning for each derivative that comes out as NaN.

Whether it does can depend on the direction, or on the loss, so only the linear map itself can tell. This identity
looks at what passes through it, in forward and in reverse mode. Compiled, it goes where its result is not used.
"""

import warnings
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from plapjax._arrays import Array, Flag, Scalar
from plapjax._tracing import nan_unless_zero
from plapjax.operators.base import Slopes
from plapjax.solve.transforms.sealed import lowered_inside, varying_like

T = TypeVar("T")


class DerivativeWarning(RuntimeWarning):
    """A derivative does not exist or cannot be trusted, and is NaN.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", pl.DerivativeWarning)
    """


def watched(tangents: T, message: str, quiet: Flag = False) -> T:
    """The same tangents. A NaN among them, or among their cotangents, warns unless it is `quiet`."""

    def watch(tangent: Array) -> Array:
        flags = varying_like(jnp.broadcast_to(quiet, jnp.shape(tangent)), tangent)
        return _watched_p.bind(varying_like(tangent, flags), flags, message=message)

    return jax.tree.map(watch, tangents)


_watched_p = Primitive("warn_if_nan")
_watched_p.def_abstract_eval(lambda tangent, quiet, message: tangent)


def _warn(message: str) -> np.bool_:
    warnings.warn(message, DerivativeWarning, stacklevel=1)
    return np.True_


@_watched_p.def_impl
def _watch_now(tangent: Array, quiet: Array, message: str) -> Array:
    if (np.isnan(tangent) & ~np.asarray(quiet)).any():
        _warn(message)
    return tangent


def _watch_compiled(tangent: Array, quiet: Array, message: str) -> list[Array]:
    new = jnp.isnan(tangent) & ~quiet
    call = partial(jax.pure_callback, partial(_warn, message), jax.ShapeDtypeStruct((), bool))
    warned = jax.lax.cond(new.any(), call, lambda: jnp.asarray(False))
    return [jnp.where(new & ~warned, 0, tangent)]  # never zero, but it keeps the callback in the program


def _batch(arguments: tuple[Array, Array], axes: tuple[int | None, ...], message: str) -> tuple[Array, int]:
    size = next(each.shape[axis] for each, axis in zip(arguments, axes, strict=True) if axis is not None)
    tangent, quiet = (batching.bdim_at_front(each, axis, size) for each, axis in zip(arguments, axes, strict=True))
    return watched(tangent, message, quiet), 0


def _transpose(cotangent: Any, tangent: Any, quiet: Array, message: str) -> list[Any]:
    return [cotangent if isinstance(cotangent, ad.Zero) else watched(cotangent, message, quiet), None]


mlir.register_lowering(_watched_p, partial(lowered_inside, _watch_compiled))
batching.primitive_batchers[_watched_p] = _batch
ad.defjvp(_watched_p, lambda change, tangent, quiet, message: watched(change, message, quiet), None)
ad.primitive_transposes[_watched_p] = _transpose


@jax.custom_jvp
def cusps(slopes: Slopes, tied: Array) -> Scalar:
    """Zero, with a zero derivative. Its second is NaN at the `tied` cells.

    There, below p = 2, that of `|t|^p` is infinite, and the formulas would give zero.
    """
    return jnp.zeros((), slopes.dtype)


@jax.custom_jvp
def _cusp_flows(slopes: Slopes, tied: Array) -> Slopes:
    return jnp.zeros_like(slopes)


cusps.defjvps(lambda change, _, slopes, tied: (_cusp_flows(slopes, tied) * change).sum(), None)
_cusp_flows.defjvps(lambda change, _, slopes, tied: _nan_at(tied, change), None)


def _nan_at(tied: Array, change: Slopes) -> Slopes:
    message = "Below p = 2 the energy has no second derivative where neighbours are held at equal values."
    return watched(nan_unless_zero(tied * watched(change, message)), message)
