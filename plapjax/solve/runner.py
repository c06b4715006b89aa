"""The one way to run a solve, by one of three routes. The derivative is attached to the finished result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import replace
from enum import Enum, auto
from typing import Any, NamedTuple, TypeVar, cast
from weakref import WeakSet

import equinox as eqx
import jax
import numpy as np

from plapjax._arrays import (
    Array,
    NodeVector,
    has_float64,
    host_array,
    is_staging,
    is_traced,
    resized,
    to_host,
    to_words,
    without_tangents,
)
from plapjax._progress import Progress, showing_progress
from plapjax._threads import one_blas_thread
from plapjax._work import Work, with_counts
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver
from plapjax.operators.graph import Graph
from plapjax.operators.padding import in_size_class
from plapjax.operators.topology import banded
from plapjax.problem.base import Problem
from plapjax.solve.continuation import ladder, min_with_conjugate
from plapjax.solve.derivative import differentiable, regular_pairs
from plapjax.solve.driver import advance, begin
from plapjax.solve.job import Anchor, Inputs, Outcome, Plan
from plapjax.solve.pace import Pace
from plapjax.solve.pacing import EagerPace, Observer
from plapjax.solve.setup import UNTRACEABLE, as_arrays, for_host, may_change_graph, untraceable_error
from plapjax.solve.solution import Status
from plapjax.solve.transforms.precision import failed_if_beyond_float32, float64_rules, within_float32
from plapjax.solve.transforms.sealed import captures_tracers, is_transformed, sealed

T = TypeVar("T")
Solve = Callable[[Inputs, Plan, Pace], Outcome]

MOST_UNTHREADED_NODES = 512
BRIEF_ROUNDS = 40  # in a first stretch: more than a solve takes
FEWEST_BANDED_EDGES = 150_000  # a smaller graph fits in the cache in any order
_WRITTEN_IN_NUMPY: WeakSet[type] = WeakSet()  # those that could not be traced, and need not be tried again
_FAILURES = [f"The solve ended with the status {status.name}. {status.advice}" for status in Status]


class Route(Enum):
    TRACED = auto()  # the whole solve is one sealed program
    COMPILED = auto()  # Python runs compiled parts in turn, and between them shows progress and hears Ctrl-C
    HOST = auto()  # Python runs the parts in NumPy


def choose_route(solver: Solver, *, unknown: bool = False, brief: bool = False, shapes_vary: bool = False) -> Route:
    """For input that is `unknown`, as under `jit`; for a `brief` solve; or for many solves whose `shapes_vary`."""
    if unknown:
        return Route.TRACED
    if belongs_on_host(solver) or (shapes_vary and solver.runs_on_host):
        return Route.HOST
    return Route.TRACED if brief else Route.COMPILED


def _on_route(solver: Solver, work: Callable[[Route], T], **facts: bool) -> T:
    """A solver that turns out to be written in NumPy moves to the host."""
    try:
        return work(choose_route(solver, **facts))
    except UNTRACEABLE as error:
        if facts.get("unknown"):
            raise untraceable_error(solver) from error
        _WRITTEN_IN_NUMPY.add(type(solver))
        return work(Route.HOST)


class _Measurement(NamedTuple):
    observer: Observer | None
    paced: bool
    studied: bool = True


_MEASUREMENT: ContextVar[_Measurement | None] = ContextVar("measurement", default=None)


@contextmanager
def measuring(observer: Observer | None = None, paced: bool = True, studied: bool = True) -> Iterator[None]:
    """Where the solver is `studied`, solves in this block give its own result: from one start, and with no rescue.

    If `paced`, they run in stretches, in the same programs whether or not there is an observer. It sees the vectors on
    the nodes of the operator that is solved on.
    """
    token = _MEASUREMENT.set(_Measurement(observer, paced, studied))
    try:
        yield
    finally:
        _MEASUREMENT.reset(token)


def is_studied() -> bool:
    measurement = _MEASUREMENT.get()
    return measurement is not None and measurement.studied


def run(solve: Solve, inputs: Inputs, plan: Plan, throw: bool, progress: bool | None) -> Any:
    """The result of `solve`, on the graph's own nodes and in the precision of the caller's program."""
    observer, paced, _ = _MEASUREMENT.get() or _Measurement(None, False)
    plan = plan._replace(narrow=not has_float64())
    # Under `grad` or `jvp` outside `jit` the values are known, and only the derivative needs a program of its own.
    transformed = is_transformed()
    values = jax.tree.map(without_tangents, inputs) if transformed else inputs
    unknown = transformed and _has_unknowns(solve, values, plan)
    if not unknown:
        values = jax.tree.map(_in_float64, values)

    def work(route: Route) -> tuple[Any, Anchor]:
        if route is Route.TRACED:
            return _run_traced(solve, values, plan)
        return _run_eager(solve, values, plan, route, observer)

    brief = not (unknown or paced or progress) and _is_brief(values, plan)
    with showing_progress(progress):
        result, anchor = _on_route(values.solver, work, unknown=unknown, brief=brief)
    if transformed and is_traced(inputs):
        pairs = differentiable(_padded(inputs), plan, result._pairs(), anchor)
        result = result._with_pairs(*pairs)
    return checked(result) if throw else result


def run_level(solver: Solver, form: Problem, x: NodeVector) -> NodeVector:
    """The driver on one level of p from x, for clustering, whose graphs change shape all the time."""

    def work(route: Route) -> NodeVector:
        if route is Route.HOST:
            return _level(for_host(solver, form.graph), form, x)
        return to_host(sealed(_level, *as_arrays((solver, form, x))))

    return _on_route(solver, work, shapes_vary=True)


def _level(solver: Solver, form: Problem, x: NodeVector) -> NodeVector:
    return advance(solver, form, begin(solver, form, x, form.p, False, solver.init(form, x), record=False)).reached


def _run_traced(solve: Solve, inputs: Inputs, plan: Plan) -> tuple[Any, Anchor]:
    lockstep = inputs.solver.linear_algebra.lockstep
    with one_blas_thread():
        result, anchor = sealed(_solved, solve, _padded(inputs), plan, _marks_unused(), lockstep=lockstep)
        size = inputs.graph.num_nodes
        if is_traced(result):
            return result._on_nodes(lambda x: resized(x, size)), anchor
        # Slicing in JAX would compile for every size.
        with jax.debug_nans(False):
            return result._on_nodes(lambda x: jax.device_put(resized(np.asarray(x), size))), anchor


def _run_eager(solve: Solve, inputs: Inputs, plan: Plan, route: Route, observer: Observer | None) -> tuple[Any, Anchor]:
    """A breakdown is a status, not a warning, and BLAS threads run only where they pay."""
    inputs, places = _renumbered(inputs)
    solver = inputs.solver
    on_host = route is Route.HOST
    inputs = inputs._replace(solver=for_host(solver, inputs.graph)) if on_host else _padded(inputs)
    threads_pay = not solver.linear_algebra.prefers_host and inputs.graph.num_nodes > MOST_UNTHREADED_NODES
    watch = observer and (lambda steps, x: observer(steps, x[places]))
    with (
        float64_rules(),
        np.errstate(all="ignore"),
        nullcontext() if threads_pay else one_blas_thread(),
        Progress("eigenpair" if plan.pairs == 1 else "eigenpairs", _levels_in_all(inputs, plan)) as bar,
    ):
        pace = EagerPace(on_host, _first_stretch(inputs, plan), bar, watch)
        result, anchor = _solved(solve, inputs, plan, False, pace, places)
    with jax.debug_nans(False):
        return jax.device_put(jax.tree.map(within_float32, result) if plan.narrow else result), anchor


def _solved(
    solve: Solve,
    inputs: Inputs,
    plan: Plan,
    marked: bool,
    pace: Pace | None = None,
    places: Array | slice = slice(None),
) -> tuple[Any, Anchor]:
    """The result, with its nodes at `places` and its signs fixed, and what its derivative is taken at."""
    pace = pace or Pace()
    outcome, solving = with_counts(solve, inputs, plan, pace)
    result, checking = with_counts(inputs.data.checked, inputs, outcome.result)
    result = replace(result, work=Work(*(solving + checking)))
    if plan.narrow:
        result = failed_if_beyond_float32(result, zero_will_do=plan.project)
    outcome = outcome._replace(result=result)
    converged = result.converged.reshape(-1)
    absent = result.status.reshape(-1) == int(Status.ABSENT)
    isolated = simple = outcome.single
    if plan.project:
        isolated, simple = pace.once(regular_pairs, inputs, plan, outcome)
        result = replace(result, projected=(converged & ~simple).reshape(result.status.shape))
    result = result._on_nodes(lambda x: inputs.data.in_standard_form(x[..., places]))
    vectors = to_words(result._pairs()[1])
    anchor = Anchor(vectors, jax.tree.map(to_words, outcome.limits), converged, isolated, simple, absent)
    return (result._without_nan() if marked else result), anchor


def _marks_unused() -> bool:
    """`jax_debug_nans` would stop at the padding of a healthy solve's history."""
    return bool(jax.config.values["jax_debug_nans"])


