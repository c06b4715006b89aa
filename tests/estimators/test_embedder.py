import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import HOST, assert_close, assert_same
from scipy.optimize import brentq
from sklearn.datasets import load_wine, make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.manifold import SpectralEmbedding
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import plapjax as pl

POINTS = pl.two_moons(40, 3)[0]


@pytest.mark.filterwarnings("ignore:The graph has", "ignore:The affinity", "ignore:For .* new samples")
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
    assert_close(ours, SpectralEmbedding(3, **options).fit_transform(prepare(POINTS)), atol=1e-7)


def test_its_columns_are_eigenvectors_of_the_neighbour_graph():
    options = {"n_neighbors": 12, "kernel": "connectivity", "normalized": False, "solver": HOST}
    fitted = pl.PSpectralEmbedding(2, p=3, **options).fit(POINTS)
    pairs = pl.eigenpairs(pl.knn_graph(POINTS, 12, kernel="connectivity"), 2, 3, solver=HOST)
    assert_close(fitted.embedding_, pairs.eigenvectors)
    assert fitted.converged_.all() and len(fitted.get_feature_names_out()) == 2


def test_a_disconnected_graph_follows_the_stated_rule():
    network = nx.disjoint_union_all([nx.path_graph(2), nx.path_graph(6), nx.empty_graph(1)])
    estimator = pl.PSpectralEmbedding(5, affinity="precomputed", normalized=False, solver=HOST)
    with pytest.warns(UserWarning, match="has 3 components"):
        found = estimator.fit_transform(nx.to_numpy_array(network))
    assert_close(estimator.eigenvalues_, [0, 0, 0.3520154957, 1, 2**0.5], atol=1e-7)
    assert np.flatnonzero(found[:, 0]).tolist() == [2, 3, 4, 5, 6, 7] and np.flatnonzero(found[:, 1]).tolist() == [0, 1]
    assert not found[[0, 1, 8], 2:4].any()


def test_uncertified_columns_get_a_warning():
    with pytest.warns(ConvergenceWarning, match="not certified"):
        pl.PSpectralEmbedding(p=1.2, solver=pl.SCF(a=10, backend=pl.Sparse())).fit(POINTS)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8, np.float16, np.float32])
def test_every_dtype_gives_the_result_of_float64(dtype):
    matrix = (120 * nx.to_numpy_array(nx.lollipop_graph(5, 4))).astype(dtype) * (
        dtype(2) if dtype == np.uint8 else True
    )
    estimator = pl.PSpectralEmbedding(affinity="precomputed", solver=HOST)
    assert_same(estimator.fit_transform(matrix), estimator.fit_transform(matrix.astype(float)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The affinity", "ignore:The graph has")
@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("distance", [6, 10, 1e4])
def test_clean_groups_are_embedded_apart(distance, normalized):
    points, truth = make_blobs(40, centers=[[0, 0], [distance, 0]], cluster_std=0.5, random_state=0)
    fitted = pl.PSpectralEmbedding(affinity="rbf", normalized=normalized).fit(points)
    first = fitted.embedding_[:, 0]
    assert np.isfinite(fitted.embedding_).all() and fitted.converged_.all()
    assert max(np.ptp(first[truth == group]) for group in (0, 1)) < 1e-2 * np.ptp(first)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The affinity", "ignore:The graph has", "ignore:These columns")
def test_raw_wine_is_finite():
    assert np.isfinite(pl.PSpectralEmbedding(affinity="rbf").fit_transform(load_wine().data[::3])).all()


@pytest.mark.parametrize("normalized", [True, False])
@pytest.mark.parametrize("p", [1.2, 2, 3])
def test_a_new_point_solves_the_eigenvalue_equation(p, normalized):
    fitted = pl.PSpectralEmbedding(2, p=p, affinity="rbf", gamma=6.0, normalized=normalized, solver=HOST).fit(POINTS)
    new = POINTS[:6] + 0.03
    for weights, values in zip(rbf_kernel(new, POINTS, gamma=6.0), fitted.transform(new), strict=True):
        for x, eigenvalue, value in zip(fitted.embedding_.T, fitted.eigenvalues_, values, strict=True):
            load = eigenvalue * (weights.sum() if normalized else 1)

            def excess(t, weights=weights, x=x, load=load):
                return weights @ pl.problem.phi(t - x, p) - load * pl.problem.phi(np.asarray(t), p)

            assert value == pytest.approx(brentq(excess, value - 1e-4, value + 1e-4, xtol=1e-14), abs=1e-9)
            assert value * (weights @ pl.problem.phi(x, p)) > 0


def test_a_fitted_node_is_placed_where_it_was():
    matrix = pl.knn_graph(POINTS).adjacency()
    fitted = pl.PSpectralEmbedding(2, affinity="precomputed", solver=HOST).fit(matrix)
    assert_close(fitted.transform(2 * matrix), fitted.embedding_, atol=1e-6)


@pytest.mark.filterwarnings("ignore:The affinity", "ignore:The graph has")
def test_pipelines_frames_and_equal_rows():
    points, truth = pl.two_moons(200, 2, variance=0.005)
    frame = pd.DataFrame(np.concatenate([points, points[:50]]), columns=["a", "b"])
    estimator = pl.PSpectralEmbedding(2, n_neighbors=8, solver=HOST).set_output(transform="pandas")
    found = estimator.fit_transform(frame)
    assert list(found) == list(estimator.transform(frame[:3])) == ["pspectralembedding0", "pspectralembedding1"]
    assert_same(found[:50], found[200:])
    pipeline = make_pipeline(estimator, KNeighborsClassifier(3))
    order = np.random.default_rng(0).permutation(200)
    assert cross_val_score(pipeline, frame.iloc[order], truth[order], cv=3).mean() > 0.9


@pytest.mark.parametrize("affinity", ["nearest_neighbors", "rbf"])
@pytest.mark.parametrize("distinct", [1, 3])
def test_columns_beyond_the_distinct_rows_are_zero(affinity, distinct):
    points = np.repeat(np.array([[0.0, 0], [1, 0], [0, 1.5]])[:distinct], 4, axis=0)
    with pytest.warns(UserWarning, match=f"only {distinct} distinct"):
        fitted = pl.PSpectralEmbedding(4, affinity=affinity, solver=pl.SCF(backend=pl.Sparse())).fit(points)
    assert (
        fitted.embedding_.any(axis=0).tolist() == fitted.converged_.tolist() == [at < distinct - 1 for at in range(4)]
    )
    assert not fitted.transform(points)[:, distinct - 1 :].any()
