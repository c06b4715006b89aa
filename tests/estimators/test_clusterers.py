import inspect

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn.cluster
from helpers import assert_close, far_groups, same_groups, seeds
from hypothesis import given, strategies
from sklearn.datasets import load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import kernel_metrics, pairwise_distances, rbf_kernel
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import kneighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, normalize
from sklearn.utils.estimator_checks import parametrize_with_checks

import plapjax as pl

pytestmark = pytest.mark.filterwarnings("ignore:The affinity (is disconnected|has underflowed)", "ignore:The graph has")


@pytest.mark.newest
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:One cluster holds")
@parametrize_with_checks([pl.PSpectralClustering(starts=2, p=1.5), pl.SpectralClustering()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("affinity", ["nearest_neighbors", "rbf"])
def test_pipeline_with_a_data_frame(affinity):
    points, truth = make_blobs(90, centers=[[0, 0], [8, 0], [0, 8]], random_state=0)
    pipeline = make_pipeline(StandardScaler(), pl.PSpectralClustering(3, affinity=affinity, gamma=3.0, starts=2))
    labels = pipeline.set_output(transform="pandas").fit_predict(pd.DataFrame(points, columns=["a", "b"]))
    assert adjusted_rand_score(truth, labels) == 1 and list(pipeline[-1].feature_names_in_) == ["a", "b"]


def test_precomputed_sparse_affinity_is_left_unchanged(karate):
    matrix = karate.adjacency()
    fitted = pl.PSpectralClustering(affinity="precomputed", random_state=np.random.RandomState(0)).fit(matrix)
    assert pl.cut_score(karate, fitted.labels_) == pytest.approx(10 / 17)
    assert (matrix != karate.adjacency()).nnz == (fitted.affinity_matrix_ != matrix).nnz == 0


BLOBS = make_blobs(60, centers=[[1, 6], [6, 1], [7, 7]], cluster_std=0.25, random_state=0)


def test_the_signature_is_that_of_scikit_learn():
    ours, theirs = (inspect.signature(each.SpectralClustering).parameters.values() for each in (pl, sklearn.cluster))
    assert [(p.name, p.kind, p.default) for p in ours] == [(p.name, p.kind, p.default) for p in theirs]


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


@pytest.mark.filterwarnings("ignore:Graph is not fully connected")
@pytest.mark.parametrize(
    ("options", "prepare"),
    [
        ({"gamma": 0.3}, np.asarray),
        ({"affinity": "laplacian"}, scipy.sparse.csr_array),
        ({"affinity": "poly", "degree": 5, "coef0": 0.5, "gamma": 2.0}, normalize),
        (
            {"affinity": lambda a, b, width: np.exp(-abs(a - b).sum() / width), "kernel_params": {"width": 2}},
            np.asarray,
        ),
        ({"affinity": "nearest_neighbors", "n_neighbors": 7, "n_jobs": 1}, scipy.sparse.csr_matrix),
        ({"affinity": "precomputed_nearest_neighbors", "n_neighbors": 6}, pairwise_distances),
        ({"affinity": "precomputed"}, rbf_kernel),
    ],
)
def test_the_affinity_is_that_of_scikit_learn(options, prepare):
    points, truth = BLOBS
    ours, theirs = (each.SpectralClustering(3, **options).fit(prepare(points)) for each in (pl, sklearn.cluster))
    assert_close(dense(ours.affinity_matrix_), dense(theirs.affinity_matrix_))
    assert adjusted_rand_score(truth, ours.labels_) == 1 and isinstance(ours.partition_, pl.Groups)


@pytest.mark.filterwarnings("ignore:The affinity has")
@pytest.mark.parametrize("kernel", sorted(kernel_metrics()))
def test_every_kernel_runs(kernel):
    assert len(set(pl.SpectralClustering(2, affinity=kernel, gamma=0.01).fit_predict(BLOBS[0][:20]))) == 2


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (kneighbors_graph(BLOBS[0], 5), "not symmetric"),
        (np.corrcoef(np.random.default_rng(0).normal(size=(20, 5))), "negative"),
    ],
)
def test_doubtful_affinities_get_a_warning(matrix, message):
    with pytest.warns(UserWarning, match=message):
        pl.SpectralClustering(3, affinity="precomputed").fit(matrix)


