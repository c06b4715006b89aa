"""A graph in the form that the kernels read."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Labels
from plapjax.clustering.bisection import Bisection
from plapjax.clustering.cuts import Criterion
from plapjax.clustering.discrete.kernel import kernel
from plapjax.operators.graph import Graph


class CsrGraph(NamedTuple):
    """Adjacency lists, with each edge from both ends. The values on the nodes are those of a `Bisection`."""

    starts: Int[np.ndarray, " nodes+1"]
    neighbours: Int[np.ndarray, " arcs"]
    weights: Float[np.ndarray, " arcs"]
    measure: Float[np.ndarray, " nodes"]
    counts: Float[np.ndarray, " nodes"]
    outside: Float[np.ndarray, " nodes"]

    @classmethod
    def of(cls, task: Bisection) -> "CsrGraph":
        matrix = task.graph.adjacency()
        values = (np.array(each, float) for each in (matrix.data, task.measure, task.counts, task.outside))
        return cls(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), *values)

    @property
    def size(self) -> int:
        return len(self.measure)

    @property
    def sources(self) -> Labels:
        """The node that each arc leaves."""
        return np.repeat(np.arange(self.size), np.diff(self.starts))

    def task(self, criterion: Criterion, min_size: int) -> Bisection:
        tails, heads = self.sources, self.neighbours.astype(np.int64)
        upper = np.flatnonzero(tails < heads)
        upper = upper[np.argsort(tails[upper] * self.size + heads[upper])]
        graph = Graph(tails[upper], heads[upper], self.weights[upper], self.size)
        return Bisection(graph, self.measure, self.counts, self.outside, criterion, min_size)

    def merged(self, groups: Labels, count: int) -> "CsrGraph":
        """Each group as one supernode. Nodes of group -1 are left out, and their edges count as outside."""
        return _contract(self, groups, count)

    def within(self, inside: Bool[np.ndarray, " nodes"]) -> "CsrGraph":
        positions = np.cumsum(inside)
        return self.merged(np.where(inside, positions - 1, -1), int(positions[-1]))


@kernel
def _contract(csr: CsrGraph, groups: Labels, count: int) -> CsrGraph:
    first, following, room = np.full(count, -1), np.empty(len(groups), np.int64), 0
    for node in range(len(groups)):
        if groups[node] >= 0:
            following[node], first[groups[node]] = first[groups[node]], node
            room += csr.starts[node + 1] - csr.starts[node]
    starts, neighbours, weights = np.empty(count + 1, np.int64), np.empty(room, np.int32), np.empty(room)
    measure, counts, outside = np.zeros(count), np.zeros(count), np.zeros(count)
    places, used = np.full(count, -1), 0
    for group in range(count):
        starts[group], node = used, first[group]
        while node >= 0:
            measure[group] += csr.measure[node]
            counts[group] += csr.counts[node]
            outside[group] += csr.outside[node]
            for arc in range(csr.starts[node], csr.starts[node + 1]):
                other = groups[csr.neighbours[arc]]
                if other < 0:
                    outside[group] += csr.weights[arc]
                elif places[other] >= starts[group]:
                    weights[places[other]] += csr.weights[arc]
                elif other != group:
                    places[other], neighbours[used], weights[used] = used, other, csr.weights[arc]
                    used += 1
            node = following[node]
    starts[count] = used
    return CsrGraph(starts, neighbours[:used], weights[:used], measure, counts, outside)
