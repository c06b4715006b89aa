"""DIMACS: a line `p kind nodes edges`, then edges `e u v [weight]` or arcs `a u v [weight]`."""

from plapjax.errors import InputError
from plapjax.graphs.graph import Graph
from plapjax.io.formats.networks import Link, linked_graph
from plapjax.io.numbers import parse_index
from plapjax.io.source import Source
from plapjax.io.tables.cells import numbered_lines


def read_dimacs(source: Source, text: bytes) -> Graph:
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
            if fields[0] == "sp":
                source.notes.append("took the arcs' lengths as weights, so a longer arc binds more")
        elif not size:
            raise InputError(f"line {number} comes before the line `p edge NODES EDGES`. Name the --format.")
        elif kind in ("e", "a") and len(fields) in (2, 3):
            one, other = (parse_index(field, number, "a node", size) - 1 for field in fields[:2])
            links.append(Link(one, other, kind == "a", fields[2] if fields[2:] else None, f"line {number}"))
        elif kind in ("n", "v"):
            skipped = True
        else:
            raise InputError(f"line {number} is no edge `e U V [WEIGHT]` and no arc `a U V [WEIGHT]`.")
    # Published files count an edge once or twice, and list it once or twice.
    if not size or promised not in (len(links), 2 * len(links), len(links) / 2):
        raise InputError(f"its line `p edge NODES EDGES` promises {promised} edges, but {len(links)} follow.")
    if skipped:
        source.notes.append("ignored the values on the nodes")
    return linked_graph(source, links, range(1, size + 1))
