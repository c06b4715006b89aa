"""Solve, hold the nodes whose error is small, and solve again for the rest, in their own units.

The driver's stopping test is a sum over the graph, so it is blind to a region that has almost none of the energy. Once
the other nodes are held, that region has all of it. Ordinary problems need one pass.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, Count, Flag, NodeVector, Scalar, magnitude, namespace, set_at
from plapjax._loops import while_loop
from plapjax.methods.solver import Solver, for_graph
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.operators.components import levelled
from plapjax.poisson.bounds import excess_energy, proved_errors, within_maximum_principle, young_slack
from plapjax.poisson.data import SourceData
from plapjax.poisson.estimates import estimated_errors
from plapjax.poisson.scaling import linear_start
from plapjax.problem.source import SourceProblem
from plapjax.solve.driver import advance
from plapjax.solve.pace import Pace
from plapjax.solve.solution import Status, node_tolerance
from plapjax.solve.state import begin
from plapjax.solve.stopping import RUNNING

HELD_ERROR = 1e-2  # of the tolerance: what a pass may add to the error of the nodes that later ones depend on
CONSTANT = 1e-6  # of its size: the range that stands in for that of a solution which is constant within its errors


class Passes(NamedTuple):
    """`errors` bounds that of x, and the nodes in `doubt` are left for the next pass. `status` is the first pass's."""

    x: NodeVector
    errors: NodeVector
    flow: Slopes
    doubt: Bool[Array, " nodes"]
    status: Count
    steps: Count = 0
    going: Flag = True


def _tolerance(whole: SourceProblem, data: SourceData, x: NodeVector, errors: NodeVector) -> Scalar:
    """The error that a node may have, from a lower bound on the solution's range."""
    xp = namespace(x)
    free = whole.graph.free_nodes & xp.isfinite(errors)
    solution = x + data.values
    highest = xp.where(free | data.on_boundary, solution - errors, -np.inf).max()
    lowest = xp.where(free | data.on_boundary, solution + errors, np.inf).min()
    size = xp.where(free, magnitude(x) - errors, 0.0).max()
    return node_tolerance(whole.p) * xp.where(highest > lowest, highest - lowest, CONSTANT * size)


def _without_idle_edges(operator: AbstractOperator, pace: Pace) -> tuple[AbstractOperator, Array | slice]:
    """With the cells that are left. A later pass then costs what its nodes do."""
    graph = operator.ordinary_graph
    if graph is None or not pace.on_host or graph.weights.all():
        return operator, slice(None)
    edges = np.flatnonzero(graph.weights)
    return graph.rebuilt(graph.tails[edges], graph.heads[edges], graph.weights[edges], np.asarray), edges


def _one_pass(solver: Solver, whole: SourceProblem, data: SourceData, pace: Pace, old: Passes) -> Passes:
    """Solve for the nodes in doubt, and hold those that come out accurate."""
    xp = namespace(old.x)
    settled = xp.where(old.doubt, 0.0, old.x)
    values = data.values + settled
    form = whole.holding(~old.doubt)
    operator, cells = _without_idle_edges(form.graph, pace)
    alive = operator.weights > 0
    offset = xp.where(alive, operator.differences(values), 0.0)
    form = replace(form, graph=operator, load=operator.on_nodes(whole.load), offset=offset)
    solver = for_graph(solver, operator)
    backend = solver.linear_algebra

    scaling, start = linear_start(form, values, backend)
    parts = scaling.parts
    goal = scaling.scaled(form)
    state = begin(solver, goal, start, 2.0, False, pace.initial_state(solver, goal, start), record=False, cold=True)
    end = pace.to_end(advance, solver, goal, state)
    reached = xp.nan_to_num(end.reached, posinf=0.0, neginf=0.0)
    x = scaling.outward(reached)

    graph = goal.graph.ordinary_graph
    if graph is None:
        step = HELD_ERROR * _tolerance(whole, data, settled + x, 0 * x) / scaling.divisor[parts.of_edges]
        errors, flow = estimated_errors(goal, backend, reached, step)
        unit = scaling.unit[parts.of_nodes]
        errors = xp.where(unit > 0, unit * errors, 0.0)
    else:
        errors, flow = proved_errors(graph, goal, parts, backend, reached)
        # The true weights of the capped edges would magnify any difference across them.
        level = levelled(graph, x, values, goal.true_weights > graph.weights)
        errors = scaling.divisor[parts.of_nodes] * errors + magnitude(level - x)
        x, errors = within_maximum_principle(form, values, parts, level, errors)
    # By the comparison principle, the errors of the held nodes reach the free ones unamplified.
    inherited = parts.max_of_edges(alive * operator.cell_max(xp.where(old.doubt, 0.0, old.errors)))
    total = operator.on_nodes(errors + inherited[parts.of_nodes])
    all_errors = xp.where(old.doubt, total, old.errors)
    tolerance = _tolerance(whole, data, settled + x, all_errors)
    finished = (parts.max_of_nodes(total) <= tolerance)[parts.of_nodes]
    holds = finished | ((errors <= HELD_ERROR * tolerance) & (total <= tolerance))

    # A component that was small in the units of this pass can matter to the true energy. It then gets another.
    flow = scaling.true_flow(flow, whole.p)
    slack = parts.sum_of_edges(young_slack(operator, whole.p, form.across(x), flow))
    sharp = holds & (slack <= solver.gap_tol * whole.work(settled + x) / 2)[parts.of_nodes]
    doubt = old.doubt & ~xp.where((sharp & old.doubt).any(), sharp, holds)
    status = xp.where(old.status == RUNNING, end.status, old.status)
    going = (status != int(Status.MAX_STEPS)) & doubt.any() & (doubt != old.doubt).any()
    all_flow = set_at(old.flow, (..., cells), xp.where(alive, flow, old.flow[..., cells]))
    return Passes(settled + x, all_errors, all_flow, doubt, status, old.steps + end.steps, going)


def solve_in_passes(
    solver: Solver, form: SourceProblem, data: SourceData, valid: Flag, pace: Pace
) -> tuple[Passes, Scalar]:
    """Their end, and its excess energy."""
    xp = namespace(form.load)
    free = xp.asarray(form.graph.free_nodes)
    unknown = xp.where(free, np.inf, 0.0)
    status = xp.where(valid, RUNNING, int(Status.INVALID))
    first = Passes(
        form.graph.on_nodes(xp.where(valid, 0 * form.load, np.nan)), unknown, 0 * form.offset, free, status, 0, valid
    )
    end = while_loop(xp, lambda state: state.going, partial(_one_pass, solver, form, data, pace), first)
    excess = excess_energy(form, end.x, end.flow, end.errors)
    # Where the first pass stalled among weak ties, the later ones may have proved all that the caller asked for.
    proved = valid & (excess <= solver.gap_tol * form.work(end.x)) & (solver.tol is None)
    proved &= end.status != int(Status.MAX_STEPS)
    status = xp.where(proved, int(Status.CONVERGED), end.status)
    status = xp.where(end.doubt.any() & (status == int(Status.CONVERGED)), int(Status.UNCERTIFIED), status)
    status = xp.where(valid & ~xp.isfinite(end.x).all(), int(Status.NONFINITE), status)
    return end._replace(status=status), excess
