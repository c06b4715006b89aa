"""The largest eigenpair, by a nonlinear power iteration."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import (
    TINY,
    Count,
    NodeVector,
    Scalar,
    magnitude,
    namespace,
    select,
    unit,
    while_loop,
)
from plapjax.errors import check_integer
from plapjax.graphs.cells import OperandLike
from plapjax.problem.form1 import Form1
from plapjax.problem.operator import apply_laplacian, exact_flow
from plapjax.solvers.domain import eigenproblem_domain
from plapjax.solvers.job import Degenerate, Inputs, Outcome, Plan, UnitProblem, checked_inputs, checked_plan
from plapjax.solvers.node_data import Boundary
from plapjax.solvers.paths.history import HistoryRows
from plapjax.solvers.paths.pace import Pace
from plapjax.solvers.problems.clipping import WeightRange
from plapjax.solvers.problems.iterate import duality_gap
from plapjax.solvers.solution import History, Solution, Status
from plapjax.solvers.spectra.data import EigenData
from plapjax.solvers.spectra.starts import node_noise
from plapjax.solvers.transforms.runner import run

SCREENING_STEPS = 200
MOST_STEPS = 20_000  # on a path of 1,000 nodes, whose largest eigenvalues crowd together, it takes some thousands
TOL = 1e-11
SETTLED_TOL = 1e-7  # where rounding stops it short of `TOL`
JITTER = 1e-3  # of noise in the start at one node, which would otherwise keep the graph's symmetries


class _Ascent(NamedTuple):
    """`error` is the length of the last step without its momentum, which has built up for `streak` steps."""

    x: NodeVector
    last: NodeVector
    error: Scalar = np.inf
    streak: Count = 0
    steps: Count = 0


def _image(form: Form1, x: NodeVector) -> NodeVector:
    """`Phi_q(Delta_p x / mu)`, whose quotient is at least that of x."""
    xp = namespace(x)
    load = form.graph.on_nodes(apply_laplacian(form.graph, form.p, x) / xp.maximum(form.measure, TINY))
    return unit(xp.sign(load) * (magnitude(load) / magnitude(load).max()) ** (1 / (form.p - 1)))


def _ascend(form: Form1, x: NodeVector, most: Count) -> _Ascent:
    """With Nesterov's momentum, which starts anew whenever the step turns against it."""
    xp = namespace(x)

    def step(old: _Ascent) -> _Ascent:
        ahead = unit(old.x + old.streak / (old.streak + 3) * (old.x - old.last))
        x = _image(form, ahead)
        streak = xp.where((x - ahead) @ (x - old.x) > 0, old.streak + 1, 0)
        return _Ascent(x, old.x, xp.linalg.norm(x - ahead), streak, old.steps + 1)

    return while_loop(xp, lambda state: (state.error > TOL) & (state.steps < most), step, _Ascent(x, x))


class _Best(NamedTuple):
    x: NodeVector
    value: Scalar
    tried: Count


def _best_start(form: Form1, count: int) -> NodeVector:
    """Of the steepest single node, the largest linear mode, and random vectors, each after a short ascent."""
    xp = namespace(form.measure)
    operator = form.graph
    steepness = operator.on_nodes(operator.diagonal(operator.weights) / xp.maximum(form.measure, TINY))
    noise = operator.on_nodes(node_noise(form, 0))
    peak = (xp.arange(len(noise)) == xp.argmax(steepness)) + JITTER * noise
    linear = _ascend(form.at(2.0), noise, MOST_STEPS // 10 * (count > 1)).x

    def try_next(old: _Best) -> _Best:
        start = xp.where(old.tried == 1, linear, operator.on_nodes(node_noise(form, old.tried)))
        x = _ascend(form, xp.where(old.tried == 0, peak, start), SCREENING_STEPS).x
        value = form.quotient(x)
        return _Best(*select(xp, value > (1 + 1e-9) * old.value, (x, value), (old.x, old.value)), old.tried + 1)

    return while_loop(xp, lambda best: best.tried < count, try_next, _Best(peak, 0.0, 0)).x


def _largest(problem: UnitProblem, starts: int, gap_tol: Scalar) -> Solution:
    form = problem.form
    operator = form.graph
    xp = namespace(form.measure)
    end = _ascend(form, _best_start(form, starts), MOST_STEPS)
    x = xp.where(problem.valid, end.x, np.nan)
    value = problem.scale * form.quotient(x)
    flow = exact_flow(operator, form.p, operator.differences(x))
    gap = duality_gap(operator, operator.weights, form.measure, form.p, x, flow)
    status = xp.where((end.error <= SETTLED_TOL) & (gap <= gap_tol), int(Status.CONVERGED), int(Status.MAX_STEPS))
    status = xp.where(xp.isfinite(value), status, int(Status.NONFINITE))
    status = xp.where(problem.valid, status, int(Status.INVALID))
    row = {"step": end.steps, "p": form.p, "step_error": end.error, "error": end.error, "gap": gap, "delta": np.nan}
    table = HistoryRows.empty(x, 1).extended(form, x, eigenvalue=value, **row).rows
    history = History(table, xp.reshape(form.p, 1), x[None])
    return Solution(value, x, status, xp.asarray(end.steps), xp.asarray(gap), history, xp.asarray(False))


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    solution = pace.once(_largest, UnitProblem.of(inputs, plan), plan.starts, inputs.solver.gap_tol)
    return Outcome.of_one(solution, np.asarray(True), WeightRange(1.0, 0.0))


def largest_eigenpair(
    graph: OperandLike,
    p: Scalar,
    *,
    normalized: bool = False,
    measure: NodeVector | None = None,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    starts: int = 32,
    degenerate: Degenerate = "nan",
    throw: bool = False,
) -> Solution:
    """The largest eigenpair that ascents from several starts find. It is certified as critical, but not proved largest.

    It works under `jit` and `vmap`, and is differentiable as `eigenpairs` is. The history has only its last row.

    Args:
        graph, p, normalized, measure, degenerate, throw: as in `eigenpair`.
        boundary, potential: as in `ground_state`.
        starts: the first is the node of the largest degree over measure, the second is the largest eigenvector at
            p = 2, and the others are random.

    Example:
        >>> round(float(pl.largest_eigenpair(nx.krackhardt_kite_graph(), 3).eigenvalue), 4)
        12.5101
    """
    check_integer("starts", starts, 1)
    plan = checked_plan(degenerate, starts)
    domain = eigenproblem_domain(graph, normalized, measure, boundary, potential, plan.project)
    return domain.restored(run(_solve, checked_inputs(domain, EigenData(), p, None), plan, throw, False))
