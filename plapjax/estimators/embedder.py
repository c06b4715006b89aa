"""The scikit-learn estimator that embeds."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from plapjax.clustering.embedding import embed
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.estimators import affinities
from plapjax.estimators.affinities import lenient_graph, warn, warn_if_disconnected
from plapjax.estimators.base import GraphEstimator, Samples
from plapjax.estimators.new_points import new_values
from plapjax.graphs.graph import Graph
from plapjax.graphs.similarity import MIN_WEIGHT, stacked_rows
from plapjax.solvers.base import Solver
from plapjax.solvers.solution import Status


class PSpectralEmbedding(ClassNamePrefixFeaturesOutMixin, TransformerMixin, GraphEstimator):
    """Embed by the lowest non-constant eigenvectors of the p-Laplacian, as `SpectralEmbedding` does at p = 2.

    As there, the problem is normalized, a column has unit norm when weighted by the degrees, and its largest entry is
    positive. A disconnected graph gets a warning: its first columns are the indicators of its largest components, all
    but one, and the rest are the lowest eigenvectors of single components. Uncertified columns get a warning too.

    Fitting sets `embedding_`, `eigenvalues_`, `converged_` and `affinity_matrix_`. Equal rows get equal values.
    `transform` places new samples.

    Args:
        n_components: the number of columns.
        p: in (1, 10].
        affinity: "nearest_neighbors" (`knn_graph`), "rbf", "precomputed", "precomputed_nearest_neighbors", or a
            function from X to its affinity matrix. A graph is always its own affinity.
        n_neighbors, kernel: as `neighbors` and `kernel` in `knn_graph`. `None` is a tenth of the samples.
        gamma: for "rbf". `None` is one over the number of features.
        normalized, solver: as in `eigenpairs`.
        random_state, eigen_solver, eigen_tol, n_jobs: accepted, and without effect. The result is deterministic.

    Example:
        >>> points = pl.two_moons(60, 2)[0]
        >>> pl.PSpectralEmbedding(2).fit(points[::2]).transform(points[1::2]).shape
        (30, 2)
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

    def _gamma(self, data: Any) -> float:
        return 1 / data.shape[1] if self.gamma is None else self.gamma

    def _graph(self, samples: Samples) -> tuple[Samples, Graph]:
        """With nearest neighbours, the graph is on the distinct points."""
        data = samples.data
        affinity = samples.affinity
        neighbors = max(data.shape[0] // 10, 1) if self.n_neighbors is None else self.n_neighbors
        if callable(affinity):
            return samples, lenient_graph(affinity(data))
        check_choice("affinity", affinity, (*affinities.OWN_AFFINITIES, "precomputed_nearest_neighbors"))
        if affinity == "nearest_neighbors":
            return samples.with_neighbours(neighbors, self.kernel)
        if affinity == "rbf":
            return samples, affinities.rbf_graph(data, self._gamma(data))
        if affinity == "precomputed_nearest_neighbors":
            data = affinities.neighbour_matrix(data, neighbors, None, precomputed=True)
        return samples, lenient_graph(data)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Embed the rows of X, or a graph: a `Graph`, a NetworkX graph, or a precomputed affinity. `y` is ignored."""
        samples = self._read(X)
        points = samples.points
        check_integer("n_components", self.n_components, 1)
        if points.has_twins and self.n_components >= (distinct := len(points.firsts)):
            raise InputError(f"The rows have only {distinct} distinct values, too few for {self.n_components} columns.")
        samples, graph = self._graph(samples)
        if not graph.num_edges:
            raise InputError("The affinity between all different samples is 0. Scale the features, or lower gamma.")
        warn_if_disconnected(graph, samples.affinity)
        found = embed(graph, self.n_components, self.p, self.normalized, self.solver)
        for note in found.component_notes:
            warn(note)
        for note in found.convergence_notes:
            warn(note, ConvergenceWarning)
        norms = np.sqrt(graph.degrees @ found.vectors**2) if self.normalized else 1.0
        on_distinct = graph.num_nodes < len(points.twins)
        self.embedding_ = (found.vectors / np.where(norms > 0, norms, 1.0))[
            points.twins if on_distinct else points.firsts[points.twins]
        ]
        self.eigenvalues_ = found.eigenvalues
        self.converged_ = found.status == Status.CONVERGED
        self.affinity_matrix_ = (points.on_all_rows(graph) if on_distinct else graph).adjacency()
        self._n_features_out = self.n_components
        self._samples = samples
        return self

    def fit_transform(self, X: Any, y: Any = None) -> np.ndarray:
        """`fit`, and then the `embedding_`."""
        return self.fit(X).embedding_

    def _kernel_rows(self, new: Any) -> Any:
        data = self._samples.data
        if callable(self.affinity):
            return scipy.sparse.csr_array(self.affinity(stacked_rows(data, new)))[data.shape[0] :, : data.shape[0]]
        exponents = affinities.rbf_exponents(new, data, self._gamma(data)).clip(max=1e300)
        # The normalized equation does not change with the scale of a row, so a far point need not underflow.
        nearest = exponents.min(axis=1, keepdims=True) if self.normalized else 0
        return np.maximum(np.exp(nearest - exponents), MIN_WEIGHT)

    def transform(self, X: Any) -> np.ndarray:
        """The values that each column's eigenvalue equation gives new samples, from their neighbours.

        With a precomputed affinity, X has a row from each new sample to the fitted ones. A row that equals a fitted
        one gets its values.
        """
        new = self._read_new(X)
        equal = self._samples.equal_to(new)
        values = self.embedding_[equal] * (equal >= 0)[:, None]
        links = self._links(new)
        linked = np.diff(links.indptr) > 0
        if alone := np.sum(~linked & (equal < 0)):
            warn(f"{alone:,} new samples have no affinity to a fitted one. Their values are 0.")
        if not len(rows := np.flatnonzero(linked & (equal < 0))):
            return values
        links = links[rows]
        rootless = np.zeros(len(rows), bool)
        for column, (x, eigenvalue) in enumerate(zip(self.embedding_.T, self.eigenvalues_, strict=True)):
            values[rows, column], failed = new_values(links, x, eigenvalue, self.p, self.normalized)
            rootless |= failed
        if rootless.any():
            warn(
                f"For {rootless.sum():,} new samples an eigenvalue is too high for its equation to have a root near "
                "their neighbours. They took their neighbours' mean there."
            )
        return values
