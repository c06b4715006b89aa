"""The ground state. A graph gets a lower bound, and the driver runs on each component that could hold it."""

from dataclasses import replace
from functools import partial, singledispatch
from typing import Any, NamedTuple

import jax
import numpy as np

from plapjax._arrays import (
    TINY,
    Array,
    Count,
    Flag,
    NodeVector,
    Scalar,
    cond,
    known,
    magnitude,
    namespace,
    scatter_add,
    select,
    unit,
    while_loop,
    zeros_like_result,
)
from plapjax.eigen.ground.barrier import follow_barrier
from plapjax.eigen.ground.bracket import CLOSED, MOST_ROUNDS, lower_bounds
from plapjax.eigen.ground.wells import Well, deepest_well
from plapjax.eigen.lowest import lowest_pair
from plapjax.eigen.starts import Attempt, better_of, with_linear_level
from plapjax.linalg.backend import Backend
from plapjax.methods.solver import DEFAULT_MAX_STEPS
from plapjax.operators.base import AbstractOperator
from plapjax.operators.cells import CellOperator
from plapjax.operators.restriction import GroundedGraph, Restriction, component_labels, restricted
from plapjax.problem.clipping import ClippedForm, WeightRange, scales, weight_range
from plapjax.problem.form1 import Form1, Pencil, graph_of
from plapjax.solve.job import Inputs, Plan, Start, UnitProblem, is_safeguarded, varies
from plapjax.solve.pace import Pace
from plapjax.solve.race import SAME_VECTOR
from plapjax.solve.setup import with_options
from plapjax.solve.solution import Solution, Status

SCREENING_ROUNDS = 4
ROUNDS_BEFORE_BARRIER = 40  # about as many as the barrier takes steps
VALLEY = 1e-4  # of the largest entry: lower entries part the nodes into islands
FAINT = 1e-10  # of the sum of mu x^p
OPEN = 5e-6  # the relative width of a bracket from which the barrier is tried


class Bracketed(NamedTuple):
    attempt: Attempt
    limits: WeightRange
    lower_bound: Scalar


class _Search(NamedTuple):
    """For each node, the bound of its component, and the eigenvalue once that is solved.

    `restart` is zero, or the barrier's vector on a component that is to be solved again from there.
    """

    best: Bracketed
    bounds: NodeVector
    values: NodeVector
    restart: NodeVector
    solved: Count


def on_part(form: Form1, kept: Array) -> tuple[Form1, Restriction]:
    """The problem with all other nodes held too."""
    part = restricted(graph_of(form), kept, grounded=True, same_shape=True)
    return replace(form, graph=part.graph, measure=part.inward(form.measure)), part


def _without_false_wells(form: Form1, x: NodeVector) -> NodeVector:
    """|x|, less the islands that are too faint for the solver to see, as rounding leaves in a nearly resonant well."""
    xp = namespace(x)
    size = magnitude(x)
    high = size > VALLEY * size.max()
    labels = component_labels(graph_of(form), high[graph_of(form).tails] & high[graph_of(form).heads])
    masses = scatter_add(labels, form.measure * size**form.p, len(x))
    return unit(xp.where(high & (masses < FAINT * masses.sum())[labels], 0.0, size))


def _was_limited(inputs: Inputs, solution: Solution) -> Flag:
    """A caller who limits the steps gets what the solver reached in them."""
    return (solution.status == int(Status.MAX_STEPS)) & (inputs.solver.max_steps < DEFAULT_MAX_STEPS)


