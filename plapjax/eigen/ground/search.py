"""The ground state. A graph gets a lower bound, and the driver runs on each component that could hold it."""

from dataclasses import replace
from functools import partial

import numpy as np
from jaxtyping import Bool

from plapjax._arrays import TINY, Array, Count, Flag, NodeVector, Scalar, magnitude, namespace, scatter_add, unit
from plapjax._loops import cond, select, while_loop
from plapjax.eigen.ground.barrier import follow_barrier
from plapjax.eigen.ground.bracket import CLOSED, MOST_ROUNDS, lower_bounds
from plapjax.eigen.ground.wells import WellReview
from plapjax.eigen.lowest import Arena, Notes, Review, lowest_pair, was_limited
from plapjax.eigen.starts import Attempt
from plapjax.linalg.backend import Backend
from plapjax.methods.solver import Solver, for_graph
from plapjax.operators.base import may_be_grounded
from plapjax.problem.clipping import ClippedForm, scales
from plapjax.problem.form1 import Form1
from plapjax.problem.laplacian import apply_laplacian
from plapjax.solve.job import Inputs, Plan, Start, UnitProblem, varies
from plapjax.solve.pace import Pace
from plapjax.solve.solution import Solution

SCREENING_ROUNDS = 4
ROUNDS_BEFORE_BARRIER = 40  # about as many as the barrier takes steps
VALLEY = 1e-4  # of the largest entry: lower entries part the nodes into islands
FAINT = 1e-10  # of the sum of mu x^p
UNBALANCED = 1e-3  # of an island's load
OPEN = 5e-6  # the relative width of a bracket from which the barrier is tried


def _without_false_wells(form: Form1, x: NodeVector) -> NodeVector:
    """|x|, less the islands that are too faint for the solver to see, as rounding leaves in a nearly resonant well.

    Beyond a shallower valley than the least, an island goes only if its own equations show that it stands too high.
    """
    xp = namespace(x)
    size = magnitude(x)
    masses = form.measure * size**form.p
    excess = size * apply_laplacian(form.graph, form.p, size) / form.quotient(size) - masses

    def flooded(state: tuple[NodeVector, Scalar]) -> tuple[NodeVector, Scalar]:
        kept, level = state
        high = kept > level * size.max()
        labels = form.graph.component_labels(high, form.graph.edge_mask)
        mass = scatter_add(labels, masses, len(x))
        too_high = (level == VALLEY) | (scatter_add(labels, excess, len(x)) > UNBALANCED * mass)
        return xp.where(high & ((mass < FAINT * masses.sum()) & too_high)[labels], 0.0, kept), 2 * level

    highest = xp.maximum(FAINT ** (1 / form.p), VALLEY)
    first: tuple[NodeVector, Scalar] = size, VALLEY
    return unit(while_loop(xp, lambda state: state[1] <= highest, flooded, first)[0])


def _screened_bounds(form: ClippedForm, backend: Backend, labels: Array) -> NodeVector:
    """Rough ones, which spare most components a solve."""
    torsion = backend.solve(form.linear, form.measure)
    return lower_bounds(form, backend, unit(torsion), labels, 1 / TINY, SCREENING_ROUNDS)


