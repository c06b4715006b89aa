"""Nearly disconnected graphs, whose weights span more than float64 can resolve.

An eigenvector sends a flow of about `lambda sum(mu)` at most. Across an edge far heavier than that it is constant to
ten digits, and stays so if the weight is lowered to a cap. An edge far lighter carries nothing, and may be raised to a
floor. So the solvers work on weights clipped to that range. The certificate is that of the true weights.
"""

from typing import NamedTuple, Self

import numpy as np

from plapjax._arrays import TINY, EdgeVector, Flag, NodeVector, Scalar, magnitude, namespace
from plapjax._tracing import without_tangents
from plapjax.linalg.boruvka import Bottlenecks, bottlenecks
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.operators.components import levelled
from plapjax.problem.base import CORRECTION_ACCURACY, Gap
from plapjax.problem.eigen import Eigenproblem
from plapjax.problem.form1 import Form1
from plapjax.problem.iterate import Iterate, duality_gap
from plapjax.problem.laplacian import quotient

RIGID = 1e10  # a capped edge has a difference of 1 / RIGID at most, which is where softabs makes ties too
LEAST_CAP = 1e3  # times the flow; near p = 1, that bound would fall to the flow itself
FLOOR = 1e-8  # of the flow, shared among the edges: a hundredth of what the certificate allows
LEAST_STIFFNESS = 1e-7  # of that at the ends of a cell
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


def scales(operator: AbstractOperator, measure: NodeVector, count: int, joined: bool) -> Bottlenecks:
    """Those of the `count` lowest eigenvalues. Only a graph's cuts tell them, so other operators are not clipped.

    With `joined`, the edges of weight 0 count as `UNDERFLOW`.
    """
    xp = namespace(operator.weights)
    is_tame = xp is np and LEAST_CAP * operator.weights[operator.edge_mask].min(initial=1) >= 1
    if operator.ordinary_graph is None or is_tame:
        return Bottlenecks(xp.full(count, np.inf), True)  # plain calls have checked that it is connected
    cover = operator.cover(xp.maximum(operator.weights, UNDERFLOW * operator.edge_mask) if joined else operator.weights)
    assert cover is not None
    # There the held nodes weigh as much as all others, so a free part is the smaller side of its cut.
    return bottlenecks(cover.graph.reweighted(cover.conductance), magnitude(cover.lift(measure)), count)


def weight_range(form: Form1, eigenvalue: Scalar, lowest: Scalar) -> WeightRange:
    """For a pair of about this `eigenvalue`, in a graph whose `lowest` is as given."""
    xp = namespace(form.graph.weights, eigenvalue)
    edges = form.graph.edge_mask.sum()
    flow = xp.maximum(eigenvalue * form.measure.sum(), UNDERFLOW)
    flow = xp.where(LEAST_CAP * flow < 1, flow, 1.0)
    share = FLOOR * xp.minimum(eigenvalue * form.measure.sum() / form.graph.node_mask.sum(), 1.0)
    floor = xp.where(xp.isfinite(eigenvalue) & (lowest < FLOOR * eigenvalue), share / edges, 0.0)
    return WeightRange(flow, xp.where(flow < RIGID * UNDERFLOW, UNDERFLOW, floor))


def rigidity(p: Scalar) -> Scalar:
    """How many times its flow an edge must weigh to hold its ends together."""
    return namespace(p).maximum(RIGID ** (without_tangents(p) - 1), LEAST_CAP)


class ClippedForm(Eigenproblem):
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
        following = measure / xp.where(limits.flow < 1, limits.flow * rigidity(form.p), np.inf)
        least = measure.sum() * xp.minimum(following, 1 / RIGID / graph.node_mask.sum())
        measure = measure + without_tangents(xp.maximum(least - measure, 0))
        return cls(graph, measure, form.p, form.a, weights / unit, limits.flow / unit, limits.floor / unit).at(form.p)

    def at(self, p: Scalar) -> Self:
        xp = namespace(self.true_weights, p)
        true = self.true_weights
        cap = self.flow * rigidity(p)
        # A floor leaves the derivative in a light weight as it is.
        raised = true + without_tangents(xp.maximum(self.floor - true, 0.0) * self.graph.edge_mask)
        graph = self.graph.reweighted(xp.where(true > cap, cap, raised))
        return type(self)(graph, self.measure, p, self.a, true, self.flow, self.floor)

    @property
    def accuracy(self) -> Scalar:
        """For an iterative solve for the inverse step. Across clipped weights, and at nodes without measure, its flow
        must balance exactly."""
        is_plain = (self.true_weights == self.graph.weights).all() & ~self.graph.massless(self.measure).any()
        return CORRECTION_ACCURACY * is_plain

    def levelled(self, x: NodeVector) -> NodeVector:
        """x, made exactly equal across the capped edges, whose true weights would magnify any difference."""
        return levelled(self.graph, x, 0 * x, self.true_weights > self.graph.weights)

    def true_quotient(self, x: NodeVector) -> Scalar:
        return quotient(self.graph.reweighted(self.true_weights), self.measure, self.p, x)

    def true_gap(self, x: NodeVector, flow: Slopes) -> Gap:
        """Under the true weights."""
        flow = flow * (self.true_weights >= self.floor)
        return duality_gap(self.graph, self.true_weights, self.measure, self.p, x, flow)

    def least_gap(self, point: Iterate, x: NodeVector) -> Scalar:
        """Also tries the flow as it is. Far above p = 2, N is singular where x vanishes, and balancing spoils it."""
        return namespace(x).fmin(self.true_gap(x, point.balanced_flow).total, self.true_gap(x, point.flow).total)


def stiffness_beside(pencil: Pencil) -> EdgeVector:
    """For each cell, the conductance that would be as stiff as its softest node is."""
    graph = pencil.graph
    return 1 / graph.cell_sum(1 / (graph.diagonal(pencil.conductance) + TINY)) / graph.slope_scale


def stiffness_if_steepest(weights: EdgeVector, conductance: EdgeVector) -> EdgeVector:
    """For each cell, the conductance that it would have at the largest slope of any."""
    return weights * (conductance / namespace(weights, conductance).where(weights > 0, weights, np.inf)).max()


def with_stiff_ties(pencil: Pencil, p: Scalar) -> Pencil:
    """Above p = 2 a tie has no stiffness. Where that parts the graph, N is too singular to solve with or count in."""
    xp = namespace(pencil.conductance, p)
    if xp is np and p <= 2:
        return pencil
    graph = pencil.graph
    beside = stiffness_beside(pencil)
    # An edge that is weak for its weight, and not for a tie, must stay so: it could not bear more flow.
    steepest = stiffness_if_steepest(graph.weights, pencil.conductance)
    least = xp.where((p > 2) & (graph.weights > 0), LEAST_STIFFNESS * xp.minimum(beside, steepest), 0.0)
    return pencil._replace(conductance=xp.maximum(pencil.conductance, least))


class StiffenedForm(ClippedForm):
    """For higher pairs, whose extrema often lie on a tie. The certificate is still that of the true weights."""

    def frozen(self, x: NodeVector) -> tuple[Pencil, Slopes]:
        pencil, across = super().frozen(x)
        return with_stiff_ties(pencil, self.p), across
