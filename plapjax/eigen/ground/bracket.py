"""A proved lower bound on the lowest eigenvalue of a graph with held nodes.

With k = 1 / (p - 1), convexity gives `|a - b|^p >= alpha |a|^p - beta |b|^p` for any beta > 0 and
`alpha = beta / (1 + beta^k)^(1/k)`. Choose a direction and a beta for each edge, and sum: the least coefficient of
`|x_i|^p`, over its measure, is below every quotient. It is sharp if `w beta` is the ground state's flow over
`Phi_p(x)` at the lower end. Whatever the solver did, the choice can only make it loose.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from plapjax._arrays import (
    EPS,
    TINY,
    Array,
    Count,
    EdgeVector,
    Flag,
    NodeVector,
    Scalar,
    gather,
    magnitude,
    namespace,
    scatter_add,
    scatter_max,
)
from plapjax._loops import while_loop
from plapjax.linalg.backend import Backend
from plapjax.operators.graph import Graph
from plapjax.problem.clipping import ClippedForm
from plapjax.problem.scalar import soft_power

CLOSED = 1e-7  # the relative width of a bracket that needs no more work
MOST_ROUNDS = 400
PATIENCE = 20  # rounds in a row that do not narrow the bracket by a tenth
SMALLEST_ENTRY = 1e-13  # of the largest in its component; below that, a solve leaves only rounding


def coefficients(graph: Graph, form: ClippedForm, flow: EdgeVector, phi: NodeVector) -> NodeVector:
    """Those of `|x_i|^p`, over the measure, less what rounding could have added. `phi` is positive."""
    xp = namespace(flow)
    weights = form.true_weights
    free = graph.free_nodes
    downhill = ~gather(free, graph.heads) | ((flow < 0) & gather(free, graph.tails))
    high = xp.where(downhill, graph.tails, graph.heads)
    low = xp.where(downhill, graph.heads, graph.tails)
    beta = xp.minimum(magnitude(flow) / xp.maximum(weights * phi[low], TINY), 1e100)
    ratio = xp.minimum(beta, 1 / xp.maximum(beta, TINY))
    alpha = xp.minimum(beta, 1.0) / (1 + ratio ** (1 / (form.p - 1))) ** (form.p - 1)
    gains = scatter_add(high, weights * xp.where(gather(free, low), alpha, 1.0), graph.num_nodes)
    losses = scatter_add(low, weights * beta, graph.num_nodes)
    net = gains - losses - 64 * EPS * (gains + losses)
    # The ground state is largest at a node with a measure, which can therefore bear what those without one lack.
    weighed = form.measure > 0
    lacking = xp.where(graph.massless(form.measure), xp.maximum(-net, 0.0), 0.0).sum()
    penalty = (1 + CLOSED) * lacking / xp.where(weighed, form.measure, np.inf).min()
    return xp.where(weighed, net / xp.maximum(form.measure, TINY) - penalty, np.inf)


class _Rounds(NamedTuple):
    x: NodeVector
    bounds: NodeVector
    done: Count = 0
    width: Scalar = np.inf
    idle: Count = 0


def lower_bounds(
    form: ClippedForm, backend: Backend, x: NodeVector, labels: Int[Array, " nodes"], enough: Scalar, rounds: Count
) -> NodeVector:
    """For each node, a bound for its component of free nodes, from inverse iterations that begin at x.

    The solver's error is blind to small entries, and the bound is not. These iterations settle them.
    """
    xp = namespace(x)
    graph = form.graph.ordinary_graph
    free = graph.free_nodes
    size = graph.num_nodes

    def largest(values: NodeVector) -> NodeVector:
        return scatter_max(xp.full(size, -np.inf), labels, values)[labels]

    def total(values: NodeVector) -> NodeVector:
        return xp.maximum(scatter_add(labels, values, size)[labels], TINY)

    has_measure = largest(form.measure) > 0

    def iterate(old: _Rounds) -> _Rounds:
        x = graph.on_nodes(xp.maximum(old.x, SMALLEST_ENTRY * largest(old.x)))
        pencil = form.pencil(x)
        flow = pencil.conductance * graph.differences(x)
        load = pencil.mass * x
        outflow = graph.divergence(flow)
        eigenvalues = total(x * outflow) / total(x * load)
        # Where much flows through a small entry, its load drowns in rounding. A sliver of all load is moved there.
        through = graph.incident_sum(magnitude(flow))
        through += graph.massless(form.measure) * total(through) / total(1.0 * free)  # a dead end has no flow at all
        margin = graph.on_nodes(through * total(x * load) / total(x * through))
        target = eigenvalues * (load + CLOSED / 2 * (margin - load))
        correction = backend.solve(pencil, target - outflow)
        flow += pencil.conductance * graph.differences(correction)
        found = coefficients(graph, form, flow, x * soft_power(x, form.p - 2, form.a, None))
        bounds = -largest(-xp.where(xp.isnan(found), -np.inf, found))
        # Above p = 2 the full step overshoots.
        x += correction / xp.maximum(form.p - 1, 1.0)
        bounds = xp.maximum(old.bounds, bounds)
        width = xp.where(free & has_measure, enough - bounds, 0.0).max()
        narrower = width < 0.9 * old.width
        return _Rounds(
            x, bounds, old.done + 1, xp.where(narrower, width, old.width), xp.where(narrower, 0, old.idle + 1)
        )

    def unfinished(state: _Rounds) -> Flag:
        return (state.width > CLOSED * enough) & (state.done < rounds) & (state.idle < PATIENCE)

    bounds = while_loop(xp, unfinished, iterate, _Rounds(magnitude(x), xp.full(size, -np.inf))).bounds
    return xp.where(free & has_measure, xp.maximum(bounds, 0.0), xp.inf)
