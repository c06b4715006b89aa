"""What the formats that list nodes and edges share."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from plapjax.errors import InputError, suggest
from plapjax.graphs.edges import check_weights
from plapjax.graphs.graph import Graph
from plapjax.io.numbers import parse_numbers
from plapjax.io.source import Source


class Link(NamedTuple):
    """An arc or an undirected edge between two node indices, with its weight as text, and its place in the file."""

    source: int
    target: int
    directed: bool
    weight: str | None
    place: str


class Listed(NamedTuple):
    """An edge as a file lists it: between two ids, with its attributes under names in lower case."""

    source: str
    target: str
    directed: bool
    data: dict[str, str]


def listed_graph(
    source: Source, nodes: Sequence[tuple[str, str | None]], edges: Sequence[Listed], weight: str | int | None
) -> Graph:
    """`nodes` are ids with their labels. If there are none, the edges' ends are the nodes."""
    nodes = nodes or [*{end: None for edge in edges for end in edge[:2]}.items()]
    if len(index := {name: at for at, (name, _) in enumerate(nodes)}) < len(nodes):
        raise InputError(f"several nodes have the id {Counter(name for name, _ in nodes).most_common(1)[0][0]!r}.")
    key = weight_attribute(source, {key for edge in edges for key in edge.data}, weight)
    links = []
    for one, other, directed, data in edges:
        place = f"the edge from {one} to {other}"
        if one not in index or other not in index:
            raise InputError(f"{place} names a node that the file does not declare.")
        links.append(Link(index[one], index[other], directed, key and (data.get(key) or "1"), place))
    if key and (bare := sum(not edge.data.get(key) for edge in edges)):
        source.notes.append(f"gave the weight 1 to the {bare} edges without {key!r}")
    return linked_graph(source, links, unique_names(source, [label or name for name, label in nodes], list(index)))


def linked_graph(source: Source, links: Sequence[Link], names: Sequence[Hashable]) -> Graph:
    """Repeats of an undirected edge add up, in whichever order they name its ends. Among arcs it counts both ways."""
    source.check_nodes(len(names))
    pairs = np.array([link[:2] for link in links], int).reshape(-1, 2)
    directed = np.array([link.directed for link in links], bool)
    weights = None
    if any(link.weight is not None for link in links):
        weights = parse_numbers(
            ["1" if link.weight is None else link.weight for link in links], lambda at: links[at].place
        )
        check_weights(weights, lambda at: links[at].place)
    pairs[~directed] = np.sort(pairs[~directed], axis=1)
    if directed.any() and not directed.all():
        pairs = np.concatenate([pairs, pairs[~directed, ::-1]])
        weights = None if weights is None else np.concatenate([weights, weights[~directed]])
    return Graph.from_edges(pairs, weights, names=names)


def unique_names(source: Source, labels: Sequence[str], ids: Sequence[Hashable]) -> Sequence[Hashable]:
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        source.notes.append(f"named the nodes by their ids, since the label {repeated[0]!r} is repeated")
    return ids if repeated else labels


def weight_attribute(source: Source, present: set[str], wanted: str | int | None) -> str | None:
    """The attribute, in lower case, that holds the weights."""
    if wanted is not None:
        if (key := str(wanted).lower()) != "none" and key not in present:
            raise InputError(f"no edge has the attribute {wanted!r}. {suggest(key, present)}")
        return None if key == "none" else key
    if "weight" in present:
        return "weight"
    if "value" in present:
        source.notes.append("took the weights from the attribute 'value'")
        return "value"
    if unused := present - {"id", "label", "graphics"}:
        source.notes.append(f"ignored the edge attribute {', '.join(sorted(unused))}; --weight-column names one to use")
    return None
