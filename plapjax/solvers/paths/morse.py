"""What the Morse indices of the pairs that were found say of those that were not.

A pair of index k is the next eigenvector of its own pencil after k others, and there is a pair for each lower index.
"""

from typing import NamedTuple

from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, Count, Flag, NodeVector, magnitude, namespace
from plapjax.graphs.graph import free_nodes, incident_sum
from plapjax.problem.form1 import Form1
from plapjax.solvers.linalg.backend import Backend

SAME_EIGENVALUE = 1e-4  # an eigenvalue of the pencil this near, relatively, is not below the pair's own
VANISHING = 1e-5  # of the largest entry


class MorseIndex(NamedTuple):
    """It is `conclusive` unless the vector vanishes on a region, where its pencil is that of p = 2."""

    below: Count
    conclusive: Flag


def vanishes(x: NodeVector) -> Bool[Array, " nodes"]:
    return magnitude(x) <= VANISHING * magnitude(x).max()


def morse_index(backend: Backend, goal: Form1, x: NodeVector, count: int) -> MorseIndex:
    graph = goal.graph
    index = backend.count_below(goal.pencil(x), (1 - SAME_EIGENVALUE) * goal.quotient(x), count + 1)
    zero = vanishes(x)
    idle_edges = zero[graph.tails] & zero[graph.heads] & (graph.weights > 0)
    return MorseIndex(index, ~((incident_sum(graph, 1.0 * idle_edges) > 0) & free_nodes(graph)).any())


class Census(NamedTuple):
    """For each candidate: whether it is a certified pair that can `testify`, how many such pairs are `below` it, and
    whether its index shows a `gap`."""

    testifies: Bool[Array, " candidates"]
    below: Int[Array, " candidates"]
    gap: Bool[Array, " candidates"]

    @classmethod
    def of(
        cls, values: Float[Array, " candidates"], certified: Array, ranks: Int[Array, " candidates"], conclusive: Array
    ) -> "Census":
        """`ranks` are the Morse indices without the constant pair."""
        xp = namespace(values)
        others = certified & ~xp.eye(len(values), dtype=bool)
        lower = others & (values <= (1 + SAME_EIGENVALUE) * values[:, None])
        # Where the graph has cycles, a pair of a lower index may lie higher.
        accounted = lower | (others & conclusive & (ranks < ranks[:, None]))
        testifies = certified & conclusive
        return cls(testifies, lower.sum(axis=1), testifies & (accounted.sum(axis=1) < ranks))

    def covers(self, count: Count) -> Flag:
        """Whether some pair testifies about the lowest `count`."""
        return (self.testifies & (self.below >= count - 1)).any()

    def skipped(self, values: Float[Array, " candidates"]) -> Bool[Array, " candidates"]:
        """Whether a pair may be missing below each: what the lowest that testifies from there up says."""
        xp = namespace(values)
        above = xp.where(self.testifies & (values >= values[:, None]), values, xp.inf)
        return xp.isfinite(above.min(axis=1)) & self.gap[xp.argmin(above, axis=1)]
