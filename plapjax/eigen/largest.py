"""The largest eigenpair, by a nonlinear power iteration."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Count, Scalar, magnitude, namespace, unit_rows
from plapjax._loops import while_loop
from plapjax.eigen.relaxation import Rows, quotients
from plapjax.eigen.starts import node_noise
from plapjax.problem.clipping import WeightRange
from plapjax.problem.form1 import Form1
from plapjax.problem.iterate import duality_gap
from plapjax.problem.laplacian import exact_flow
from plapjax.problem.scalar import phi
from plapjax.solve.job import Inputs, Outcome, Plan, UnitProblem
from plapjax.solve.pace import Pace
from plapjax.solve.solution import History, Solution, Status
from plapjax.solve.state import HistoryRows

ROUNDS = 4
ROUND_STEPS = 30
REDRAWN = 0.4  # the share of a vector's entries
FINALISTS = 32
SCREENING_STEPS = 200
ROUGH_TOL = 1e-6
MOST_STEPS = 20_000  # on a path of 1,000 nodes, whose largest eigenvalues crowd together, it takes some thousands
TOL = 1e-11
SETTLED_TOL = 1e-7  # where rounding stops it short of `TOL`
JITTER = 1e-3  # of noise in the start at one node, which would otherwise keep the graph's symmetries


class _Ascent(NamedTuple):
    """For each row, `error` is the length of the last step without its momentum, which has a `streak` of steps."""

    rows: Rows
    last: Rows
    error: Float[Array, " candidates"]
    streak: Float[Array, " candidates"]
    steps: Count = 0


class _Round(NamedTuple):
    """The `rows` to ascend from next, and the `best` so far."""

    rows: Rows
    best: Rows
    done: Count


def _images(form: Form1, rows: Rows) -> Rows:
    """`Phi_q(Delta_p x / mu)`, whose quotient is at least that of x."""
    xp = namespace(rows)
    operator = form.graph
    slopes = operator.differences(rows)
    sizes = xp.maximum(magnitude(operator.sizes(slopes)), TINY)
    forces = operator.divergence(operator.scaled(slopes, operator.weights * sizes ** (form.p - 2)))
    loads = operator.on_nodes(forces / xp.maximum(form.measure, TINY))
    return unit_rows(phi(loads / magnitude(loads).max(axis=1, keepdims=True), form.p / (form.p - 1)))


def _ascend(form: Form1, rows: Rows, most: Count, tol: float = TOL) -> _Ascent:
    """With Nesterov's momentum, which starts anew whenever the step turns against it."""
    xp = namespace(rows)

    def step(old: _Ascent) -> _Ascent:
        ahead = unit_rows(old.rows + (old.streak / (old.streak + 3))[:, None] * (old.rows - old.last))
        rows = _images(form, ahead)
        streak = xp.where(((rows - ahead) * (rows - old.rows)).sum(axis=1) > 0, old.streak + 1, 0.0)
        return _Ascent(rows, old.rows, xp.linalg.norm(rows - ahead, axis=1), streak, old.steps + 1)

    first = _Ascent(rows, rows, xp.full(len(rows), np.inf), xp.zeros(len(rows)))
    return while_loop(xp, lambda state: (state.error > tol).any() & (state.steps < most), step, first)


def _highest(form: Form1, rows: Rows, count: int) -> Rows:
    """Of those with equal quotients, to rounding, the earlier come first."""
    xp = namespace(rows)
    values = xp.nan_to_num(quotients(form, rows))
    return rows[xp.argsort(-values * (1 - 1e-12 * np.arange(len(rows))), stable=True)[:count]]


def _best_start(form: Form1, count: int) -> Rows:
    """From the steepest single node, the largest linear mode and random vectors, in rounds of short ascents.

    At high p the maxima differ by the signs of a few nodes. So each round after the first redraws some entries of the
    best vectors.
    """
    xp = namespace(form.measure)
    operator = form.graph
    steepness = operator.on_nodes(operator.diagonal(operator.weights) / xp.maximum(form.measure, TINY))
    indices = xp.arange(count)[:, None]
    noise = operator.on_nodes(node_noise(form, indices))
    peak = (xp.arange(operator.num_nodes) == xp.argmax(steepness)) + JITTER * noise[:1]
    if count == 1:
        return peak
    linear = _ascend(form.at(2.0), noise[:1], MOST_STEPS // 10).rows
    kept = min(count, FINALISTS)

    def next_round(old: _Round) -> _Round:
        ascended = _ascend(form, old.rows, ROUND_STEPS, ROUGH_TOL).rows
        best = _highest(form, xp.concatenate([old.best, ascended]), kept)
        draws = node_noise(form, indices + count * (2 * old.done + 1))
        fresh = operator.on_nodes(node_noise(form, indices + count * (2 * old.done + 2)))
        parents = best[np.arange(count) % kept]
        redrawn = fresh * magnitude(parents).max(axis=1, keepdims=True)
        return _Round(xp.where(draws < 2 * REDRAWN - 1, redrawn, parents), best, old.done + 1)

    rows = xp.concatenate([peak, linear, noise[2:]])
    best = while_loop(xp, lambda state: state.done < ROUNDS, next_round, _Round(rows, rows[:kept], 0)).best
    return _highest(form, _ascend(form, best, SCREENING_STEPS, ROUGH_TOL).rows, 1)


def _largest(problem: UnitProblem, starts: int, gap_tol: Scalar) -> Solution:
    form = problem.form
    operator = form.graph
    xp = namespace(form.measure)
    end = _ascend(form, _best_start(form, starts), MOST_STEPS)
    valid = problem.valid & ~operator.massless(form.measure).any()  # otherwise Q_p has no maximum
    x = xp.where(valid, end.rows[0], np.nan)
    error = end.error[0]
    value = problem.scale * form.quotient(x)
    flow = exact_flow(operator, form.p, operator.differences(x))
    gap = duality_gap(operator, operator.weights, form.measure, form.p, x, flow).total
    status = xp.where((error <= SETTLED_TOL) & (gap <= gap_tol), int(Status.CONVERGED), int(Status.MAX_STEPS))
    status = xp.where(xp.isfinite(value), status, int(Status.NONFINITE))
    status = xp.where(valid, status, int(Status.INVALID))
    row = {"step": end.steps, "p": form.p, "step_error": error, "error": error, "gap": gap, "delta": np.nan}
    table = HistoryRows.empty(x, 1).extended(form, x, eigenvalue=value, **row).rows
    history = History(table, xp.reshape(form.p, 1), x[None])
    return Solution(value, x, status, xp.asarray(end.steps), xp.asarray(gap), history, xp.asarray(False))


def solve_largest(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    solution = pace.once(_largest, UnitProblem.of(inputs, plan), plan.starts, inputs.solver.gap_tol)
    return Outcome.of_one(solution, np.asarray(True), WeightRange(1.0, 0.0))
