"""The scikit-learn estimators that cluster."""

import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.preprocessing import normalize
from sklearn.utils import check_random_state

from plapjax._arrays import Labels
from plapjax.clustering.cluster import cluster_twins
from plapjax.clustering.find_groups import groups_among_points, groups_in_network
from plapjax.clustering.groups.neighbourhoods import neighbour_count
from plapjax.clustering.partition import Partition
from plapjax.clustering.setup import DEFAULT_P, DEFAULT_STARTS, Options
from plapjax.data.points import DistinctPoints
from plapjax.data.similarity import safe_scale
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.estimators import affinities
from plapjax.estimators.affinities import Affinity, Recipe, build_affinity, warn, warn_if_disconnected
from plapjax.estimators.base import GraphEstimator, Samples
from plapjax.estimators.new_points import NEAREST, nearest_only, new_labels
from plapjax.methods.solver import Solver
from plapjax.operators.graph import subgraph


def _integer_seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


def _groups(samples: Samples, built: Affinity, k: int | None, seed: int, progress: bool | None = None) -> Partition:
    """`find_groups` on the distinct samples. The affinity says whether they are points."""
    points = samples.points
    graph = built.graph
    if graph.num_nodes > len(points.firsts):
        graph = subgraph(graph, points.firsts)
    if samples.affinity not in affinities.BY_DISTANCE:
        return groups_in_network(graph, k, seed, progress, points.twins)
    # A kernel's width would decide k. And one that has fallen apart no longer says which pieces belong together.
    usable = samples.affinity in ("rbf", "laplacian") and affinities.numerical_components(graph) <= (k or 0)
    return groups_among_points(points, k, seed, progress, built.found, graph if usable else None)


def _directions(samples: Samples) -> Samples:
    """For the cosine, the points are unit vectors."""
    return samples._replace(points=DistinctPoints.of(normalize(samples.data / safe_scale(samples.data))))


