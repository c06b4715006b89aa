"""Where equal values leave a source problem without a derivative, or with one that is too weak to compute."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, NodeVector
from plapjax._loops import cond
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.linalg.krylov import Action
from plapjax.linalg.nullity import undeclared_null
from plapjax.operators.graph import Graph
from plapjax.operators.paths import hanging_groups, reaches_held
from plapjax.poisson.estimates import TIED, WIDE_SPREAD
from plapjax.poisson.scaling import Scaling, WorkingSource

TOGETHER = 1e-4  # of the largest change, within which nodes move as one


class Undefined(NamedTuple):
    """The cells whose held values, and the nodes whose loads, x has no derivative in; and the nodes that have none."""

    cells: Bool[Array, " edges"]
    loads: Bool[Array, " nodes"]
    nodes: Bool[Array, " nodes"]


def in_chains(form: WorkingSource, weak: Bool[Array, " edges"]) -> Bool[Array, " nodes"]:
    """Above p = 2, the nodes that have two edges and no more, both weak for their small differences."""
    graph = form.graph
    used = graph.weights > 0
    flat = used & weak & (form.true_weights == graph.weights) & (form.p > 2)
    return graph.free_nodes & (graph.incident_sum(1.0 * used) == 2) & (graph.incident_sum(1.0 * flat) == 2)


def _spread_of_anchors(graph: Graph, inside: Array, links: Array, values: NodeVector) -> NodeVector:
    """For each node `inside`, the range of the values at the nodes outside that the `links` join its group to."""
    groups, leaving, outer = hanging_groups(graph, inside, links)
    highest = groups.max_of_edges(jnp.where(leaving, values[outer], -np.inf), -np.inf)
    lowest = -groups.max_of_edges(jnp.where(leaving, -values[outer], -np.inf), -np.inf)
    return (highest - lowest)[groups.of_nodes]


def undefined_on_graph(
    graph: Graph, form: WorkingSource, scaling: Scaling, x: NodeVector, weak: Array, solve: Action
) -> Undefined:
    """A tied group between two nodes that move apart responds in proportion, but not linearly.

    Above p = 2 a tied edge has no stiffness, and below it is rigid. A group that hangs on one node just follows it,
    and a chain spreads the change of its ends in a fixed way.
    """
    used = graph.weights > 0
    numbers = jnp.arange(graph.num_nodes, dtype=float)
    loose = ~reaches_held(graph, used & ~weak)
    torn = loose & (_spread_of_anchors(graph, loose, used, numbers) > 0)
    rigid = used & (form.p < 2) & (jnp.abs(form.across(x)) * form.sharpness(x, form.across(x)) < TIED)
    strained = graph.free_nodes & (_spread_of_anchors(graph, graph.free_nodes, rigid, numbers) > 0)
    cells = graph.cell_max(~graph.free_nodes) & ((used & graph.cell_max(torn)) | (rigid & graph.cell_max(strained)))
    groups = hanging_groups(graph, loose, used).groups
    branches = groups.sum_of_nodes(1.0 * (loose & ~in_chains(form, weak)))[groups.of_nodes] > 0
    suspects = torn & branches & (scaling.unit[scaling.parts.of_nodes] > 0)

    def pulled_apart() -> Bool[Array, " nodes"]:
        """By a random change of the weights. In a dead end, noise makes some nodes seem to hang between others."""
        flow = form.pencil(x).conductance * form.across(x)
        move = solve(graph.divergence(flow * seeded_noise(1, graph.num_edges)[0]))
        return suspects & ~(_spread_of_anchors(graph, suspects, used, move) <= TOGETHER * jnp.abs(move).max())

    return Undefined(cells, loose, jax.lax.cond(suspects.any(), pulled_apart, lambda: suspects))


def undefined_beside_ties(form: WorkingSource, backend: Backend) -> Undefined:
    """For any operator, with the solution as its origin: in the data beside tied cells, and wherever the weights are
    too far apart for one solve."""
    operator = form.graph
    used = operator.weights > 0
    tied = used & (jnp.abs(operator.sizes(form.offset)) < TIED / form.a) & (form.p != 2)
    # Above p = 2 a load moves the nodes that only ties hold by its root.
    stiff = operator.reweighted(operator.weights * ~tied)
    nothing = jnp.zeros(operator.num_nodes, bool)
    loose = cond(jnp, tied.any() & (form.p > 2), lambda: undeclared_null(stiff, backend), lambda: nothing)
    return Undefined(tied, loose, nothing | (used & (form.true_weights < WIDE_SPREAD**2)).any())