def _has_unknowns(solve: Solve, values: Inputs, plan: Plan) -> bool:
    """Whether anything is traced: the input, the program around the call, or what the solver closes over."""
    if is_traced(values) or is_staging():
        return True
    if _is_default_kind(values.solver):
        return False
    try:
        return captures_tracers(_solved, solve, _padded(values), plan, _marks_unused())
    except UNTRACEABLE:
        return False


def _is_default_kind(solver: Solver) -> bool:
    return type(solver) is SCF and solver.mixing is None


def _is_brief(inputs: Inputs, plan: Plan) -> bool:
    """A solve of some milliseconds, which pausing it would make several times as long. A search is never one."""
    solver = inputs.solver
    searches = plan.rescue and not isinstance(inputs.graph, Graph)
    usual = _is_default_kind(solver) and cast(SCF, solver).safeguard and plan.pairs == 1 and not searches
    return usual and _first_stretch(inputs, plan) >= BRIEF_ROUNDS * (1 if plan.screened else plan.starts)


def belongs_on_host(solver: Solver) -> bool:
    return (solver.runs_on_host and solver.linear_algebra.prefers_host) or type(solver) in _WRITTEN_IN_NUMPY


def _first_stretch(inputs: Inputs, plan: Plan) -> float:
    """Rounds that take well under a second, even on the dense back end."""
    if belongs_on_host(inputs.solver) or not inputs.solver.runs_on_host:
        return 1.0
    return max(1.0, (1e8 if plan.pairs == 1 else 1e7) / inputs.graph.num_nodes**3)


