"""What the first two comments of a KONECT edge list declare: its kind, and its numbers of edges and nodes."""

import re
from typing import NamedTuple

import numpy as np

from plapjax.data.source import Source
from plapjax.data.tables.arcs import Arcs, NumeralNames
from plapjax.errors import InputError


class Declaration(NamedTuple):
    kind: str
    edges: int | None
    sides: tuple[int, ...]


def declaration(text: bytes) -> Declaration | None:
    found = re.match(rb"(?i)%\s*(sym|asym|bip)\b[^\n]*\n(?:%((?:[ \t]*\b[0-9]{1,18}\b){1,3})[ \t]*\n)?", text)
    if found is None:
        return None
    edges, *sides = map(int, found[2].split()) if found[2] else [None]
    return Declaration(found[1].decode().lower(), edges, tuple(map(int, filter(None, sides))))


def with_sides_apart(source: Source, arcs: Arcs, used: np.ndarray | None = None) -> Arcs:
    """Equal names in the two columns as different nodes. `used` has all their codes, the left side's first."""
    pairs, names, weights = arcs
    codes = pairs + np.array([0, len(names)])
    used = np.unique(codes) if used is None else used
    sided = [f"{'LR'[code // len(names)]}{names[code % len(names)]}" for code in used.tolist()]
    note = "named the two sides of this bipartite graph L and R"
    if note not in source.notes:
        source.notes.append(note)
    return Arcs(np.searchsorted(used, codes), sided, weights)


def as_declared(source: Source, declared: Declaration, arcs: Arcs) -> Arcs:
    """With the isolated nodes that the size line counts, and with the two sides of a bipartite graph apart."""
    pairs, names, weights = arcs
    if declared.edges not in (None, len(pairs)):
        raise InputError(f"line 2 declares {declared.edges} edges, but {len(pairs)} follow.")
    bipartite = declared.kind == "bip"
    sides = declared.sides
    if isinstance(names, NumeralNames) and len(sides) > bipartite:
        source.check_nodes(sum(sides) if bipartite else max(sides))
        ids = names.numbers[pairs]
        most = np.array(sides if bipartite else 2 * [max(sides)])
        if ids.min() < 1 or (ids > most).any():
            raise InputError(
                f"line 2 declares nodes from 1 to {' and '.join(map(str, {*sides}))}, but the edges name others."
            )
        pairs = ids - 1
        names = NumeralNames(np.arange(1, most.max() + 1))
        used = np.concatenate([np.arange(most[0]), len(names) + np.arange(most[1])]) if bipartite else None
    else:
        used = None
    if bipartite:  # the two sides both number their nodes from 1
        return with_sides_apart(source, Arcs(pairs, names, weights), used)
    return Arcs(np.sort(pairs, axis=1) if declared.kind == "sym" else pairs, names, weights)
