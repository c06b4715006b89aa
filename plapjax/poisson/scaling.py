"""A source problem in units that suit each component of its free nodes, on weights that float64 can resolve."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from plapjax._arrays import TINY, EdgeVector, NodeVector, Scalar, magnitude, namespace, without_tangents
from plapjax.linalg.backend import Backend
from plapjax.operators.graph import Graph
from plapjax.operators.paths import TIE_RESOLUTION, Components, heaviest_paths, touches_ground
from plapjax.problem.clipping import rigidity
from plapjax.problem.form1 import Pencil, graph_of
from plapjax.problem.source import SourceProblem

START_ACCURACY = 1e-2
LIGHTEST = 1e-18  # an edge of this weight carries that share of the largest flow at most


class WorkingSource(SourceProblem):
    """The problem on clipped weights. An edge far heavier than its `tie` to the ground is rigid, and is capped."""

    true_weights: EdgeVector
    tie: EdgeVector
    target: Scalar

    __hash__ = SourceProblem.__hash__

    def at(self, p: Scalar) -> Self:
        xp = namespace(self.true_weights, p)
        # On the way up, the levels keep the resistances w^(-1/(p-1)) of the target, and so the shape of its solution.
        power = without_tangents(xp.minimum((p - 1) / (self.target - 1), 1.0))
        true = xp.where(power < 1, without_tangents(self.true_weights) ** power, self.true_weights)
        cap = TIE_RESOLUTION * self.tie**power * rigidity(p)
        raised = true + without_tangents(xp.where(true > 0, xp.maximum(LIGHTEST - true, 0.0), 0.0))
        return replace(self, graph=self.graph.reweighted(xp.where(true > cap, cap, raised)), p=p)


def held_values(graph: Graph, offset: EdgeVector) -> EdgeVector:
    """For an edge to the ground, the value at its held end."""
    return namespace(offset, graph.heads).where(graph.heads == 0, offset, -offset)


class Scaling(NamedTuple):
    """For each component: x is `level + unit * scaled`, and a weight is `weight` times its scaled one.

    `spread` is how far its held values lie from the level, and `log_flow` the logarithm of its largest flow, roughly.
    The `unit` is 0 where the solution is constant.
    """

    parts: Components
    level: NodeVector
    unit: NodeVector
    weight: NodeVector
    spread: NodeVector
    log_flow: NodeVector
    tie: EdgeVector

    @classmethod
    def of(cls, form: SourceProblem) -> "Scaling":
        """With the spread as the unit, which takes no account of the load."""
        graph = graph_of(form)
        xp = namespace(graph.weights)
        parts = Components.of(graph, graph.weights > 0)
        on_rim = touches_ground(graph) & (graph.weights > 0)
        heaviest = parts.max_of_edges(on_rim * graph.weights)
        heaviest = xp.where(heaviest > 0, heaviest, 1.0)
        values = held_values(graph, form.offset)
        leading = on_rim & (graph.weights == heaviest[parts.of_edges])
        level = parts.max_of_edges(xp.where(leading, values, -np.inf), -np.inf)
        level = xp.where(level > -np.inf, level, 0.0)
        spread = parts.max_of_edges(on_rim * magnitude(values - level[parts.of_edges]))
        paths = heaviest_paths(graph, graph.weights / heaviest[parts.of_edges], values)
        tie = heaviest[parts.of_nodes] * paths.tie
        rise = magnitude(form.across(paths.value))

        # The weight that counts as 1 is the one that carries the largest flow across the largest difference.
        log_load = xp.log(magnitude(graph.on_nodes(form.load)))
        from_values = parts.max_of_edges(xp.log(graph.weights) + (form.p - 1) * xp.log(rise), -np.inf)
        log_flow = xp.maximum(from_values, parts.max_of_nodes(log_load, -np.inf))
        felt = (tie > 0) & (log_load > log_flow[parts.of_nodes] + np.log(LIGHTEST) / 2)  # the rest is for later passes
        from_load = parts.max_of_nodes(xp.where(felt, log_load - xp.log(TIE_RESOLUTION * tie), -np.inf), -np.inf)
        log_phi = xp.maximum((form.p - 1) * xp.log(spread), from_load)
        weight = xp.where(log_flow > -np.inf, xp.exp(log_flow - log_phi), heaviest)
        edge_tie = xp.maximum(tie[graph.tails], tie[graph.heads]) / weight[parts.of_edges]
        return cls(parts, level, spread, weight, spread, log_flow, xp.clip(edge_tie, LIGHTEST, 1.0))

    @property
    def divisor(self) -> NodeVector:
        return namespace(self.unit).where(self.unit > 0, self.unit, 1.0)

    def scaled(self, form: SourceProblem) -> WorkingSource:
        graph = form.graph
        xp = namespace(graph.weights, form.load, form.offset, form.p, self.unit)
        nodes, edges = self.parts
        # The level is an offset too, which cancels that of the held values.
        offset = form.offset + graph.differences(graph.on_nodes(self.level[nodes]))
        offset = xp.where(graph.weights > 0, offset / self.divisor[edges], 0.0)
        # Half the power at a time keeps the factors within the range of float64.
        root = self.divisor[nodes] ** ((form.p - 1) / 2)
        load = graph.on_nodes(form.load / root / self.weight[nodes] / root)
        weights = graph.weights / self.weight[edges]
        return WorkingSource(graph, form.measure, form.p, form.a, load, offset, weights, self.tie, form.p).at(form.p)

    def inward(self, x: NodeVector) -> NodeVector:
        return (x - self.level[self.parts.of_nodes]) / self.divisor[self.parts.of_nodes]

    def outward(self, x: NodeVector) -> NodeVector:
        return self.level[self.parts.of_nodes] + self.unit[self.parts.of_nodes] * x


def linear_start(form: SourceProblem, backend: Backend) -> tuple[Scaling, NodeVector]:
    """The solution at p = 2, in units of the largest differences at p, which its flow predicts."""
    xp = namespace(form.load)
    scaling = Scaling.of(form)
    nodes = scaling.parts.of_nodes
    linear = scaling.scaled(replace(form, load=0 * form.load)).at(2.0)
    graph = linear.graph
    pencil = Pencil(graph, graph.weights, form.measure)
    backend = backend.near(pencil)
    load = xp.where(form.load != 0, form.load / xp.exp(scaling.log_flow[nodes]), 0.0)
    from_load = backend.solve(pencil, load, START_ACCURACY)
    from_values = backend.solve(pencil, -graph.divergence(graph.weights * linear.offset), START_ACCURACY)

    weights = linear.at(form.p).graph.weights
    flow = graph.weights * graph.differences(from_load)
    steepest = scaling.parts.max_of_edges(magnitude(flow) / xp.where(weights > 0, weights, np.inf))
    # The rough solve may have overlooked a small load. It needs at least the rise of one node over its neighbours.
    steepest = xp.maximum(steepest, scaling.parts.max_of_nodes(magnitude(load) / (graph.incident_sum(weights) + TINY)))
    loaded = steepest > 0
    log_rise = (xp.log(steepest) + scaling.log_flow - xp.log(scaling.weight)) / (form.p - 1)
    rise = xp.where(loaded, xp.maximum(xp.exp(log_rise), np.finfo(float).tiny), 0.0)
    scaling = scaling._replace(unit=xp.maximum(scaling.spread, rise))
    share = xp.where(loaded, (rise / scaling.divisor) ** (form.p - 1) / steepest, 0.0)
    return scaling, share[nodes] * from_load + (scaling.spread / scaling.divisor)[nodes] * from_values
