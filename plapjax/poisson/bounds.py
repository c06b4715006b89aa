"""Proved bounds on the error of each node, and on the excess energy, from a flow that nearly balances the load.

On each edge the flow and the difference miss the curve `f = w Phi_p(t)` by a little. Blame either the difference, as
if the edge held a battery, or the flow, as if current leaked at its ends. A monotone network amplifies neither:
a battery moves no node by more than its voltage, and a leak changes no flow by more than its current. So a node's error
is at most the sum of the voltages, plus the change in the differences along any path from it to a held one.
"""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import EPS, EdgeVector, NodeVector, Scalar, magnitude, namespace
from plapjax.linalg.backend import Backend
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.operators.components import Components, held_maxima
from plapjax.operators.graph import Graph
from plapjax.operators.paths import distances
from plapjax.poisson.scaling import LIGHTEST, WorkingSource
from plapjax.problem.scalar import phi
from plapjax.problem.source import SourceProblem

# The conductance, in largest flows per unit of x, below which the flow is blamed. Any choice gives a true bound.
LEAKY = 1e-5


class NodeErrors(NamedTuple):
    errors: NodeVector
    flow: EdgeVector


def _difference_of(flow: EdgeVector, weights: EdgeVector, p: Scalar) -> EdgeVector:
    """The difference that drives this flow."""
    xp = namespace(flow)
    return phi(flow / xp.where(weights > 0, weights, np.inf), p / (p - 1))


def _leaks(form: SourceProblem, flow: EdgeVector) -> NodeVector:
    """The imbalance at each node, with what rounding could have hidden."""
    graph = form.graph
    rounding = EPS * (magnitude(form.load) + graph.incident_sum(magnitude(graph.sizes(flow))))
    return graph.on_nodes(magnitude(form.load - graph.divergence(flow)) + rounding)


def proved_errors(graph: Graph, form: WorkingSource, parts: Components, backend: Backend, x: NodeVector) -> NodeErrors:
    """Under the true weights. It bounds the error one Newton step from x, where the misses are far smaller."""
    xp = namespace(x)
    weights = form.true_weights
    state = form.imbalance(x)
    jacobians = form.jacobians(x)
    step = backend.near(jacobians).solve(jacobians, state.residual)
    step = xp.where(xp.isfinite(step.sum()), step, 0.0)
    across = form.across(x) + graph.differences(step)
    flow = state.flow + jacobians.conductance * graph.differences(step)

    driven = weights * phi(across, form.p)
    voltages = magnitude(across - _difference_of(flow, weights, form.p))
    largest = parts.max_of_edges(magnitude(flow))[parts.of_edges]
    leaky = (magnitude(driven - flow) < LEAKY * largest * voltages) | (weights < LIGHTEST / LEAKY)
    flow = xp.where(leaky, driven, flow)
    voltage = parts.sum_of_edges(xp.where(leaky, 0.0, voltages))
    leak = parts.sum_of_nodes(_leaks(form, flow))[parts.of_edges]

    lower, middle, upper = (_difference_of(flow + sign * leak, weights, form.p) for sign in (-1, 0, 1))
    slack = xp.maximum(upper - middle, middle - lower)
    slack = xp.where((weights > 0) & (slack >= 0), slack, np.inf)
    errors = magnitude(step) + voltage[parts.of_nodes] + distances(graph, slack)
    return NodeErrors(xp.where(errors >= 0, errors, np.inf), flow)


def within_maximum_principle(
    form: SourceProblem, values: NodeVector, parts: Components, x: NodeVector, errors: NodeVector
) -> tuple[NodeVector, NodeVector]:
    """Without a positive load no node lies above the held values, and without a negative one none lies below."""
    xp = namespace(x)
    graph = form.graph

    def highest(sign: float) -> NodeVector:
        held = held_maxima(graph, parts, sign * values, graph.weights > 0)
        return xp.where(parts.max_of_nodes(sign * form.load) > 0, np.inf, held)[parts.of_nodes]

    lower = -highest(-1.0)
    upper = highest(1.0)
    return graph.on_nodes(xp.clip(x, lower, upper)), graph.on_nodes(xp.minimum(errors, upper - lower))


def young_slack(operator: AbstractOperator, p: Scalar, across: Slopes, flow: Slopes) -> EdgeVector:
    """For each edge, its share of the duality gap, with what rounding could have hidden."""
    weights = operator.weights
    sizes = operator.sizes(across)
    current = operator.sizes(flow)
    primal = weights * magnitude(sizes) ** p / p
    dual = current * _difference_of(current, weights, p) * (p - 1) / p
    # Raising a rounded quotient to the power q multiplies its error by q.
    return primal + dual - operator.along(across, flow) * sizes + 16 * EPS * (primal + dual * p / (p - 1))


def excess_energy(form: SourceProblem, x: NodeVector, flow: EdgeVector, errors: NodeVector) -> Scalar:
    """Young's slack, and the most that the flow's imbalance can gain between x and the solution."""
    xp = namespace(x)
    leaks = _leaks(form, flow)
    excess = young_slack(form.graph, form.p, form.across(x), flow).sum()
    excess += leaks @ xp.where(leaks > 0, errors, 0.0) + 16 * EPS * magnitude(form.load) @ magnitude(x)
    return xp.where(excess >= 0, excess, np.inf)
