"""What the Morse indices of the pairs that were found say of those that were not.

A pair of index k is the next eigenvector of its own pencil after k others, and there is a pair for each lower index.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, Count, Flag, NodeVector, magnitude, namespace
from plapjax.eigen.forests import UNKNOWN, exact_counts
from plapjax.linalg.backend import Backend
from plapjax.linalg.pencil import Pencil
from plapjax.problem.clipping import with_stiff_ties
from plapjax.problem.form1 import Form1
from plapjax.solve.job import UnitProblem
from plapjax.solve.solution import Status

SAME_EIGENVALUE = 1e-4  # an eigenvalue of the pencil this near, relatively, is not below the pair's own
COUNTED_WITHIN = 1e-6  # a certified eigenvalue is this accurate, relatively
VANISHING = 1e-5  # of the largest entry


class MorseIndex(NamedTuple):
    """It is `conclusive` unless the vector vanishes on a region, where its pencil is that of p = 2."""

    below: Count
    conclusive: Flag


def vanishes(x: NodeVector) -> Bool[Array, " nodes"]:
    return magnitude(x) <= VANISHING * magnitude(x).max()


def hessian_pencil(form: Form1, x: NodeVector) -> Pencil:
    """The Hessian of Q_p at x is a multiple of its `N - lambda R`, and x is one of its eigenvectors.

    For cells of one row it is Form 1's. A cell of several is p - 1 times as stiff along its slope as across it.
    """
    pencil, slopes = form.frozen(x)
    ratio = (form.p - 1) * namespace(pencil.conductance).ones_like(pencil.conductance)
    jacobian = form.graph.linearized(pencil.conductance, slopes, ratio)
    return Pencil(jacobian.operator, jacobian.conductance / ratio, pencil.mass)


def morse_index(backend: Backend, goal: Form1, x: NodeVector, count: int, rank: Count = 0) -> MorseIndex:
    """It is likely near `rank`, and at most `count`. Compiled, only the second can set the size of the search."""
    count = int(rank) + 1 if namespace(x) is np else count
    graph = goal.graph
    pencil = with_stiff_ties(hessian_pencil(goal, x), goal.p)
    index = backend.count_below(pencil, (1 - SAME_EIGENVALUE) * goal.quotient(x), count + 1)
    idle_edges = (graph.cell_sum(1.0 * ~vanishes(x)) == 0) & (graph.weights > 0)
    return MorseIndex(index, ~((graph.incident_sum(1.0 * idle_edges) > 0) & graph.free_nodes).any())


class Census(NamedTuple):
    """For each candidate: whether it is certified and its `index_is_reliable`, how many such pairs are `below` it, the
    `first_rank` that it or a twin takes, and whether its index shows a `gap`."""

    index_is_reliable: Bool[Array, " candidates"]
    below: Int[Array, " candidates"]
    first_rank: Int[Array, " candidates"]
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
        # A pair's twin under a symmetry has the same value and index, and so fills no gap.
        alike = (ranks == ranks[:, None]) | ~(conclusive | conclusive[:, None])
        twins = (values >= (1 - SAME_EIGENVALUE) * values[:, None]) & alike
        accounted = (lower & ~twins) | (others & conclusive & (ranks < ranks[:, None]))
        reliable = certified & conclusive
        return cls(
            reliable, lower.sum(axis=1), (lower & ~twins).sum(axis=1), certified & (accounted.sum(axis=1) < ranks)
        )

    def covers(self, count: Count) -> Flag:
        """Whether some reliable index covers the lowest `count`."""
        return (self.index_is_reliable & (self.below >= count - 1)).any()

    def skipped(self, values: Float[Array, " candidates"]) -> Bool[Array, " candidates"]:
        """Whether a pair may be missing below each: what the lowest reliable index from there up says."""
        xp = namespace(values)
        above = xp.where(self.index_is_reliable & (values >= values[:, None]), values, xp.inf)
        return xp.isfinite(above.min(axis=1)) & self.gap[xp.argmin(above, axis=1)]


def counted(
    problem: UnitProblem, values: Float[Array, " count"], status: Array, indices: Array
) -> tuple[Bool[Array, " count"], Bool[Array, " count"]]:
    """For pairs in ascending order: whether it is proved that none is missing below each, and whether that one is."""
    form = problem.form
    xp = namespace(form.measure)
    ranks = xp.arange(len(values)) + form.graph.null_space.dimension
    probes = xp.concatenate([(1 - COUNTED_WITHIN) * values, (1 + COUNTED_WITHIN) * values]) / problem.scale
    below, up_to = exact_counts(form, probes).reshape(2, -1)
    in_place = xp.where(below == UNKNOWN, (form.p == 2) & (indices <= ranks), (below <= ranks) & (up_to > ranks))
    certified = status == int(Status.CONVERGED)
    return xp.cumsum(~(certified & in_place)) == 0, certified & (below > ranks)
