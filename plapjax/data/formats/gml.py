"""GML, through NetworkX."""

import re

from plapjax.data.formats.matrices import reported_as
from plapjax.data.formats.networks import Listed, attributed_graph, unique_names
from plapjax.data.source import Source
from plapjax.operators.graph import Graph

_GML_ENTRY = re.compile(r'#[^\n]*|([A-Za-z_]\w*)(\s*)("[^"]*"|\[|(?<=\s)[^\s\[\]"]+)')


def _gml_entry(match: re.Match) -> str:
    """Keys in lower case, and values as text: NetworkX would read the id 007 as 7, and the weight 1e-5 as 1."""
    if match[1] is None:
        return ""
    key = match[1].lower()
    space = match[2]
    value = match[3]
    if key in ("multigraph", "key"):
        return space
    key = "declared_directed" if key == "directed" else key  # as arcs, NetworkX keeps every edge as it is written
    if value == "[":
        return f"{key}{space} [" + (" directed 1 multigraph 1 " if key == "graph" else "")
    return f'{key}{space} "' + value.strip('"').replace("\n", " ") + '"'


def read_gml(source: Source, text: bytes, weight: str | int | None) -> Graph:
    import networkx as nx

    with reported_as("GML"):
        network = nx.parse_gml(_GML_ENTRY.sub(_gml_entry, text.decode()).split("\n"), label=None)
    labels = [str(data.get("label", data.get("name", node))) for node, data in network.nodes(data=True)]
    index = {node: at for at, node in enumerate(network)}
    directed = network.graph.get("declared_directed", "0") != "0"
    edges = [
        Listed(one, other, directed, {key: str(value).strip() for key, value in data.items()})
        for one, other, data in network.edges(data=True)
    ]
    return attributed_graph(source, index, edges, weight, unique_names(source, labels, list(network)))
