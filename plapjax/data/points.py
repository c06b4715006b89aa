"""Points among which equal rows count once."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from plapjax._arrays import Labels
from plapjax.data.similarity import Neighbors, concrete_points, knn_graph
from plapjax.errors import InputError, check_integer
from plapjax.operators.graph import Graph


@np.errstate(all="ignore")  # the sums of huge rows overflow, and those rows are then compared in full
def equal_rows(rows: Any) -> tuple[Labels, Labels]:
    """Where each distinct row first occurs, in order, and the number of each row among those."""
    size = rows.shape[0]
    sparse = scipy.sparse.issparse(rows)
    mix = np.random.default_rng(0).uniform(0.5, 1, rows.shape[1]) / rows.shape[1]
    # Equal rows have equal sums, so only those whose sums recur are compared. BLAS might round them differently.
    rows = scipy.sparse.csr_array(rows).sorted_indices() if sparse else rows
    sums = rows @ mix if sparse else np.einsum("ij,j->i", np.ascontiguousarray(rows), mix).astype(np.float32)
    _, places, counts = np.unique(sums, return_inverse=True, return_counts=True)
    first = np.arange(size)
    suspects = np.flatnonzero(counts[places] > 1)
    if sparse:
        seen: dict[bytes, int] = {}
        for at in suspects.tolist():
            columns, values = (each[rows.indptr[at] : rows.indptr[at + 1]] for each in (rows.indices, rows.data))
            first[at] = seen.setdefault(columns[values != 0].tobytes() + values[values != 0].tobytes(), at)
    elif len(suspects):
        _, earliest, places = np.unique(rows[suspects] + 0.0, axis=0, return_index=True, return_inverse=True)
        first[suspects] = suspects[earliest[places.ravel()]]
    own = first == np.arange(size)
    return np.flatnonzero(own), (np.cumsum(own) - 1)[first]


def check_distinct(k: int | None, twins: Labels) -> None:
    if k is not None:
        check_integer("k", k, 1)
        if twins.max() + 1 < k <= len(twins):
            raise InputError(
                f"Cannot make {k} clusters: the {len(twins):,} rows have only {twins.max() + 1} distinct values, "
                "and equal rows share a cluster."
            )


class DistinctPoints(NamedTuple):
    """Row i of the data is `rows[twins[i]]`, and `rows[j]` first occurs at `firsts[j]`."""

    rows: Any
    firsts: Labels
    twins: Labels

    @classmethod
    def of(cls, points: Any) -> "DistinctPoints":
        points = concrete_points(points)
        firsts, twins = equal_rows(points)
        return cls(points if len(firsts) == len(twins) else points[firsts], firsts, twins)

    @property
    def has_twins(self) -> bool:
        return len(self.firsts) < len(self.twins)

    def neighbour_graph(self, neighbors: int | Neighbors = 10, kernel: str = "local") -> Graph:
        if len(self.firsts) == 1:
            return Graph.from_edges([], num_nodes=1)
        return knn_graph(self.rows, neighbors, kernel=kernel)

    def on_all_rows(self, graph: Graph) -> Graph:
        """A graph of the distinct rows, with each repeat joined to its first occurrence by a weight of 1."""
        if not self.has_twins:
            return graph
        repeats = np.setdiff1d(np.arange(len(self.twins)), self.firsts)
        tails = np.append(self.firsts[graph.tails], self.firsts[self.twins[repeats]])
        pairs = np.stack([tails, np.append(self.firsts[graph.heads], repeats)], axis=1)
        return Graph.from_edges(pairs, np.append(graph.weights, np.ones(len(repeats))), num_nodes=len(self.twins))
