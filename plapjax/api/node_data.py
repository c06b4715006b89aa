"""The arrays that a user gives on the nodes, and the forms of a boundary."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, set_at
from plapjax._tracing import is_traced, known
from plapjax.errors import InputError
from plapjax.operators.description import UNKNOWN
from plapjax.operators.graph import Unnamed
from plapjax.operators.operand import Operand, names_or_indices
from plapjax.operators.weights import real_array

Boundary: TypeAlias = Bool[Array, " nodes"] | Iterable[Hashable]


def node_values(name: str, values: Any, graph: Operand, columns: bool = False) -> Array:
    """One number, or an entry for each node. With `columns`, a row for each node will do as well."""
    if hasattr(values, "keys") and not is_traced(values):
        values = _by_name(name, values, graph)
    values = jnp.asarray(values, float) if is_traced(values) else real_array(values, f"The entries of {name}")
    if values.ndim == 0:
        return values * np.ones(graph.num_nodes)
    if len(values) != graph.num_nodes or values.ndim > 1 + columns or 0 in values.shape:
        raise InputError(f"{name} has shape {values.shape}, but it needs an entry for each of {graph.num_nodes} nodes.")
    return values


def _by_name(name: str, values: Any, graph: Operand) -> Any:
    """A pandas object counts only if its index is the graph's own names, since either reading could be meant."""
    if not hasattr(values, "index") or list(values.index) != list(names_or_indices(graph)):
        raise InputError(f"{name} must be an array in the order of graph.names, not a {type(values).__name__}.")
    return values.to_numpy()


def refuse_entries(name: str, rule: str, values: Any, bad: Any, graph: Operand) -> None:
    """Name the first node that is `bad`, if that is known."""
    values, bad = known((values, bad)) or (None, np.False_)
    if bad.any():
        at = tuple(np.argwhere(bad)[0])
        raise InputError(f"{name} must be {rule}, but it is {values[at]:g} at node {names_or_indices(graph)[at[0]]!r}.")


def boundary_mask(graph: Operand, boundary: Boundary | None) -> Bool[Array, " nodes"]:
    if boundary is None:
        return np.zeros(graph.num_nodes, bool)
    if isinstance(boundary, str) and graph._advice_on_names:
        raise InputError(f"boundary must be a mask, or a list of nodes. {graph._advice_on_names}")
    if isinstance(boundary, str | bytes) or not isinstance(boundary, Iterable) or getattr(boundary, "ndim", 1) == 0:
        raise InputError(f"boundary must be a mask, or a list of nodes such as [{boundary!r}].")
    if isinstance(boundary, Mapping):
        flags = list(boundary.values()) if _are_flags(boundary.values()) else [True] * len(boundary)
        return _spread(graph, list(boundary), flags) != 0
    entries: Any = boundary if hasattr(boundary, "dtype") else list(boundary)
    if is_traced(entries):
        entries = jnp.asarray(entries)
        if entries.dtype != bool:
            raise InputError("A traced boundary must be a mask of booleans, with an entry for each node.")
    elif not _is_mask(entries, isinstance(boundary, Set)):
        return _spread(graph, _listed_nodes(graph, entries), None) != 0
    if np.shape(entries) != (graph.num_nodes,):
        raise InputError(f"The boundary mask has shape {np.shape(entries)}, but the graph has {graph.num_nodes} nodes.")
    if hasattr(entries, "keys"):
        entries = _by_name("The boundary mask", entries, graph)
    return entries if is_traced(entries) else np.asarray(entries, bool)


def boundary_values(graph: Operand, boundary: Boundary | None) -> Array | None:
    """The numbers in a dict from nodes to their values, on all nodes."""
    if not isinstance(boundary, Mapping) or not boundary or _are_flags(boundary.values()):
        return None
    values = list(boundary.values())
    return _spread(graph, list(boundary), values if is_traced(values) else real_array(values, "The boundary's values"))


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool) or (getattr(value, "dtype", None) == np.dtype(bool) and np.ndim(value) == 0)


