"""Loops and branches that run at once on NumPy arrays, and compiled on JAX arrays."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from plapjax._arrays import Array, Count, Scalar, namespace
from plapjax._work import booked, is_carried, no_counts, tallying, with_counts

T = TypeVar("T")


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


def map_rows(function: Callable[[Array], Array], rows: Array, wanted: Array) -> Array:
    """The function of each row that is `wanted`, and zeros for the others."""
    xp = namespace(rows, wanted)

    def one(pair: tuple[Array, Array]) -> Array:
        return cond(xp, pair[1], lambda: function(pair[0]), lambda: xp.zeros_like(pair[0]))

    if xp is jnp:
        return scan(lambda _, pair: (None, one(pair)), None, (rows, wanted))[1]
    return np.stack([*map(one, zip(rows, wanted, strict=True))])
