"""The scikit-learn estimators that cluster."""

import numbers
from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import ClusterMixin
from sklearn.utils import check_random_state

from plapjax._arrays import Labels
from plapjax.clustering.cluster import cluster_twins
from plapjax.clustering.find_groups import groups_of
from plapjax.clustering.groups.choice import Geometry
from plapjax.clustering.groups.separation import NEIGHBOURS, is_kernel
from plapjax.clustering.partition import Partition
from plapjax.clustering.setup import DEFAULT_P, DEFAULT_STARTS, Options
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.estimators import affinities
from plapjax.estimators.affinities import lenient_graph, warn, warn_if_disconnected
from plapjax.estimators.base import GraphEstimator, Samples
from plapjax.estimators.new_points import nearest_only, new_labels
from plapjax.graphs.graph import Graph
from plapjax.graphs.points import check_distinct
from plapjax.graphs.topology import subgraph
from plapjax.solvers.base import Solver


def _integer_seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))


def _groups(
    samples: Samples, graph: Graph, local: Graph | None, k: int | None, seed: int, progress: bool | None = None
) -> Partition:
    """`find_groups` on the distinct samples. `graph` may be on all of them, and `local` joins nearest points."""
    points = samples.points
    graph = subgraph(graph, points.firsts) if graph.num_nodes > len(points.firsts) else graph
    if local is None:
        return groups_of(graph, k, seed, progress, points.twins)
    if affinities.numerical_components(graph) > (k or 1):  # it no longer says which of its pieces belong together
        graph = local
    return groups_of(graph, k, seed, progress, points.twins, Geometry(points.lengths(local), local))


class _Clusterer(ClusterMixin, GraphEstimator):
    n_clusters: int | Literal["auto"]
    random_state: Any

    def _graph(self, samples: Samples) -> tuple[Samples, Graph, Graph | None, Any]:
        """The samples, their graph, that of their nearest neighbours if they are points, and `affinity_matrix_`."""
        raise NotImplementedError

    def _partition(self, samples: Samples, graph: Graph, local: Graph | None, k: int | None, seed: int) -> Partition:
        raise NotImplementedError

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cluster the rows of X, or a graph: a `Graph`, a NetworkX graph, or a precomputed affinity. `y` is ignored."""
        if isinstance(self.n_clusters, str):
            check_choice("n_clusters", self.n_clusters, ("auto",))
        else:
            check_integer("n_clusters", self.n_clusters, 1)
        k = None if self.n_clusters == "auto" else int(self.n_clusters)
        samples = self._read(X)
        check_distinct(k, samples.points.twins)
        samples, graph, local, self.affinity_matrix_ = self._graph(samples)
        if not graph.num_edges and local is None and len(samples.points.firsts) > 1:
            raise InputError("The affinity between all different samples is 0. Scale the features, or lower gamma.")
        warn_if_disconnected(graph, samples.affinity)
        self.partition_ = self._partition(samples, graph, local, k, _integer_seed(self.random_state))
        for note in self.partition_.notes:
            warn(note)
        self.labels_, self.n_clusters_, self._samples = self.partition_.labels, self.partition_.k, samples
        self._kernel_peak = float(graph.weights.max()) if local is None and is_kernel(graph) else None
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

    def _graph(self, samples: Samples) -> tuple[Samples, Graph, Graph | None, Any]:
        check_choice("affinity", self.affinity, affinities.OWN_AFFINITIES)
        if samples.affinity == "precomputed":
            if (lowest := samples.data.min()) < 0:
                raise InputError(
                    f"Negative values in data: the affinity goes down to {lowest:.3g}, but a cut needs weights of at "
                    "least 0. Use a kernel such as rbf, or SpectralClustering, which takes them as 0."
                )
            graph = Graph.from_adjacency(samples.data)
            local = None
        elif samples.affinity == "rbf":
            graph = affinities.rbf_graph(samples.data, self.gamma)
            samples, local = samples.with_neighbours(NEIGHBOURS, "local")
        else:
            samples, local = samples.with_neighbours(self.n_neighbors, self.kernel)
            graph = samples.points.on_all_rows(local)
        return samples, graph, local, graph.adjacency()

    def _partition(self, samples: Samples, graph: Graph, local: Graph | None, k: int | None, seed: int) -> Partition:
        options = Options(self.p, self.starts, self.refine, self.min_size, seed, self.solver)
        cut = self.cut
        if k is None:
            found = _groups(samples, graph, local, None, seed)
            if cut is None and options == Options(seed=seed):
                return found
            k = found.k
            cut = cut or "balanced"
        return cluster_twins(graph, samples.points.twins if samples.points.has_twins else None, k, cut, options)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = self.affinity == "precomputed"
        return tags


class SpectralClustering(_Clusterer):
    """scikit-learn's `SpectralClustering`, with the same arguments and affinity, on top of `find_groups`.

    Fitting sets `labels_`, `n_clusters_`, `affinity_matrix_` and `partition_`, the `Groups` with their evidence.
    Equal rows share a label. `predict` places new samples. An affinity that is asymmetric or has negative entries is
    mended, with a warning. Where one of distances falls into more pieces than there are clusters, or `n_clusters` is
    "auto", each point's nearest neighbours decide, whatever the kernel's width.

    Args:
        n_clusters: the number of clusters, or "auto".
        affinity, gamma, n_neighbors, degree, coef0, kernel_params, n_jobs: as in scikit-learn. A graph is always its
            own affinity.
        random_state: an integer, a `RandomState` or `None`.
        verbose: show a progress bar.
        eigen_solver, n_components, n_init, eigen_tol, assign_labels: accepted, and without effect. They steer an
            embedding and k-means, which are not used here.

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

    def _graph(self, samples: Samples) -> tuple[Samples, Graph, Graph | None, Any]:
        self._check_options()
        data = samples.data
        affinity = samples.affinity
        points = samples.points
        local = None
        if affinity == "precomputed":
            matrix = data
        elif affinity == "precomputed_nearest_neighbors":
            matrix = affinities.neighbour_matrix(data, self.n_neighbors, self.n_jobs, precomputed=True)
        elif affinity == "nearest_neighbors":
            matrix = affinities.neighbour_matrix(points.rows, self.n_neighbors, self.n_jobs, precomputed=False)
            matrix = points.on_all_rows(lenient_graph(matrix)).adjacency() if points.has_twins else matrix
        else:
            matrix = self._kernel_rows(data, data)
        if affinity in affinities.BY_DISTANCE:
            count = max(self.n_neighbors, NEIGHBOURS) if affinity == "nearest_neighbors" else NEIGHBOURS
            samples, local = samples.with_neighbours(count, "local")
        return samples, lenient_graph(matrix), local, matrix

    def _partition(self, samples: Samples, graph: Graph, local: Graph | None, k: int | None, seed: int) -> Partition:
        return _groups(samples, graph, local, k, seed, True if self.verbose else None)
