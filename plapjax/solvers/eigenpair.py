"""The second eigenpair of the p-Laplacian."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from plapjax._arrays import (
    NodeVector,
    Scalar,
    check_p,
    is_staging,
    is_traced,
    namespace,
    require_float64,
    resized,
    to_host,
    varying_like,
)
from plapjax._callbacks import on_host
from plapjax._progress import Progress
from plapjax.errors import InputError, check_integer
from plapjax.graphs.graph import Graph, on_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.linalg.factors import sharing_factors
from plapjax.solvers.paths.continuation import folded, ladder
from plapjax.solvers.paths.driver import RUNNING, SolveState, advance, begin, conclude
from plapjax.solvers.paths.starts import Outcome, Start, lowest_of
from plapjax.solvers.setup import as_arrays, as_number, checked_vector, connected_graph, unit_form, with_backend
from plapjax.solvers.solution import Solution, Status
from plapjax.solvers.steps.scf import SCF
from plapjax.solvers.transforms import runner as execution
from plapjax.solvers.transforms.derivative import attach_derivative

# Called with the steps so far and the iterate, before every stopping test.
Observer = Callable[[int, np.ndarray], None]


class _Request(NamedTuple):
    solver: Solver
    graph: Graph
    p: Scalar
    first: Start


def eigenpair(
    graph: Any,
    p: Scalar,
    *,
    solver: Solver | None = None,
    normalized: bool = False,
    start: NodeVector | None = None,
    start_p: Scalar | None = None,
    starts: int = 1,
) -> Solution:
    """Follow the second eigenpair of a connected graph from p = 2 to `p`.

    It works under `jit` and `vmap`, and is differentiable in the weights and in `p`. The result is a
    critical point of F_p, which need not be the global minimum. Check `converged` before using it.

    Args:
        graph: a `Graph` or a NetworkX graph.
        p: in (1, 10].
        solver: `SCF()` by default.
        normalized: weigh the nodes by their degrees.
        start: a vector to start from, in place of the Fiedler vector.
        start_p: where the continuation begins. The default is 2, or `p` itself if `start` is given.
        starts: also try `starts - 1` seeded random starts, and keep the lowest certified eigenvalue. The steps and
            the history are those of the start that is kept.
    """
    return observed_eigenpair(graph, p, SCF() if solver is None else solver, normalized, start, start_p, starts)


def observed_eigenpair(
    graph: Any,
    p: Scalar,
    solver: Solver,
    normalized: bool,
    start: NodeVector | None = None,
    start_p: Scalar | None = None,
    starts: int = 1,
    observer: Observer | None = None,
) -> Solution:
    """`eigenpair`, with an observer outside `jit`."""
    require_float64("eigenpair")
    start_p = start_p if start_p is not None else 2.0 if start is None else p
    check_p(p)
    check_p(start_p)
    check_integer("starts", starts, 1)
    graph = connected_graph(graph)
    solver, size = as_arrays(with_backend(solver, graph)), graph.num_nodes
    x = np.arange(size, dtype=float) if start is None else checked_vector("start", start, graph).astype(float)
    if not is_traced((x, graph._size)) and not execution.varies(graph, x):
        raise InputError("start is constant, which is the first eigenvector. Give one that varies.")
    traced = is_traced((solver, graph, p, start, start_p)) or is_staging()
    if traced or not execution.belongs_on_host(solver):
        graph = execution.sized_for(solver, graph)
    first = Start(resized(x, graph.num_nodes), as_number(start_p), np.asarray(start is None))
    request = _Request(solver, graph, as_number(p), first)
    if traced:
        return _trimmed(_solve_traced(request, bool(normalized), starts), size)
    with execution.quietly(solver.linear_algebra, graph):
        return jax.device_put(_solve_now(to_host(request), normalized, starts, observer, size))


def _trimmed(solution: Solution, size: int) -> Solution:
    history = replace(solution.history, level_vectors=resized(solution.history.level_vectors, size))
    return replace(solution, eigenvector=resized(solution.eigenvector, size), history=history)


@sharing_factors()
def _solve(
    request: _Request, normalized: bool, starts: int, run: Callable[[Form1, Start], SolveState], size: int
) -> Outcome:
    goal, scale = unit_form(request.graph, request.p, request.solver.a, normalized)

    def attempt(start: Start) -> Outcome:
        course = run(goal, start._replace(x=on_nodes(goal.graph, start.x)))
        return Outcome(conclude(goal, course, scale, size), namespace(start.x).asarray(course.single))

    return lowest_of(attempt, goal, request.solver.linear_algebra, request.first, starts)


_compiled_advance, _brief_advance = execution.compiled(advance), execution.compiled(advance, optimized=False)


@execution.compiled
def _compiled_state(solver: Solver, form: Form1, x: NodeVector) -> Any:
    return jax.tree.map(jnp.asarray, solver.init(form, x))


def _solve_now(request: _Request, normalized: bool, starts: int, observer: Observer | None, size: int) -> Solution:
    """Outside every transform, where the solve can show its progress and Ctrl-C can stop it."""
    solver = request.solver
    compiled = _brief_advance if execution.is_brief(solver, request.graph) else _compiled_advance
    stretch = advance if execution.belongs_on_host(solver) else compiled
    levels = 1 + (ladder(solver) > folded(request.p) + 1e-9).sum()

    def run(goal: Form1, start: Start) -> SolveState:
        def resume(course: SolveState, rounds: np.ndarray) -> SolveState:
            done = int(course.trail.used)
            if observer is not None:
                rounds = np.asarray(0.0 if course.needs_start else 1.0)
            course = stretch(solver, goal, execution.strongly_typed(course), rounds)
            # The solver's own state stays as it is: it may hold arrays, such as random keys, that NumPy cannot.
            state, course = course.move.state, to_host(course._replace(move=course.move._replace(state=None)))
            progress.advance(int(course.trail.used) - done)
            if observer is not None:
                observer(int(course.steps), np.array(course.move.x[:size]))
            return course._replace(move=course.move._replace(state=state))

        state = solver.init(goal, start.x) if solver.runs_on_host else _compiled_state(solver, goal, start.x)
        course = begin(solver, goal, *start, state)
        rounds = 1.0 if stretch is advance or not solver.runs_on_host else execution.first_stretch(goal.graph)
        return execution.in_stretches(resume, course, lambda course: bool(course.status == RUNNING), rounds)

    with Progress("eigenpair", starts * levels) as progress:
        return _solve(request, normalized, starts, run, size).solution


def _solve_whole(request: _Request, normalized: bool, starts: int) -> Outcome:
    """In one piece. Invalid input, for which no error could be raised, ends before it begins."""
    solver, graph, p, first = request
    xp = namespace(graph.weights)
    valid = execution.is_valid(solver, graph, p, first.p) & execution.varies(graph, first.x)

    def run(goal: Form1, start: Start) -> SolveState:
        course = begin(solver, goal, start.x, start.p, start.linear & valid, solver.init(goal, start.x))
        status = xp.where(valid, RUNNING, int(Status.INVALID))
        reached = on_nodes(graph, xp.where(valid, course.reached, xp.nan))
        return advance(solver, goal, course._replace(status=status, reached=reached))

    return _solve(request, normalized, starts, run, graph.num_nodes)


def _blank(request: _Request) -> Outcome:
    goal = unit_form(request.graph, request.p, None, False)[0]
    return Outcome(conclude(goal, begin(request.solver, goal, *request.first, None), 1.0, goal.graph.num_nodes), True)


@eqx.filter_jit
def _solve_traced(request: _Request, normalized: bool, starts: int) -> Solution:
    solver, solve = request.solver, partial(_solve_whole, normalized=normalized, starts=starts)
    if execution.belongs_on_host(solver):
        found, single = on_host(solve, _blank(request), request)
    else:
        found, single = execution.one_by_one(solve, request)
    graph, p = varying_like((request.graph, request.p), found.eigenvalue)
    pair = found.eigenvalue, found.eigenvector
    value, x = attach_derivative(solver.linear_algebra, normalized, graph, p, solver.a, pair, found.converged, single)
    return replace(found, eigenvalue=value, eigenvector=x)