class BracketReview(Review):
    """The components of the free nodes do not interact. It asks for each whose bound is below the best eigenvalue.

    Where a bracket stays open, it asks for the same component again, from the barrier method's vector.
    """

    asks_for_more = True

    def __init__(self, solver: Solver, problem: UnitProblem, plan: Plan, pace: Pace) -> None:
        super().__init__(solver, problem)
        self._problem = problem
        self._plan = plan
        self._pace = pace
        graph = problem.form.graph
        self._free = graph.free_nodes
        self._labels = graph.component_labels(self._free, graph.weights > 0)

    def _component_of(self, node: Count) -> Bool[Array, " nodes"]:
        return self._labels == self._labels[node]

    def _most_promising(self, bounds: NodeVector, pending: Array) -> Bool[Array, " nodes"]:
        xp = namespace(bounds)
        return self._component_of(xp.argmin(xp.where(pending, xp.nan_to_num(bounds), xp.inf)))

    def opening(self) -> Notes:
        whole = self.whole
        notes = super().opening()
        xp = namespace(notes.restart)
        several = (self._free & ~self._component_of(xp.argmax(self._free))).any() & whole.valid
        screen = partial(self._pace.once, _screened_bounds, whole.goal, whole.solver.linear_algebra, self._labels)
        bounds = cond(xp, several, lambda: whole.scale * screen(), lambda: notes.restart)
        return notes._replace(
            part=self._most_promising(bounds, self._free), bounds=bounds, values=notes.restart + np.inf
        )

    def arena(self, notes: Notes) -> Arena:
        form = self._problem.form.holding(~notes.part)
        problem = self._problem._replace(
            form=form, lowest=scales(form.graph, form.measure, 1, self._plan.project).ratios
        )
        return Arena.of(for_graph(self.whole.solver, form.graph), problem)

    def start(self, notes: Notes, arena: Arena, listed: Start) -> Start:
        xp = namespace(listed.x)
        x = arena.goal.graph.on_nodes(listed.x)
        start = select(xp, varies(arena.goal.graph, x), listed, Start(x + 1, 2.0, True))
        return select(xp, notes.restart.any(), Start(notes.restart, arena.goal.p, False), start)

    def _bracketed(
        self, arena: Arena, solution: Solution, rival: Scalar, may_restart: Flag
    ) -> tuple[Scalar, NodeVector]:
        """The bound, and zero or a vector to restart from. A bound above the `rival` of another component is enough."""
        solver, goal, _, scale, valid = arena
        xp = namespace(goal.measure)
        backend = solver.linear_algebra
        x = solution.eigenvector
        enough = xp.fmin(solution.eigenvalue, (1 + OPEN) * rival) / scale
        one = xp.asarray(goal.graph.free_nodes, int)

        def bound_after(rounds: int) -> Scalar:
            return self._pace.once(lower_bounds, goal, backend, x, one, enough, np.asarray(rounds)).min()

        def falls_short(bound: Scalar) -> Flag:
            return xp.logical_not(bound >= (1 - OPEN) * enough)

        if not self._plan.rescue:
            return scale * bound_after(MOST_ROUNDS), xp.zeros_like(x)
        bound = bound_after(ROUNDS_BEFORE_BARRIER)
        is_open = (falls_short(bound) | (~solution.converged & (bound < rival / scale))) & valid & may_restart
        centre = partial(self._pace.once, follow_barrier, goal, backend, (1 + OPEN) * rival / scale)
        better, barrier_bound = cond(xp, is_open, centre, lambda: (0 * x, 0 * bound))
        bound = xp.fmax(bound, barrier_bound)
        lower = (goal.true_quotient(better) < (1 - CLOSED) * enough) | ~solution.converged
        better = xp.where(is_open & lower & ~was_limited(solver, solution), better, 0.0)
        # Near p = 1 the barrier may confirm the value and yet give no bound. More rounds then close the bracket.
        unproved = solution.converged & ~better.any() & falls_short(bound)
        return scale * xp.fmax(bound, cond(xp, unproved, partial(bound_after, MOST_ROUNDS), lambda: 0 * bound)), better

    def after(self, notes: Notes, arena: Arena, earlier: Attempt, latest: Attempt) -> tuple[Attempt, Notes]:
        xp = namespace(notes.restart)
        solution = latest.solution
        value = solution.eigenvalue
        rival = xp.where(notes.part, xp.inf, notes.values).min()
        bound, restart = self._bracketed(arena, solution, rival, ~notes.restart.any())
        cleaned = xp.where(
            solution.converged, _without_false_wells(arena.goal, solution.eigenvector), solution.eigenvector
        )
        latest = latest._replace(solution=replace(solution, eigenvector=cleaned))
        # A restart replaces the result that it doubts, unless it ends plainly higher.
        wins = ~notes.due | (value < xp.minimum(rival, (1 + CLOSED) * notes.values.min()))
        bounds = xp.where(notes.part, xp.fmax(notes.bounds, bound), notes.bounds)
        values = xp.where(notes.part, xp.minimum(xp.nan_to_num(value), notes.values), notes.values)
        pending = self._free & xp.isinf(values) & (bounds < (1 - CLOSED) * values.min())
        part = xp.where(restart.any(), notes.part, self._most_promising(bounds, pending))
        due = pending.any() | restart.any()
        return select(xp, wins, latest, earlier), Notes(due, restart, notes.single, part, bounds, values)

    def concluded(self, best: Attempt, notes: Notes) -> tuple[Attempt, Scalar]:
        xp = namespace(notes.restart)
        elsewhere = self._free & ~self._component_of(xp.argmax(magnitude(best.solution.eigenvector)))
        rivals = xp.where(xp.isinf(notes.values), notes.bounds, notes.values)
        tied = (elsewhere & (rivals <= (1 + CLOSED) * best.solution.eigenvalue)).any()
        bound = xp.where(self.whole.valid, xp.where(self._free, notes.bounds, xp.inf).min(), xp.nan)
        return best._replace(single=best.single & ~tied), bound


def ground_pair(inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace) -> tuple[Attempt, Scalar]:
    """The lowest pair that is not null. A bound is proved only for a graph with held nodes, and is otherwise 0."""
    operator = inputs.graph
    review: Review
    if operator.ordinary_graph is not None and may_be_grounded(operator):
        review = BracketReview(inputs.solver, problem, plan, pace)
    else:
        review = (WellReview if plan.rescue else Review)(inputs.solver, problem)
    return lowest_pair(inputs, plan, review, pace)
