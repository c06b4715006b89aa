"""Nearly disconnected graphs, whose weights span more than float64 can resolve.

An eigenvector sends a flow of about `lambda sum(mu)` at most. Across an edge far heavier than that it is constant to
ten digits, and stays so if the weight is lowered to a cap. An edge far lighter carries nothing, and may be raised to a
floor. So the solvers work on weights clipped to that range. The certificate is that of the true weights.
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from plapjax._arrays import (
    EdgeVector,
    Flag,
    NodeVector,
    Scalar,
    gather,
    namespace,
    scatter_max,
    set_at,
    while_loop,
    without_tangents,
)
from plapjax.problem.form1 import Form1
from plapjax.problem.operator import quotient
from plapjax.solvers.linalg.boruvka import Bottlenecks, bottlenecks
from plapjax.solvers.paths.forms import WorkingForm
from plapjax.solvers.steps.iterate import Iterate, duality_gap

RIGID = 1e10  # a capped edge has a difference of 1 / RIGID at most, which is where softabs makes ties too
LEAST_CAP = 1e3  # times the flow; near p = 1, that bound would fall to the flow itself
FLOOR = 1e-8  # of the flow, shared among the edges: a hundredth of what the certificate allows
CORRECTION_ACCURACY = 1e-3  # the inverse step is itself as small as the error
UNDERFLOW = 1e-280  # what stands for a weight of 0, where a disconnected graph is to be solved


class WeightRange(NamedTuple):
    """For weights of which the largest is 1: the `flow` that sets the cap, and the `floor`."""

    flow: Scalar
    floor: Scalar

    @property
    def unit(self) -> Scalar:
        """The heaviest weight that is left at p = 2."""
        return namespace(self.flow).minimum(1.0, RIGID * self.flow)

    @property
    def joins_components(self) -> Flag:
        return (self.floor > 0) & (self.floor <= UNDERFLOW)


def scales(form: Form1, count: int, joined: bool) -> Bottlenecks:
    """Those of the `count` lowest eigenvalues. With `joined`, the edges of weight 0 count as `UNDERFLOW`."""
    graph = form.graph
    xp = namespace(form.graph.weights)
    if xp is np and LEAST_CAP * graph.weights[graph.edge_mask].min(initial=1) >= 1:
        return Bottlenecks(np.full(count, np.inf), True)  # plain calls have checked that it is connected
    weights = xp.maximum(graph.weights, UNDERFLOW * graph.edge_mask) if joined else graph.weights
    # The ground outweighs all else, so every other part is the smaller side of its cut.
    measure = set_at(xp.array(form.measure), 0, 2 * form.measure.sum()) if graph.grounds else form.measure
    return bottlenecks(replace(graph, weights=weights), measure, count)


def weight_range(form: Form1, eigenvalue: Scalar, lowest: Scalar) -> WeightRange:
    """For a pair of about this `eigenvalue`, in a graph whose `lowest` is as given."""
    xp = namespace(form.graph.weights, eigenvalue)
    edges = form.graph.edge_mask.sum()
    flow = xp.maximum(eigenvalue * form.measure.sum(), UNDERFLOW)
    flow = xp.where(LEAST_CAP * flow < 1, flow, 1.0)
    share = FLOOR * xp.minimum(eigenvalue * form.measure.sum() / form.graph.node_mask.sum(), 1.0)
    floor = xp.where(xp.isfinite(eigenvalue) & (lowest < FLOOR * eigenvalue), share / edges, 0.0)
    return WeightRange(flow, xp.where(flow < RIGID * UNDERFLOW, UNDERFLOW, floor))


def _rigidity(p: Scalar) -> Scalar:
    """How many times its flow an edge must weigh to hold its ends together."""
    return namespace(p).maximum(RIGID ** (without_tangents(p) - 1), LEAST_CAP)


class _Levelling(NamedTuple):
    x: NodeVector
    changed: Flag


class ClippedForm(WorkingForm):
    """Form 1 on the clipped weights. `true_weights` are in the same units, and `flow` and `floor` too."""

    true_weights: EdgeVector
    flow: Scalar
    floor: Scalar

    @classmethod
    def of(cls, form: Form1, limits: WeightRange) -> Self:
        """Its eigenvalues are in units of `limits.unit`."""
        xp = namespace(form.graph.weights)
        graph = form.graph
        weights = xp.where(
            limits.joins_components, xp.maximum(graph.weights, UNDERFLOW * graph.edge_mask), graph.weights
        )
        unit = limits.unit
        measure = form.measure
        # Likewise a node of almost no measure only follows its neighbours, and still does with a little more.
        following = measure / xp.where(limits.flow < 1, limits.flow * _rigidity(form.p), np.inf)
        least = measure.sum() * xp.minimum(following, 1 / RIGID / graph.node_mask.sum())
        measure = measure + without_tangents(xp.maximum(least - measure, 0))
        return cls(graph, measure, form.p, form.a, weights / unit, limits.flow / unit, limits.floor / unit).at(form.p)

    def at(self, p: Scalar) -> Self:
        xp = namespace(self.true_weights, p)
        true = self.true_weights
        cap = self.flow * _rigidity(p)
        # A floor leaves the derivative in a light weight as it is.
        raised = true + without_tangents(xp.maximum(self.floor - true, 0.0) * self.graph.edge_mask)
        old = self.graph
        graph = type(old)(old.tails, old.heads, xp.where(true > cap, cap, raised), old.num_nodes, None, old._size)
        return type(self)(graph, self.measure, p, self.a, true, self.flow, self.floor)

    @property
    def accuracy(self) -> Scalar:
        """For an iterative solve for the inverse step. Across clipped weights, its flow must balance exactly."""
        return CORRECTION_ACCURACY * (self.true_weights == self.graph.weights).all()

    def levelled(self, x: NodeVector) -> NodeVector:
        """x, made exactly equal across the capped edges, whose true weights would magnify any difference."""
        xp = namespace(x)
        graph = self.graph
        capped = self.true_weights > graph.weights

        def spread(old: _Levelling) -> _Levelling:
            higher = xp.where(capped, xp.maximum(gather(old.x, graph.tails), gather(old.x, graph.heads)), -xp.inf)
            new = scatter_max(old.x, xp.concatenate([graph.tails, graph.heads]), xp.tile(higher, 2))
            return _Levelling(new, (new > old.x).any())

        if graph.grounds:  # what is tied to the ground takes its value
            x = set_at(xp.array(x), 0, np.inf)
        x = while_loop(xp, lambda state: state.changed, spread, _Levelling(x, capped.any())).x
        return xp.where(xp.isinf(x), 0.0, x) if graph.grounds else x

    def true_quotient(self, x: NodeVector) -> Scalar:
        return quotient(replace(self.graph, weights=self.true_weights), self.measure, self.p, x)

    def true_gap(self, point: Iterate, x: NodeVector) -> Scalar:
        """The duality gap of x under the true weights, with the flow of the `point` beside it."""
        return self._gap(x, point.balanced_flow)

    def least_gap(self, point: Iterate, x: NodeVector) -> Scalar:
        """Also tries the flow as it is. Far above p = 2, N is singular where x vanishes, and balancing spoils it."""
        return namespace(x).fmin(self.true_gap(point, x), self._gap(x, point.flow))

    def _gap(self, x: NodeVector, flow: EdgeVector) -> Scalar:
        flow = flow * (self.true_weights >= self.floor)
        return duality_gap(self.graph, self.true_weights, self.measure, self.p, x, flow)
