"""Similarity graphs of points. Weights are differentiable in the points; the edges are not."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import scipy.sparse
from jaxtyping import Float, Int

from plapjax._arrays import Array, EdgeEnds, EdgeVector, namespace
from plapjax._progress import Progress
from plapjax._tracing import is_traced, without_tangents
from plapjax.data.edges import merge_arcs
from plapjax.data.graphs import is_frame
from plapjax.data.tables.frames import frame_points
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.operators.graph import Graph, renamed
from plapjax.operators.weights import real_array

Points: TypeAlias = Float[Array, "nodes features"]

KERNELS = ("local", "paper", "connectivity")
MIN_WEIGHT = 1e-100  # an outlier keeps its edges instead of underflowing to an isolated node
BLOCK_VALUES = 2**21
MAX_TREE_FEATURES = 15
MAX_EDGES = 50_000_000
LOCAL_SHARPNESS = 4  # the last neighbour gets the weight exp(-4)
REPEATS_NOTE = (
    "Some points have only their own repeats as neighbours, so this graph hides what they are near. "
    "Give find_groups or an estimator the points themselves."
)
SQUARABLE = 1e-100, 1e100  # the magnitudes whose squared differences float64 holds


@dataclass(frozen=True, repr=False, eq=False)
class Neighbors:
    """A finished search: row `i` of `indices` lists the neighbours of point `i`, nearest first."""

    indices: Int[np.ndarray, "nodes neighbors"]
    tails: EdgeEnds
    heads: EdgeEnds

    @classmethod
    def _of(cls, indices: Int[np.ndarray, "nodes neighbors"]) -> "Neighbors":
        size, count = indices.shape
        edges = merge_arcs(np.repeat(np.arange(size), count), indices.ravel(), None, size)
        return cls(indices, edges.tails, edges.heads)

    def _nearest(self, count: int) -> "Neighbors":
        return self if count >= self.indices.shape[1] else self._of(np.ascontiguousarray(self.indices[:, :count]))

    def __repr__(self) -> str:
        return f"Neighbors(points={self.indices.shape[0]}, neighbors={self.indices.shape[1]})"


class ReadPoints(NamedTuple):
    """The rows of an array, or the features of a data frame with its `names` and the `notes` of its reading."""

    rows: Any
    names: Sequence[Hashable] | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, points: Any) -> "ReadPoints":
        if not is_frame(points):
            return cls(points)
        found = frame_points(points)
        return cls(found.points, None if isinstance(found.names, range) else found.names, found.notes)

    def describing(self, graph: Graph, *notes: str) -> Graph:
        if self.names is None and not self.notes and not notes:
            return graph
        return renamed(graph, self.names or range(graph.num_nodes), [*self.notes, *notes])


def concrete_points(points: Any) -> Any:
    """Checked points, as a NumPy array or a sparse one."""
    points = without_tangents(ReadPoints.of(points).rows)
    if is_traced(points):
        raise InputError(
            "Edges cannot be searched under jit or vmap. Find them first with nearest_neighbors(points), "
            "and pass the result as knn_graph(points, neighbors=...)."
        )
    sparse = scipy.sparse.issparse(points)
    if sparse and points.ndim == 2:
        points = scipy.sparse.csr_array(points)
        points = scipy.sparse.csr_array(
            (real_array(points.data, "Points"), points.indices, points.indptr), points.shape
        )
    elif not sparse:
        points = real_array(points, "Points")
    if points.ndim != 2 or points.shape[0] < 2 or points.shape[1] < 1:
        raise InputError(f"points must have shape (n, features) with n of at least 2, not {points.shape}.")
    if (bad := ~(np.isfinite(abs(points).sum(axis=1)) if sparse else np.isfinite(points).all(axis=1))).any():
        raise InputError(f"Row {np.argmax(bad)} of the points has a missing or infinite value.")
    return points


def _values(points: Any) -> Points:
    return points if is_traced(points) else concrete_points(points)


def safe_scale(points: Any) -> float:
    """A power of two to divide points by, so that their squared distances neither overflow nor vanish."""
    largest = 0.0 if is_traced(points) else max(float(points.max()), -float(points.min()))
    return 1.0 if largest == 0 or SQUARABLE[0] < largest < SQUARABLE[1] else 2.0 ** (np.frexp(largest)[1] - 1)


def _squarable(points: Any) -> Any:
    return points if (scale := safe_scale(points)) == 1 else points / scale


def _searcher(points: np.ndarray, count: int) -> tuple[Any, np.ndarray]:
    """A function from points to their `count` nearest, and an order to ask in that keeps the cache warm."""
    sparse = scipy.sparse.issparse(points)
    if points.shape[1] <= MAX_TREE_FEATURES and not sparse:
        from scipy.spatial import KDTree

        tree = KDTree(points)
        return lambda block: tree.query(block, count, workers=-1)[1], tree.indices
    from sklearn.neighbors import NearestNeighbors

    # The blocked search expands squared distances, which loses digits far from the origin.
    origin = 0 if sparse else np.median(points, axis=0)
    search = NearestNeighbors(n_neighbors=count, algorithm="brute").fit(points - origin)
    return lambda block: search.kneighbors(block - origin, return_distance=False), np.arange(points.shape[0])


def nearest_neighbors(points: Any, neighbors: int = 10) -> Neighbors:
    """Find each point's nearest others (at most all of them), in memory linear in the number of points.

    Args:
        points: as in `knn_graph`.
        neighbors: their number.

    Example:
        >>> pl.nearest_neighbors([[0], [1], [3]], 1).indices.ravel().tolist()
        [1, 0, 1]
    """
    points = _squarable(concrete_points(points))
    check_integer("neighbors", neighbors, 1)
    size = points.shape[0]
    neighbors = min(neighbors, points.shape[0] - 1)
    search, order = _searcher(points, neighbors + 1)
    indices = np.empty((size, neighbors), np.int64)
    rows_per_block = 32768 if points.shape[1] <= 5 else 2048
    with Progress("neighbours", size) as progress:
        for rows in np.array_split(order, -(-size // rows_per_block)):
            found = search(points[rows])
            own = found == rows[:, None]
            own[~own.any(axis=1), -1] = True  # among many duplicates a point may not find itself
            indices[rows] = found[~own].reshape(len(rows), neighbors)
            progress.advance(len(rows))
    return Neighbors._of(indices)


def _squared_distances(points: Points, first: Array, second: Array) -> EdgeVector:
    width = cast(Any, points).nnz // points.shape[0] + 1 if scipy.sparse.issparse(points) else points.shape[1]
    block = max(1, BLOCK_VALUES // width)
    parts = [
        ((points[first[at : at + block]] - points[second[at : at + block]]) ** 2).sum(axis=1)
        for at in range(0, max(len(first), 1), block)
    ]
    return namespace(points).concatenate(parts)


def distances_between(points: Any, first: Array, second: Array) -> np.ndarray:
    """From each of the `first` points to the `second`, in units of `safe_scale`."""
    return np.sqrt(_squared_distances(_squarable(points), first, second))


def gaussian(squared: EdgeVector, squared_width: Any) -> EdgeVector:
    xp = namespace(squared, squared_width)
    weights = xp.exp(-squared / squared_width)
    return xp.maximum(weights, max(MIN_WEIGHT, 1e8 * float(xp.finfo(weights.dtype).tiny)))


def _of_width(points: Points, tails: EdgeEnds, heads: EdgeEnds, sigma: Any) -> EdgeVector:
    scale = safe_scale(points)
    with np.errstate(over="ignore", under="ignore"):
        width = namespace(sigma).square(sigma / scale)
        return gaussian(_squared_distances(points / scale, tails, heads), namespace(width).maximum(width, 1e-300))


def squared_width(squared_reach: Any, kernel: str = "local") -> Any:
    """A point's reach is the distance to its last neighbour or, in the paper's kernel, to its nearest."""
    return squared_reach / (2 if kernel == "paper" else LOCAL_SHARPNESS)


def _squared_widths(points: Points, found: Neighbors, kernel: str) -> Float[Array, " nodes"]:
    xp = namespace(points)
    own = np.arange(points.shape[0])
    columns = found.indices.T if kernel == "paper" else found.indices.T[-1:]
    squared = xp.stack([_squared_distances(points, own, column) for column in columns])
    # Duplicates have distance 0, so take the nearest distinct neighbour, or else the widest width of all.
    distinct = xp.where(squared > 0, squared, xp.inf).min(axis=0)
    widest = xp.where(squared.max() > 0, squared.max(), 1.0)
    return squared_width(xp.where(xp.isfinite(distinct), distinct, widest), kernel)


def knn_graph(points: Any, neighbors: int | Neighbors = 10, *, kernel: str = "local") -> Graph:
    """Join each point to its nearest `neighbors`. An edge takes the larger weight of its two directions.

    "local" weighs by `exp(-4 d^2 / sigma^2)`, with sigma the distance to the last neighbour. "paper" uses
    `exp(-2 d^2 / sigma^2)`, with sigma the distance to the nearest. "connectivity" gives weight 1.
    Under `jit`, pass the result of `nearest_neighbors` as `neighbors`.

    Args:
        points: the rows of an array, dense or sparse, or of a data frame, which is read as a file is.
        neighbors: their number, or a finished search.
        kernel: "local", "paper" or "connectivity".

    Example:
        >>> pl.knn_graph([[0], [1], [3], [7]], neighbors=1)
        Graph(nodes=4, edges=3)
    """
    check_choice("kernel", kernel, KERNELS)
    given = ReadPoints.of(points)
    found = neighbors if isinstance(neighbors, Neighbors) else nearest_neighbors(given.rows, neighbors)
    points = _squarable(_values(given.rows))
    if points.shape[0] != len(found.indices):
        raise InputError(f"Got {points.shape[0]} points, but the neighbours of {len(found.indices)}.")
    weights: EdgeVector = np.ones(len(found.tails))
    if kernel != "connectivity":
        widths = _squared_widths(points, found, kernel)
        wider = namespace(widths).maximum(widths[found.tails], widths[found.heads])
        weights = gaussian(_squared_distances(points, found.tails, found.heads), wider)
    graph = Graph(found.tails, found.heads, weights, points.shape[0])
    if is_traced(points) or _squared_distances(points, np.arange(points.shape[0]), found.indices[:, -1]).all():
        return given.describing(graph)
    return given.describing(graph, REPEATS_NOTE)


def stacked_rows(points: Any, new: Any) -> Any:
    """The `new` rows below the `points`, dense or sparse as those are."""
    return scipy.sparse.vstack([points, new], "csr") if scipy.sparse.issparse(points) else np.vstack([points, new])


def links_to(points: Any, new: Any, neighbors: int, kernel: str, widths: Float[np.ndarray, " nodes"] | None) -> Any:
    """Sparse rows of weights from `new` points to their nearest `points`, as `knn_graph` would give them.

    `widths` are the points' own, from `knn_widths`.
    """
    scale = safe_scale(points)
    count = min(neighbors, points.shape[0])
    both = stacked_rows(points, new) / scale
    size = new.shape[0]
    fitted = points.shape[0]
    columns = _searcher(both[:fitted], count)[0](both[fitted:]).reshape(size, count)
    squared = _squared_distances(both, np.repeat(np.arange(size), count) + fitted, columns.ravel()).reshape(size, count)
    own = squared_width(squared[:, :1] if kernel == "paper" else squared[:, -1:], kernel)
    wider = np.maximum(own if widths is None else np.maximum(own, widths[columns]), MIN_WEIGHT)
    weights = np.ones(columns.shape) if kernel == "connectivity" else gaussian(squared, wider)
    return scipy.sparse.csr_array((weights.ravel(), columns.ravel(), count * np.arange(size + 1)), (size, fitted))


def knn_widths(points: Any, found: Neighbors, kernel: str) -> Float[np.ndarray, " nodes"]:
    """The squared width of each point's kernel, in units of `safe_scale`."""
    return np.asarray(_squared_widths(_squarable(points), found, kernel))


