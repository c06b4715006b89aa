"""What the three estimators share: their input, and the way from new samples to the fitted ones."""

import inspect
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Float
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted, validate_data

from plapjax._arrays import Labels
from plapjax.data.distances import DISTANCES, looks_like_distances
from plapjax.data.graphs import is_frame, row_names
from plapjax.data.objects import graph_in, host_graph, is_graph
from plapjax.data.points import DistinctPoints, equal_rows
from plapjax.data.similarity import Neighbors, knn_widths, links_to, stacked_rows
from plapjax.data.tables.features import ends_with_totals, suspects
from plapjax.data.tables.frames import frame_edges
from plapjax.data.tables.headers import LABELS, is_id_name, plain_name
from plapjax.data.tables.typed import FRAME_REMEDIES
from plapjax.errors import InputError
from plapjax.estimators.affinities import PRECOMPUTED, precomputed_neighbours, warn
from plapjax.operators.graph import Graph
from plapjax.operators.operand import names_or_indices


class Neighbourhoods(NamedTuple):
    """How the nearest neighbours among distinct points were weighted."""

    neighbors: int
    kernel: str
    widths: Float[np.ndarray, " distinct"] | None


class Samples(NamedTuple):
    """The input of `fit`. For a precomputed `affinity`, the rows of `data` are those of a matrix."""

    data: Any
    affinity: Any
    points: DistinctPoints
    neighbourhoods: Neighbourhoods | None = None
    names: Sequence[Hashable] | None = None
    notes: tuple[str, ...] = ()

    def with_neighbours(self, found: Neighbors | None, count: int, kernel: str) -> "Samples":
        """Ready to link new points to their `count` nearest, from a search for that many or more."""
        widths = None if found is None else knn_widths(self.points.rows, found._nearest(count), kernel)
        return self._replace(neighbourhoods=Neighbourhoods(count, kernel, widths))

    def equal_to(self, new: Any) -> Labels:
        """For each new row, the first fitted one that equals it, or -1."""
        size = len(self.points.firsts)
        firsts, twins = equal_rows(stacked_rows(self.points.rows, new))
        found = firsts[twins[size:]]
        return np.where(found < size, self.points.firsts[np.minimum(found, size - 1)], -1)


def _is_network(value: object) -> bool:
    return is_graph(value) and not scipy.sparse.issparse(value)


def _check_features(frame: Any, values: np.ndarray) -> None:
    """As in scikit-learn, every column is a feature and every row a sample, so none may look like something else."""
    names = [str(name) for name in frame.columns]
    whole = (values % 1 == 0).all(axis=0)
    doubtful = [
        at for at, name in enumerate(names) if LABELS.fullmatch(plain_name(name)) or (is_id_name(name) and whole[at])
    ]
    doubtful += [at for at, what in suspects(values) if what == "an id"]
    if doubtful:
        raise InputError(f"The column {names[doubtful[0]]!r} looks like an id or a label. {FRAME_REMEDIES.feature}")
    if ends_with_totals(values):
        raise InputError(f"The last row is the sum of the others. {FRAME_REMEDIES.footer}")


class GraphEstimator(BaseEstimator):
    """An estimator whose `affinity` says how its input becomes a graph."""

    affinity: Any
    n_neighbors: Any
    _samples: Samples

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.affinity in PRECOMPUTED
        return tags

    def _edges_in(self, frame: Any) -> Graph | None:
        """Rows are samples, unless the columns say otherwise and the caller has chosen no affinity for points."""
        ours = next(kind for kind in type(self).__mro__ if kind.__module__.startswith("plapjax."))
        if frame.shape[0] == frame.shape[1] or self.affinity != inspect.signature(ours).parameters["affinity"].default:
            return None
        edges = frame_edges(frame)
        return None if edges is None or edges.guessed else edges.graph()

    def _read(self, X: Any) -> Samples:
        """A graph, or a frame of edges, is its own affinity."""
        affinity = self.affinity
        names: Sequence[Hashable] | None = row_names(X)
        notes: tuple[str, ...] = ()
        is_stated = isinstance(X, Graph)
        is_table = is_frame(X) and affinity not in PRECOMPUTED
        network = graph_in(X) if _is_network(X) else self._edges_in(X) if is_table else None
        if network is not None:
            X = host_graph(network).adjacency()
            affinity = "precomputed"
            names = names_or_indices(network)
            notes = network.notes
        data = validate_data(self, X, accept_sparse="csr", dtype=np.float64, ensure_min_samples=2, copy=True)
        if is_table and network is None:
            _check_features(X, data.toarray() if scipy.sparse.issparse(data) else data)
        if affinity == "precomputed" and not is_stated and looks_like_distances(data):
            raise InputError(f"{DISTANCES} If they are similarities, pass Graph.from_adjacency of them.")
        data = scipy.sparse.csr_array(data) if scipy.sparse.issparse(data) else data
        if affinity == "precomputed" and not data.diagonal().all():  # in a network, equal rows are different nodes
            every = np.arange(data.shape[0])
            return Samples(data, affinity, DistinctPoints(data, every, every), None, names, notes)
        return Samples(data, affinity, DistinctPoints.of(data), None, names, notes)

    def _read_new(self, X: Any) -> Any:
        """Dense or sparse, as the fitted samples are."""
        check_is_fitted(self)
        if not hasattr(self, "_samples"):
            raise NotFittedError("This estimator was fitted by a release that kept no samples. Fit it again.")
        X = host_graph(X).adjacency() if _is_network(X) else X
        new = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        if scipy.sparse.issparse(self._samples.data):
            return scipy.sparse.csr_array(new)
        return new.toarray() if scipy.sparse.issparse(new) else new

    def _kernel_rows(self, new: Any) -> Any:
        """The affinities from new points to all fitted ones, where no neighbours are searched."""
        raise NotImplementedError

    def _links(self, new: Any) -> scipy.sparse.csr_array:
        """Positive weights from each new sample to fitted ones."""
        data, affinity, points, neighbourhoods, *_ = self._samples
        if neighbourhoods is not None:
            links = links_to(points.rows, new, *neighbourhoods)
            shape = new.shape[0], data.shape[0]
            return scipy.sparse.csr_array((links.data, points.firsts[links.indices], links.indptr), shape)
        if affinity == "precomputed_nearest_neighbors":
            count = self.n_neighbors or max(data.shape[0] // 10, 1)
            new = precomputed_neighbours(data, count, new)
        links = scipy.sparse.csr_array(new if affinity in PRECOMPUTED else self._kernel_rows(new), copy=True)
        if not np.isfinite(links.data).all():
            raise InputError("The affinity of the new samples is not finite.")
        if links.data.min(initial=0) < 0:
            warn("The affinity has negative entries, which were taken as 0.")
        links.data = links.data.clip(0)
        links.eliminate_zeros()
        return links
