"""The choice of how a solve runs: as one program, in compiled stretches, or in NumPy."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, TypeVar
from weakref import WeakSet

import jax
import numpy as np

from plapjax._threads import one_blas_thread
from plapjax._tracing import is_unknown, to_host
from plapjax.errors import InputError
from plapjax.linalg.backend import Backend
from plapjax.methods.solver import Solver
from plapjax.solve.job import Inputs, Plan
from plapjax.solve.transforms.precision import float64_rules
from plapjax.solve.transforms.sealed import sealed

T = TypeVar("T")

BRIEF_ROUNDS = 40  # in a first stretch: more than a solve takes
_WRITTEN_IN_NUMPY: WeakSet[type] = WeakSet()  # those that could not be traced, and need not be tried again
# What tracing raises in a solver that is written in NumPy.
UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.NonConcreteBooleanIndexError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
)


class Route(Enum):
    TRACED = auto()  # the whole solve is one sealed program
    COMPILED = auto()  # Python runs compiled parts in turn, and between them shows progress and hears Ctrl-C
    HOST = auto()  # Python runs the parts in NumPy


def belongs_on_host(solver: Solver) -> bool:
    return (solver.runs_on_host and solver.linear_algebra.prefers_host) or type(solver) in _WRITTEN_IN_NUMPY


def first_stretch(inputs: Inputs, plan: Plan) -> float:
    """Rounds that take well under a second, even on the dense back end."""
    if belongs_on_host(inputs.solver) or not inputs.solver.runs_on_host:
        return 1.0
    return max(1.0, (1e8 if plan.pairs == 1 else 1e7) / inputs.graph.most_free**3)


def _is_brief(inputs: Inputs, plan: Plan) -> bool:
    """A solve of some milliseconds, which pausing it would make several times as long. A search for wells is none."""
    solver = inputs.solver
    searches = plan.rescue and inputs.graph.ordinary_graph is None
    usual = solver._is_transparent and solver._is_safeguarded and plan.pairs == 1 and not searches
    return usual and first_stretch(inputs, plan) >= BRIEF_ROUNDS * (1 if plan.screened else plan.starts)


def choose_route(inputs: Inputs, plan: Plan, unknown: bool, watched: bool) -> Route:
    """For input that is `unknown`, as under `jit`, or for a solve that is `watched` step by step."""
    if unknown:
        return Route.TRACED
    if belongs_on_host(inputs.solver):
        return Route.HOST
    return Route.TRACED if not watched and _is_brief(inputs, plan) else Route.COMPILED


def route_of_level(solver: Solver) -> Route:
    """For clustering, whose graphs change shape all the time."""
    return Route.HOST if solver.runs_on_host or belongs_on_host(solver) else Route.TRACED


def on_route(route: Route, solver: Solver, work: Callable[[Route], T], unknown: bool = False) -> T:
    """A solver that turns out to be written in NumPy moves to the host, unless the input is `unknown`."""
    try:
        return work(route)
    except UNTRACEABLE as error:
        if unknown:
            raise InputError(
                f"{type(solver).__name__} needs the values of arrays, as NumPy and Python's `if` do, and under jit or "
                "vmap they are unknown. Write its step with jax.numpy and jnp.where, or call it outside those "
                "transforms."
            ) from error
        _WRITTEN_IN_NUMPY.add(type(solver))
        return work(Route.HOST)


def run_check(function: Callable[..., T], backend: Backend, *arguments: Any) -> T:
    """A linear solve or two. With the values known, that costs less on the host than compiling it does."""
    if is_unknown(arguments):
        return sealed(function, backend, *arguments, lockstep=backend.lockstep)
    with float64_rules(), np.errstate(all="ignore"), one_blas_thread():
        return function(backend, *to_host(arguments))
