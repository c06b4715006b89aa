"""GraphML. NetworkX's reader drops the defaults of keys for "all", and refuses arcs among edges, so it is not used."""

import re
from xml.etree import ElementTree

from plapjax.data.formats.matrices import reported_as
from plapjax.data.formats.networks import Listed, attributed_graph, unique_names
from plapjax.data.source import Source
from plapjax.errors import InputError
from plapjax.operators.graph import Graph


def _attributes(root: ElementTree.Element, kind: str) -> list[tuple[ElementTree.Element, dict[str, str]]]:
    """Each node or edge with its data, under names in lower case, and with the defaults filled in."""
    keys = {key.get("id"): key for key in root.iterfind("{*}key")}
    names = {
        name: (key.get("attr.name") or "graphics" * ("yfiles.type" in key.attrib) or name or "").lower()
        for name, key in keys.items()
    }
    defaults = {
        names[name]: default.strip()
        for name, key in keys.items()
        if key.get("for", "all") in (kind, "all") and (default := key.findtext("{*}default"))
    }
    found = []
    for element in root.iterfind(f".//{{*}}{kind}"):
        data = dict(defaults)
        for entry in element.iterfind("{*}data"):
            if entry.get("key") not in names:
                raise InputError(f"it uses the key {entry.get('key')!r}, which it does not declare.")
            data[names[entry.get("key")]] = (entry.text or "").strip()
        found.append((element, data))
    return found


def xml_root(text: bytes, what: str) -> ElementTree.Element:
    xml = text.decode()
    if "<!ENTITY" in xml:
        raise InputError("it defines XML entities, which can expand without bound and are not read.")
    with reported_as(what):
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", xml))


def read_graphml(source: Source, text: bytes, weight: str | int | None) -> Graph:
    root = xml_root(text, "GraphML")
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError(
            f"it holds {len(graphs)} graphs, side by side or nested, or hyperedges. Keep one plain graph in it."
        )
    nodes = _attributes(root, "node")
    edges = _attributes(root, "edge")
    ends = [(edge.get("source"), edge.get("target")) for edge, _ in edges]
    ids = list(dict.fromkeys([*(node.get("id") for node, _ in nodes), *(end for pair in ends for end in pair)]))
    if None in ids:
        raise InputError("a node lacks its id, or an edge its source or target.")
    index = {name: at for at, name in enumerate(ids)}
    named = {node.get("id"): data.get("name") for node, data in nodes}
    usual = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    listed = [
        Listed(str(one), str(other), edge.get("directed", usual) in ("true", "1"), data)
        for (one, other), (edge, data) in zip(ends, edges, strict=True)
    ]
    names = unique_names(source, [named.get(each) or str(each) for each in ids], ids)
    return attributed_graph(source, index, listed, weight, names)
