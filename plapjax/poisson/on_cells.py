"""A source problem on any operator. With no maximum principle, the error at a node is estimated, not proved.

The estimate is Newton's step for the unregularized equation. It counts only at the nodes where the same linear solve
recovers a known vector, which it does not where they are held by too little stiffness.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import TINY, Array, NodeVector, Scalar, cond, magnitude, namespace, without_tangents
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.linalg.nullity import undeclared_null
from plapjax.methods.solver import Solver
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.operators.cells import CellOperator
from plapjax.poisson.bounds import NodeErrors
from plapjax.poisson.data import WIDE_SPREAD, SourceData, guarded, solved_for_tangent, source_problem
from plapjax.poisson.passes import CONSTANT, HELD_ERROR, Passes, run_driver
from plapjax.poisson.scaling import LIGHTEST, START_ACCURACY, WorkingSource
from plapjax.poisson.tangents import TIED
from plapjax.problem.form1 import Pencil
from plapjax.problem.laplacian import exact_flow
from plapjax.problem.source import SourceProblem
from plapjax.solve.job import Posed
from plapjax.solve.pace import Pace
from plapjax.solve.setup import with_options
from plapjax.solve.solution import node_tolerance

RECOVERED = 1e-2  # the error up to which a solve has recovered a vector of about 1 at a node
ESTIMATE_ACCURACY = 1e-8
FLAT = 1e-14  # of the slopes that the held values alone make, which is rounding


def _scaled(form: SourceProblem, unit: Scalar, weight: Scalar) -> WorkingSource:
    """With x in multiples of `unit`. No weight is above its tie of 1, so none is capped."""
    root = unit ** ((form.p - 1) / 2)
    weights = form.graph.weights / weight
    load = form.load / root / weight / root
    tie = np.ones(())
    scaled = WorkingSource(form.graph, form.measure, form.p, form.a, load, form.offset / unit, weights, tie, form.p)
    return scaled.at(form.p)


def _steepest(operator: AbstractOperator, slopes: Slopes) -> Scalar:
    return ((operator.weights > 0) * magnitude(operator.sizes(slopes))).max()


def _linear_start(form: SourceProblem, backend: Backend) -> tuple[NodeVector, Scalar, NodeVector]:
    """The response to the held values at p = 2, the steepest slope at p, and in that unit the response to the load."""
    xp = namespace(form.load)
    weight = form.graph.weights.max()
    scaled = _scaled(form, 1.0, weight)
    operator = scaled.at(2.0).graph
    pencil = Pencil(operator, operator.weights, form.measure)
    backend = backend.near(pencil)
    base = 0 * form.load
    for _ in range(2):  # the second solve leaves only rounding, so that a flat solution is known to be one
        base = base + backend.solve(
            pencil, -operator.divergence(operator.weights * form.across(base)), ESTIMATE_ACCURACY
        )
    largest = xp.maximum(magnitude(scaled.load).max(), TINY)
    from_load = backend.solve(pencil, scaled.load / largest, START_ACCURACY)
    flow = operator.weights * operator.differences(from_load)
    pressure = largest * _steepest(operator, flow / xp.maximum(scaled.graph.weights, TINY))
    unit = xp.maximum(pressure ** (1 / (form.p - 1)), _steepest(operator, form.across(base)))
    unit = xp.where(unit > 0, unit, 1.0)
    return base, unit, xp.nan_to_num(from_load * largest / unit ** (form.p - 1))


def _seen(
    form: WorkingSource, backend: Backend, x: NodeVector, jacobians: Pencil, step: Scalar
) -> Bool[Array, " nodes"]:
    """The nodes at which a solve with the Jacobian shows an error of this `step`."""
    xp = namespace(x)
    operator = form.graph
    across = form.across(x)
    regularized = form.pencil(x).conductance
    sizes = magnitude(operator.sizes(across)) + step * operator.slope_scale
    true = xp.where(
        form.p > 2, form.true_weights * sizes ** (form.p - 2), regularized * (form.true_weights >= LIGHTEST)
    )
    share = xp.minimum(true / xp.maximum(regularized, TINY), 1.0)
    weakest = xp.where(operator.weights > 0, share * regularized, np.inf).min()

    def probe() -> Array:
        known = operator.on_nodes(1 + seeded_noise(1, len(x))[0] / 4)
        load = jacobians._replace(conductance=share * jacobians.conductance).apply(known)
        return magnitude(backend.solve(jacobians, load) - known) < RECOVERED

    return cond(xp, weakest < WIDE_SPREAD * regularized.max(), probe, lambda: xp.ones(len(x), bool))


def _estimated_errors(form: WorkingSource, backend: Backend, x: NodeVector, step: Scalar) -> NodeErrors:
    xp = namespace(x)
    operator = form.graph
    state = form.imbalance(x)
    jacobians, flow_of = form.linearized(x, state.pencil, None, across=state.across)
    backend = backend.near(jacobians)
    # Below p = 2, float64 cannot hold the slopes of tied cells, whose regularized flow is the better guess.
    exact = exact_flow(operator.reweighted(form.true_weights), form.p, form.across(x))
    light = form.true_weights < operator.weights
    flow = xp.where((form.p > 2) | light, exact, state.flow)
    newton = backend.solve(jacobians, form.load - operator.divergence(flow), ESTIMATE_ACCURACY)
    # Toward a tie, Newton's step goes only 1 / (p - 1) of the way.
    errors = 2 * xp.maximum(form.p - 1, 1.0) * magnitude(newton)
    errors = xp.where(_seen(form, backend, x, jacobians, step) & (errors >= 0), errors, np.inf)
    balanced = flow + flow_of(operator.differences(newton))
    is_soft = magnitude(operator.sizes(form.across(x))) * form.sharpness(x, form.across(x)) < TIED
    return NodeErrors(errors, xp.where(light | (is_soft & (form.p > 2)), exact, balanced))


class CellSource(SourceData):
    """`values` are those of the held nodes, and 0 elsewhere."""

    values: NodeVector

    def on_nodes(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, load=change(self.load), values=change(self.values))

    def on_edges(self, change: Callable[[Array], Array]) -> Self:
        return self

    def offset(self, operator: AbstractOperator) -> Slopes:
        return operator.differences(self.values) * (without_tangents(operator.weights) > 0)

    def _tolerance(self, whole: SourceProblem, x: NodeVector) -> Scalar:
        solution = x + self.values
        extent = solution.max() - solution.min()
        return node_tolerance(whole.p) * namespace(x).maximum(extent, CONSTANT * magnitude(solution).max())

    def one_pass(self, solver: Solver, whole: SourceProblem, pace: Pace, old: Passes) -> Passes:
        """It solves for the change in x, so that a large common part costs no digits."""
        xp = namespace(old.x)
        operator = cast(CellOperator, whole.graph).holding(~old.doubt)
        alive = operator.weights > 0
        backend = solver.linear_algebra.for_graph(operator)
        form = replace(whole, graph=operator, load=operator.on_nodes(whole.load), offset=alive * whole.across(old.x))
        base, unit, start = _linear_start(form, backend)
        weight = operator.weights.max()
        # Held values that can be met with no slope at all, as at a dead end, leave only rounding.
        slopes = alive * form.across(base)
        slopes *= _steepest(operator, slopes) > FLAT * _steepest(operator, form.offset)
        goal = _scaled(replace(form, offset=slopes), unit, weight)
        reached, end = run_driver(with_options(solver, backend=backend), goal, start, pace)

        x = old.x + base + unit * reached
        tolerance = self._tolerance(whole, x)
        errors, flow = _estimated_errors(goal, backend, reached, HELD_ERROR * tolerance / unit)
        errors = xp.where(old.doubt, unit * errors, old.errors)
        finished = (errors <= tolerance).all()
        doubt = old.doubt & ~(finished | (errors <= HELD_ERROR * tolerance))
        root = unit ** ((whole.p - 1) / 2)
        return old.followed_by(end, x, errors, xp.where(alive, flow * root * weight * root, old.flow), doubt)

    def vector_tangent(self, backend: Backend, posed: Posed, change: Posed, x: NodeVector) -> NodeVector:
        """It is NaN in the data beside tied cells, and wherever the weights are too far apart for one solve."""
        whole = source_problem(posed)
        fixed = jax.tree.map(without_tangents, whole)
        operator = fixed.graph
        unit = _steepest(operator, fixed.across(without_tangents(x)))
        unit = jnp.where(unit > 0, unit, 1.0)
        weight = operator.weights.max()

        def at(problem: SourceProblem) -> WorkingSource:
            """With x as the origin. Its residual is zero, so its own scale may change with p."""
            return _scaled(replace(problem, offset=problem.across(x)), unit, weight)

        origin = jnp.zeros_like(x)
        goal = at(whole)
        slopes = without_tangents(goal.offset)
        tied = (operator.weights > 0) & (jnp.abs(operator.sizes(slopes)) < TIED / fixed.a) & (fixed.p != 2)
        values_dot = guarded(change.data.values, operator.incident_sum(1.0 * tied) > 0)
        # Above p = 2 a load moves the nodes that only ties hold by its root.
        stiff = cast(CellOperator, operator.reweighted(operator.weights * ~tied))
        nothing = jnp.zeros(len(x), bool)
        loose = cond(jnp, tied.any() & (fixed.p > 2), lambda: undeclared_null(stiff, backend), lambda: nothing)
        change = change._replace(data=replace(change.data, values=values_dot, load=guarded(change.data.load, loose)))

        def residual(moving: Posed) -> NodeVector:
            return at(source_problem(posed.moved(moving))).imbalance(origin).residual

        force = jax.jvp(residual, (posed.moving,), (change,))[1]
        too_light = ((operator.weights > 0) & (operator.weights < WIDE_SPREAD**2 * weight)).any()
        return guarded(unit * solved_for_tangent(backend, goal.jacobians(origin), force), too_light)
