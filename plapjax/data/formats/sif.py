"""Cytoscape's simple interaction format: a node, the kind of interaction, and one or more other nodes."""

import numpy as np

from plapjax.data.source import Source
from plapjax.data.tables.cells import numbered_lines
from plapjax.errors import InputError
from plapjax.operators.graph import Graph


def read_sif(source: Source, text: bytes) -> Graph:
    """If there is a tab anywhere, only tabs part the names, which may then hold spaces."""
    index: dict[str, int] = {}
    pairs = []
    kinds = set()
    delimiter = "\t" if b"\t" in text else None
    for number, line in numbered_lines(text):
        words = [word.strip() for word in line.split(delimiter) if word.strip()]
        if len(words) == 2:
            raise InputError(f"line {number} has two fields, but SIF has a node alone, or a node, a kind and targets.")
        if words:
            node, *targets = (index.setdefault(name, len(index)) for name in (words[0], *words[2:]))
            pairs += [(node, target) for target in targets]
            kinds.update(words[1:2])
    source.check_nodes(len(index))
    if len(kinds) > 1:
        source.notes.append(f"took all {len(kinds)} kinds of interaction as edges of weight 1")
    return Graph.from_edges(np.array(pairs, int), names=list(index))
