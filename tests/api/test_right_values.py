"""Options give the values that SciPy, NetworkX or a closed form gives."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from helpers import HOST, assert_close
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import pairwise_kernels

import plapjax as pl

NETWORK = nx.karate_club_graph()
GRAPH = pl.Graph.from_networkx(NETWORK)
LAPLACIAN = nx.laplacian_matrix(NETWORK).toarray().astype(float)
DEGREES = np.diag(LAPLACIAN)
X = np.sin(np.arange(34.0)) + 0.1
POINTS = np.random.default_rng(0).uniform(size=(30, 3))
POSED = [{"normalized": True}, {"measure": 1 + X**2}, {"boundary": [0, 33]}, {"potential": 0.5 + X**2}]


def spectrum(normalized=False, measure=1.0, boundary=(), potential=0.0):
    """The eigenvalues at p = 2 that are not null."""
    free = np.setdiff1d(np.arange(34), boundary)
    stiffness = LAPLACIAN + potential * np.eye(34)
    mass = (DEGREES if normalized else measure) * np.eye(34)
    values = scipy.linalg.eigvalsh(stiffness[free][:, free], mass[free][:, free])
    return values[values > 1e-9]


@pytest.mark.parametrize("posed", POSED, ids=lambda posed: next(iter(posed)))
def test_a_measure_a_boundary_and_a_potential_pose_scipys_pencil(posed):
    expected = spectrum(**posed)
    assert_close(pl.eigenpairs(GRAPH, 2, 2, solver=HOST, **posed).eigenvalues, expected[:2])
    assert pl.compare(GRAPH, 2, {"SCF": HOST}, **posed).table["eigenvalue"].item() == pytest.approx(expected[0])
    held = {"boundary": [5]} | posed
    assert pl.ground_state(GRAPH, 2, solver=HOST, **held).eigenvalue == pytest.approx(spectrum(**held)[0])


def test_a_series_on_the_nodes_counts_only_in_their_order():
    posed = {"measure": pd.Series(1 + X**2), "boundary": pd.Series(X > 1)}
    expected = spectrum(measure=1 + X**2, boundary=np.flatnonzero(X > 1))[0]
    assert pl.ground_state(GRAPH, 2, solver=HOST, **posed).eigenvalue == pytest.approx(expected)
    for name, series in posed.items():
        with pytest.raises(pl.InputError, match=r"in the order of graph\.names"):
            pl.ground_state(GRAPH, 2, solver=HOST, **posed | {name: series[::-1]})


@pytest.mark.parametrize("posed", POSED[:2], ids=lambda posed: next(iter(posed)))
def test_a_certificate_belongs_to_its_measure(posed):
    found = pl.eigenpair(GRAPH, 2, solver=HOST, **posed)
    assert found.eigenvalue == pytest.approx(spectrum(**posed)[0])
    assert pl.certify(GRAPH, 2, found.eigenvector, **posed).critical
    assert not pl.certify(GRAPH, 2, found.eigenvector).critical


@pytest.mark.parametrize("given", [{"values": X}, {"source": X}, {"source": 1.0, "potential": 0.5}])
def test_values_a_source_and_a_potential_pose_the_linear_system(given):
    matrix = LAPLACIAN + given.get("potential", 0) * np.eye(34)
    right = given.get("source", 0) * np.ones(34)
    matrix[[0, 33]] = np.eye(34)[[0, 33]]
    right[[0, 33]] = given.get("values", np.zeros(34))[[0, 33]]
    found = pl.solve_poisson(GRAPH, 2, boundary=[0, 33], solver=HOST, **given)
    assert_close(found.x, np.linalg.solve(matrix, right), atol=1e-7)


def test_dp_and_start_p_set_the_levels():
    def levels(dp, **options):
        solver = pl.SCF(dp=dp, continuation="paper", backend=pl.Sparse())
        return list(pl.eigenpair(GRAPH, 1.5, solver=solver, **options).history.levels())

    assert levels(0.25) == pytest.approx([2, 1.75, 1.5])
    start = pl.eigenpair(GRAPH, 1.7, solver=HOST).eigenvector
    assert levels(0.1, start=start, start_p=1.7)[-2:] == pytest.approx([1.6, 1.5])


def test_max_steps_is_the_count_of_a_solve_that_does_not_converge():
    found = pl.eigenpair(GRAPH, 1.2, solver=pl.SCF(dp=1.0, max_steps=2, backend=pl.Sparse()), starts=1)
    assert (found.status_name, found.steps) == ("MAX_STEPS", 2)


def test_each_cut_is_networkxs():
    side = set(np.flatnonzero(X > 0))
    cut = nx.cut_size(NETWORK, side, weight="weight")
    expected = {
        "rcc": nx.edge_expansion(NETWORK, side, weight="weight"),
        "ncc": nx.conductance(NETWORK, side, weight="weight"),
        "rcut": cut / len(side) + cut / (34 - len(side)),
        "ncut": nx.normalized_cut_size(NETWORK, side, weight="weight"),
    }
    assert {name: pl.cut_score(GRAPH, X > 0, name) for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("least", [1, 12])
def test_a_sweep_takes_the_best_threshold_that_leaves_min_size(least):
    sides = [set(np.argsort(X)[:size]) for size in range(least, 35 - least)]
    best = min(nx.normalized_cut_size(NETWORK, side, weight="weight") for side in sides)
    assert pl.sweep(GRAPH, X, cut="ncut", min_size=least).score == pytest.approx(best)


def test_the_graphs_of_points_follow_their_distances():
    distances = cdist(POINTS, POINTS)
    nearest = np.argsort(distances, axis=1)[:, 1:4]
    assert (pl.nearest_neighbors(POINTS, 3).indices == nearest).all()
    joined = np.zeros((30, 30), bool)
    np.put_along_axis(joined, nearest, True, axis=1)
    assert ((pl.knn_graph(POINTS, 3).adjacency().toarray() > 0) == (joined | joined.T)).all()
    assert ((pl.epsilon_graph(POINTS, 0.5).adjacency().toarray() > 0) == (distances > 0) & (distances < 0.5)).all()


@pytest.mark.parametrize(("affinity", "options"), [("rbf", {"gamma": 3.0}), ("poly", {"degree": 2, "coef0": 3})])
def test_an_estimators_kernel_is_scikit_learns(affinity, options):
    found = pl.SpectralClustering(1, affinity=affinity, **options).fit(POINTS).affinity_matrix_
    assert_close(found, pairwise_kernels(POINTS, metric=affinity, **{"gamma": 1.0} | options))


@pytest.mark.parametrize(
    ("text", "options", "edges"),
    [
        ("a\tb\t1,234\n", {"decimal": "."}, {("a", "b", 1234)}),
        ("a\tb\t1,234\n", {"decimal": ","}, {("a", "b", 1.234)}),
        ("a:b\nb:c\n", {"delimiter": ":"}, {("a", "b", 1), ("b", "c", 1)}),
        ("a b\nb c\n", {"header": True}, {("b", "c", 1)}),
        ("a b\n!b c\n", {"comments": "!"}, {("a", "b", 1)}),
        ("k,from,to,w\n9,a,b,2\n", {"weight_column": "k"}, {("a", "b", 9)}),
        (
            "k,from,to,w\nz,a,b,2\n",
            {"source_column": "k", "target_column": "to", "weight_column": "w"},
            {("b", "z", 2)},
        ),
    ],
)
def test_a_readers_option_gives_the_edges_that_it_names(tmp_path, text, options, edges):
    path = tmp_path / "edges.txt"
    path.write_text(text, "utf-8")
    graph = pl.read_graph(path, **options)
    found = zip(graph.tails, graph.heads, graph.weights, strict=True)
    assert {(*sorted((graph.names[tail], graph.names[head])), weight) for tail, head, weight in found} == edges


@pytest.mark.parametrize("p", [1.2, 1.5, 3])
def test_the_quick_preset_reaches_the_defaults_pair_in_fewer_steps(p):
    graph = pl.knn_graph(pl.two_moons(600, 3)[0])
    usual = pl.eigenpair(graph, p)
    quick = pl.eigenpair(graph, p, solver=pl.SCF.quick())
    assert quick.converged and pl.certify(graph, p, quick.eigenvector).critical
    assert quick.eigenvalue == pytest.approx(float(usual.eigenvalue), rel=1e-5)
    assert quick.steps < usual.steps
    assert pl.SCF.quick(tol=1e-7).tol == 1e-7
