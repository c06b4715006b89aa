"""Node-link JSON, as D3 and NetworkX write it. NetworkX's reader would take positions for new nodes."""

import json
from typing import Any

from plapjax.data.formats.matrices import reported_as
from plapjax.data.formats.networks import Listed, listed_graph
from plapjax.data.source import Source
from plapjax.errors import InputError
from plapjax.operators.graph import Graph


def _text(value: Any) -> str:
    value = int(value) if isinstance(value, float) and value.is_integer() else value  # JSON has one kind of number
    return value if isinstance(value, str) else json.dumps(value)


def _field(item: Any, *names: str) -> str | None:
    """The first of these fields that is there. What is no object stands for itself."""
    if not isinstance(item, dict):
        return _text(item)
    return next((_text(item[name]) for name in names if item.get(name) is not None), None)


def _listed(link: Any, at: int, directed: bool) -> Listed:
    keys = next(
        (pair for pair in (("source", "target"), ("from", "to")) if isinstance(link, dict) and {*pair} <= link.keys()),
        None,
    )
    if keys is None:
        raise InputError(f"link {at} lacks its source or target.")
    one, other = (str(_field(link[key], "id", "index", "name")) for key in keys)
    data = {key.lower(): _text(value) for key, value in link.items() if key not in (*keys, "key") and value is not None}
    return Listed(one, other, directed, data)


def read_node_link(source: Source, text: bytes, weight: str | int | None) -> Graph:
    with reported_as("JSON"):
        content = json.loads(text)
    lists = [key for key in ("links", "edges") if isinstance(content, dict) and isinstance(content.get(key), list)]
    if len(lists) != 1 or not isinstance(nodes := content.get("nodes", []), list):
        raise InputError('node-link JSON must be an object with a list of "nodes", and one of "links" or "edges".')
    edges = [_listed(link, at, content.get("directed") is not False) for at, link in enumerate(content[lists[0]], 1)]
    ends = {end for edge in edges for end in edge[:2]}
    positions = [str(at) for at in range(len(nodes))]
    own, labels = ([_field(node, *names) for node in nodes] for names in (("id",), ("name", "label", "id")))
    # Without ids, a number is a position even where it is also a name.
    choices: dict[str, list[Any]] = {"id": own, "position": positions, "name": labels}
    by = next(
        (key for key, ids in choices.items() if None not in ids and ends <= {*ids}), "id" if any(own) else "position"
    )
    if nodes and (by != "id" or (own != positions and ends <= {*positions})):
        source.notes.append(f"the links give their nodes by {by}")
    return listed_graph(
        source, [(str(name), label) for name, label in zip(choices[by], labels, strict=True)], edges, weight
    )
