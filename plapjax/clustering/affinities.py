"""The graphs that the estimators build from their input."""

import math
import numbers
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator
from sklearn.metrics.pairwise import KERNEL_PARAMS, pairwise_kernels
from sklearn.neighbors import NearestNeighbors, kneighbors_graph
from sklearn.utils import check_random_state

from plapjax.errors import InputError, check_choice, check_integer
from plapjax.graphs.graph import Graph
from plapjax.graphs.similarity import MAX_EDGES, gaussian_graph, knn_graph

PRECOMPUTED = ("precomputed", "precomputed_nearest_neighbors")
OWN_AFFINITIES = ("nearest_neighbors", "rbf", "precomputed")
SKLEARN_AFFINITIES = ("nearest_neighbors", *PRECOMPUTED, *sorted(KERNEL_PARAMS))
SAMPLED_ROWS = 150


class GraphEstimator(BaseEstimator):
    """An estimator whose `affinity` says how its input becomes a graph."""

    affinity: Any

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.affinity in PRECOMPUTED
        return tags


def _warn(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=4)


def warn_of_distances(matrix: Any) -> None:
    """Among distances, a small entry goes with two rows that are alike. Among similarities, a large one does."""
    if matrix.shape[0] != matrix.shape[1] or matrix.shape[0] < 5 or matrix.diagonal().any():
        return
    rows = np.unique(np.linspace(0, matrix.shape[0] - 1, SAMPLED_ROWS).astype(int))
    sample = matrix.tocsr()[rows][:, rows].toarray() if scipy.sparse.issparse(matrix) else matrix[np.ix_(rows, rows)]
    pairs = np.triu_indices(len(rows), 1)
    if np.mean(sample[pairs] > 0) < 0.8 or np.ptp(sample[pairs]) == 0:
        return
    sample = sample / sample.max()
    # Each pair's own two columns are left out, since they would agree with its entry by construction.
    unlike = ((sample[pairs[0]] - sample[pairs[1]]) ** 2).sum(axis=1) - 2 * sample[pairs] ** 2
    if np.ptp(unlike) > 0 and np.corrcoef(sample[pairs], unlike)[0, 1] > 0.3:
        _warn(
            "The precomputed matrix looks like distances, but its entries are taken as similarities. "
            "Convert it, as in exp(-D**2 / sigma**2)."
        )


def own_graph(data: Any, affinity: str, neighbors: int, kernel: str, gamma: float) -> Graph:
    """The graph of one of `OWN_AFFINITIES`."""
    check_choice("affinity", affinity, OWN_AFFINITIES)
    if affinity == "precomputed":
        return Graph.from_adjacency(data)
    if affinity == "nearest_neighbors":
        return knn_graph(data, neighbors, kernel=kernel)
    if not gamma > 0:
        raise InputError(f"gamma must be positive, not {gamma}.")
    if (edges := math.comb(data.shape[0], 2)) > MAX_EDGES:
        raise InputError(
            f'affinity="rbf" joins all pairs of the {data.shape[0]:,} samples: {edges:,} edges, over the limit of '
            f'{MAX_EDGES:,}. Use affinity="nearest_neighbors".'
        )
    return gaussian_graph(data, gamma**-0.5)


def sklearn_affinity(data: Any, affinity: Any, neighbors: int, jobs: int | None, kernel_options: dict[str, Any]) -> Any:
    """The matrix that scikit-learn's spectral estimators build. A point counts as its own neighbour."""
    if not callable(affinity):
        check_choice("affinity", affinity, SKLEARN_AFFINITIES)
    if affinity == "precomputed":
        return data
    if affinity not in ("nearest_neighbors", "precomputed_nearest_neighbors"):
        return pairwise_kernels(data, metric=affinity, filter_params=True, **kernel_options)
    check_integer("n_neighbors", neighbors, 1)
    if affinity == "nearest_neighbors":
        arcs = kneighbors_graph(data, neighbors, include_self=True, n_jobs=jobs)
    else:
        arcs = (
            NearestNeighbors(n_neighbors=neighbors, n_jobs=jobs, metric="precomputed").fit(data).kneighbors_graph(data)
        )
    return (arcs + arcs.T) / 2


def lenient_graph(matrix: Any) -> Graph:
    """The graph of any square matrix that scikit-learn would take, with a warning for each change to it."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A precomputed affinity must be square, but its shape is {matrix.shape}.")
    if abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
        _warn("The affinity is not symmetric, so it was averaged with its transpose.")
    matrix = (matrix + matrix.T) / 2
    if matrix.min() < 0 and matrix.max() <= 0 and not scipy.sparse.issparse(matrix):
        _warn("The affinity has no positive entry, so its lowest was subtracted from all.")
        matrix = matrix - matrix.min()
    elif matrix.min() < 0:
        if matrix.min() < -1e-10 * matrix.max():
            _warn("The affinity has negative entries, which were taken as 0.")
        matrix = (matrix + abs(matrix)) / 2
    graph = Graph.from_adjacency(matrix)
    if not graph.num_edges:
        raise InputError("The affinity between all different samples is 0. Scale the features, or lower gamma.")
    return graph


def integer_seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))
