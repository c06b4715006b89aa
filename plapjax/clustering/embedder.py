"""The scikit-learn estimator that embeds."""

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import validate_data

from plapjax.clustering.affinities import (
    OWN_AFFINITIES,
    GraphEstimator,
    lenient_graph,
    own_graph,
    sklearn_affinity,
    warn_of_distances,
)
from plapjax.clustering.embedding import embed
from plapjax.errors import check_choice, check_integer
from plapjax.solvers.base import Solver
from plapjax.solvers.solution import Status


class PSpectralEmbedding(ClassNamePrefixFeaturesOutMixin, GraphEstimator):
    """Embed by the lowest non-constant eigenvectors of the p-Laplacian, as `SpectralEmbedding` does at p = 2.

    As there, the problem is normalized, a column has unit norm when weighted by the degrees, and its largest entry is
    positive. A disconnected graph gets a warning: its first columns are the indicators of its largest components, all
    but one, and the rest are the lowest eigenvectors of single components. Uncertified columns get a warning too.

    Args:
        n_components: the number of columns.
        p: in (1, 10].
        affinity: "nearest_neighbors" (`knn_graph`), "rbf", "precomputed", "precomputed_nearest_neighbors", or a
            function from X to its affinity matrix.
        n_neighbors, kernel: as `neighbors` and `kernel` in `knn_graph`. `None` is a tenth of the samples.
        gamma: for "rbf". `None` is one over the number of features.
        normalized, solver: as in `eigenpairs`.
        random_state, eigen_solver, eigen_tol, n_jobs: accepted, and without effect. The result is deterministic.

    Fitting sets `embedding_`, `eigenvalues_`, `converged_` and `affinity_matrix_`.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        p: float = 1.5,
        affinity: str | Callable[[Any], Any] = "nearest_neighbors",
        n_neighbors: int | None = 10,
        kernel: str = "local",
        gamma: float | None = None,
        normalized: bool = True,
        solver: Solver | None = None,
        random_state: Any = None,
        eigen_solver: str | None = None,
        eigen_tol: float | str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.p = p
        self.affinity = affinity
        self.n_neighbors = n_neighbors
        self.kernel = kernel
        self.gamma = gamma
        self.normalized = normalized
        self.solver = solver
        self.random_state = random_state
        self.eigen_solver = eigen_solver
        self.eigen_tol = eigen_tol
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Embed the rows of X, or the graph with affinity matrix X. `y` is ignored."""
        data = validate_data(self, X, accept_sparse="csr", ensure_min_samples=2)
        check_integer("n_components", self.n_components, 1)
        neighbors = max(data.shape[0] // 10, 1) if self.n_neighbors is None else self.n_neighbors
        if callable(self.affinity):
            graph = lenient_graph(self.affinity(data))
        elif self.affinity == "precomputed":
            warn_of_distances(data)
            graph = lenient_graph(data)
        elif self.affinity == "precomputed_nearest_neighbors":
            graph = lenient_graph(sklearn_affinity(data, self.affinity, neighbors, None, {}))
        else:
            check_choice("affinity", self.affinity, (*OWN_AFFINITIES, "precomputed_nearest_neighbors"))
            gamma = 1 / data.shape[1] if self.gamma is None else self.gamma
            graph = own_graph(data, self.affinity, neighbors, self.kernel, gamma)
        found = embed(graph, self.n_components, self.p, self.normalized, self.solver)
        for note in found.notes:
            warnings.warn(note, ConvergenceWarning if "certified" in note else UserWarning, stacklevel=2)
        norms = np.sqrt(graph.degrees @ found.vectors**2) if self.normalized else 1.0
        self.embedding_ = found.vectors / np.where(norms > 0, norms, 1.0)
        self.eigenvalues_, self.converged_ = found.eigenvalues, found.status == Status.CONVERGED
        self.affinity_matrix_, self._n_features_out = graph.adjacency(), self.n_components
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        return self.fit(X).embedding_