def _bracketed(
    inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace, kept: Array, restart: NodeVector, rival: Scalar
) -> tuple[Bracketed, NodeVector]:
    """The ground state of one component, and a vector to restart from if that is in doubt.

    A bound above the `rival` eigenvalue of another component is enough.
    """
    xp = namespace(problem.form.measure)
    form, part = on_part(problem.form, kept)
    backend = inputs.solver.linear_algebra.for_graph(form.graph)
    x = part.inward(inputs.first.x)
    first = select(xp, varies(form.graph, x), inputs.first._replace(x=x), Start(x + 1, 2.0, True))
    first = select(xp, restart.any(), Start(part.inward(restart), form.p, False), first)
    inputs = inputs._replace(solver=with_options(inputs.solver, backend=backend), first=first)
    inputs = inputs._replace(columns=None if plan.given == 1 else jax.tree.map(part.inward, inputs.columns))
    problem = problem._replace(form=form, lowest=scales(form.graph, form.measure, 1, plan.project).ratios)
    (solution, single), limits = lowest_pair(inputs, plan, problem, pace.observing(part.outward))

    scale = problem.scale * limits.unit
    goal = ClippedForm.of(form, limits)
    enough = xp.fmin(solution.eigenvalue, (1 + OPEN) * rival) / scale
    one = xp.asarray(form.graph.free_nodes, int)

    def bound_after(rounds: int) -> Scalar:
        return pace.once(lower_bounds, goal, backend, solution.eigenvector, one, enough, np.asarray(rounds)).min()

    def falls_short(bound: Scalar) -> Flag:
        return xp.logical_not(bound >= (1 - OPEN) * enough)

    bound = bound_after(ROUNDS_BEFORE_BARRIER if plan.rescue else MOST_ROUNDS)
    better = 0 * x
    if plan.rescue:
        is_open = falls_short(bound) | (~solution.converged & (bound < rival / scale))
        is_open &= problem.valid & ~restart.any()
        centre = partial(pace.once, follow_barrier, goal, backend, (1 + OPEN) * rival / scale)
        better, barrier_bound = cond(xp, is_open, centre, lambda: (0 * x, 0 * bound))
        bound = xp.fmax(bound, barrier_bound)
        lower = (goal.true_quotient(better) < (1 - CLOSED) * enough) | ~solution.converged
        better = xp.where(is_open & lower & ~_was_limited(inputs, solution), better, 0.0)
        # Near p = 1 the barrier may confirm the value and yet give no bound. More rounds then close the bracket.
        unproved = solution.converged & ~better.any() & falls_short(bound)
        bound = xp.fmax(bound, cond(xp, unproved, partial(bound_after, MOST_ROUNDS), lambda: 0 * bound))
    cleaned = _without_false_wells(form, solution.eigenvector)
    solution = replace(solution, eigenvector=xp.where(solution.converged, cleaned, solution.eigenvector))
    return Bracketed(Attempt(solution._on_nodes(part.outward), single), limits, scale * bound), part.outward(better)


def _screened_bounds(form: ClippedForm, backend: Backend, labels: Array) -> NodeVector:
    """Rough ones, which spare most components a solve."""
    torsion = backend.solve(Pencil(form.graph, form.graph.weights, form.measure), form.measure)
    return lower_bounds(form, backend, unit(torsion), labels, 1 / TINY, SCREENING_ROUNDS)


def _unbounded(attempt: Attempt, limits: WeightRange) -> Bracketed:
    return Bracketed(attempt, limits, 0 * attempt.solution.eigenvalue)


def may_be_grounded(operator: AbstractOperator) -> bool:
    """False if it is known to have a null vector, so that its program needs no barrier method."""
    return not known(operator.null_space.dimension)


@singledispatch
def ground_pair(operator: AbstractOperator, inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace) -> Bracketed:
    """The lowest pair that is not null. A bound is proved only for a graph with a ground, and is otherwise 0."""
    return _unbounded(*lowest_pair(inputs, plan, problem, pace))


class _Restart(NamedTuple):
    """The `best` attempt of those `tried`, the vector `x` for the next or zero, and whether its well is `single`."""

    best: Attempt
    limits: WeightRange
    x: NodeVector
    tried: Count
    single: Flag