def _check_positive(name: str, value: Any) -> None:
    if not is_traced(value) and not 0 < value < np.inf:
        raise InputError(f"{name} must be positive and finite, not {value!r}.")


def _check_edge_count(count: int, max_edges: int) -> None:
    if count > max_edges:
        raise InputError(
            f"This graph would have {count:,} edges, over the limit of {max_edges:,}. "
            f"Use knn_graph or, if the memory allows, pass max_edges={count}."
        )


def epsilon_graph(points: Any, radius: float, *, sigma: float | None = None, max_edges: int = MAX_EDGES) -> Graph:
    """Join points within `radius`, with weight `exp(-d^2 / sigma^2)`, or 1 without `sigma`.

    Args:
        points: the rows of an array, dense or sparse, or of a data frame, which is read as a file is.
        radius: the longest edge.
        sigma: the width of the kernel.
        max_edges: a larger graph is refused.

    Example:
        >>> pl.epsilon_graph([[0], [1], [3]], radius=2)
        Graph(nodes=3, edges=2)
    """
    from scipy.spatial import KDTree

    _check_positive("radius", radius)
    given = ReadPoints.of(points)
    found = concrete_points(given.rows)
    scale = safe_scale(found)
    tree = KDTree((found.toarray() if scipy.sparse.issparse(found) else found) / scale)
    radius = radius / scale
    _check_edge_count((tree.count_neighbors(tree, radius) - tree.n) // 2, max_edges)
    graph = given.describing(Graph.from_edges(tree.query_pairs(radius, output_type="ndarray"), num_nodes=tree.n))
    if sigma is None:
        return graph
    _check_positive("sigma", sigma)
    return graph.with_weights(_of_width(_values(given.rows), graph.tails, graph.heads, sigma))


def gaussian_graph(points: Any, sigma: float, *, max_edges: int = MAX_EDGES) -> Graph:
    """Join all pairs of points, with weight `exp(-d^2 / sigma^2)`.

    Args:
        points: the rows of an array, dense or sparse, or of a data frame, which is read as a file is.
        sigma: the width of the kernel.
        max_edges: a larger graph is refused.

    Example:
        >>> pl.gaussian_graph([[0], [1]], sigma=1).weights.round(3).tolist()
        [0.368]
    """
    given = ReadPoints.of(points)
    points = _values(given.rows)
    _check_positive("sigma", sigma)
    _check_edge_count(points.shape[0] * (points.shape[0] - 1) // 2, max_edges)
    tails, heads = np.triu_indices(points.shape[0], 1)
    weights = _of_width(points, tails, heads, sigma)
    return given.describing(Graph(tails, heads, weights, points.shape[0]))
