"""The second eigenpair of the p-Laplacian."""

from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, NodeVector, Scalar, check_p, is_traced, on_host, require_float64, without_tangents
from plapjax._progress import Progress
from plapjax.errors import InputError
from plapjax.graphs.graph import Graph
from plapjax.graphs.topology import components
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.continuation import Observer, blank_history, follow, ladder
from plapjax.solvers.derivative import attach_derivative
from plapjax.solvers.setup import as_arrays, checked_vector, connected_graph, unit_form, with_backend
from plapjax.solvers.solution import Solution, Status
from plapjax.solvers.steps.scf import SCF


def eigenpair(
    graph: Any,
    p: Scalar,
    *,
    solver: Solver | None = None,
    normalized: bool = False,
    start: NodeVector | None = None,
    start_p: Scalar | None = None,
) -> Solution:
    """Follow the second eigenpair of a connected graph from p = 2 down to `p`.

    It works under `jit` and `vmap`, and is differentiable in the weights and in `p`. The result is a
    critical point of F_p, which need not be the global minimum. Check `converged` before using it.

    Args:
        graph: a `Graph` or a NetworkX graph.
        p: in (1, 2].
        solver: `SCF()` by default.
        normalized: weigh the nodes by their degrees.
        start: a vector to start from, in place of the Fiedler vector.
        start_p: where the continuation begins. The default is 2, or `p` itself if `start` is given.
    """
    return observed_eigenpair(graph, p, SCF() if solver is None else solver, normalized, start, start_p, None)


def observed_eigenpair(
    graph: Any,
    p: Scalar,
    solver: Solver,
    normalized: bool,
    start: NodeVector | None,
    start_p: Scalar | None,
    observer: Observer | None,
) -> Solution:
    """`eigenpair`, with an observer that is called at every stopping test."""
    require_float64("eigenpair")
    start_p = start_p if start_p is not None else 2.0 if start is None else p
    check_p(p)
    check_p(start_p)
    graph = connected_graph(graph)
    solver = with_backend(solver, graph)
    if start is not None:
        start = checked_vector("start", start, graph)
        if not is_traced(start) and np.ptp(start) == 0:
            raise InputError("start is constant, which is the first eigenvector. Give one that varies.")
    p, start_p = (jnp.asarray(value, float) if is_traced(value) else np.asarray(value, float) for value in (p, start_p))
    arguments = (as_arrays(solver), graph, start, p, start_p)
    if _belongs_on_host(solver) and not is_traced(arguments):
        return jax.tree.map(jnp.asarray, on_host(_solve_on_host, None, *arguments, normalized, observer))
    return _solve_compiled(*arguments, bool(normalized), observer)


def _belongs_on_host(solver: Solver) -> bool:
    return solver.runs_on_host and solver.linear_algebra.prefers_host


def _solve_on_host(
    solver: Solver, graph: Graph, start: Any, p: Scalar, start_p: Scalar, normalized: bool, observer: Observer | None
) -> Solution:
    """Without compiling, so that the solve shows its progress and Ctrl-C stops it."""
    form, scale = unit_form(graph, p, solver.a, normalized)
    rungs, seen = ladder(solver), set[float]()
    with Progress("eigenpair", 1 + ((p < rungs) & (rungs <= start_p)).sum()) as progress:

        def report(steps: Any, level: Any, x: NodeVector) -> None:
            progress.advance(float(bool(seen) and float(level) not in seen))
            seen.add(float(level))

        return _rescaled(follow(solver, form, start, start_p, observer or report), scale)


def _rescaled(solution: Solution, scale: Scalar) -> Solution:
    history, fixed = solution.history, without_tangents(scale)
    history = replace(history, eigenvalue=history.eigenvalue * fixed, delta=history.delta * fixed)
    return replace(solution, eigenvalue=solution.eigenvalue * scale, history=history)


def _is_valid(form: Form1, start: NodeVector | None) -> Bool[Array, ""]:
    """The checks that traced input escaped."""
    weights = form.graph.weights
    connected: Array = on_host(lambda graph: components(graph)[0] == 1, True, form.graph)
    valid = connected & (weights >= 0).all() & (form.p > 1) & (form.p <= 2) & (form.a > 0)
    return valid if start is None else valid & jnp.isfinite(start).all() & (jnp.ptp(start) > 0)


@eqx.filter_jit
def _solve_compiled(
    solver: Solver, graph: Graph, start: Any, p: Scalar, start_p: Scalar, normalized: bool, observer: Observer | None
) -> Solution:
    form, scale = unit_form(graph, p, solver.a, normalized)
    valid = _is_valid(form, start) & (graph.weights.max() > 0) & (start_p > 1) & (start_p <= 2)
    # With a target that is NaN the continuation ends before it begins.
    goal = replace(form, p=jnp.where(valid, form.p, jnp.nan))
    start = None if start is None else start.astype(float)
    arguments: tuple[Any, Any, Any, Any] = jax.tree.map(without_tangents, (solver, goal, start, start_p))
    if _belongs_on_host(solver):
        nothing, count = jnp.zeros(graph.num_nodes), jnp.zeros((), int)
        like = Solution(p, nothing, count, count, p, blank_history(solver, nothing))
        found = on_host(partial(follow, observer=observer), like, *arguments)
    else:
        found = follow(*arguments, observer)
    found = replace(found, status=jnp.where(valid, found.status, int(Status.INVALID)))
    x = jnp.where(valid, found.eigenvector, jnp.nan)
    eigenvalue, x = attach_derivative(solver.linear_algebra, start is None, form, x, found.converged)
    return _rescaled(replace(found, eigenvalue=eigenvalue, eigenvector=x), scale)
