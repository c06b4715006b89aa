"""Graphs from those of NetworkX and igraph."""

import numbers
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Protocol

from plapjax.data.graphs import graph_of_pairs
from plapjax.data.signs import SIGN, with_signs
from plapjax.errors import InputError, suggest
from plapjax.operators.graph import Graph, renamed

PARALLEL_EDGES = (
    "Parallel edges without weights could add up, or count once. To add them up, give every edge the attribute "
    "weight=1. To count them once, use Graph.from_networkx(graph, weight=None), or a simple graph."
)


class NetworkXGraph(Protocol):
    """What we use of one, so that NetworkX need not load."""

    edges: Any

    def is_multigraph(self) -> bool: ...
    def __iter__(self) -> Iterator[Hashable]: ...


def _weight_attribute(attributes: list[dict[Any, Any]], wanted: str | None) -> tuple[str | None, list[str]]:
    """The edge attribute that holds the weights, if any, and a note on the choice."""
    values = [(key, value) for data in attributes for key, value in data.items() if value is not None]
    present = {key for key, _ in values}
    if wanted is None or wanted in present or not attributes:
        return wanted, []
    if wanted != "weight":
        hint = suggest(wanted, [str(key) for key in present]) if present else "The edges have no attributes."
        raise InputError(f"No edge has the attribute {wanted!r}. {hint} Pass weight=None for an unweighted graph.")
    numeric = present - {key for key, value in values if isinstance(value, bool) or not isinstance(value, numbers.Real)}
    if "value" in numeric:
        return "value", ["took the weights from the attribute 'value'"]
    ignored = ", ".join(sorted(map(str, numeric - {SIGN} | (present & {"value"}))))
    if not ignored:
        return None, []
    return None, [f"ignored the edge attribute {ignored}; weight= names the one that holds weights"]


def _with_attributes(
    pairs: Any, attributes: list[dict[Any, Any]], names: Sequence[Hashable], asked: str | None, signed: bool
) -> Graph:
    weight, notes = _weight_attribute(attributes, asked)
    weights: Any = None
    if weight is not None:
        weights = [1.0 if data.get(weight) is None else data[weight] for data in attributes]
    if weight != SIGN and (asked == "weight" or signed) and any(SIGN in data for data in attributes):
        signs = [data.get(SIGN) for data in attributes]
        weights = with_signs(weights, signs, signed, "pass weight=None, or delete them")
    made = graph_of_pairs(pairs, weights, names, signed)
    if asked is not None and any(note.startswith("counted") for note in made.notes):
        raise InputError(PARALLEL_EDGES)
    unweighted = 0 if weight is None else sum(data.get(weight) is None for data in attributes)
    if unweighted:
        notes.append(f"gave the weight 1 to the {unweighted:,} edges without the attribute {weight!r}")
    return renamed(made, names, [*notes, *made.notes])


def graph_of_networkx(graph: NetworkXGraph, weight: str | None, signed: bool) -> Graph:
    names = list(graph)
    index = {name: position for position, name in enumerate(names)}
    edges = list(graph.edges(data=True))
    pairs = [(index[tail], index[head]) for tail, head, _ in edges]
    return _with_attributes(pairs, [data for _, _, data in edges], names, weight, signed)


def graph_of_igraph(graph: Any) -> Graph:
    names = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    return _with_attributes(graph.get_edgelist(), [edge.attributes() for edge in graph.es], names, "weight", False)
