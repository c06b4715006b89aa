"""The task of cutting a graph in two, in a form that survives merging nodes and taking subgraphs."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Int

from plapjax._arrays import TINY, Array, Labels, NodeVector
from plapjax.clustering.cuts import Criterion
from plapjax.operators.graph import Graph, subgraph
from plapjax.operators.topology import contract

Side: TypeAlias = Bool[np.ndarray, " nodes"]


class Bisection(NamedTuple):
    """Node `i` stands for `counts[i]` original nodes, with `outside[i]` of edge weight to other clusters.

    Both sides must hold `min_size` original nodes, and together leave room for `parts` clusters of that size.
    """

    graph: Graph
    measure: NodeVector
    counts: NodeVector
    outside: NodeVector
    criterion: Criterion
    min_size: int
    parts: int = 2

    @classmethod
    def of(cls, graph: Graph, criterion: Criterion, min_size: int) -> "Bisection":
        size = graph.num_nodes
        graph = criterion.weighted(graph)
        return cls(graph, criterion.measure(graph), np.ones(size), np.zeros(size), criterion, min_size)

    @property
    def size(self) -> int:
        return self.graph.num_nodes

    def allows(self, count: Array, rest: Array) -> Array:
        least = self.min_size
        enough = (count >= least) & (rest >= least)
        return enough if self.parts <= 2 else enough & (count // least + rest // least >= self.parts)

    def crossing(self, side: Side) -> Int[np.ndarray, " cut"]:
        return np.flatnonzero(side[self.graph.tails] != side[self.graph.heads])

    def ratios(self, side: Side) -> np.ndarray:
        """Boundary over size, for the nodes off `side` and on it."""
        cut = float(self.graph.weights[self.crossing(side)].sum())
        return (cut + np.bincount(side, self.outside, 2)) / np.maximum(np.bincount(side, self.measure, 2), TINY)

    def score(self, side: Side) -> float:
        """The criterion's value, or infinity if the sizes are not allowed."""
        allowed = self.allows(*np.bincount(side, self.counts, 2))
        return float(self.criterion.combine(self.ratios(side))) if allowed else np.inf

    def merged(self, groups: Labels, count: int) -> "Bisection":
        """Each group as one supernode. A cut of the result scores what it would on the original nodes."""
        measure, counts, outside = (np.bincount(groups, each, count) for each in self[1:4])
        return self._replace(graph=contract(self.graph, groups, count), measure=measure, counts=counts, outside=outside)

    def within(self, inside: Side) -> "Bisection":
        """The task on some of the nodes. Edges that leave them count as outside."""
        leaving = self.graph.incident_sum(self.graph.weights * (inside[self.graph.tails] != inside[self.graph.heads]))
        nodes = np.flatnonzero(inside)
        measure = self.measure[nodes]
        counts = self.counts[nodes]
        outside = (self.outside + leaving)[nodes]
        return self._replace(graph=subgraph(self.graph, nodes), measure=measure, counts=counts, outside=outside)


class Candidate(NamedTuple):
    score: float
    side: Side


def best_of(*candidates: Candidate) -> Candidate:
    """The first candidate that no later one beats by more than rounding."""
    best = candidates[0]
    for candidate in candidates[1:]:
        if candidate.score < best.score * (1 - 1e-12):
            best = candidate
    return best
