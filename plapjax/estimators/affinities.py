"""The one place where the estimators build a graph from their input."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from sklearn.metrics.pairwise import KERNEL_PARAMS, euclidean_distances, pairwise_kernels
from sklearn.neighbors import NearestNeighbors

from plapjax._arrays import EPS
from plapjax.data.points import DistinctPoints
from plapjax.data.similarity import MAX_EDGES, Neighbors, gaussian_graph, nearest_neighbors, safe_scale
from plapjax.errors import InputError, check_integer
from plapjax.operators.graph import Graph, bare
from plapjax.operators.topology import components

PRECOMPUTED = ("precomputed", "precomputed_nearest_neighbors")
OWN_AFFINITIES = ("nearest_neighbors", "rbf", "precomputed")
SKLEARN_AFFINITIES = ("nearest_neighbors", *PRECOMPUTED, *sorted(KERNEL_PARAMS))
# These rank neighbours as a distance between points does; the cosine, that between unit vectors.
BY_DISTANCE = ("nearest_neighbors", "rbf", "laplacian", "cosine")
ROUNDING = 1e-10  # of the largest entry: an asymmetry or a negative entry below this needs no warning


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=4)


def rbf_graph(points: Any, gamma: float | None) -> Graph:
    if gamma is None or not gamma > 0:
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


def _connectivity(found: Neighbors | None, count: int) -> Any:
    """As in scikit-learn's spectral estimators, where a point counts as its own neighbour."""
    others = np.empty((1, 0), int) if found is None else found.indices[:, : count - 1]
    columns = np.column_stack([np.arange(len(others)), others])
    starts = columns.shape[1] * np.arange(len(others) + 1)
    arcs = scipy.sparse.csr_matrix((np.ones(columns.size), columns.ravel(), starts), shape=(len(others),) * 2)
    return (arcs + arcs.T) / 2


def precomputed_neighbours(distances: Any, count: int, new: Any = None) -> Any:
    """Arcs to the nearest fitted samples, from the rows of a matrix of distances."""
    search = NearestNeighbors(n_neighbors=count, metric="precomputed").fit(distances)
    return search.kneighbors_graph(distances if new is None else new)


class Recipe(NamedTuple):
    """How an estimator turns its input into weights.

    Attributes:
        neighbors, kernel: as in `knn_graph`. Without a kernel, scikit-learn's connectivity.
        gamma: for "rbf".
        pairwise: a function from the samples to their matrix, which comes before all that.
        strict: whether a doubtful matrix is refused, rather than mended.
        searched: the neighbours of each point that the estimator needs besides, if the samples are points.
    """

    neighbors: int
    kernel: str | None = None
    gamma: float | None = None
    pairwise: Callable[[Any], Any] | None = None
    strict: bool = False
    searched: int = 0


class Affinity(NamedTuple):
    """The `graph` is on all samples or, for nearest neighbours, on the distinct ones. `matrix` is on all.

    `found` is the one search among the distinct points, if there was one.
    """

    graph: Graph
    matrix: Any
    found: Neighbors | None


def build_affinity(data: Any, points: DistinctPoints, affinity: Any, recipe: Recipe) -> Affinity:
    count = recipe.searched
    if affinity in ("nearest_neighbors", "precomputed_nearest_neighbors"):
        check_integer("n_neighbors", recipe.neighbors, 1)
    if affinity == "nearest_neighbors":
        count = max(count, recipe.neighbors)
    found = nearest_neighbors(points.rows, count) if count and len(points.firsts) > 1 else None

    if affinity == "nearest_neighbors" and recipe.kernel is not None:
        graph = points.neighbour_graph(found._nearest(recipe.neighbors) if found else 1, recipe.kernel)
        return Affinity(graph, points.on_all_rows(graph).adjacency(), found)
    if affinity == "nearest_neighbors":
        matrix = _connectivity(found, recipe.neighbors)
        graph = lenient_graph(matrix)
        return Affinity(graph, points.on_all_rows(graph).adjacency() if points.has_twins else matrix, found)
    if affinity == "rbf" and recipe.pairwise is None:
        graph = rbf_graph(data, recipe.gamma)
        return Affinity(graph, graph.adjacency(), found)
    if affinity == "precomputed_nearest_neighbors":
        arcs = precomputed_neighbours(data, recipe.neighbors)
        matrix = (arcs + arcs.T) / 2
    else:
        matrix = data if affinity == "precomputed" or recipe.pairwise is None else recipe.pairwise(data)
    graph = _strict_graph(matrix) if recipe.strict else lenient_graph(matrix)
    return Affinity(bare(graph), matrix, found)


def _strict_graph(matrix: Any) -> Graph:
    if matrix.min() < 0:
        raise InputError(
            f"Negative values in data: the affinity goes down to {matrix.min():.3g}, but a cut needs weights of at "
            "least 0. Use a kernel such as rbf, or SpectralClustering, which takes them as 0."
        )
    return Graph.from_adjacency(matrix)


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
