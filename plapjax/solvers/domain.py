"""A user's measure, boundary and potential, checked, and posed as a graph with a ground."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, NodeVector, is_traced, namespace, to_host, without_tangents
from plapjax.errors import InputError
from plapjax.graphs.description import UNKNOWN
from plapjax.graphs.edges import real_array
from plapjax.graphs.graph import Graph, GraphLike, as_graph, bare, names_or_indices
from plapjax.graphs.restriction import Restriction, restricted, with_potential
from plapjax.graphs.topology import linked_groups
from plapjax.solvers.setup import checked_weights, connected_graph

Boundary: TypeAlias = Bool[Array, " nodes"] | Iterable[Hashable]


class Domain(NamedTuple):
    """The `graph` to solve on, and its `measure` unless that is the usual one. `part` is there if it has a ground."""

    graph: Graph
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


def known(array: Any) -> Any:
    """The values on the host, or `None` under a trace that hides them."""
    values = jax.tree.map(without_tangents, array) if is_traced(array) else array
    return None if is_traced(values) else to_host(values)


def node_values(name: str, values: Any, graph: Graph, columns: bool = False) -> Array:
    """One number, or an entry for each node. With `columns`, a row for each node will do as well."""
    if hasattr(values, "keys") and not is_traced(values):
        values = _by_name(name, values, graph)
    values = jnp.asarray(values, float) if is_traced(values) else real_array(values, f"The entries of {name}")
    if values.ndim == 0:
        return values * np.ones(graph.num_nodes)
    if len(values) != graph.num_nodes or values.ndim > 1 + columns or 0 in values.shape:
        raise InputError(f"{name} has shape {values.shape}, but it needs an entry for each of {graph.num_nodes} nodes.")
    return values


def _by_name(name: str, values: Any, graph: Graph) -> Any:
    """A pandas object counts only if its index is the graph's own names, since either reading could be meant."""
    if not hasattr(values, "index") or list(values.index) != list(names_or_indices(graph)):
        raise InputError(f"{name} must be an array in the order of graph.names, not a {type(values).__name__}.")
    return values.to_numpy()


def refuse_entries(name: str, rule: str, values: Any, bad: Any, graph: Graph) -> None:
    """Name the first node that is `bad`, if that is known."""
    values, bad = known((values, bad)) or (None, np.False_)
    if bad.any():
        at = tuple(np.argwhere(bad)[0])
        raise InputError(f"{name} must be {rule}, but it is {values[at]:g} at node {names_or_indices(graph)[at[0]]!r}.")


def boundary_mask(graph: Graph, boundary: Boundary | None) -> Bool[Array, " nodes"]:
    if boundary is None:
        return np.zeros(graph.num_nodes, bool)
    if isinstance(boundary, str | bytes) or not isinstance(boundary, Iterable) or getattr(boundary, "ndim", 1) == 0:
        raise InputError(f"boundary must be a mask, or a list of nodes such as [{boundary!r}].")
    entries: Any = boundary if hasattr(boundary, "dtype") else list(boundary)
    if is_traced(entries):
        entries = jnp.asarray(entries)
        if entries.dtype != bool:
            raise InputError("A traced boundary must be a mask of booleans, with an entry for each node.")
    elif not _is_mask(entries):
        return _named_nodes(graph, entries if isinstance(entries, list) else entries.tolist())
    if np.shape(entries) != (graph.num_nodes,):
        raise InputError(f"The boundary mask has shape {np.shape(entries)}, but the graph has {graph.num_nodes} nodes.")
    if hasattr(entries, "keys"):
        entries = _by_name("The boundary mask", entries, graph)
    return entries if is_traced(entries) else np.asarray(entries)


def _is_mask(entries: Any) -> bool:
    if not isinstance(entries, list):
        return bool(entries.dtype == bool)
    return bool(entries) and all(np.ndim(each) == 0 and np.asarray(each).dtype == bool for each in entries[:1])


