"""Counts of a solve's operations.

A user's `step` calls pure functions, which cannot hand counts back. So each operation adds to the tally that is open,
and the loops and branches of `_arrays.py` carry that through a compiled program.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

T = TypeVar("T")


class Work(NamedTuple):
    """The operations of a whole call: of all its starts, pairs and checks, but not of its derivative.

    Attributes:
        products: those of B with a vector. There is one in each value, gradient, pencil and product with N.
        factors: Cholesky factors, exact or approximate, and the hierarchies of the compiled sparse back end.
        linear_solves: those with N or the Hessian, however rough.
        eigensolves: calls of `eigh` or LOBPCG on a pencil.
    """

    products: Any = 0
    factors: Any = 0
    linear_solves: Any = 0
    eigensolves: Any = 0


jax.export.register_namedtuple_serialization(Work, serialized_name="plapjax.Work")


def total_work(works: Sequence[Any]) -> Work:
    return Work(*map(sum, zip(Work(*np.zeros(len(Work._fields), int)), *works, strict=True)))


class Tally:
    """Counts that are `known` while tracing cost the program nothing. The others are `traced`, as one array."""

    def __init__(self) -> None:
        self._known = np.zeros(len(Work._fields), int)
        self._traced: jax.Array | None = None
        self._trace = get_opaque_trace_state()

    def add(self, amounts: Any) -> None:
        if not isinstance(amounts, jax.core.Tracer):
            self._known += np.asarray(amounts)
        elif self.carries:
            self._traced = amounts if self._traced is None else self._traced + amounts

    @property
    def carries(self) -> bool:
        """Whether it can take traced counts here. They must not leave a loop or a transform that is not ours."""
        return bool(get_opaque_trace_state() == self._trace)

    @property
    def total(self) -> Any:
        return self._known if self._traced is None else self._traced + self._known


_TALLY: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def tallying(tally: Tally | None) -> Iterator[None]:
    token = _TALLY.set(tally)
    try:
        yield
    finally:
        _TALLY.reset(token)


def add_work(amounts: Any) -> None:
    """A `Work`, or an array in its order."""
    tally = _TALLY.get()
    if tally is not None:
        tally.add(amounts)


def is_carried() -> bool:
    """Whether a compiled loop or branch that begins here must hand on its counts."""
    tally = _TALLY.get()
    return tally is not None and tally.carries


def with_counts(function: Callable[..., T], *arguments: Any) -> tuple[T, Any]:
    """The result, and the counts of this call alone."""
    tally = Tally()
    with tallying(tally):
        result = function(*arguments)
    return result, tally.total


def booked(counted: tuple[T, Any]) -> T:
    """The result of `with_counts`, once its counts are in the open tally."""
    add_work(counted[1])
    return counted[0]


@cache
def counting(function: Callable[..., T]) -> Callable[..., tuple[T, Any]]:
    """`with_counts` as a function that stays the same, and so is compiled once."""
    return wraps(function)(lambda *arguments: with_counts(function, *arguments))


def no_counts() -> jax.Array:
    return jnp.zeros(len(Work._fields), int)
