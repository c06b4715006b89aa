"""What the formats that list nodes and edges share."""

import shlex
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from plapjax.data.graphs import graph_of_pairs
from plapjax.data.numbers import is_number, parse_numbers
from plapjax.data.signs import SIGN, with_signs
from plapjax.data.source import Source
from plapjax.data.tables.headers import may_be_weights
from plapjax.data.tables.table import Remedies
from plapjax.errors import InputError, suggest
from plapjax.operators.graph import Graph
from plapjax.operators.weights import check_weights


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
    for one, other, *_ in edges:
        if one not in index or other not in index:
            raise InputError(f"the edge from {one} to {other} names a node that the file does not declare.")
    edges = [edge._replace(data={key: value for key, value in edge.data.items() if value}) for edge in edges]
    names = unique_names(source, [label or name for name, label in nodes], list(index))
    return attributed_graph(source, index, edges, weight, names)


def attributed_graph(
    source: Source,
    index: Mapping[Any, int],
    edges: Sequence[Listed],
    weight: str | int | None,
    names: Sequence[Hashable],
) -> Graph:
    """`index` has the place of each id."""
    key = _weight_attribute(source, [edge.data for edge in edges], weight)
    links = [
        Link(index[one], index[other], directed, key and data.get(key, "1"), f"the edge from {one} to {other}")
        for one, other, directed, data in edges
    ]
    if key and (bare := sum(key not in edge.data for edge in edges)):
        source.notes.append(f"gave the weight 1 to the {bare} edges without {key!r}")
    has_signs = key != SIGN and (weight is None or source.signed) and any(SIGN in edge.data for edge in edges)
    return linked_graph(source, links, names, [edge.data.get(SIGN) for edge in edges] if has_signs else None)


def linked_graph(
    source: Source, links: Sequence[Link], names: Sequence[Hashable], signs: Sequence[Any] | None = None
) -> Graph:
    """Repeats of an undirected edge add up, in whichever order they name its ends. Among arcs it counts both ways."""
    source.check_nodes(len(names))
    pairs = np.array([link[:2] for link in links], int).reshape(-1, 2)
    directed = np.array([link.directed for link in links], bool)
    weights = None
    if any(link.weight is not None for link in links):
        weights = parse_numbers(
            ["1" if link.weight is None else link.weight for link in links], lambda at: links[at].place
        )
        check_weights(weights, lambda at: links[at].place, source.signed)
    if signs is not None:
        weights = with_signs(weights, signs, source.signed, "name the --weight-column, or none")
    pairs[~directed] = np.sort(pairs[~directed], axis=1)
    if directed.any() and not directed.all():
        pairs = np.concatenate([pairs, pairs[~directed, ::-1]])
        weights = None if weights is None else np.concatenate([weights, weights[~directed]])
    return graph_of_pairs(pairs, weights, names, source.signed)


def unique_names(source: Source, labels: Sequence[str], ids: Sequence[Hashable]) -> Sequence[Hashable]:
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        source.notes.append(f"named the nodes by their ids, since the label {repeated[0]!r} is repeated")
    return ids if repeated else labels


def _weight_attribute(source: Source, attributes: Sequence[dict[str, str]], wanted: str | int | None) -> str | None:
    """The attribute, in lower case, that holds the weights."""
    present = {key for data in attributes for key in data}
    if wanted is not None:
        if (key := str(wanted).lower()) != "none" and key not in present:
            raise InputError(f"no edge has the attribute {wanted!r}. {suggest(key, present)}")
        return None if key == "none" else key
    if "weight" in present:
        return "weight"
    if "value" in present:
        source.notes.append("took the weights from the attribute 'value'")
        return "value"
    unused = sorted(present - {"id", "label", "graphics", SIGN})
    for key in unused:
        values = {data[key] for data in attributes if key in data}
        if all(map(is_number, values)) and may_be_weights(key, len(values)):
            raise InputError(
                f"the edge attribute {key!r} may hold the weights. {Remedies().weights.format(shlex.quote(key))}"
            )
    if unused:
        source.notes.append(f"ignored the edge attribute {', '.join(unused)}")
    return None
