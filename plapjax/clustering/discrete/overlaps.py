"""The loops over edges that the search for groups needs."""

import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import EdgeEnds, Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.kernel import kernel


@kernel
def jaccard(
    neighbours: Int[np.ndarray, "nodes count"], tails: EdgeEnds, heads: EdgeEnds
) -> Float[np.ndarray, " edges"]:
    """For each edge, the Jaccard index of the two neighbourhoods, each with its own point."""
    marks = np.full(len(neighbours), -1)
    indices = np.empty(len(tails))
    for edge in range(len(tails)):
        tail = tails[edge]
        if edge == 0 or tail != tails[edge - 1]:
            marks[tail] = tail
            for other in neighbours[tail]:
                marks[other] = tail
        shared = int(marks[heads[edge]] == tail)
        for other in neighbours[heads[edge]]:
            shared += marks[other] == tail
        indices[edge] = shared / (2 * (neighbours.shape[1] + 1) - shared)
    return indices


@kernel
def first_splits(
    csr: CsrGraph, labels: Labels, k: int, finer: Int[np.ndarray, "partitions nodes"], survival: float
) -> Float[np.ndarray, " groups"]:
    """For each group, the normalized cut between its largest part and the rest of it. Infinite if it has no parts.

    The parts are those of the first `finer` partition that keeps less than the share `survival` of it together.
    """
    first = np.full(k, -1)
    following = np.empty(len(labels), np.int64)
    for node in range(len(labels)):
        following[node] = first[labels[node]]
        first[labels[node]] = node
    overlaps = np.zeros(len(labels))
    cuts = np.full(k, np.inf)
    for group in range(k):
        for parts in finer:
            whole, largest, core = 0.0, 0.0, 0
            node = first[group]
            while node >= 0:
                whole += csr.counts[node]
                overlaps[parts[node]] += csr.counts[node]
                if overlaps[parts[node]] > largest:
                    core = parts[node]
                    largest = overlaps[core]
                node = following[node]
            broken = largest < survival * whole
            cut, inner, outer = 0.0, 0.0, 0.0
            node = first[group]
            while node >= 0:
                overlaps[parts[node]] = 0.0
                if broken and parts[node] == core:
                    inner += csr.measure[node]
                    for arc in range(csr.starts[node], csr.starts[node + 1]):
                        other = csr.neighbours[arc]
                        cut += csr.weights[arc] * (labels[other] == group and parts[other] != core)
                else:
                    outer += csr.measure[node]
                node = following[node]
            if broken:
                cuts[group] = cut / max(inner, 1e-300) + cut / max(outer, 1e-300)
                break
    return cuts
