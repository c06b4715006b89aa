"""A source problem on a graph, where the error at each node is proved."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from jaxtyping import Int

from plapjax._arrays import Array, EdgeVector, NodeVector, Scalar, magnitude, namespace, set_at
from plapjax.linalg.backend import Backend
from plapjax.methods.solver import Solver
from plapjax.operators.base import AbstractOperator
from plapjax.operators.paths import Components, touches_ground
from plapjax.operators.restriction import restricted
from plapjax.poisson.bounds import node_errors, young_slack
from plapjax.poisson.data import SourceData
from plapjax.poisson.passes import CONSTANT, HELD_ERROR, Passes, run_driver
from plapjax.poisson.scaling import Scaling, WorkingSource, held_values, linear_start
from plapjax.poisson.tangents import source_tangent
from plapjax.problem.form1 import graph_of
from plapjax.problem.source import SourceProblem
from plapjax.solve.job import Posed
from plapjax.solve.pace import Pace
from plapjax.solve.setup import with_options
from plapjax.solve.solution import node_tolerance


class GraphSource(SourceData):
    """`rim` is what the held values add to each edge's difference.

    `anchors` tells the held nodes apart: for an edge to one it is a positive number of that node's, and else 0.
    """

    rim: EdgeVector
    anchors: Int[Array, " edges"]

    def on_nodes(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, load=change(self.load))

    def on_edges(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, rim=change(self.rim), anchors=change(self.anchors))

    def offset(self, operator: AbstractOperator) -> EdgeVector:
        return self.rim

    def one_pass(self, solver: Solver, whole: SourceProblem, pace: Pace, old: Passes) -> Passes:
        return _one_pass(solver, whole, self.anchors > 0, pace, old)

    def vector_tangent(self, backend: Backend, posed: Posed, change: Posed, x: NodeVector) -> NodeVector:
        return source_tangent(backend, posed, change, x, self.anchors)


def _extremes(form: SourceProblem, parts: Components, edges: Array) -> tuple[NodeVector, NodeVector]:
    """For each component, the least and the largest value that is held at these edges."""
    xp = namespace(form.offset)
    values = held_values(graph_of(form), form.offset)
    lowest = -parts.max_of_edges(xp.where(edges, -values, -np.inf), -np.inf)
    return lowest, parts.max_of_edges(xp.where(edges, values, -np.inf), -np.inf)


def _levelled(whole: SourceProblem, goal: WorkingSource, x: NodeVector) -> NodeVector:
    """x, made exactly equal across the capped edges, whose true weights would magnify any difference."""
    xp = namespace(x)
    capped = goal.true_weights > goal.graph.weights
    if xp is np and not capped.any():
        return x
    rigid = Components.of(graph_of(goal), capped)
    held = _extremes(whole, rigid, capped & touches_ground(graph_of(goal)))[1]
    return xp.where(held > -np.inf, held, rigid.max_of_nodes(x, -np.inf))[rigid.of_nodes]


def _within_maximum_principle(
    form: SourceProblem, parts: Components, x: NodeVector, errors: NodeVector
) -> tuple[NodeVector, NodeVector]:
    """Without a positive load no node lies above the held values, and without a negative one none lies below."""
    xp = namespace(x)
    load = form.graph.on_nodes(form.load)
    lowest, highest = _extremes(form, parts, touches_ground(graph_of(form)) & (graph_of(form).weights > 0))
    lowest = xp.where(parts.max_of_nodes(-load) > 0, -np.inf, lowest)[parts.of_nodes]
    highest = xp.where(parts.max_of_nodes(load) > 0, np.inf, highest)[parts.of_nodes]
    return xp.clip(x, lowest, highest), xp.minimum(errors, highest - lowest)


def _tolerance(form: SourceProblem, on_boundary: Array, x: NodeVector, errors: NodeVector) -> Scalar:
    """The error that a node may have, from a lower bound on the solution's range."""
    xp = namespace(x)
    free = form.graph.free_nodes & xp.isfinite(errors)
    values = held_values(graph_of(form), form.offset)
    highest = xp.maximum(xp.where(free, x - errors, -np.inf).max(), xp.where(on_boundary, values, -np.inf).max())
    lowest = xp.minimum(xp.where(free, x + errors, np.inf).min(), xp.where(on_boundary, values, np.inf).min())
    size = xp.where(free, magnitude(x) - errors, 0.0).max()
    return node_tolerance(form.p) * xp.where(highest > lowest, highest - lowest, CONSTANT * size)


def _one_pass(solver: Solver, whole: SourceProblem, on_boundary: Array, pace: Pace, old: Passes) -> Passes:
    xp = namespace(old.x)
    part = restricted(graph_of(whole), old.doubt, grounded=True, same_shape=graph_of(whole).is_padded)
    settled = xp.where(old.doubt, 0.0, old.x)
    offset = (whole.offset + whole.graph.differences(settled))[part.edges] * part.graph.edge_mask
    form = SourceProblem(part.graph, part.inward(whole.measure), whole.p, whole.a, part.inward(whole.load), offset)
    backend = solver.linear_algebra.for_graph(part.graph)
    solver = with_options(solver, backend=backend)

    scaling, start = linear_start(form, backend)
    parts = scaling.parts
    goal = scaling.scaled(form)
    reached, end = run_driver(solver, goal, start, pace)
    errors, flow = node_errors(goal, parts, backend, reached)
    unlevelled = scaling.outward(reached)
    x = _levelled(form, goal, unlevelled)
    errors = scaling.divisor[parts.of_nodes] * errors + magnitude(x - unlevelled)
    x, errors = _within_maximum_principle(form, parts, x, errors)

    # By the comparison principle, the errors of the held nodes reach the free ones unamplified.
    settled_errors = xp.where(old.doubt, 0.0, old.errors)
    at_rim = xp.maximum(settled_errors[graph_of(whole).tails], settled_errors[graph_of(whole).heads])[part.edges]
    total = errors + parts.max_of_edges(at_rim * (part.graph.weights > 0))[parts.of_nodes]
    x = xp.where(old.doubt, part.outward(x), old.x)
    all_errors = xp.where(old.doubt, part.outward(total), old.errors)
    tolerance = _tolerance(whole, on_boundary, x, all_errors)
    finished = (parts.max_of_nodes(total) <= tolerance)[parts.of_nodes]
    holds = finished | ((errors <= HELD_ERROR * tolerance) & (total <= tolerance))
    # A component that was small in the units of this pass can matter to the true energy. It then gets another.
    flow = _in_true_units(scaling, whole.p, flow)
    slack = parts.sum_of_edges(young_slack(part.graph, whole.p, form.across(part.inward(x)), flow))
    sharp = holds & (slack <= solver.gap_tol * whole.work(x) / 2)[parts.of_nodes]
    holds = xp.where((sharp & part.graph.free_nodes).any(), sharp, holds)
    doubt = old.doubt & ~holds[part.places]

    flow = set_at(xp.array(old.flow), part.edges, xp.where(part.graph.edge_mask, flow, old.flow[part.edges]))
    return old.followed_by(end, x, all_errors, flow, doubt)


def _in_true_units(scaling: Scaling, p: Scalar, flow: EdgeVector) -> EdgeVector:
    edges = scaling.parts.of_edges
    root = scaling.unit[edges] ** ((p - 1) / 2)
    return flow * root * scaling.weight[edges] * root
