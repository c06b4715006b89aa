"""Write results atomically, and never over earlier ones unless asked."""

import csv
import io
import json
import os
import re
import secrets
import shutil
from collections.abc import Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from plapjax.data.objects import GraphLike, host_graph
from plapjax.errors import InputError, check_choice
from plapjax.operators.graph import Graph

NETWORK_FORMATS = ("gexf", "graphml")
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+](?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write every file in full under a temporary name, and only then move them into place, in order."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
            with staged[path].open("xb") as file:
                if path.exists():  # before the content, which the old permissions may be there to hide
                    shutil.copymode(path, staged[path])
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def check_destination(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse, before any work, a folder that cannot take these files."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {existing} is not a writable folder.")
    taken = [name for name in names if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(f"{folder} already holds {', '.join(taken)}. Choose another folder, or pass --overwrite.")


def as_text(name: Hashable) -> str:
    """A name that no spreadsheet runs as a formula: such a one gets a leading apostrophe."""
    text = str(name)
    return "'" + text if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def node_table(names: Iterable[Hashable], columns: dict[str, Iterable[float]]) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["node", *columns])
    writer.writerows(zip(map(as_text, names), *columns.values(), strict=True))
    return buffer.getvalue().encode()


def network_bytes(graph: Graph, columns: dict[str, Any], kind: str) -> bytes:
    """GEXF or GraphML, with the names as text in `label`, and the columns as attributes of the nodes."""
    import networkx as nx

    labels = [_NOT_XML.sub(lambda match: ascii(match[0])[1:-1], str(name)) for name in graph.names]
    ids = labels if len({*labels}) == len(labels) else [str(at) for at in range(len(labels))]
    network = nx.Graph()
    buffer = io.BytesIO()
    for node, label, *values in zip(
        ids, labels, *(np.asarray(each).tolist() for each in columns.values()), strict=True
    ):
        network.add_node(node, label=label, **dict(zip(columns, values, strict=True)))
    edges = zip(graph.tails.tolist(), graph.heads.tolist(), graph.weights.tolist(), strict=True)
    network.add_weighted_edges_from((ids[tail], ids[head], weight) for tail, head, weight in edges)
    (nx.write_gexf if kind == "gexf" else nx.write_graphml)(network, buffer)
    return buffer.getvalue()


def _by_name(groups: Any) -> Mapping[Hashable, Any] | None:
    """The label of each name, if the groups have names."""
    if hasattr(groups, "labels"):
        return dict(zip(groups.names, groups.labels.tolist(), strict=True))
    if hasattr(groups, "items"):
        return dict(groups.items())
    if isinstance(groups, Sequence) and len(groups) and isinstance(groups[0], set | frozenset):
        return {name: label for label, members in enumerate(groups) for name in members}
    return None


def _in_node_order(groups: Any, names: Sequence[Hashable]) -> np.ndarray:
    labels = _by_name(groups)
    in_order = getattr(groups, "labels", groups)
    if labels is None or list(getattr(groups, "names", ())) == list(names):
        return np.asarray(in_order)
    # A file's names are text, even where they were numbers.
    by_text = {str(name): label for name, label in labels.items()}
    missing = [name for name in names if name not in labels and str(name) not in by_text]
    if not missing:
        return np.asarray([labels[name] if name in labels else by_text[str(name)] for name in names])
    # An index that only counts the rows names none, and neither does a graph's.
    unnamed = list(labels) == list(range(len(labels))) or isinstance(names, range)
    if unnamed and hasattr(in_order, "shape"):
        return np.asarray(in_order)
    raise InputError(f"The groups are given by name, but have none for the node {missing[0]!r}.")


def write_graph(graph: GraphLike, path: str | os.PathLike, groups: Any = None, *, overwrite: bool = False) -> None:
    """Write a graph for Gephi or Cytoscape, with its node names as text.

    Args:
        graph: a `Graph` or a NetworkX graph.
        path: a name that ends in .gexf or .graphml.
        groups: written as the attribute `group`: a `Partition`, a label for each node in order, a dictionary or a
            pandas series from names to labels, or sets of names.
        overwrite: replace an existing file.

    Example:
        >>> graph = nx.barbell_graph(5, 0)
        >>> pl.write_graph(graph, "barbell.gexf", pl.find_groups(graph))
        >>> nx.read_gexf("barbell.gexf").nodes["0"]["label"]
        '0'
    """
    graph = host_graph(graph)
    path = Path(path)
    check_choice("format", kind := path.suffix[1:].lower(), NETWORK_FORMATS)
    columns = {} if groups is None else {"group": _in_node_order(groups, graph.names)}
    if groups is not None and columns["group"].shape != (graph.num_nodes,):
        raise InputError(f"Got groups of shape {columns['group'].shape} for {graph.num_nodes} nodes.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
    write_files(path.parent, {path.name: network_bytes(graph, columns, kind)})


def json_bytes(content: Any) -> bytes:
    """Strict JSON, in which a number that is not finite becomes null."""
    finite = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return (json.dumps(finite, indent=2, ensure_ascii=False) + "\n").encode()
