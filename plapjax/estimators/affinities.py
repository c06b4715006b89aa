"""The graphs that the estimators build from their input."""

import math
import warnings
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.metrics.pairwise import KERNEL_PARAMS, euclidean_distances, pairwise_kernels
from sklearn.neighbors import NearestNeighbors, kneighbors_graph

from plapjax._arrays import EPS
from plapjax.errors import InputError, check_integer
from plapjax.graphs.graph import Graph
from plapjax.graphs.similarity import MAX_EDGES, gaussian_graph, safe_scale
from plapjax.graphs.topology import components

PRECOMPUTED = ("precomputed", "precomputed_nearest_neighbors")
OWN_AFFINITIES = ("nearest_neighbors", "rbf", "precomputed")
SKLEARN_AFFINITIES = ("nearest_neighbors", *PRECOMPUTED, *sorted(KERNEL_PARAMS))
BY_DISTANCE = ("nearest_neighbors", "rbf", "laplacian")
ROUNDING = 1e-10  # of the largest entry: an asymmetry or a negative entry below this needs no warning


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=4)


def rbf_graph(points: Any, gamma: float) -> Graph:
    if not gamma > 0:
        raise InputError(f"gamma must be positive, not {gamma}.")
    if (edges := math.comb(points.shape[0], 2)) > MAX_EDGES:
        raise InputError(
            f'affinity="rbf" joins all pairs of the {points.shape[0]:,} samples: {edges:,} edges, over the limit of '
            f'{MAX_EDGES:,}. Use affinity="nearest_neighbors".'
        )
    return gaussian_graph(points, gamma**-0.5)


def rbf_exponents(rows: Any, points: Any, gamma: float) -> np.ndarray:
    """`gamma d^2` from each of `rows` to each of `points`. It may be infinite, but is never NaN."""
    scale = max(safe_scale(points), safe_scale(rows))
    origin = 0 if scipy.sparse.issparse(points) else np.median(points / scale, axis=0)
    others = None if rows is points else points / scale - origin
    with np.errstate(over="ignore"):
        return euclidean_distances(rows / scale - origin, others, squared=True) * gamma * scale * scale


def kernel_rows(rows: Any, points: Any, kernel: Any, options: dict[str, Any]) -> np.ndarray:
    """One of scikit-learn's pairwise kernels, or a function of two points."""
    if kernel == "rbf":
        return np.exp(
            -rbf_exponents(rows, points, 1 / points.shape[1] if options["gamma"] is None else options["gamma"])
        )
    with np.errstate(over="ignore", invalid="ignore"):
        matrix = pairwise_kernels(
            rows, None if rows is points else points, metric=kernel, filter_params=True, **options
        )
    if not np.isfinite(matrix).all():
        largest = abs(rows).max()
        raise InputError(f"The kernel is not finite on these points, which reach {largest:.3g}. Scale the features.")
    return matrix


def neighbour_matrix(data: Any, neighbors: int, jobs: int | None, precomputed: bool) -> Any:
    """As in scikit-learn's spectral estimators, where a point counts as its own neighbour."""
    check_integer("n_neighbors", neighbors, 1)
    if precomputed:
        search = NearestNeighbors(n_neighbors=neighbors, n_jobs=jobs, metric="precomputed")
        arcs = search.fit(data).kneighbors_graph(data)
    else:
        arcs = kneighbors_graph(data / safe_scale(data), min(neighbors, data.shape[0]), include_self=True, n_jobs=jobs)
    return (arcs + arcs.T) / 2


def lenient_graph(matrix: Any) -> Graph:
    """The graph of any square matrix that scikit-learn would take, with a warning for each change to it."""
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"A precomputed affinity must be square, but its shape is {matrix.shape}.")
    matrix = matrix.astype(np.float64)
    if abs(matrix - matrix.T).max() > ROUNDING * abs(matrix).max():
        warn("The affinity is not symmetric, so it was averaged with its transpose.")
    matrix, lowest, highest = matrix / 2 + matrix.T / 2, matrix.min(), matrix.max()
    if lowest < 0 and highest <= 0 and not scipy.sparse.issparse(matrix):
        warn("The affinity has no positive entry, so its lowest was subtracted from all.")
        return Graph.from_adjacency(matrix - matrix.min())
    graph = Graph.from_adjacency(matrix / 2 + abs(matrix) / 2 if lowest < 0 else matrix)
    if lowest < 0 and not graph.num_edges:
        raise InputError(
            f"The affinity is negative or 0 between all different samples, down to {lowest:.3g}, so nothing joins "
            'them. Use a kernel without negative values, such as "rbf".'
        )
    if lowest < -ROUNDING * highest:
        warn("The affinity has negative entries, which were taken as 0.")
    return graph


def numerical_components(graph: Graph) -> int:
    """Their number, without the edges that rounding loses beside the heaviest."""
    return components(graph, graph.weights > max(EPS * graph.weights.max(initial=0), 1e-99))[0]


def warn_if_disconnected(graph: Graph, affinity: Any) -> None:
    if (count := numerical_components(graph)) == 1:
        return
    advice = "lower gamma, or scale the features"
    if isinstance(affinity, str) and affinity.endswith("nearest_neighbors"):
        advice = "raise n_neighbors"
    elif affinity == "precomputed" or callable(affinity):
        advice = "build it with a lower gamma or more n_neighbors"
    how = "is disconnected" if count == components(graph)[0] else "has underflowed"
    warn(f"The affinity {how}: it has {count:,} components. Unless those are far-apart groups, {advice}.")