def _levels_in_all(inputs: Inputs, plan: Plan) -> float:
    """The work that a progress bar counts. A further start has one level, and a further pair one more than all."""
    levels = 1 + (ladder(inputs.solver) > min_with_conjugate(inputs.p) + 1e-9).sum()
    return levels + (plan.starts - 1) + (plan.pairs - 1) * (levels + 1)


def _padded(inputs: Inputs) -> Inputs:
    graph = in_size_class(inputs.graph) if may_change_graph(inputs.solver) else inputs.graph
    data = inputs.data.on_edges(lambda each: resized(each, graph.num_edges))
    return inputs._replace(graph=graph, data=data).on_nodes(lambda x: resized(x, graph.num_nodes))


def _renumbered(inputs: Inputs) -> tuple[Inputs, Array | slice]:
    """With neighbours close in memory, and the new place of each node."""
    graph = inputs.graph
    if not (isinstance(graph, Graph) and may_change_graph(inputs.solver)):
        return inputs, slice(graph.num_nodes)
    if graph.num_edges < FEWEST_BANDED_EDGES or graph.is_padded:
        return inputs, slice(graph.num_nodes)
    order = banded(graph)
    graph = type(graph)(order.tails, order.heads, graph.weights[order.edges], graph.num_nodes)
    inputs = inputs._replace(data=inputs.data.on_edges(lambda each: each[order.edges]))
    old_nodes = np.argsort(order.positions)
    return inputs._replace(graph=graph).on_nodes(lambda x: x[..., old_nodes]), order.positions


def _in_float64(leaf: Any) -> Any:
    leaf = host_array(leaf)
    return leaf.astype(float, copy=False) if isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f" else leaf


def checked(result: Any) -> Any:
    """The result, or an error if any part of it failed."""
    failure = (result.status * (result.status != int(Status.ABSENT))).max()
    if is_traced(result):
        return eqx.branched_error_if(result, failure > 0, failure, _FAILURES)
    if failure > 0:
        raise eqx.EquinoxRuntimeError(_FAILURES[int(failure)])
    return result
