"""The one way to run a solve: under a trace as a sealed program with a derivative, or now, in stretches."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import equinox as eqx
import jax
import numpy as np

from plapjax._arrays import Array, has_float64, is_staging, is_traced, resized, to_host, without_tangents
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
from plapjax.solvers.steps.scf import SCF
from plapjax.solvers.transforms.derivative import Anchor, differentiable, regular_pairs
from plapjax.solvers.transforms.pacing import Observer, Stretches, Whole, compiled
from plapjax.solvers.transforms.sealed import float64_rules, narrowed, sealed, to_words

Solve = Callable[[Inputs, Plan, Whole], Outcome]

MOST_UNTHREADED_NODES = 512
BRIEF_ROUNDS = 40  # in a first stretch: more than a solve takes
FEWEST_BANDED_EDGES = 150_000  # a smaller graph fits in the cache in any order
_FAILURES = [f"The solve ended with the status {status.name}. {status.advice}" for status in Status]


def belongs_on_host(solver: Solver) -> bool:
    return solver.runs_on_host and solver.linear_algebra.prefers_host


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


def _in_float64(leaf: Any) -> Any:
    return leaf.astype(float, copy=False) if isinstance(leaf, np.ndarray) and leaf.dtype.kind == "f" else leaf


def _first_stretch(inputs: Inputs, plan: Plan) -> float:
    """Rounds that take well under a second, even on the dense back end."""
    if belongs_on_host(inputs.solver) or not inputs.solver.runs_on_host:
        return 1.0
    return max(1.0, (1e8 if plan.pairs == 1 else 1e7) / inputs.graph.num_nodes**3)


def _is_brief(inputs: Inputs, plan: Plan) -> bool:
    """A solve of some milliseconds, which pausing it would make several times as long."""
    solver = inputs.solver
    usual = type(solver) is SCF and solver.safeguard and plan.pairs == plan.starts == 1
    return usual and not belongs_on_host(solver) and _first_stretch(inputs, plan) >= BRIEF_ROUNDS


def _at_once(solve: Solve, inputs: Inputs, plan: Plan, narrow: bool) -> tuple[Any, Anchor]:
    return narrowed(_solved(solve, inputs, plan, Whole()), narrow)


def _run_brief(solve: Solve, inputs: Inputs, plan: Plan, narrow: bool) -> tuple[Any, Anchor]:
    with one_blas_thread():
        result, anchor = compiled(_at_once)(solve, _padded(inputs), plan, narrow)
    return result._on_nodes(lambda x: jax.device_put(np.asarray(x)[..., : inputs.graph.num_nodes])), anchor


def _run_now(solve: Solve, inputs: Inputs, plan: Plan, observer: Observer | None) -> tuple[Any, Anchor]:
    """A breakdown is a status, not a warning, and BLAS threads run only where they pay."""
    (inputs, places), solver = _renumbered(inputs), inputs.solver
    on_host = belongs_on_host(solver)
    inputs = inputs._replace(solver=for_host(solver, inputs.graph)) if on_host else _padded(inputs)
    threads_pay = not solver.linear_algebra.prefers_host and inputs.graph.num_nodes > MOST_UNTHREADED_NODES
    levels = 2 + (ladder(solver) > folded(inputs.p) + 1e-9).sum()
    work = plan.starts * (levels - 1) + (plan.pairs - 1) * levels
    watch = observer and (lambda steps, x: observer(steps, x[places]))
    with (
        np.errstate(all="ignore"),
        nullcontext() if threads_pay else one_blas_thread(),
        Progress("eigenpair" if plan.pairs == 1 else "eigenpairs", work) as bar,
    ):
        return _solved(solve, inputs, plan, Stretches(on_host, _first_stretch(inputs, plan), bar, watch), places)


def _solved(
    solve: Solve, inputs: Inputs, plan: Plan, pace: Whole, places: Array | slice = slice(None)
) -> tuple[Any, Anchor]:
    result, simple, limits = outcome = solve(inputs, plan, pace)
    isolated, converged = simple, result.converged.reshape(-1)
    if plan.project:
        isolated, simple = pace.once(regular_pairs, inputs, plan, outcome)
        result = result._with_pairs(*result._pairs(), converged & ~simple)
    result = result._on_nodes(lambda x: fix_sign(x[..., places]))
    return result, Anchor(to_words(result._pairs()[1]), jax.tree.map(to_words, limits), converged, isolated, simple)


@eqx.filter_jit
def _run_traced(solve: Solve, inputs: Inputs, plan: Plan) -> tuple[Any, Anchor]:
    return sealed(
        lambda inputs: _solved(solve, inputs, plan, Whole()), inputs, lockstep=inputs.solver.linear_algebra.lockstep
    )


def _checked(result: Any) -> Any:
    if is_traced(result):
        return eqx.branched_error_if(result, ~result.converged.all(), result.status.max(), _FAILURES)
    if not np.all(result.converged):
        raise eqx.EquinoxRuntimeError(_FAILURES[int(result.status.max())])
    return result


def run(
    solve: Solve,
    inputs: Inputs,
    plan: Plan,
    throw: bool,
    progress: bool | None,
    observer: Observer | None = None,
    paced: bool = False,
) -> Any:
    """The result of `solve`, on the graph's own nodes and in the precision of the caller's program.

    If `paced`, even a brief solve runs in stretches, as an observer needs.
    """
    size, traced = inputs.graph.num_nodes, is_traced(inputs)
    constants = jax.tree.map(without_tangents, inputs) if traced else inputs
    # Under `grad` or `jvp` outside `jit` the values are known, and only the derivative needs a program of its own.
    if is_traced(constants) or is_staging():
        result, anchor = _run_traced(solve, _padded(constants), plan)
        result = result._on_nodes(lambda x: resized(x, size))
    else:
        constants, narrow = jax.tree.map(_in_float64, to_host(constants)), not has_float64()
        brief = not (paced or progress) and _is_brief(constants, plan)
        with float64_rules(), showing_progress(progress):
            result, anchor = (
                _run_brief(solve, constants, plan, narrow) if brief else _run_now(solve, constants, plan, observer)
            )
        result = result if brief else jax.device_put(result)
    if traced:
        pairs = differentiable(_padded(inputs), plan, result._pairs(), anchor)
        result = result._with_pairs(*pairs, result.projected.reshape(-1))
    return _checked(result) if throw else result
