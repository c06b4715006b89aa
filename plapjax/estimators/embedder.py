"""The scikit-learn estimator that embeds."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning

from plapjax.clustering.embedding import embed
from plapjax.data.similarity import MIN_WEIGHT, stacked_rows
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.estimators import affinities
from plapjax.estimators.affinities import Recipe, build_affinity, warn, warn_if_disconnected
from plapjax.estimators.base import GraphEstimator
from plapjax.estimators.new_points import new_values
from plapjax.methods.solver import Solver
from plapjax.operators.graph import Graph
from plapjax.solve.solution import Status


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

    def _recipe(self, data: Any) -> Recipe:
        neighbors = max(data.shape[0] // 10, 1) if self.n_neighbors is None else self.n_neighbors
        if callable(self.affinity):
            return Recipe(neighbors, pairwise=self.affinity)
        check_choice("affinity", self.affinity, (*affinities.OWN_AFFINITIES, "precomputed_nearest_neighbors"))
        return Recipe(neighbors, self.kernel, self._gamma(data))

    def _embedded(self, graph: Graph, count: int) -> None:
        """Fill in the first `count` columns, for the nodes of the graph."""
        self.embedding_ = np.zeros((graph.num_nodes, self.n_components))
        self.eigenvalues_ = np.zeros(self.n_components)
        self.converged_ = np.zeros(self.n_components, bool)
        if not count:
            return
        if not graph.num_edges:
            raise InputError("The affinity between all different samples is 0. Scale the features, or lower gamma.")
        found = embed(graph, count, self.p, self.normalized, self.solver)
        for note in found.component_notes:
            warn(note)
        for note in found.convergence_notes:
            warn(note, ConvergenceWarning)
        norms = np.sqrt(graph.degrees @ found.vectors**2) if self.normalized else 1.0
        self.embedding_[:, :count] = found.vectors / np.where(norms > 0, norms, 1.0)
        self.eigenvalues_[:count] = found.eigenvalues
        self.converged_[:count] = found.status == Status.CONVERGED

    def fit(self, X: Any, y: Any = None) -> Self:
        """Embed the rows of X, or a graph: a `Graph`, a NetworkX graph, or a precomputed affinity. `y` is ignored."""
        samples = self._read(X)
        points = samples.points
        check_integer("n_components", self.n_components, 1)
        count = self.n_components
        if points.has_twins and len(points.firsts) <= count:
            count = len(points.firsts) - 1
            warn(f"The rows have only {count + 1} distinct values, so the columns after the first {count} are 0.")
        for note in samples.notes:
            warn(note)
        recipe = self._recipe(samples.data)
        graph, _, found = build_affinity(samples.data, points, samples.affinity, recipe)
        if graph.num_edges:
            warn_if_disconnected(graph, samples.affinity)
        self._embedded(graph, count)
        on_distinct = graph.num_nodes < len(points.twins)
        self.embedding_ = self.embedding_[points.twins if on_distinct else points.firsts[points.twins]]
        self.affinity_matrix_ = (points.on_all_rows(graph) if on_distinct else graph).adjacency()
        if samples.affinity == "nearest_neighbors":
            samples = samples.with_neighbours(found, recipe.neighbors, self.kernel)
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
