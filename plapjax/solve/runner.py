"""Run a solve by its route. The derivative is attached to the finished result."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from plapjax._arrays import Array, NodeVector, resized
from plapjax._progress import Progress, showing_progress
from plapjax._threads import one_blas_thread
from plapjax._tracing import (
    as_arrays,
    has_float64,
    host_array,
    is_traced,
    is_unknown,
    to_host,
    to_words,
    without_tangents,
)
from plapjax._work import Work, with_counts
from plapjax.methods.solver import Solver, may_change_graph, with_options
from plapjax.operators.base import AbstractOperator
from plapjax.operators.topology import banded
from plapjax.problem.base import Problem
from plapjax.solve.continuation import ladder, min_with_conjugate
from plapjax.solve.derivative import differentiable, regular_pairs
from plapjax.solve.driver import advance
from plapjax.solve.job import Anchor, Inputs, Outcome, Plan
from plapjax.solve.pace import EagerPace, Observer, Pace
from plapjax.solve.routes import UNTRACEABLE, Route, choose_route, first_stretch, on_route, route_of_level
from plapjax.solve.solution import Status
from plapjax.solve.state import begin
from plapjax.solve.transforms.precision import failed_if_beyond_float32, float64_rules, within_float32
from plapjax.solve.transforms.sealed import captures_tracers, is_transformed, sealed

Solve = Callable[[Inputs, Plan, Pace], Outcome]

MOST_UNTHREADED_NODES = 512
FEWEST_BANDED_EDGES = 150_000  # a smaller graph fits in the cache in any order
_FAILURES = [f"The solve ended with the status {status.name}. {status.advice}" for status in Status]


class Watch(NamedTuple):
    """How the caller follows a solve. One that is `paced` runs in stretches, in the same programs with or without an
    `observer`. That sees the vectors on the nodes of the operator that is solved on.
    """

    throw: bool = False
    progress: bool | None = None
    paced: bool = False
    observer: Observer | None = None


def run(solve: Solve, inputs: Inputs, plan: Plan, watch: Watch) -> Any:
    """The result of `solve`, on the graph's own nodes and in the precision of the caller's program."""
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
        return _run_eager(solve, values, plan, route, watch.observer)

    route = choose_route(values, plan, unknown, watch.paced or bool(watch.progress))
    with showing_progress(watch.progress):
        result, anchor = on_route(route, values.solver, work, unknown)
    if transformed and is_traced(inputs):
        pairs = differentiable(_padded(inputs), plan, result._pairs(), anchor)
        result = result._with_pairs(*pairs)
    return checked(result) if watch.throw else result


def run_level(solver: Solver, form: Problem, x: NodeVector) -> NodeVector:
    """The driver on one level of p from x."""

    def work(route: Route) -> NodeVector:
        if route is Route.HOST:
            return _level(_on_host(solver, form.graph), form, x)
        return to_host(sealed(_level, *as_arrays((solver, form, x))))

    return on_route(route_of_level(solver), solver, work)


def _on_host(solver: Solver, graph: AbstractOperator) -> Solver:
    return with_options(solver, backend=solver.linear_algebra.on_host(graph))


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
    inputs = inputs._replace(solver=_on_host(solver, inputs.graph)) if on_host else _padded(inputs)
    threads_pay = not solver.linear_algebra.prefers_host and inputs.graph.most_free > MOST_UNTHREADED_NODES
    watch = observer and (lambda steps, x: observer(steps, x[places]))
    with (
        float64_rules(),
        np.errstate(all="ignore"),
        nullcontext() if threads_pay else one_blas_thread(),
        Progress("eigenpair" if plan.pairs == 1 else "eigenpairs", _levels_in_all(inputs, plan)) as bar,
    ):
        pace = EagerPace(on_host, first_stretch(inputs, plan), bar, watch)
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
    if is_unknown(values):
        return True
    if values.solver._is_transparent:
        return False
    try:
        return captures_tracers(_solved, solve, _padded(values), plan, _marks_unused())
    except UNTRACEABLE:
        return False


def _levels_in_all(inputs: Inputs, plan: Plan) -> float:
    """The work that a progress bar counts. A further start has one level, and a further pair one more than all."""
    levels = 1 + (ladder(inputs.solver) > min_with_conjugate(inputs.p) + 1e-9).sum()
    return levels + (plan.starts - 1) + (plan.pairs - 1) * (levels + 1)


def _padded(inputs: Inputs) -> Inputs:
    graph = inputs.graph.in_size_class() if may_change_graph(inputs.solver) else inputs.graph
    return inputs._replace(graph=graph).on_nodes(lambda x: resized(x, graph.num_nodes))


def _renumbered(inputs: Inputs) -> tuple[Inputs, Array | slice]:
    """With neighbours close in memory, and the new place of each node."""
    graph = inputs.graph.ordinary_graph
    if graph is None or graph.num_edges < FEWEST_BANDED_EDGES or graph.is_padded or not may_change_graph(inputs.solver):
        return inputs, slice(inputs.graph.num_nodes)
    graph, numbering = banded(graph)
    return inputs._replace(graph=graph).on_nodes(numbering.inward), numbering.places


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
