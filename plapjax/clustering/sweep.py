"""The best threshold of a vector, in O(m + n log n)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from plapjax._arrays import EPS, TINY, NodeVector
from plapjax.clustering.bisection import Bisection, Side
from plapjax.clustering.cuts import CUTS, criterion_named
from plapjax.data.objects import GraphLike, host_graph
from plapjax.errors import InputError, check_integer
from plapjax.operators.weights import real_array


@dataclass(frozen=True, repr=False, eq=False)
class Sweep:
    """`labels` is 1 where the vector exceeds `threshold`.

    `profile[i]` scores the cut after the `i + 1` smallest entries, and is infinite where none is allowed.
    """

    labels: np.ndarray
    score: float
    threshold: float
    profile: Float[np.ndarray, " thresholds"]

    def __repr__(self) -> str:
        return f"Sweep(score={self.score:.6g}, threshold={self.threshold:.6g}, above={self.labels.sum()})"


def _spanning_sums(first: np.ndarray, last: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """At each position, the total weight of the intervals [first, last) that cover it.

    A running sum of starts less ends would lose a light cut among heavy edges. Weights rounded to a
    common grid add exactly, so they are summed in layers, until what is left is too small to matter.
    """
    total = np.zeros(size)
    while (left := np.abs(weights).sum()) > 1e-6 * total[:-1].min():
        grid = 2.0 ** np.ceil(np.log2(max(left * EPS, 1e-308)))
        layer = np.rint(weights / grid) * grid
        total += np.cumsum(np.bincount(first, layer, size) - np.bincount(last, layer, size))
        weights = weights - layer
        if not layer.any():
            break
    return np.maximum(total[:-1], 0)


def best_threshold(task: Bisection, x: NodeVector) -> tuple[Side, np.ndarray]:
    """The nodes above the best threshold, and the profile."""
    order = np.argsort(x)
    rank = np.empty_like(order)
    rank[order] = np.arange(len(x))
    tails = rank[task.graph.tails]
    heads = rank[task.graph.heads]
    cuts = _spanning_sums(np.minimum(tails, heads), np.maximum(tails, heads), np.asarray(task.graph.weights), len(x))

    def on_each_side(values: NodeVector) -> np.ndarray:
        values = values[order]
        return np.stack([np.cumsum(values)[:-1], np.cumsum(values[::-1])[-2::-1]])

    profile = task.criterion.combine((cuts + on_each_side(task.outside)) / np.maximum(on_each_side(task.measure), TINY))
    profile[(np.diff(x[order]) == 0) | ~task.allows(*on_each_side(task.counts))] = np.inf
    return rank > np.argmin(profile), profile


def sweep(graph: GraphLike, x: Any, cut: str = "rcc", *, min_size: int = 1) -> Sweep:
    """Threshold `x` where `cut` is lowest. Equal entries always stay together.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        x: a value for each node.
        cut: "rcc", "ncc", "rcut" or "ncut".
        min_size: the fewest nodes on a side.

    Example:
        >>> pl.sweep(nx.path_graph(4), [1, 2, 3, 4]).labels.tolist()
        [0, 0, 1, 1]
    """
    graph = host_graph(graph)
    criterion = criterion_named(cut, CUTS)
    x = real_array(x, "The entries of x")
    check_integer("min_size", min_size, 1)
    if x.shape != (graph.num_nodes,) or len(x) < 2 or not np.isfinite(x).all():
        raise InputError(f"x must hold a finite value for each of the {graph.num_nodes} nodes (at least 2).")
    task = Bisection.of(graph, criterion, min_size)
    above, profile = best_threshold(task, x)
    if np.isinf(profile.min()):
        raise InputError(f"No threshold of x leaves {min_size} or more nodes on each side without splitting a tie.")
    return Sweep(above.astype(np.int64), task.score(above), float(x[~above].max()), profile)
