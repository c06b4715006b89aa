"""The derivative of a source problem on a graph. Where ties leave it undefined, or too weak to compute, it is NaN."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from plapjax._arrays import Array, NodeVector, Scalar, without_tangents
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.operators.graph import Graph
from plapjax.operators.paths import Components, hanging_groups, reaches_ground, touches_ground
from plapjax.poisson.data import guarded, solved_for_tangent, source_problem
from plapjax.poisson.scaling import Scaling, WorkingSource
from plapjax.problem.form1 import Pencil, graph_of
from plapjax.problem.source import LEAST_CONDUCTANCE, SourceProblem
from plapjax.solve.job import Posed

TIED = 10.0  # widths of softabs, within which a difference counts as zero
TOGETHER = 1e-4  # of the largest change, within which nodes move as one


class _Undefined(NamedTuple):
    """The offsets and loads that x has no derivative in, and the nodes that have none at all."""

    offsets: Bool[Array, " edges"]
    loads: Bool[Array, " nodes"]
    nodes: Bool[Array, " nodes"]


def _in_chains(form: WorkingSource, weak: Bool[Array, " edges"]) -> Bool[Array, " nodes"]:
    """Above p = 2, the nodes that have two edges and no more, both weak for their small differences."""
    graph = form.graph
    used = graph.weights > 0
    flat = used & weak & (form.true_weights == graph.weights) & (form.p > 2)
    return graph.free_nodes & (graph.incident_sum(1.0 * used) == 2) & (graph.incident_sum(1.0 * flat) == 2)


def _jacobians(form: WorkingSource, parts: Components, x: NodeVector) -> tuple[Pencil, Bool[Array, " edges"]]:
    """Those of the true problem, and the edges that are too weak to keep their conductance."""
    across = form.across(x)
    resolution = 1 / form.a
    exact = (form.p - 1) * form.graph.weights * jnp.maximum(jnp.abs(across), resolution) ** (form.p - 2)
    conductance = jnp.where(form.p < 2, form.jacobians(x).conductance, exact)
    largest = without_tangents(parts.max_of_edges(form.graph.weights * jnp.abs(across) ** (form.p - 1)))
    least = LEAST_CONDUCTANCE * jnp.where(largest > 0, largest, 1.0)[parts.of_edges] * (form.graph.weights > 0)
    tied = (form.p > 2) & (jnp.abs(across) < TIED * resolution)
    weak = tied | (conductance < least) | (form.true_weights < form.graph.weights)
    # Along a chain the differences go as w^(-1/(p-1)), however small they are, and so do their changes.
    chained = (form.graph.weights > 0) & (form.graph.cell_sum(1.0 * _in_chains(form, weak)) > 0)
    in_chain = jnp.maximum(least, (TIED * resolution) ** (form.p - 2)) * form.graph.weights ** (1 / (form.p - 1))
    conductance = jnp.where(chained, without_tangents(in_chain), jnp.maximum(conductance, least))
    return Pencil(form.graph, conductance, form.measure), weak


def _spread_of_anchors(graph: Graph, inside: Array, links: Array, value_of: Callable[[Array], Array]) -> NodeVector:
    """For each node `inside`, the range of a value over the nodes outside that the `links` join its group to."""
    groups, leaving, outer = hanging_groups(graph, inside, links)
    values = value_of(outer)
    highest = groups.max_of_edges(jnp.where(leaving, values, -np.inf), -np.inf)
    lowest = -groups.max_of_edges(jnp.where(leaving, -values, -np.inf), -np.inf)
    return (highest - lowest)[groups.of_nodes]


def _has_two_anchors(graph: Graph, inside: Array, links: Array, anchors: Int[Array, " edges"]) -> Bool[Array, " nodes"]:
    """The nodes `inside` whose group, which the `links` join, is linked to two different nodes outside."""
    spread = _spread_of_anchors(graph, inside, links, lambda outer: jnp.where(outer == 0, -1.0 - anchors, outer))
    return inside & (spread > 0)


def _undefined(form: WorkingSource, scaling: Scaling, x: NodeVector, weak: Array, anchors: Array) -> _Undefined:
    """A tied group between two nodes that move apart responds in proportion, but not linearly.

    Above p = 2 a tied edge has no stiffness, and below it is rigid. A group that hangs on one node just follows it,
    and a chain spreads the change of its ends in a fixed way.
    """
    graph = graph_of(form)
    used = graph.weights > 0
    loose = ~reaches_ground(graph, used & ~weak)
    torn = _has_two_anchors(graph, loose, used, anchors)
    rigid = used & (form.p < 2) & (jnp.abs(form.across(x)) * form.sharpness(x, form.across(x)) < TIED)
    strained = _has_two_anchors(graph, graph.on_nodes(jnp.ones_like(x)) > 0, rigid, anchors)
    inner = jnp.maximum(graph.tails, graph.heads)
    offsets = touches_ground(graph) & ((used & torn[inner]) | (rigid & strained[inner]))
    constant = scaling.unit[scaling.parts.of_nodes] == 0
    groups = hanging_groups(graph, loose, used).groups
    branches = groups.sum_of_nodes(1.0 * (loose & ~_in_chains(form, weak)))[groups.of_nodes] > 0
    return _Undefined(offsets, loose, torn & ~constant & branches)


def _pulled_apart(
    backend: Backend, form: WorkingSource, jacobians: Pencil, x: NodeVector, undefined: _Undefined
) -> Bool[Array, " nodes"]:
    """Those of the undefined nodes whose anchors a random change of the weights moves apart.

    In a dead end all values are equal. The solve leaves noise there, in which some nodes seem to hang between others.
    """
    graph = graph_of(form)
    flow = form.pencil(x).conductance * form.across(x)
    move = solved_for_tangent(backend, jacobians, graph.divergence(flow * seeded_noise(1, graph.num_edges)[0]))
    spread = _spread_of_anchors(graph, undefined.nodes, graph.weights > 0, lambda outer: move[outer])
    return undefined.nodes & ~(spread <= TOGETHER * jnp.abs(move).max())


def source_tangent(backend: Backend, posed: Posed, change: Posed, x: NodeVector, anchors: Array) -> NodeVector:
    form, form_dot = jax.jvp(
        lambda moving: _parameters(source_problem(posed.moved(moving))), (posed.moving,), (change,)
    )
    whole = source_problem(posed)
    fixed = jax.tree.map(without_tangents, whole)
    scaling = Scaling.of(fixed)
    rise = whole.graph.on_nodes(jnp.abs(without_tangents(x) - scaling.level[scaling.parts.of_nodes]))
    scaling = scaling._replace(unit=jnp.maximum(scaling.spread, scaling.parts.max_of_nodes(rise)))
    inner = whole.graph.on_nodes(scaling.inward(x))
    goal = scaling.scaled(whole)
    jacobians, weak = _jacobians(goal, scaling.parts, inner)
    at_rest = scaling.scaled(fixed)
    undefined = _undefined(at_rest, scaling, without_tangents(inner), weak, anchors)
    frozen = jax.tree.map(without_tangents, jacobians)
    probe = partial(_pulled_apart, backend, at_rest, frozen, without_tangents(inner), undefined)
    undefined = undefined._replace(nodes=jax.lax.cond(undefined.nodes.any(), probe, lambda: undefined.nodes))

    def residual(weights: Array, p: Scalar, load: NodeVector) -> NodeVector:
        """It is zero, so its own scale may change with p."""
        moved = scaling.scaled(replace(whole, graph=whole.graph.reweighted(weights), p=p, load=load))
        across = moved.across(inner)
        size = jnp.maximum(jnp.abs(across), 1 / whole.a)
        conductance = jnp.where(whole.p < 2, moved.pencil(inner).conductance, moved.graph.weights * size ** (p - 2))
        return moved.load - whole.graph.divergence(conductance * across)

    weights_dot, p_dot, load_dot, offset_dot = form_dot
    force = jax.jvp(residual, form[:3], (weights_dot, p_dot, guarded(load_dot, undefined.loads)))[1]
    shift = guarded(offset_dot, undefined.offsets) / scaling.divisor[scaling.parts.of_edges]
    move = solved_for_tangent(backend, jacobians, force - whole.graph.divergence(jacobians.conductance * shift))
    return guarded(scaling.divisor[scaling.parts.of_nodes] * move, undefined.nodes)


def _parameters(form: SourceProblem) -> tuple[Array, Scalar, NodeVector, Array]:
    return form.graph.weights, form.p, form.load, form.offset
