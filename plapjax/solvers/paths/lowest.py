"""The lowest pair that is not constant: by the driver from each start or, with a ground, on each component."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plapjax._arrays import (
    TINY,
    Array,
    Count,
    Flag,
    NodeVector,
    Scalar,
    cond,
    namespace,
    select,
    unit,
    while_loop,
    zeros_like_result,
)
from plapjax.graphs.graph import free_nodes, on_nodes
from plapjax.graphs.restriction import Restriction, component_labels, restricted
from plapjax.problem.form1 import Form1, Pencil
from plapjax.solvers.base import Solver
from plapjax.solvers.job import Inputs, Plan, UnitProblem, varies
from plapjax.solvers.linalg.backend import Backend
from plapjax.solvers.paths.bracket import CLOSED, MOST_ROUNDS, lower_bounds
from plapjax.solvers.paths.clipping import ClippedForm, WeightRange, scales, weight_range
from plapjax.solvers.paths.driver import advance, begin, conclude
from plapjax.solvers.paths.screening import screened_starts
from plapjax.solvers.paths.starts import Attempt, Start, lowest_of, random_start
from plapjax.solvers.paths.stopping import RUNNING
from plapjax.solvers.setup import with_options
from plapjax.solvers.solution import Status
from plapjax.solvers.transforms.pacing import Pace

SCREENING_ROUNDS = 4


def lowest_pair(inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace) -> tuple[Attempt, WeightRange]:
    """Run the driver from each start, and keep the lowest."""
    solver = inputs.solver
    xp = namespace(problem.form.measure)
    estimate = problem.lowest[0]
    # Weights far from the eigenvalue's scale cannot move the solution, and would ruin the conditioning.
    limits = weight_range(problem.form, estimate, estimate)
    goal = ClippedForm.of(problem.form, limits)

    def attempt(start: Start) -> Attempt:
        x = on_nodes(goal.graph, start.x)
        state = begin(solver, goal, x, start.p, start.linear & problem.valid, initial_state(solver, goal, x, pace))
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


def initial_state(solver: Solver, form: Form1, x: NodeVector, pace: Pace) -> Any:
    return solver.init(form, x) if solver.runs_on_host else pace.once(_init, solver, form, x)


def _init(solver: Solver, form: Form1, x: NodeVector) -> Any:
    return solver.init(form, x)


class Bracketed(NamedTuple):
    attempt: Attempt
    limits: WeightRange
    lower_bound: Scalar


class _Components(NamedTuple):
    """For each node, the bound of its component, and the eigenvalue once that is solved."""

    best: Bracketed
    bounds: NodeVector
    values: NodeVector
    solved: Count


def on_part(form: Form1, kept: Array) -> tuple[Form1, Restriction]:
    """The problem with all other nodes held too."""
    part = restricted(form.graph, kept, grounded=True, same_shape=True)
    return replace(form, graph=part.graph, measure=part.inward(form.measure)), part


def _bracketed(inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace, kept: Array) -> Bracketed:
    """The ground state of one component."""
    xp = namespace(problem.form.measure)
    form, part = on_part(problem.form, kept)
    backend = inputs.solver.linear_algebra.for_graph(form.graph)
    x = part.inward(inputs.first.x)
    first = select(xp, varies(form.graph, x), inputs.first._replace(x=x), Start(x + 1, 2.0, True))
    inputs = inputs._replace(solver=with_options(inputs.solver, backend=backend), first=first)
    problem = problem._replace(form=form, lowest=scales(form, 1, plan.project).ratios)
    (solution, single), limits = lowest_pair(inputs, plan, problem, pace.observing(part.outward))
    scale = problem.scale * limits.unit
    one = xp.asarray(free_nodes(form.graph), int)
    arguments = ClippedForm.of(form, limits), backend, solution.eigenvector, one, solution.eigenvalue / scale
    bounds = pace.once(lower_bounds, *arguments, np.asarray(MOST_ROUNDS))
    return Bracketed(Attempt(solution._on_nodes(part.outward), single), limits, scale * bounds.min())


def _screened_bounds(form: ClippedForm, backend: Backend, labels: Array) -> NodeVector:
    """Rough ones, which spare most components a solve."""
    torsion = backend.solve(Pencil(form.graph, form.graph.weights, form.measure), form.measure)
    return lower_bounds(form, backend, unit(torsion), labels, 1 / TINY, SCREENING_ROUNDS)


def ground_pair(inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace) -> Bracketed:
    """The components of the free nodes do not interact. Solve on each whose bound is below the best eigenvalue."""
    form = problem.form
    xp = namespace(form.measure)
    free = free_nodes(form.graph)
    labels = component_labels(form.graph, form.graph.weights > 0)
    limits = weight_range(form, problem.lowest[0], problem.lowest[0])

    def screened() -> NodeVector:
        whole = ClippedForm.of(form, limits)
        return problem.scale * limits.unit * pace.once(_screened_bounds, whole, inputs.solver.linear_algebra, labels)

    def pending(state: _Components) -> Array:
        return free & xp.isinf(state.values) & (state.bounds < (1 - CLOSED) * state.values.min())

    def solve_next(old: _Components) -> _Components:
        kept = labels == labels[xp.argmin(xp.where(pending(old), old.bounds, xp.inf))]
        new = _bracketed(inputs, plan, problem, pace, kept)
        value = new.attempt.solution.eigenvalue
        best = select(xp, (old.solved == 0) | (value < old.values.min()), new, old.best)
        bounds = xp.where(kept, xp.fmax(old.bounds, new.lower_bound), old.bounds)
        return _Components(best, bounds, xp.where(kept, xp.nan_to_num(value), old.values), old.solved + 1)

    def unfinished(state: _Components) -> Flag:
        return pending(state).any() | (state.solved == 0)

    several = (free & (labels != labels[1])).any() & problem.valid
    bounds = cond(xp, several, screened, lambda: xp.zeros(len(labels)))
    blank: Any = None if xp is np else zeros_like_result(lambda: _bracketed(inputs, plan, problem, pace, free))
    nothing = _Components(blank, bounds, xp.full(len(labels), np.inf), 0)
    end = while_loop(xp, unfinished, solve_next, nothing)

    solution, single = end.best.attempt
    elsewhere = free & (labels != labels[xp.argmax(xp.abs(solution.eigenvector))])
    rivals = xp.where(xp.isinf(end.values), end.bounds, end.values)
    single = single & ~(elsewhere & (rivals <= (1 + CLOSED) * solution.eigenvalue)).any()
    bound = xp.where(problem.valid, xp.where(free, end.bounds, xp.inf).min(), xp.nan)
    return Bracketed(Attempt(solution, single), end.best.limits, bound)
