"""DIMACS: a line `p kind nodes edges`, then edges `e u v [weight]` or arcs `a u v [weight]`."""

from plapjax.data.formats.networks import Link, linked_graph
from plapjax.data.numbers import parse_index
from plapjax.data.source import Source
from plapjax.data.tables.cells import numbered_lines
from plapjax.data.tables.table import Remedies
from plapjax.errors import InputError, check_choice
from plapjax.operators.graph import Graph


def read_dimacs(source: Source, text: bytes, weight: str | int | None) -> Graph:
    """The number on an edge is its "weight" or, in a problem of shortest paths, its "length"."""
    wanted = None if weight is None else str(weight).lower()
    if wanted is not None:
        check_choice("weight column", wanted, ("weight", "length", "none"))
    are_lengths = False
    size = 0
    promised = 0
    links = []
    skipped = False
    for number, line in numbered_lines(text):
        words = line.lower().split()
        if not words or words[0][0] in "c%#":
            continue
        kind, *fields = ["e", *words] if words[0].isdigit() else words  # the PACE challenges leave out the e
        if kind == "p" and not size and len(fields) == 3:
            source.check_nodes(size := parse_index(fields[1], number, "the number of nodes"))
            promised = parse_index(fields[2], number, "the number of edges", least=0)
            are_lengths = fields[0] == "sp"
        elif not size:
            raise InputError(f"line {number} comes before the line `p edge NODES EDGES`. Name the --format.")
        elif kind in ("e", "a") and len(fields) in (2, 3):
            one, other = (parse_index(field, number, "a node", size) - 1 for field in fields[:2])
            given = fields[2] if fields[2:] and wanted != "none" else None
            links.append(Link(one, other, kind == "a", given, f"line {number}"))
        elif kind in ("n", "v"):
            skipped = True
        else:
            raise InputError(f"line {number} is no edge `e U V [WEIGHT]` and no arc `a U V [WEIGHT]`.")
    # Published files count an edge once or twice, and list it once or twice.
    if not size or promised not in (len(links), 2 * len(links), len(links) / 2):
        raise InputError(f"its line `p edge NODES EDGES` promises {promised} edges, but {len(links)} follow.")
    if are_lengths and wanted is None and any(link.weight for link in links):
        raise InputError(
            f"`p sp` declares lengths, but a larger weight binds more. {Remedies().lengths.format('length')}"
        )
    if skipped:
        source.notes.append("ignored the values on the nodes")
    return linked_graph(source, links, range(1, size + 1))