class _Clusterer(ClusterMixin, GraphEstimator):
    n_clusters: int | Literal["auto"]
    random_state: Any

    def _recipe(self) -> Recipe:
        raise NotImplementedError

    def _partition(self, samples: Samples, built: Affinity, k: int | None, seed: int) -> Partition:
        raise NotImplementedError

    def _count(self, points: DistinctPoints) -> int | None:
        if isinstance(self.n_clusters, str):
            check_choice("n_clusters", self.n_clusters, ("auto",))
            return None
        check_integer("n_clusters", self.n_clusters, 1)
        distinct = len(points.firsts)
        if distinct < self.n_clusters <= len(points.twins):
            warn(f"The rows have only {distinct} distinct values, so there are only that many clusters.")
            return distinct
        return int(self.n_clusters)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X, or a graph: a `Graph`, a NetworkX graph, or a precomputed affinity. `y` is ignored."""
        recipe = self._recipe()
        samples = self._read(X)
        searched = _directions(samples) if samples.affinity == "cosine" else samples
        k = self._count(searched.points)
        of_points = samples.affinity in affinities.BY_DISTANCE
        if of_points:
            recipe = recipe._replace(searched=neighbour_count(len(searched.points.firsts)))
        built = build_affinity(samples.data, searched.points, samples.affinity, recipe)
        if not built.graph.num_edges and not of_points and len(samples.points.firsts) > 1:
            raise InputError("The affinity between all different samples is 0. Scale the features, or lower gamma.")
        warn_if_disconnected(built.graph, samples.affinity)
        found = self._partition(searched, built, k, _integer_seed(self.random_state))
        self.partition_ = replace(found, names=samples.names or found.names, notes=(*samples.notes, *found.notes))
        for note in self.partition_.notes:
            warn(note)
        self.labels_ = self.partition_.labels
        self.n_clusters_ = self.partition_.k
        self.affinity_matrix_ = built.graph.adjacency() if recipe.strict and not of_points else built.matrix
        if samples.affinity == "nearest_neighbors" and recipe.kernel is not None:
            samples = samples.with_neighbours(built.found, recipe.neighbors, recipe.kernel)
        elif of_points and samples.affinity != "cosine":
            samples = samples.with_neighbours(built.found, min(NEAREST, recipe.searched), "local")
        self._samples = samples
        # Rows of a kernel, which has a sample's likeness to itself, are cut down to their nearest neighbours.
        is_kernel = (
            samples.neighbourhoods is None and isinstance(built.matrix, np.ndarray) and built.matrix.diagonal().all()
        )
        self._kernel_peak = float(built.graph.weights.max(initial=0)) if is_kernel else None
        return self

    def predict(self, X: Any) -> Labels:
        """The cluster that holds most of the weight of each new sample's nearest neighbours.

        With a precomputed affinity, X has a row from each new sample to the fitted ones. A row that equals a fitted
        one gets its label.
        """
        new = self._read_new(X)
        equal = self._samples.equal_to(new)
        links = self._links(new)
        labels = new_labels(
            links if self._kernel_peak is None else nearest_only(links, self._kernel_peak), self.labels_
        )
        if (alone := (np.diff(links.indptr) == 0) & (equal < 0)).any():
            warn(f"{alone.sum():,} new samples have no affinity to a fitted one. They were put in the largest cluster.")
            labels[alone] = np.bincount(self.labels_).argmax()
        return np.where(equal < 0, labels, self.labels_[equal])


class PSpectralClustering(_Clusterer):
    """p-spectral clustering that minimizes a named cut, with the parameter names of `SpectralClustering`.

    Fitting sets `labels_`, `n_clusters_`, `affinity_matrix_` and `partition_`, the full result, whose notes become
    warnings. Equal rows share a label. `predict` places new samples.

    Args:
        n_clusters: the number of clusters, or "auto" for the groups of `find_groups`. If any option of `cluster` is
            set as well, only their number is kept, and `cut` is minimized: by default the balanced one.
        affinity: "nearest_neighbors" (`knn_graph`), "rbf" (`exp(-gamma d^2)` on all pairs), or
            "precomputed" (a symmetric matrix, dense or sparse). A graph is always its own affinity.
        n_neighbors, kernel: as `neighbors` and `kernel` in `knn_graph`. A point is not its own neighbour.
        gamma: for "rbf".
        cut, p, starts, refine, min_size, solver: as in `cluster`.
        random_state: an integer, a `RandomState` or `None`.

    Example:
        >>> fitted = pl.PSpectralClustering(2).fit(nx.barbell_graph(4, 0))
        >>> fitted.labels_.tolist(), fitted.partition_.score
        ([0, 0, 0, 0, 1, 1, 1, 1], 0.25)
    """

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = 2,
        *,
        affinity: str = "nearest_neighbors",
        n_neighbors: int = 10,
        kernel: str = "local",
        gamma: float = 1.0,
        cut: str | None = None,
        p: float = DEFAULT_P,
        starts: int = DEFAULT_STARTS,
        refine: bool = True,
        min_size: int = 1,
        solver: Solver | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.kernel = kernel
        self.gamma = gamma
        self.cut = cut
        self.p = p
        self.starts = starts
        self.refine = refine
        self.min_size = min_size
        self.solver = solver
        self.random_state = random_state

    def _recipe(self) -> Recipe:
        check_choice("affinity", self.affinity, affinities.OWN_AFFINITIES)
        return Recipe(self.n_neighbors, self.kernel, self.gamma, strict=True)

    def _partition(self, samples: Samples, built: Affinity, k: int | None, seed: int) -> Partition:
        options = Options(self.p, self.starts, self.refine, self.min_size, seed, self.solver)
        cut = self.cut
        if k is None:
            found = _groups(samples, built, None, seed)
            if cut is None and options == Options(seed=seed):
                return found
            k = found.k
            cut = cut or "balanced"
        points = samples.points
        graph = points.on_all_rows(built.graph) if samples.affinity == "nearest_neighbors" else built.graph
        return cluster_twins(graph, points.twins if points.has_twins else None, k, cut, options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.affinity == "precomputed"
        return tags


class SpectralClustering(_Clusterer):
    """scikit-learn's `SpectralClustering`, with the same arguments and affinity, on top of `find_groups`.

    Fitting sets `labels_`, `n_clusters_`, `affinity_matrix_` and `partition_`, the `Groups` with their evidence.
    Equal rows share a label. `predict` places new samples. An affinity that is asymmetric or has negative entries is
    mended, with a warning. With "nearest_neighbors" or "cosine", the samples are points to `find_groups`. So they are
    with "rbf" or "laplacian", whose weights are used if `n_clusters` is a number and they hold that many groups
    together. Any other affinity is taken as a network.

    Args:
        n_clusters: the number of clusters, or "auto".
        affinity, gamma, n_neighbors, degree, coef0, kernel_params: as in scikit-learn. A graph is always its
            own affinity.
        random_state: an integer, a `RandomState` or `None`.
        verbose: show a progress bar.
        eigen_solver, n_components, n_init, eigen_tol, assign_labels, n_jobs: accepted, and without effect.

    Example:
        >>> points, truth = pl.two_moons(400, 2, variance=0.01)
        >>> fitted = pl.SpectralClustering("auto", random_state=0).fit(points)
        >>> fitted.n_clusters_, bool(fitted.predict(points[:1] + 0.01) == fitted.labels_[0])
        (2, True)
    """

    def __init__(
        self,
        n_clusters: int | Literal["auto"] = 8,
        *,
        eigen_solver: str | None = None,
        n_components: int | None = None,
        random_state: Any = None,
        n_init: int = 10,
        gamma: float = 1.0,
        affinity: str | Callable[..., float] = "rbf",
        n_neighbors: int = 10,
        eigen_tol: float | str = "auto",
        assign_labels: str = "kmeans",
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.n_clusters = n_clusters
        self.eigen_solver = eigen_solver
        self.n_components = n_components
        self.random_state = random_state
        self.n_init = n_init
        self.gamma = gamma
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.eigen_tol = eigen_tol
        self.assign_labels = assign_labels
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _kernel_rows(self, new: Any, points: Any = None) -> Any:
        options = dict(self.kernel_params or {})
        if not callable(self.affinity):
            options |= {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
        return affinities.kernel_rows(new, self._samples.data if points is None else points, self.affinity, options)

    def _check_options(self) -> None:
        if not callable(self.affinity):
            check_choice("affinity", self.affinity, affinities.SKLEARN_AFFINITIES)
        check_choice("assign_labels", self.assign_labels, ("kmeans", "discretize", "cluster_qr"))
        if self.eigen_solver is not None:
            check_choice("eigen_solver", self.eigen_solver, ("arpack", "lobpcg", "amg"))
        if self.gamma is not None and not self.gamma >= 0:
            raise InputError(f"gamma must not be negative, but it is {self.gamma}.")

    def _recipe(self) -> Recipe:
        self._check_options()
        return Recipe(self.n_neighbors, pairwise=lambda data: self._kernel_rows(data, data))

    def _partition(self, samples: Samples, built: Affinity, k: int | None, seed: int) -> Partition:
        return _groups(samples, built, k, seed, True if self.verbose else None)
