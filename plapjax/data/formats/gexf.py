"""Gephi's GEXF. NetworkX's reader refuses arcs among edges and positions without a z, so it is not used."""

from xml.etree import ElementTree

from plapjax.data.formats.graphml import xml_root
from plapjax.data.formats.networks import Listed, listed_graph
from plapjax.data.source import Source
from plapjax.errors import InputError
from plapjax.operators.graph import Graph


def _required(element: ElementTree.Element, name: str) -> str:
    if (value := element.get(name)) is None:
        raise InputError("a node lacks its id, or an edge its source or target.")
    return value


def read_gexf(source: Source, text: bytes, weight: str | int | None) -> Graph:
    graphs = xml_root(text, "GEXF").findall("{*}graph")
    if len(graphs) != 1:
        raise InputError(f"it holds {len(graphs)} graphs. Keep one in it.")
    (graph,) = graphs
    edges = []
    declared = graph.findall("{*}attributes[@class='edge']/{*}attribute")
    titles = {each.get("id"): (each.get("title") or each.get("id", "")).lower() for each in declared}
    defaults = {titles[each.get("id")]: value.strip() for each in declared if (value := each.findtext("{*}default"))}
    for edge in graph.iterfind(".//{*}edge"):
        ends = (_required(edge, "source"), _required(edge, "target"))
        values = edge.findall("{*}attvalues/{*}attvalue")
        data = {titles.get(key := each.get("for", each.get("id", "")), key): each.get("value", "") for each in values}
        if len(data) < len(values) and str(weight).lower() != "none":
            raise InputError("its edges change over time. Export one moment of it, or pass --weight-column none.")
        own = {"weight": edge.attrib["weight"]} if "weight" in edge.attrib else {}
        directed = edge.get("type", graph.get("defaultedgetype")) == "directed"
        edges.append(Listed(*ends, directed, defaults | own | data))
    if graph.get("mode") == "dynamic":
        source.notes.append("took the edges of all times together")
    nodes = [(_required(node, "id"), node.get("label")) for node in graph.iterfind(".//{*}node")]
    return listed_graph(source, nodes, edges, weight)