def _named_nodes(graph: Graph, nodes: list[Any]) -> Bool[Array, " nodes"]:
    nodes = [tuple(node) if isinstance(node, list) else getattr(node, "item", lambda: node)() for node in nodes]  # noqa: B023
    if len(nodes) == graph.num_nodes > 2 and set(nodes) <= {0, 1}:
        raise InputError("boundary has a 0 or a 1 for each node. If it is a mask, convert it to booleans.")
    names, stale = _names_when_traced(graph)
    index = {name: position for position, name in enumerate(names)}
    for node in nodes:
        if node not in index:
            raise InputError(f"The boundary names the unknown node {node!r}. The graph has {names[0]!r}, and so on.")
    mask = np.zeros(graph.num_nodes, bool)
    mask[[index[node] for node in nodes]] = True
    return mask | stale | (mask & ~graph.node_mask).any()  # holding everything makes the solve INVALID


def _names_when_traced(graph: Graph) -> tuple[Sequence[Hashable], Any]:
    """The names, and whether a compiled program is now run on a graph with others."""
    description = graph._description
    if description is None or description.known:
        return names_or_indices(graph), np.False_
    original = description.original
    if original is None or not is_traced(description.digest):
        raise InputError(f"Give the boundary as a mask: {UNKNOWN}")
    names = range(graph.num_nodes) if original.names is None else original.names
    return names, (description.digest != original.digest).any()


def checked_potential(graph: Graph, potential: Any) -> NodeVector | None:
    if potential is None:
        return None
    potential = node_values("potential", potential, graph)
    bad = ~((potential >= 0) & (potential < np.inf))
    refuse_entries("potential", "finite and not negative", potential, bad & graph.node_mask, graph)
    return potential


def grounded(graph: Graph, held: Bool[Array, " nodes"], potential: NodeVector | None) -> Domain:
    """The held nodes become the ground, and the potential becomes edges to it."""
    if known(held | ~graph.node_mask) is not None and (held | ~graph.node_mask).all():
        raise InputError("The boundary is every node, so nothing is left to solve for.")
    plain = checked_weights(bare(graph))
    part = restricted(plain, ~held, grounded=True)
    inner = part.graph if potential is None else with_potential(part.graph, part.inward(potential))
    values = known((inner, part.nodes))
    if values is not None:
        _check_held(values[0], values[1], names_or_indices(graph))
    if not inner.num_edges:
        raise InputError("No edge leads to a free node, so nothing holds it. Add a potential.")
    return Domain(inner, None, part)


def _check_held(inner: Graph, old_nodes: Array, names: Sequence[Hashable]) -> None:
    through = inner.weights > 0
    groups = linked_groups(inner.tails[through], inner.heads[through], inner.num_nodes)[1]
    loose = (groups != groups[0]) & inner.node_mask
    if loose.any():
        raise InputError(
            f"Nothing holds the component of node {names[int(old_nodes[np.argmax(loose)])]!r}: it has no boundary node "
            "and no positive potential. Give it one, or use largest_component(graph)."
        )


def checked_measure(graph: Graph, measure: Any, normalized: bool, free: Array) -> NodeVector:
    if normalized:
        raise InputError("Give measure or normalized=True, which is measure=graph.degrees, but not both.")
    measure = node_values("measure", measure, graph)
    refuse_entries("measure", "positive and finite", measure, free & ~((measure > 0) & (measure < np.inf)), graph)
    return measure


def eigenproblem_domain(
    graph: GraphLike, normalized: bool, measure: Any, boundary: Any = None, potential: Any = None, joined: bool = False
) -> Domain:
    """With `joined`, edges of weight 0 hold a free graph together."""
    graph = as_graph(graph)
    if boundary is None and potential is None:
        plain = connected_graph(graph, joined)
        return Domain(plain, None if measure is None else checked_measure(graph, measure, normalized, graph.node_mask))
    held = boundary_mask(graph, boundary)
    domain = grounded(graph, held, checked_potential(graph, potential))
    if normalized and measure is None:  # the edges to the boundary count, and the potential does not
        measure = graph.degrees
        normalized = False
    if measure is None:
        return domain
    measure = checked_measure(graph, measure, normalized, namespace(held).logical_not(held) & graph.node_mask)
    return domain._replace(measure=domain.inward(measure))
