"""A source problem in units that suit each component of its free nodes, on weights that float64 can resolve."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from plapjax._arrays import TINY, EdgeVector, NodeVector, Scalar, magnitude, namespace
from plapjax._tracing import without_tangents
from plapjax.linalg.backend import Backend
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.operators.components import Components
from plapjax.operators.paths import TIE_RESOLUTION, heaviest_paths
from plapjax.problem.clipping import rigidity
from plapjax.problem.source import SourceProblem
from plapjax.solve.job import Posed

START_ACCURACY = 1e-2
ORIGIN_ACCURACY = 1e-8
FLAT = 1e-14  # of the slopes that the held values alone make, which is rounding
LIGHTEST = 1e-18  # an edge of this weight carries that share of the largest flow at most


class WorkingSource(SourceProblem):
    """The problem on clipped weights. An edge far heavier than its `tie` to the held nodes is rigid, and is capped."""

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


def _steepest(operator: AbstractOperator, parts: Components, slopes: Slopes) -> NodeVector:
    return parts.max_of_edges(namespace(slopes).where(operator.weights > 0, magnitude(operator.sizes(slopes)), 0.0))


class Scaling(NamedTuple):
    """x is `origin + unit * scaled`, and a weight is `weight` times its scaled one.

    Each component has its own units, and a `spread`: its steepest slope at the origin. The `unit` is 0 where the origin
    is the solution.
    """

    parts: Components
    origin: NodeVector
    unit: NodeVector
    weight: NodeVector
    spread: NodeVector
    tie: EdgeVector

    @classmethod
    def of(cls, form: SourceProblem, values: NodeVector) -> "Scaling":
        """With the spread as the unit, which takes no account of the load. The `values` are those that are held."""
        operator = form.graph
        xp = namespace(operator.weights)
        parts = Components.of(operator, operator.weights > 0)
        graph = operator.ordinary_graph
        if graph is None:
            spread = _steepest(operator, parts, form.offset)
            heaviest = parts.max_of_edges(operator.weights)
            weight = xp.where(heaviest > 0, heaviest, 1.0)
            return cls(parts, xp.zeros(len(values)), spread, weight, spread, xp.ones(operator.num_edges))

        # On a graph each node begins at the value that its heaviest path leads to.
        heaviest = parts.max_of_edges(graph.cell_max(~graph.free_nodes) * graph.weights)
        heaviest = xp.where(heaviest > 0, heaviest, 1.0)
        paths = heaviest_paths(graph, graph.weights / heaviest[parts.of_edges], values)
        origin = graph.on_nodes(paths.value)
        tie = heaviest[parts.of_nodes] * paths.tie
        rise = magnitude(form.across(origin))
        spread = _steepest(graph, parts, rise)

        # The weight that counts as 1 is the one that carries the largest flow across the largest difference.
        log_load = xp.log(magnitude(graph.on_nodes(form.load)))
        from_values = parts.max_of_edges(xp.log(graph.weights) + (form.p - 1) * xp.log(rise), -np.inf)
        log_flow = xp.maximum(from_values, parts.max_of_nodes(log_load, -np.inf))
        felt = (tie > 0) & (log_load > log_flow[parts.of_nodes] + np.log(LIGHTEST) / 2)  # the rest is for later passes
        from_load = parts.max_of_nodes(xp.where(felt, log_load - xp.log(TIE_RESOLUTION * tie), -np.inf), -np.inf)
        log_phi = xp.maximum((form.p - 1) * xp.log(spread), from_load)
        weight = xp.where(log_flow > -np.inf, xp.exp(log_flow - log_phi), heaviest)
        edge_tie = graph.cell_max(tie) / weight[parts.of_edges]
        return cls(parts, origin, spread, weight, spread, xp.clip(edge_tie, LIGHTEST, 1.0))

    def moved_to(self, form: SourceProblem, origin: NodeVector) -> "Scaling":
        """Held values that can be met with no slope at all, as at a dead end, leave only rounding there."""
        spread = _steepest(form.graph, self.parts, form.across(origin))
        spread *= spread > FLAT * _steepest(form.graph, self.parts, form.offset)
        return self._replace(origin=origin, unit=spread, spread=spread)

    @property
    def divisor(self) -> NodeVector:
        return namespace(self.unit).where(self.unit > 0, self.unit, 1.0)

    def scaled(self, form: SourceProblem) -> WorkingSource:
        graph = form.graph
        xp = namespace(graph.weights, form.load, form.offset, form.p, self.unit)
        nodes, edges = self.parts
        offset = xp.where(graph.weights > 0, form.across(self.origin) / self.divisor[edges], 0.0)
        offset -= without_tangents(offset) * (self.spread == 0)[edges]
        # Half the power at a time keeps the factors within the range of float64.
        root = self.divisor[nodes] ** ((form.p - 1) / 2)
        load = graph.on_nodes(form.load / root / self.weight[nodes] / root)
        weights = graph.weights / self.weight[edges]
        return WorkingSource(graph, form.measure, form.p, form.a, load, offset, weights, self.tie, form.p).at(form.p)

    def inward(self, x: NodeVector) -> NodeVector:
        return (x - self.origin) / self.divisor[self.parts.of_nodes]

    def outward(self, x: NodeVector) -> NodeVector:
        return self.origin + self.unit[self.parts.of_nodes] * x

    def true_flow(self, flow: Slopes, p: Scalar) -> Slopes:
        edges = self.parts.of_edges
        root = self.unit[edges] ** ((p - 1) / 2)
        return flow * root * self.weight[edges] * root


def linear_start(form: SourceProblem, values: NodeVector, backend: Backend) -> tuple[Scaling, NodeVector]:
    """The solution at p = 2, in units of the steepest slopes at p, which its flow predicts."""
    xp = namespace(form.load)
    scaling = Scaling.of(form, values)
    parts = scaling.parts
    unloaded = replace(form, load=0 * form.load)
    at_two = scaling.scaled(unloaded).at(2.0)
    operator = at_two.graph
    pencil = at_two.linear
    backend = backend.near(pencil)

    def response(offset: Slopes, accuracy: float) -> NodeVector:
        return backend.solve(pencil, -operator.divergence(operator.weights * offset), accuracy)

    if operator.ordinary_graph is None:
        # With no paths to give an origin, this is it. The second solve leaves only rounding, so a flat one is known.
        for _ in range(2):
            scaling = scaling.moved_to(
                form, scaling.outward(response(scaling.scaled(unloaded).offset, ORIGIN_ACCURACY))
            )
        from_values = 0 * form.load
    else:
        from_values = response(at_two.offset, START_ACCURACY)

    largest = parts.max_of_nodes(magnitude(form.load))
    load = form.load / xp.where(largest > 0, largest, 1.0)[parts.of_nodes]
    from_load = backend.solve(pencil, load, START_ACCURACY)
    weights = at_two.at(form.p).graph.weights
    flow = operator.weights * operator.differences(from_load)
    steepest = _steepest(operator, parts, flow / xp.where(weights > 0, weights, np.inf))
    # The rough solve may have overlooked a small load. It needs at least the rise of one node over its neighbours.
    steepest = xp.maximum(steepest, parts.max_of_nodes(magnitude(load) / (operator.incident_sum(weights) + TINY)))
    loaded = steepest > 0
    log_rise = (xp.log(steepest) + xp.log(largest) - xp.log(scaling.weight)) / (form.p - 1)
    rise = xp.where(loaded, xp.maximum(xp.exp(log_rise), np.finfo(float).tiny), 0.0)
    scaling = scaling._replace(unit=xp.maximum(scaling.spread, rise))
    share = xp.where(loaded, (rise / scaling.divisor) ** (form.p - 1) / steepest, 0.0)
    return scaling, share[parts.of_nodes] * from_load + (scaling.spread / scaling.divisor)[parts.of_nodes] * from_values


def source_problem(posed: Posed) -> SourceProblem:
    """In the caller's units."""
    form = posed.unit_form()[0]
    xp = namespace(form.measure, posed.data.load)
    operator = form.graph.reweighted(xp.asarray(posed.graph.weights, float))
    offset = operator.differences(xp.asarray(posed.data.values, float))
    return SourceProblem(operator, form.measure, form.p, form.a, xp.asarray(posed.data.load, float), offset)
