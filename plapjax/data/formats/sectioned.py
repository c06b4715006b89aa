"""TGF and GDF: a section of nodes, and then one of edges."""

import csv
import re

from plapjax.data.formats.networks import Listed, listed_graph
from plapjax.data.numbers import is_number
from plapjax.data.source import Source
from plapjax.data.tables.cells import numbered_lines
from plapjax.errors import InputError
from plapjax.operators.graph import Graph

_TGF_DIVIDER = re.compile(rb"\n[ \t]*#[ \t]*\n")


def _tgf_sections(text: bytes) -> list[list[list[str]]]:
    parts = _TGF_DIVIDER.split(b"\n" + text)
    return [
        [line.strip().split(None, most) for line in part.decode().split("\n") if line.strip()]
        for part, most in zip(parts, (1, 2, 0), strict=False)
    ]


def looks_like_tgf(text: bytes) -> bool:
    """Whether a lone # parts distinct ids from rows that join them."""
    if b"#" not in text or len(_TGF_DIVIDER.findall(text)) != 1:
        return False
    nodes, edges = _tgf_sections(text)
    ids = {row[0] for row in nodes}
    found = len(ids) == len(nodes) and bool(edges) and all(len(row) > 1 and {*row[:2]} <= ids for row in edges)
    if found and all(len(row) == 2 and row[1].split()[0] in ids for row in nodes):
        raise InputError(
            "a lone # parts it in two. Pass --format tgf if the first part lists nodes, or else --format edgelist."
        )
    return found


def read_tgf(source: Source, text: bytes, weight: str | int | None) -> Graph:
    if len(sections := _tgf_sections(text)) != 2:
        raise InputError("TGF has its nodes, one line of #, and then its edges.")
    nodes, rows = sections
    if short := [row for row in rows if len(row) < 2]:
        raise InputError(f"the edge from {short[0][0]} has no target.")
    labels = [row[2] for row in rows if len(row) > 2]
    if labels and weight is None and all(map(is_number, labels)):
        source.notes.append("took the weights from the edges' labels")
        weight = "label"
    edges = [Listed(row[0], row[1], True, dict(zip(["label"], row[2:], strict=False))) for row in rows]
    return listed_graph(source, [(row[0], "".join(row[1:]) or None) for row in nodes], edges, weight)


def _gdf_cells(line: str) -> list[str]:
    """Either kind of quote may be used."""
    quote = (found := re.search(r"""(?:^|,)\s*(['"])""", line)) and found[1]
    return [cell.strip() for cell in next(csv.reader([line], quotechar=quote or '"', skipinitialspace=True))]


def read_gdf(source: Source, text: bytes, weight: str | int | None) -> Graph:
    sections: dict[str, list[dict[str, str]]] = {}
    columns: dict[str, str] = {}
    for number, line in numbered_lines(text):
        if opening := re.match(r"(?i)\s*(node|edge)def>(.*)", line):
            rows = sections.setdefault(opening[1].lower(), [])
            declared = [
                re.match(r"""(?i)\s*['"]?([^\s'"]*)(?:.*\sdefault\s+(.*\S))?""", each) for each in opening[2].split(",")
            ]
            columns = {each[1].lower(): (each[2] or "").strip("'\"") for each in declared if each}
        elif line.strip():
            cells = _gdf_cells(line)
            if not sections or len(cells) > len(columns):
                raise InputError(f"line {number} has {len(cells)} fields, but its section declares {len(columns)}.")
            rows.append(columns | {name: cell for name, cell in zip(columns, cells, strict=False) if cell})
    if "edge" not in sections or not all(row.get("node1") and row.get("node2") for row in sections["edge"]):
        raise InputError("GDF needs a section edgedef> in which each row has its node1 and node2.")
    nodes = [(row.get("name", next(iter(row.values()))), row.get("label")) for row in sections.get("node", [])]
    edges = [
        Listed(row.pop("node1"), row.pop("node2"), row.pop("directed", "").lower() == "true", row)
        for row in sections["edge"]
    ]
    return listed_graph(source, nodes, edges, weight)
