"""A user's graph or operator, with its measure, boundary and potential, checked and posed for the solvers."""

from collections.abc import Hashable, Sequence
from functools import singledispatch
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from plapjax._arrays import Array, NodeVector, is_traced, known, to_host
from plapjax.api.node_data import boundary_mask, node_values, refuse_entries
from plapjax.data.objects import OperandLike, as_operand
from plapjax.errors import InputError
from plapjax.linalg.nullity import undeclared_null
from plapjax.linalg.sparse import Sparse
from plapjax.operators.base import AbstractOperator
from plapjax.operators.cells import CellOperator
from plapjax.operators.graph import Graph, bare
from plapjax.operators.operand import Operand, names_or_indices
from plapjax.operators.restriction import Restriction, restricted, with_potential
from plapjax.operators.topology import linked_groups
from plapjax.solve.setup import checked_weights, connected_graph


class Domain(NamedTuple):
    """The `graph` to solve on, and its `measure` unless that is 1. `part` comes with a boundary or potential."""

    graph: AbstractOperator
    measure: NodeVector | None = None
    part: Restriction | None = None

    def inward(self, x: Array) -> Array:
        return x if self.part is None else self.part.inward(x)

    def restored(self, result: Any) -> Any:
        """The result on the user's nodes."""
        return result if self.part is None else result._on_nodes(lambda x: outward(self.part, x))


def outward(part: Any, x: Array) -> Array:
    """Known values are moved on the host, since JAX would compile for every size."""
    if is_traced((x, part.places)):
        return part.outward(x)
    with jax.debug_nans(False):
        return jax.device_put(part.outward(np.asarray(x)))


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
    refuse_entries("measure", "positive and finite", measure, free & ~((measure > 0) & (measure < np.inf)), graph)
    return integrated(graph, measure)


def operator_of(graph: Operand) -> AbstractOperator:
    """Without names, and with its known arrays on the host."""
    if isinstance(graph, Graph):
        return checked_weights(bare(graph))
    return _known_on_host(graph._operator())


def _known_on_host(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else to_host(leaf), tree)


def holding(operator: AbstractOperator, held: Array, potential: NodeVector | None, names: Sequence[Hashable]) -> Domain:
    """The operator with these nodes held at 0, and with the potential."""
    if known((held | ~operator.node_mask).all()):
        raise InputError("The boundary is every node, so nothing is left to solve for.")
    part = _held_part(operator, held, potential, names)
    return Domain(part.graph, None, part)


@singledispatch
def _held_part(operator: Any, held: Array, potential: Any, names: Sequence[Hashable]) -> Restriction:
    inner: Any = _with_checked_null(operator.holding(held, potential), names)
    nodes = np.arange(inner.num_nodes)
    return Restriction(inner, inner.free, nodes, nodes, np.arange(inner.num_edges))


@_held_part.register
def _(graph: Graph, held: Array, potential: Any, names: Sequence) -> Restriction:
    """The held nodes become the ground, and the potential becomes edges to it."""
    part = restricted(graph, ~held, grounded=True)
    inner = part.graph if potential is None else with_potential(part.graph, part.inward(potential))
    values = known((inner, part.nodes))
    if values is not None:
        _check_held(values[0], values[1], names)
    if not inner.num_edges:
        raise InputError("No edge leads to a free node, so nothing holds it. Add a potential.")
    return part._replace(graph=inner)


def _check_held(inner: Graph, old_nodes: Array, names: Sequence[Hashable]) -> None:
    through = inner.weights > 0
    groups = linked_groups(inner.tails[through], inner.heads[through], inner.num_nodes)[1]
    loose = (groups != groups[0]) & inner.node_mask
    if loose.any():
        raise InputError(
            f"Nothing holds the component of node {names[int(old_nodes[np.argmax(loose)])]!r}: it has no boundary node "
            "and no positive potential. Give it one, or use largest_component(graph)."
        )


def _with_checked_null(operator: CellOperator, names: Sequence[Hashable]) -> CellOperator:
    values = known(operator)
    if values is None:
        return operator
    with np.errstate(all="ignore"):
        loose = undeclared_null(values.prepared(np), Sparse())
    if not loose.any():
        return operator
    node = names[int(np.argmax(loose))]
    if values.links is not None:
        raise InputError(
            f"Nothing holds the component of node {node!r}, so it has a null vector of its own: the graph or mesh is "
            "disconnected. Use largest_component(graph), or give each part a boundary node or some potential."
        )
    raise InputError(
        f"B has a null vector that was not declared, or is singular to rounding; it is not zero at node {node!r}. "
        "Pass it as Operator(B, null=...). If there are several, hold some nodes by boundary= or add a potential."
    )


def eigenproblem_domain(
    graph: OperandLike,
    normalized: bool,
    measure: Any,
    boundary: Any = None,
    potential: Any = None,
    joined: bool = False,
) -> Domain:
    """With `joined`, edges of weight 0 hold a free graph together."""
    graph = as_operand(graph)
    held = boundary_mask(graph, boundary)
    names = names_or_indices(graph)
    if boundary is not None or potential is not None:
        domain = holding(operator_of(graph), held, checked_potential(graph, potential), names)
    elif isinstance(graph, Graph):
        domain = Domain(connected_graph(graph, joined))
    else:
        domain = Domain(_with_checked_null(cast(CellOperator, operator_of(graph)), names))
    measure = checked_measure(graph, measure, normalized, ~held & graph.node_mask)
    return domain._replace(measure=None if measure is None else domain.inward(measure))