def _are_flags(values: Iterable[Any]) -> bool:
    flags = [_is_flag(each) for each in values]
    if any(flags) and not all(flags):
        raise InputError("boundary mixes booleans with other entries. Give a mask, or a list of nodes.")
    return any(flags)


def _is_mask(entries: Any, unordered: bool) -> bool:
    """Booleans are one. So are more than two entries that are all 0 or 1, which cannot be different nodes."""
    if getattr(entries, "dtype", None) == np.dtype(bool) or str(getattr(entries, "dtype", "")) == "boolean":
        return True
    entries = entries if isinstance(entries, list) else entries.tolist()
    if _are_flags(entries):
        if unordered:
            raise InputError("boundary is a set of booleans. A mask is a list or an array.")
        return True
    return len(entries) > 2 and all(np.isscalar(name) and name in (0, 1) for name in map(_node_name, entries))


def _node_name(node: Any) -> Any:
    """A row of an array stands for a tuple, as the nodes of a grid are named."""
    node = node.tolist() if hasattr(node, "tolist") else node
    return tuple(map(_node_name, node)) if isinstance(node, list | tuple) else node


def _listed_nodes(graph: Operand, entries: Any) -> list[Any]:
    nodes = [_node_name(node) for node in (entries if isinstance(entries, list) else entries.tolist())]
    if hasattr(entries, "keys") and entries.dtype.kind == "f":
        raise InputError("boundary is a Series of numbers. Pass its to_dict() for nodes with values, or its index.")
    sizes = known(graph.node_mask.sum())
    one_for_each = len(nodes) in (graph.num_nodes, sizes) and len(nodes) > 2
    # Sides that are listed in turn repeat only where they meet, and markers repeat throughout.
    if one_for_each and all(isinstance(node, int | float) for node in nodes) and _mean_occurrences(nodes) > 2:
        raise InputError(
            "boundary has a number for each node, and most repeat. If these are markers, pass markers != 0. "
            "If they are nodes, list each once."
        )
    return nodes


def _mean_occurrences(entries: list[Any]) -> float:
    return sum(count**2 for count in Counter(entries).values()) / len(entries)


def _spread(graph: Operand, nodes: list[Any], values: Any) -> Array:
    """The `values`, or else ones, at the named nodes, and zeros elsewhere."""
    names, stale = _names_when_traced(graph)
    index = {name: position for position, name in enumerate(names)}
    for node in nodes:
        if not isinstance(node, Hashable) or node not in index:
            raise InputError(f"The boundary names the unknown node {node!r:.80}. {_advice_on(node, graph, names)}")
    positions = np.array([index[node] for node in nodes], int)
    xp = jnp if is_traced(values) else np
    values = np.ones(len(nodes)) if values is None else xp.asarray(values, float)
    spread = set_at(xp.zeros((graph.num_nodes, *values.shape[1:])), positions, values)
    # Holding everything makes the solve INVALID.
    return spread + (stale | ~graph.node_mask[positions].all())


def _advice_on(unknown: Any, graph: Operand, names: Sequence[Hashable]) -> str:
    if isinstance(unknown, str) and graph._advice_on_names:
        return graph._advice_on_names
    advice = f"The first node is named {names[0]!r}."
    return f"{advice} np.where gives a tuple; pass its first entry." if isinstance(unknown, tuple) else advice


def _names_when_traced(graph: Operand) -> tuple[Sequence[Hashable], Any]:
    """The names, and whether a compiled program is now run on a graph with others."""
    if isinstance(graph, Unnamed):
        raise InputError("Give the boundary as a mask: a stack drops the names of its graphs, which are not 0, 1, ...")
    description = graph._description
    if description is None or description.known:
        return names_or_indices(graph), np.False_
    original = description.original
    if original is None or not is_traced(description.digest):
        raise InputError(f"Give the boundary as a mask: {UNKNOWN}")
    names = range(graph.num_nodes) if original.names is None else original.names
    return names, (description.digest != original.digest).any()
