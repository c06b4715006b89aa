import networkx as nx
import numpy as np
import pytest
from helpers import HOST
from sklearn.exceptions import ConvergenceWarning
from sklearn.manifold import SpectralEmbedding
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.utils.estimator_checks import parametrize_with_checks

import plapjax as pl

POINTS = pl.two_moons(40, 3)[0]


@pytest.mark.filterwarnings("ignore:The graph has")
@parametrize_with_checks([pl.PSpectralEmbedding(p=1.9, solver=HOST)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("options", "prepare"),
    [
        ({"affinity": "rbf"}, np.asarray),
        ({"affinity": "rbf", "gamma": 2.0}, np.asarray),
        ({"affinity": "precomputed"}, rbf_kernel),
        ({"affinity": rbf_kernel}, np.asarray),
    ],
)
def test_at_p_2_it_is_scikit_learns_embedding(options, prepare):
    ours = pl.PSpectralEmbedding(3, p=2, solver=HOST, **options).fit_transform(prepare(POINTS))
    np.testing.assert_allclose(ours, SpectralEmbedding(3, **options).fit_transform(prepare(POINTS)), atol=1e-7)


def test_its_columns_are_eigenvectors_of_the_neighbour_graph():
    options = {"n_neighbors": 12, "kernel": "connectivity", "normalized": False, "solver": HOST}
    fitted = pl.PSpectralEmbedding(2, p=3, **options).fit(POINTS)
    pairs = pl.eigenpairs(pl.knn_graph(POINTS, 12, kernel="connectivity"), 2, 3, solver=HOST)
    np.testing.assert_allclose(fitted.embedding_, pairs.eigenvectors)
    assert fitted.converged_.all() and len(fitted.get_feature_names_out()) == 2


def test_a_disconnected_graph_follows_the_stated_rule():
    network = nx.disjoint_union_all([nx.path_graph(2), nx.path_graph(6), nx.empty_graph(1)])
    estimator = pl.PSpectralEmbedding(5, affinity="precomputed", normalized=False, solver=HOST)
    with pytest.warns(UserWarning, match="3 components"):
        found = estimator.fit_transform(nx.to_numpy_array(network))
    np.testing.assert_allclose(estimator.eigenvalues_, [0, 0, 0.3520154957, 1, 2**0.5], atol=1e-7)
    assert np.flatnonzero(found[:, 0]).tolist() == [2, 3, 4, 5, 6, 7] and np.flatnonzero(found[:, 1]).tolist() == [0, 1]
    assert not found[[0, 1, 8], 2:4].any()


def test_uncertified_columns_get_a_warning():
    with pytest.warns(ConvergenceWarning, match="not certified"):
        pl.PSpectralEmbedding(p=1.2, solver=pl.SCF(a=10, backend=pl.Sparse())).fit(POINTS)