@pytest.mark.parametrize(
    "matrix",
    [
        pairwise_distances(BLOBS[0]),
        pairwise_distances(BLOBS[0]) ** 2,
        1 - np.corrcoef(np.repeat(np.eye(3, 9), 5, 0) + np.random.default_rng(0).random((15, 9))) + 1e-15,
    ],
)
def test_distances_are_refused_as_affinities(matrix):
    with pytest.raises(pl.InputError, match="look like distances"):
        pl.SpectralClustering(3, affinity="precomputed").fit(matrix)


def test_similarities_without_a_diagonal_get_no_warning():
    matrix = rbf_kernel(BLOBS[0], gamma=0.01) - np.eye(60)
    assert adjusted_rand_score(BLOBS[1], pl.SpectralClustering(3, affinity="precomputed").fit_predict(matrix)) == 1


def test_wine():
    points, truth = load_wine(return_X_y=True)
    labels = pl.SpectralClustering(3, gamma=0.1, random_state=0).fit_predict(StandardScaler().fit_transform(points))
    assert (
        pd.crosstab(truth, labels).max().sum() >= 172
    )  # of 178; the likelihood places one fewer than the balanced cut


@pytest.mark.slow
@given(seeds, strategies.sampled_from([1e-6, 1e-2, 1.0, 1e3]), strategies.sampled_from(["rbf", "nearest_neighbors"]))
def test_far_groups_are_found_and_new_points_join_them(seed, gamma, affinity):
    points, truth = far_groups(seed)
    for count in ("auto", truth.max() + 1):
        fitted = pl.SpectralClustering(count, gamma=gamma, affinity=affinity, random_state=0).fit(points)
        assert same_groups(fitted.labels_, truth) and fitted.n_clusters_ == truth.max() + 1
    assert (fitted.predict(points + 0.1) == fitted.labels_).all()


def test_auto_can_keep_the_number_alone():
    plain, named = (pl.PSpectralClustering("auto", **options).fit(BLOBS[0]) for options in ({}, {"cut": "ncut"}))
    assert same_groups(plain.labels_, BLOBS[1]) and same_groups(named.labels_, BLOBS[1])
    assert isinstance(plain.partition_, pl.Groups) and not isinstance(named.partition_, pl.Groups)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [pl.SpectralClustering, pl.PSpectralClustering, pl.PSpectralEmbedding])
@pytest.mark.parametrize(("affinity", "advice"), [("rbf", "gamma"), ("nearest_neighbors", "n_neighbors")])
def test_a_disconnected_affinity_names_its_option(kind, affinity, advice):
    with pytest.warns(UserWarning, match=advice):
        kind(2, affinity=affinity, gamma=5.0).fit(BLOBS[0])


def test_notes_become_warnings():
    with pytest.warns(UserWarning, match="One cluster holds"):
        pl.PSpectralClustering().fit(nx.lollipop_graph(30, 2))


@pytest.mark.filterwarnings("ignore:One cluster holds")
@pytest.mark.parametrize("kind", [pl.SpectralClustering, pl.PSpectralClustering])
@pytest.mark.parametrize("affinity", ["rbf", "nearest_neighbors", "precomputed"])
def test_equal_rows_share_a_label(kind, affinity):
    rng = np.random.default_rng(0)
    distinct, which = np.concatenate([rng.normal(size=(7, 3)), 9 + rng.normal(size=(7, 3))]), rng.integers(14, size=200)
    data = rbf_kernel(distinct, gamma=0.1)[which][:, which] if affinity == "precomputed" else distinct[which]
    assert same_groups(kind(2, affinity=affinity).fit_predict(data), which < 7)
    labels = kind(9, affinity=affinity).fit_predict(data)
    assert len(set(zip(which, labels, strict=True))) == 14 and len(set(labels)) == 9
    with pytest.warns(UserWarning, match="only 14 distinct"):
        assert same_groups(kind(15, affinity=affinity).fit_predict(data), which)


