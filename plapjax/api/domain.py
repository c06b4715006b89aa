"""A user's graph or operator, with its measure, boundary and potential, checked and posed for the solvers."""

from typing import Any, NamedTuple

import jax
import numpy as np

from plapjax._arrays import Array, NodeVector
from plapjax._tracing import host_array, is_traced, known
from plapjax.api.node_data import boundary_mask, node_values, refuse_entries
from plapjax.data.objects import OperandLike, as_operand
from plapjax.errors import InputError
from plapjax.linalg.nullity import undeclared_null
from plapjax.linalg.sparse import Sparse
from plapjax.operators.base import AbstractOperator
from plapjax.operators.description import Description
from plapjax.operators.graph import Graph
from plapjax.operators.held import Numbering, trimmed
from plapjax.operators.operand import Operand, names_or_indices
from plapjax.operators.topology import components
from plapjax.operators.weights import check_weights


class Domain(NamedTuple):
    """The `graph` to solve on, and its `measure` unless that is 1. Its nodes may have a `numbering` of their own."""

    operand: Operand
    graph: AbstractOperator
    measure: NodeVector | None = None
    numbering: Numbering | None = None

    def taken(self, x: Array) -> Array:
        """Values on the user's nodes, along the last axis, on those of the graph."""
        return x if self.numbering is None else self.numbering.inward(x)

    def inward(self, x: Array) -> Array:
        return self.graph.on_nodes(self.taken(x))

    def outward(self, x: Array) -> Array:
        return x if self.numbering is None else self.numbering.outward(x)

    def restored(self, result: Any) -> Any:
        """The result on the user's nodes. Known values move on the host, since JAX would compile for every size."""

        def moved(x: Array) -> Array:
            if is_traced((x, self.numbering)):
                return self.outward(x)
            with jax.debug_nans(False):
                return jax.device_put(self.outward(np.asarray(x)))

        return result if self.numbering is None else result._on_nodes(moved)


def _known_on_host(tree: Any) -> Any:
    def moved(leaf: Any) -> Any:
        return leaf if isinstance(leaf, jax.core.Tracer) else host_array(leaf)

    return jax.tree.map(moved, tree, is_leaf=lambda node: isinstance(node, Description))


def checked_operand(value: OperandLike) -> tuple[Operand, AbstractOperator]:
    """The user's object and its operator, with their known arrays on the host."""
    operand = _known_on_host(as_operand(value))
    operator = _known_on_host(operand._operator())
    # The bare constructor checks nothing, and neither does an optimizer that moves the weights.
    weights = None if operator.ordinary_graph is None else known(operator.weights)
    if weights is not None:
        check_weights(weights, lambda at: f"edge {at}")
    return operand, operator


def integrated(graph: Operand, density: Array) -> Array:
    """An array on the nodes as the solvers sum it. On a mesh it is a density."""
    volumes = graph._node_volumes
    return density if volumes is None else volumes * density


def checked_potential(graph: Operand, potential: Any) -> NodeVector | None:
    if potential is None:
        return None
    potential = node_values("potential", potential, graph)
    bad = ~((potential >= 0) & (potential < np.inf))
    refuse_entries("potential", "finite and not negative", potential, bad & graph.node_mask, graph)
    return integrated(graph, potential)


def checked_measure(graph: Operand, measure: Any, normalized: Any, free: Array) -> NodeVector | None:
    """`None` is a measure of ones. From here on, `normalized` is just another measure."""
    if np.ndim(normalized) != 0:
        raise InputError("normalized is True or False. Give the nodes weights of your own as measure=.")
    if normalized and measure is not None:
        raise InputError("Give measure or normalized=True, which is measure=graph.degrees, but not both.")
    if normalized:  # the edges to a boundary count, and a potential does not
        degrees = graph._normalizing_measure
        return degrees + (degrees == 0) * np.finfo(degrees.dtype).tiny
    if measure is None:
        return graph._node_volumes
    measure = node_values("measure", measure, graph)
    bad = ~((measure >= 0) & (measure < np.inf))
    refuse_entries("measure", "finite and not negative", measure, free & bad, graph)
    if known(~(free & (measure > 0)).any()):
        raise InputError("measure is 0 at every free node, so no eigenvalue is finite.")
    return integrated(graph, measure)


