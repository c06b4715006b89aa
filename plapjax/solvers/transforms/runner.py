"""The one way to run a solve: under a trace as a sealed program with a derivative, or now, in stretches."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np

from plapjax._arrays import Array, is_staging, is_traced, resized, to_host
from plapjax._progress import Progress, showing_progress
from plapjax._threads import one_blas_thread
from plapjax.graphs.batch import in_size_class
from plapjax.graphs.graph import Graph
from plapjax.graphs.topology import banded
from plapjax.solvers.base import Solver
from plapjax.solvers.job import Inputs, Outcome, Plan
from plapjax.solvers.paths.continuation import folded, ladder
from plapjax.solvers.setup import for_host
from plapjax.solvers.solution import Status, fix_sign
from plapjax.solvers.transforms.derivative import Anchor, anchored, differentiable, regular_pairs
from plapjax.solvers.transforms.pacing import Observer, Stretches, Whole
from plapjax.solvers.transforms.sealed import float64_rules, sealed

Solve = Callable[[Inputs, Plan, Whole], Outcome]

MOST_UNTHREADED_NODES = 512
MOST_UNOPTIMIZED_NODES = 64  # up to here, optimized code would save a millisecond, and take twice as long to compile
FEWEST_BANDED_EDGES = 150_000  # a smaller graph fits in the cache in any order
_FAILURES = [f"The solve ended with the status {status.name}. {status.advice}" for status in Status]


def belongs_on_host(solver: Solver) -> bool:
    return solver.runs_on_host and solver.linear_algebra.is_iterative


def _may_change_graph(solver: Solver) -> bool:
    """Only the solver's own class can say that it holds nothing that belongs to particular nodes."""
    return bool(vars(type(solver)).get("accepts_padding"))


def _padded(inputs: Inputs) -> Inputs:
    graph = in_size_class(inputs.graph) if _may_change_graph(inputs.solver) else inputs.graph
    return inputs._replace(graph=graph, first=inputs.first._replace(x=resized(inputs.first.x, graph.num_nodes)))


def _renumbered(inputs: Inputs) -> tuple[Inputs, Array | slice]:
    """With neighbours close in memory, and the new place of each node."""
    graph = inputs.graph
    if graph.num_edges < FEWEST_BANDED_EDGES or graph.is_padded or not _may_change_graph(inputs.solver):
        return inputs, slice(graph.num_nodes)
    order = banded(graph)
    graph = Graph(order.tails, order.heads, graph.weights[order.edges], graph.num_nodes)
    first = inputs.first._replace(x=inputs.first.x[np.argsort(order.positions)])
    return inputs._replace(graph=graph, first=first), order.positions


def _first_stretch(inputs: Inputs, plan: Plan) -> float:
    """Rounds that take well under a second, even on the dense back end."""
    if belongs_on_host(inputs.solver) or not inputs.solver.runs_on_host:
        return 1.0
    return max(1.0, (1e8 if plan.count == 1 else 1e7) / inputs.graph.num_nodes**3)


def _run_now(solve: Solve, inputs: Inputs, plan: Plan, observer: Observer | None) -> Any:
    """A breakdown is a status, not a warning, and BLAS threads run only where they pay."""
    (inputs, places), solver = _renumbered(inputs), inputs.solver
    if belongs_on_host(solver):
        inputs, optimized = inputs._replace(solver=for_host(solver, inputs.graph)), None
    else:
        inputs = _padded(inputs)
        optimized = not solver.runs_on_host or inputs.graph.num_nodes > MOST_UNOPTIMIZED_NODES
    threads_pay = not solver.linear_algebra.is_iterative and inputs.graph.num_nodes > MOST_UNTHREADED_NODES
    levels = 2 + (ladder(solver) > folded(inputs.p) + 1e-9).sum()
    work = plan.starts * (levels - 1) + (plan.count - 1) * levels
    watch = observer and (lambda steps, x: observer(steps, x[places]))
    with (
        np.errstate(all="ignore"),
        nullcontext() if threads_pay else one_blas_thread(),
        Progress("eigenpair" if plan.count == 1 else "eigenpairs", work) as bar,
    ):
        pace = Stretches(optimized, _first_stretch(inputs, plan), bar, watch)
        outcome = solve(inputs, plan, pace)
        result = outcome.result
        if plan.project:
            regular = pace.once(regular_pairs, inputs, plan.normalized, outcome)[1]
            result = result._with_pairs(*result._pairs(), ~regular & result.converged)
        return result._on_nodes(lambda x: fix_sign(x[..., places]))


def _solve_sealed(solve: Solve, plan: Plan, inputs: Inputs) -> tuple[Any, Anchor]:
    outcome = solve(inputs, plan, Whole())
    outcome = outcome._replace(result=outcome.result._on_nodes(fix_sign))
    return anchored(inputs, plan, outcome)


@eqx.filter_jit
def _run_traced(solve: Solve, inputs: Inputs, plan: Plan) -> Any:
    arrays, rest = eqx.partition(inputs, eqx.is_array)
    constants, lockstep = eqx.combine(jax.lax.stop_gradient(arrays), rest), inputs.solver.linear_algebra.lockstep
    return differentiable(inputs, plan, *sealed(partial(_solve_sealed, solve, plan), constants, lockstep=lockstep))


def _checked(result: Any) -> Any:
    if is_traced(result):
        return eqx.branched_error_if(result, ~result.converged.all(), result.status.max(), _FAILURES)
    if not np.all(result.converged):
        raise eqx.EquinoxRuntimeError(_FAILURES[int(result.status.max())])
    return result


def run(
    solve: Solve, inputs: Inputs, plan: Plan, throw: bool, progress: bool | None, observer: Observer | None = None
) -> Any:
    """The result of `solve`, on the graph's own nodes and in the precision of the caller's program."""
    if is_traced(inputs) or is_staging():
        size = inputs.graph.num_nodes
        result = _run_traced(solve, _padded(inputs), plan)._on_nodes(lambda x: resized(x, size))
    else:
        with float64_rules(), showing_progress(progress):
            result = _run_now(solve, to_host(inputs), plan, observer)
        result = jax.device_put(result)
    return _checked(result) if throw else result