@ground_pair.register
def _(operator: CellOperator, inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace) -> Bracketed:
    """Solve, and solve again from the deepest well if the result may lie in another."""
    if not plan.rescue:
        return _unbounded(*lowest_pair(inputs, plan, problem, pace))
    xp = namespace(problem.form.measure)
    zeros = xp.zeros(operator.num_nodes)
    applies = problem.valid & (problem.form.p != 2) & (operator.null_space.dimension == 0)

    def solve_next(old: _Restart) -> _Restart:
        again = old.tried > 0
        first = select(xp, again, Start(old.x, inputs.p, xp.asarray(False)), inputs.first)
        found, limits = lowest_pair(inputs._replace(first=first), plan, problem, pace, first_alone=again)
        solution = found.solution
        goal = ClippedForm.of(problem.form, limits)
        backend = inputs.solver.linear_algebra
        search = partial(deepest_well, goal, backend, solution.eigenvector, solution.converged)
        wanted = applies & xp.logical_not(again) & ~_was_limited(inputs, solution)
        well = cond(xp, wanted, search, lambda: Well(zeros, xp.asarray(True)))
        if not is_safeguarded(inputs.solver):
            # Another method is being studied, so its own steps are reported wherever it found the right well.
            agrees = solution.converged & (magnitude(well.x @ solution.eigenvector) > SAME_VECTOR)
            well = well._replace(x=xp.where(agrees, 0.0, well.x))
        best = cond(xp, again, lambda: better_of(old.best, found, centred=True), lambda: found)
        return _Restart(best, limits, well.x, old.tried + 1, old.single & well.single)

    blank: Any = (None, None) if xp is np else zeros_like_result(partial(lowest_pair, inputs, plan, problem, pace))
    opening = _Restart(blank[0], blank[1], zeros, 0, xp.asarray(True))
    end = while_loop(xp, lambda state: (state.tried == 0) | state.x.any(), solve_next, opening)
    return _unbounded(end.best._replace(single=end.best.single & end.single), end.limits)


@ground_pair.register
def _(graph: GroundedGraph, inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace) -> Bracketed:
    """The components of the free nodes do not interact. Solve on each whose bound is below the best eigenvalue."""
    form = problem.form
    xp = namespace(form.measure)
    free = form.graph.free_nodes
    labels = component_labels(graph_of(form), graph_of(form).weights > 0)
    limits = weight_range(form, problem.lowest[0], problem.lowest[0])

    def screened() -> NodeVector:
        whole = ClippedForm.of(form, limits)
        return problem.scale * limits.unit * pace.once(_screened_bounds, whole, inputs.solver.linear_algebra, labels)

    def pending(state: _Search) -> Array:
        return free & xp.isinf(state.values) & (state.bounds < (1 - CLOSED) * state.values.min())

    def solve_next(old: _Search) -> _Search:
        node = xp.where(
            old.restart.any(), xp.argmax(old.restart), xp.argmin(xp.where(pending(old), old.bounds, xp.inf))
        )
        kept = labels == labels[node]
        rival = xp.where(kept, xp.inf, old.values).min()
        new, restart = _bracketed(inputs, plan, problem, pace, kept, old.restart, rival)
        value = new.attempt.solution.eigenvalue
        if old.best is not None:
            new = new._replace(attempt=with_linear_level(new.attempt, old.best.attempt))
        # A restart replaces the result that it doubts, unless it ends plainly higher.
        wins = (old.solved == 0) | (value < xp.minimum(rival, (1 + CLOSED) * old.values.min()))
        bounds = xp.where(kept, xp.fmax(old.bounds, new.lower_bound), old.bounds)
        values = xp.where(kept, xp.minimum(xp.nan_to_num(value), old.values), old.values)
        return _Search(select(xp, wins, new, old.best), bounds, values, restart, old.solved + 1)

    def unfinished(state: _Search) -> Flag:
        return pending(state).any() | state.restart.any() | (state.solved == 0)

    several = (free & (labels != labels[1])).any() & problem.valid
    zeros = xp.zeros(len(labels))
    bounds = cond(xp, several, screened, lambda: zeros)
    blank: Any = None
    if xp is not np:
        shaped = partial(_bracketed, inputs, plan._replace(rescue=False), problem, pace, free, zeros, np.inf)
        blank = zeros_like_result(shaped)[0]
    end = while_loop(xp, unfinished, solve_next, _Search(blank, bounds, zeros + np.inf, zeros, 0))

    solution, single = end.best.attempt
    elsewhere = free & (labels != labels[xp.argmax(xp.abs(solution.eigenvector))])
    rivals = xp.where(xp.isinf(end.values), end.bounds, end.values)
    single = single & ~(elsewhere & (rivals <= (1 + CLOSED) * solution.eigenvalue)).any()
    bound = xp.where(problem.valid, xp.where(free, end.bounds, xp.inf).min(), xp.nan)
    return Bracketed(Attempt(solution, single), end.best.limits, bound)
