import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import plapjax as pl


@parametrize_with_checks([pl.PSpectralClustering()])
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
