"""The second eigenpair of the p-Laplacian."""

from typing import Any, Literal

import jax
import numpy as np

from plapjax._arrays import Count, NodeVector, Scalar, check_p, is_traced, namespace
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.graphs.graph import GraphLike, on_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.job import Inputs, Outcome, Plan, UnitProblem, varies
from plapjax.solvers.paths.clipping import ClippedForm, WeightRange, weight_range
from plapjax.solvers.paths.driver import advance, begin, conclude
from plapjax.solvers.paths.screening import SCREENED_STARTS, screened_starts
from plapjax.solvers.paths.starts import Attempt, Start, lowest_of, random_start
from plapjax.solvers.paths.stopping import RUNNING
from plapjax.solvers.setup import as_arrays, as_number, checked_vector, connected_graph, with_backend
from plapjax.solvers.solution import Solution, Status
from plapjax.solvers.steps.scf import SCF
from plapjax.solvers.transforms.pacing import Observer, Pace
from plapjax.solvers.transforms.runner import run

Degenerate = Literal["nan", "project"]
_DEFAULT_SOLVER = SCF()


def eigenpair(
    graph: GraphLike,
    p: Scalar,
    *,
    solver: Solver | None = None,
    normalized: bool = False,
    start: NodeVector | None = None,
    start_p: Scalar | None = None,
    starts: int | Literal["auto"] = 1,
    degenerate: Degenerate = "nan",
    throw: bool = False,
    progress: bool | None = None,
) -> Solution:
    """Follow the second eigenpair of a connected graph from p = 2 to `p`.

    It works under `jit` and `vmap`, and is differentiable in the weights and in `p`. It computes in float64, and
    returns the precision of your program. The result is a critical point of F_p, which need not be the global minimum.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        solver: `SCF()` by default.
        normalized: weigh the nodes by their degrees.
        start: a vector to start from, in place of the Fiedler vector.
        start_p: where the continuation begins. The default is 2, or `p` itself if `start` is given.
        starts: "auto" also solves from the best three of many screened cuts, and keeps the lowest certified
            eigenvalue. Use it when the value must be the second eigenvalue: on random regular, small-world and
            scale-free graphs, one start ends above it in two solves of three. A number tries `starts - 1` random
            starts instead. The steps and the history are those of the start that is kept.
        degenerate: the derivative at a multiple eigenvalue. "nan" gives NaN and a warning. "project" gives a
            subgradient of the eigenvalue, differentiates the vector across its null directions, and sets `projected`.
            It also solves a graph that only edges of weight 0 hold together.
        throw: raise `equinox.EquinoxRuntimeError` if the solve fails, under `jit` too. Otherwise check `converged`.
        progress: show a bar on a long solve outside `jit`. The default does so in a terminal or notebook.

    Returns:
        A `Solution`.

    Example:
        >>> graph = pl.Graph.from_networkx(nx.path_graph(6))
        >>> round(float(pl.eigenpair(graph, 1.5).eigenvalue), 5)
        0.35202
    """
    plan = checked_plan(normalized, degenerate, starts)
    return run(_solve, checked_inputs(graph, p, solver, plan, start, start_p), plan, throw, progress)


def observed_eigenpair(
    graph: GraphLike,
    p: Scalar,
    solver: Solver,
    observer: Observer | None,
    normalized: bool = False,
    starts: int | str = 1,
    degenerate: str = "nan",
    throw: bool = False,
    **options: Any,
) -> Solution:
    """With or without an observer it runs the same program, so that one call can compile for the other."""
    plan = checked_plan(normalized, degenerate, starts)
    return run(_solve, checked_inputs(graph, p, solver, plan, **options), plan, throw, None, observer, eager=True)


def checked_plan(normalized: bool, degenerate: str, starts: Any = 1) -> Plan:
    check_choice("degenerate", degenerate, ("nan", "project"))
    screened = isinstance(starts, str)
    if screened:
        check_choice("starts", starts, ("auto",))
    else:
        check_integer("starts", starts, 1)
    count = 1 + SCREENED_STARTS if screened else int(starts)
    return Plan(bool(normalized), degenerate == "project", count, screened)


def checked_inputs(
    graph: GraphLike,
    p: Scalar,
    solver: Solver | None,
    plan: Plan,
    start: NodeVector | None = None,
    start_p: Scalar | None = None,
) -> Inputs:
    if start_p is None:
        start_p = 2.0 if start is None else p
    check_p(p)
    check_p(start_p)
    graph = connected_graph(graph, zeros_join=plan.project)
    solver = as_arrays(with_backend(_DEFAULT_SOLVER if solver is None else solver, graph))
    if start is None:
        x: NodeVector = np.arange(graph.num_nodes, dtype=float)  # it holds the place of the Fiedler vector
    else:
        x = checked_vector("start", start, graph).astype(float)
        if not is_traced((x, graph._size)) and not varies(graph, x):
            raise InputError("start is constant, which is the first eigenvector. Give one that varies.")
    return Inputs(solver, graph, as_number(p), Start(x, as_number(start_p), np.asarray(start is None)))


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    attempt, limits = second_pair(inputs, plan, UnitProblem.of(inputs, plan), pace)
    # An outcome has an entry for each pair.
    single, limits = jax.tree.map(lambda each: namespace(each).reshape(each, 1), (attempt.single, limits))
    return Outcome(attempt.solution, single, limits)


def second_pair(inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace) -> tuple[Attempt, WeightRange]:
    """Run the driver from each start, and keep the lowest."""
    solver = inputs.solver
    xp = namespace(problem.form.measure)
    estimate = problem.lowest[0]
    # Weights far from the eigenvalue's scale cannot move the solution, and would ruin the conditioning.
    limits = weight_range(problem.form, estimate, estimate)
    goal = ClippedForm.of(problem.form, limits)

    def attempt(start: Start) -> Attempt:
        x = on_nodes(goal.graph, start.x)
        memory = solver.init(goal, x) if solver.runs_on_host else pace.once(_initial_state, solver, goal, x)
        state = begin(solver, goal, x, start.p, start.linear & problem.valid, memory)
        # Invalid input, for which a trace could raise no error, ends before it begins.
        status = xp.where(problem.valid, RUNNING, int(Status.INVALID))
        reached = on_nodes(goal.graph, xp.where(problem.valid, state.reached, xp.nan))
        end = pace.to_end(advance, solver, goal, state._replace(status=status, reached=reached))
        return Attempt(conclude(goal, end, problem.scale * limits.unit), xp.asarray(end.single))

    screened = pace.once(screened_starts, goal, solver.linear_algebra) if plan.screened else None

    def further(index: Count) -> Start:
        if screened is None:
            return random_start(goal, solver.linear_algebra, index)
        return Start(screened[index - 1], goal.p, xp.asarray(False))

    return lowest_of(attempt, inputs.first, further, plan.starts), limits


def _initial_state(solver: Solver, form: Form1, x: NodeVector) -> Any:
    return solver.init(form, x)
