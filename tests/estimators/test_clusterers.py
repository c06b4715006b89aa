import inspect

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn.cluster
from sklearn.datasets import load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import kernel_metrics, pairwise_distances, rbf_kernel
from sklearn.neighbors import kneighbors_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, normalize
from sklearn.utils.estimator_checks import parametrize_with_checks

import plapjax as pl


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
    np.testing.assert_allclose(dense(ours.affinity_matrix_), dense(theirs.affinity_matrix_))
    assert adjusted_rand_score(truth, ours.labels_) == 1 and ours.partition_.cut == "balanced"


@pytest.mark.filterwarnings("ignore:The affinity has")
@pytest.mark.parametrize("kernel", sorted(kernel_metrics()))
def test_every_kernel_runs(kernel):
    assert len(set(pl.SpectralClustering(2, affinity=kernel, gamma=0.01).fit_predict(BLOBS[0][:20]))) == 2


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (kneighbors_graph(BLOBS[0], 5), "not symmetric"),
        (pairwise_distances(BLOBS[0]), "looks like distances"),
        (pairwise_distances(BLOBS[0]) ** 2, "looks like distances"),
        (np.corrcoef(np.random.default_rng(0).normal(size=(20, 5))), "negative"),
    ],
)
def test_doubtful_affinities_get_a_warning(matrix, message):
    with pytest.warns(UserWarning, match=message):
        pl.SpectralClustering(3, affinity="precomputed").fit(matrix)


def test_similarities_without_a_diagonal_get_no_warning():
    matrix = rbf_kernel(BLOBS[0], gamma=0.01) - np.eye(60)
    assert adjusted_rand_score(BLOBS[1], pl.SpectralClustering(3, affinity="precomputed").fit_predict(matrix)) == 1


def test_wine():
    points, truth = load_wine(return_X_y=True)
    labels = pl.SpectralClustering(3, gamma=0.1, random_state=0).fit_predict(StandardScaler().fit_transform(points))
    assert adjusted_rand_score(truth, labels) >= 0.9
