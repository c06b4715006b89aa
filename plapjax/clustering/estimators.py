"""The scikit-learn estimators that cluster."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.utils.validation import validate_data

from plapjax.clustering.affinities import (
    GraphEstimator,
    integer_seed,
    lenient_graph,
    own_graph,
    sklearn_affinity,
    warn_of_distances,
)
from plapjax.clustering.cluster import DEFAULT_P, DEFAULT_STARTS, cluster
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.graphs.graph import Graph
from plapjax.solvers.base import Solver


class _Clusterer(ClusterMixin, GraphEstimator):
    n_clusters: int
    random_state: Any
    _dtypes: Any = "numeric"

    def _graph(self, data: Any) -> tuple[Graph, Any]:
        """The graph, and the matrix to keep as `affinity_matrix_`."""
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        """For `cluster`."""
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X, or the graph with affinity matrix X. `y` is ignored."""
        data = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), dtype=self._dtypes, ensure_min_samples=2)
        options = self._options()
        if self.affinity == "precomputed":
            warn_of_distances(data)
        graph, self.affinity_matrix_ = self._graph(data)
        self.partition_ = cluster(
            graph, self.n_clusters, seed=integer_seed(self.random_state), certify=False, **options
        )
        self.labels_ = self.partition_.labels
        return self


class PSpectralClustering(_Clusterer):
    """p-spectral clustering, with the parameter names of `SpectralClustering` where they mean the same.

    Args:
        n_clusters: the number of clusters.
        affinity: "nearest_neighbors" (`knn_graph`), "rbf" (`exp(-gamma d^2)` on all pairs), or
            "precomputed" (a symmetric matrix, dense or sparse).
        n_neighbors, kernel: as `neighbors` and `kernel` in `knn_graph`. A point is not its own neighbour.
        gamma: for "rbf".
        random_state: an integer, a `RandomState` or `None`.

    `cut`, `p`, `starts`, `refine`, `min_size` and `solver` are those of `cluster`. Fitting sets
    `labels_`, `affinity_matrix_` and `partition_`, the full result.
    """

    def __init__(
        self,
        n_clusters: int = 2,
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

    def _graph(self, data: Any) -> tuple[Graph, Any]:
        graph = own_graph(data, self.affinity, self.n_neighbors, self.kernel, self.gamma)
        return graph, graph.adjacency()

    def _options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("cut", "p", "starts", "refine", "min_size", "solver")}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.affinity == "precomputed"
        return tags


class SpectralClustering(_Clusterer):
    """scikit-learn's `SpectralClustering`, with the same arguments and affinity, minimizing the balanced cut.

    `eigen_solver`, `n_components`, `n_init`, `eigen_tol` and `assign_labels` steer an embedding and k-means, which
    are not used here: they are accepted, and have no effect. `verbose` shows a progress bar. An affinity that is
    asymmetric or has negative entries is mended, with a warning. Fitting sets `labels_`, `affinity_matrix_` and
    `partition_`, the full result of `cluster`.
    """

    _dtypes = np.float64

    def __init__(
        self,
        n_clusters: int = 8,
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

    def _graph(self, data: Any) -> tuple[Graph, Any]:
        options = dict(self.kernel_params or {})
        if not callable(self.affinity):
            options |= {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
        matrix = sklearn_affinity(data, self.affinity, self.n_neighbors, self.n_jobs, options)
        return lenient_graph(matrix), matrix

    def _options(self) -> dict[str, Any]:
        check_integer("n_clusters", self.n_clusters, 1)
        check_choice("assign_labels", self.assign_labels, ("kmeans", "discretize", "cluster_qr"))
        if self.eigen_solver is not None:
            check_choice("eigen_solver", self.eigen_solver, ("arpack", "lobpcg", "amg"))
        if self.gamma is not None and not self.gamma >= 0:
            raise InputError(f"gamma must not be negative, but it is {self.gamma}.")
        return {"cut": "balanced", "progress": True if self.verbose else None}