@pytest.mark.parametrize("kind", [pl.SpectralClustering, pl.PSpectralClustering])
@pytest.mark.parametrize("affinity", ["rbf", "nearest_neighbors"])
def test_huge_points_and_graphs_are_ordinary_input(kind, affinity):
    if (kind, affinity) != (pl.PSpectralClustering, "rbf"):  # whose graph is then all of the least weight
        assert same_groups(kind(3, affinity=affinity).fit_predict(1e160 * BLOBS[0]), BLOBS[1])
    graph = pl.Graph.from_networkx(nx.ring_of_cliques(3, 5))
    fitted = kind(3, affinity=affinity).fit(graph)
    assert same_groups(fitted.labels_, np.arange(15) // 5)
    assert fitted.predict(np.eye(15)[[7]] + np.eye(15)[[8]] + np.eye(15)[[0]]) == fitted.labels_[7]


def test_errors_name_negative_kernels():
    with pytest.raises(pl.InputError, match="negative or 0"):
        pl.SpectralClustering(2, affinity="linear").fit(np.eye(5) - 0.2)
    with pytest.raises(pl.InputError, match="Negative values"):
        pl.PSpectralClustering(2, affinity="precomputed").fit(np.eye(5) - 0.2)


def test_a_precomputed_kernel_places_new_points_by_their_rows():
    points, truth = make_blobs([80, 8], centers=[[0, 0], [30, 0]], random_state=0)
    fitted = pl.SpectralClustering(2, affinity="precomputed").fit(rbf_kernel(points[::2], gamma=1e-4))
    placed = fitted.predict(rbf_kernel(points[1::2], points[::2], gamma=1e-4))
    assert same_groups(np.append(fitted.labels_, placed), np.append(truth[::2], truth[1::2]))
    with pytest.warns(UserWarning, match="no affinity"):
        assert fitted.predict(np.zeros((1, 44))) == np.bincount(fitted.labels_).argmax()


@pytest.mark.parametrize("affinity", ["nearest_neighbors", "precomputed"])
def test_cross_validation(affinity):
    data = rbf_kernel(BLOBS[0], gamma=0.1) if affinity == "precomputed" else BLOBS[0]
    scores = cross_val_score(pl.SpectralClustering(3, affinity=affinity), data, BLOBS[1], scoring="adjusted_rand_score")
    assert (scores == 1).all()


def test_the_cosine_sees_directions_alone():
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [150, 30, 15])
    points = (rng.normal(size=(3, 64))[truth] + rng.normal(size=(195, 64))) * rng.lognormal(0, 2, (195, 1))
    with pytest.warns(UserWarning, match="negative"):
        assert same_groups(pl.SpectralClustering(3, affinity="cosine").fit_predict(points), truth)


@pytest.mark.parametrize("kind", [pl.SpectralClustering, pl.PSpectralClustering])
def test_names_and_notes_reach_the_partition(kind):
    network = nx.relabel_nodes(nx.barbell_graph(5, 0), "abcdefghij".__getitem__)
    with pytest.warns(UserWarning, match="read the frame as edges"):
        found = kind(2).fit(nx.to_pandas_edgelist(network)).partition_
    assert sorted(map(sorted, found.communities())) == [list("abcde"), list("fghij")] and "refinement" in found.stages
    with pytest.raises(pl.InputError, match="'user_id' looks like an id"):
        kind(3).fit(pd.DataFrame(BLOBS[0] * 100, columns=["x", "user_id"]).round({"user_id": 0}))
