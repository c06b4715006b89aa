"""Notice distances that were given as weights, where large should mean near."""

from typing import Any

import numpy as np
import scipy.sparse

from plapjax.operators.graph import Graph

SAMPLED_ROWS = 150
FEWEST_ROWS = 5
DENSITY = 0.8  # distances are known for nearly all pairs
CORRELATION = 0.3  # of an entry with the unlikeness of its two rows; for similarities it is negative
CHANCE = 2.5  # standard errors of that correlation, which among a few nodes are large
DISTANCES = "The weights look like distances, but a larger weight binds more. Convert them, as by exp(-D**2 / s**2)."


def looks_like_distances(matrix: Any) -> bool:
    """Among distances, a small entry goes with two rows that are alike. Among similarities, a large one does."""
    size = matrix.shape[0]
    if size != matrix.shape[1] or size < FEWEST_ROWS:
        return False
    rows = np.unique(np.linspace(0, size - 1, SAMPLED_ROWS).astype(int))
    sample = matrix.tocsr()[rows][:, rows].toarray() if scipy.sparse.issparse(matrix) else matrix[np.ix_(rows, rows)]
    pairs = np.triu_indices(len(rows), 1)
    entries = sample[pairs]
    if np.mean(entries > 0) < DENSITY or np.ptp(entries) == 0 or sample.diagonal().mean() > np.median(entries) / 2:
        return False
    sample = sample.clip(0) / entries.max()
    np.fill_diagonal(sample, 0)
    # Each pair's own two columns are left out, since they would agree with its entry by construction.
    unlike = ((sample[pairs[0]] - sample[pairs[1]]) ** 2).sum(axis=1) - 2 * sample[pairs] ** 2
    roots = np.sqrt(sample)  # squared distances obey the triangle inequality only so
    detours = np.mean(roots[:, None] <= 1.001 * (roots[:, :, None] + roots))
    least = max(CORRELATION, CHANCE / len(entries) ** 0.5)
    return bool(detours > 0.99 and np.ptp(unlike) > 0 and np.corrcoef(sample[pairs], unlike)[0, 1] > least)


def has_distances(graph: Graph) -> bool:
    dense = 2 * graph.num_edges >= DENSITY * graph.num_nodes * (graph.num_nodes - 1)
    return dense and bool(graph.weights.min(initial=0) >= 0) and looks_like_distances(graph.adjacency())