def check_positive_measure(graph: Operand, measure: NodeVector | None, free: Array, purpose: str) -> None:
    if measure is not None:
        refuse_entries("measure", f"positive for {purpose}", measure, free & (measure == 0), graph)


def _check_finite_modes(operator: AbstractOperator, measure: NodeVector) -> None:
    values = known((operator, measure))
    if values is None or not values[0].massless(values[1]).any():
        return
    operator, measure = values
    if operator.null_space.dimension and not measure @ operator.null_space.vector**2 > 0:
        raise InputError("measure is 0 wherever the null vector is not, so the quotient of that vector is 0 / 0.")
    if operator.finite_modes(measure) < 1:
        raise InputError("measure is positive at only one node, so the only finite eigenvalue is 0.")


def _check_connected(graph: Graph, zeros_join: bool) -> None:
    if graph.num_edges == 0:
        raise InputError("The graph has no edges, so it has no second eigenvector.")
    values = known(graph.reweighted(np.ones(graph.num_edges)) if zeros_join or known(graph.weights) is None else graph)
    count = 1 if values is None else components(values._on_host())[0]
    if count > 1:
        raise InputError(
            f"The graph is disconnected: it has {count} components, so its second eigenvalue is 0. Use "
            "largest_component(graph), eigenpairs with any_graph=True, or cluster, which splits it first."
        )


def _check_null_space(domain: Domain) -> None:
    values = known((domain.graph, domain.numbering))
    if values is None:
        return
    operator, numbering = values
    with np.errstate(all="ignore"):
        loose = domain._replace(numbering=numbering).outward(undeclared_null(operator.prepared(np), Sparse()))
    if not loose.any():
        return
    node = names_or_indices(domain.operand)[int(np.argmax(loose))]
    if operator.loose_nodes() is not None:
        raise InputError(
            f"Nothing holds the component of node {node!r}, so it has a null vector of its own: the graph or mesh is "
            "disconnected. Use largest_component(graph), or give each part a boundary node or some potential."
        )
    raise InputError(
        f"B has a null vector that was not declared, or is singular to rounding; it is not zero at node {node!r}. "
        "Pass it as Operator(B, null=...). If there are several, hold some nodes by boundary= or add a potential."
    )


def holding(domain: Domain, held: Array, potential: NodeVector | None, have_values: bool = False) -> Domain:
    """With these nodes held, at 0 unless they `have_values`, and with the potential."""
    if known((held | ~domain.graph.node_mask).all()):
        raise InputError("The boundary is every node, so nothing is left to solve for.")
    if domain.graph.ordinary_graph is not None:
        graph, numbering = trimmed(domain.graph.ordinary_graph, held, have_values)
        domain = domain._replace(graph=graph, numbering=numbering)
    domain = domain._replace(graph=domain.graph.holding(*jax.tree.map(domain.taken, (held, potential))))
    _check_null_space(domain)
    if not domain.graph.num_edges:
        raise InputError("No edge leads to a free node, so nothing holds it. Add a potential.")
    return domain


def eigenproblem_domain(
    graph: OperandLike,
    normalized: bool,
    measure: Any,
    boundary: Any = None,
    potential: Any = None,
    joined: bool = False,
) -> Domain:
    """With `joined`, edges of weight 0 hold a free graph together."""
    domain = Domain(*checked_operand(graph))
    operand = domain.operand
    held = boundary_mask(operand, boundary)
    if boundary is not None or potential is not None:
        domain = holding(domain, held, checked_potential(operand, potential))
    elif domain.graph.ordinary_graph is not None:
        _check_connected(domain.graph.ordinary_graph, joined)
    else:
        _check_null_space(domain)
    measure = checked_measure(operand, measure, normalized, ~held & operand.node_mask)
    if measure is None:
        return domain
    measure = domain.inward(measure)
    _check_finite_modes(domain.graph, measure)
    return domain._replace(measure=measure)
