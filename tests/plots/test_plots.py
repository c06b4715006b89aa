import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
from helpers import HOST, assert_close, assert_same

import plapjax as pl
from plapjax import plots


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def test_curves_show_the_solution(karate, ax):
    solution = pl.eigenpair(karate, 1.5, solver=HOST)
    assert plots.plot_convergence(solution, ax) is ax and ax.lines[0].get_xdata()[-1] == solution.steps
    assert_same(plots.plot_eigenvector(solution).lines[0].get_ydata(), np.sort(solution.eigenvector))
    assert plots.plot_sweep(karate, solution).lines[1].get_ydata()[0] == pytest.approx(0.625)


def test_rates(ax):
    rates = {name: np.array([0.5, 0.6]) for name in ("p", "autodiff", "observed", "two_minus_p", "delta")}
    assert len(plots.plot_rates(rates, ax).lines) == 3


def test_names_are_not_taken_for_mathematics(ax):
    network = nx.Graph([("$x^$", "b"), ("b", "c"), ("d", "e")])
    assert plots.plot_clusters(network, pl.cluster(network), ax) is ax and ax.texts[0].get_text() == "$x^$"


def test_large_data_is_thinned(ax):
    points, moons = pl.two_moons(40_000, 3)
    assert len(plots.plot_clusters(points, moons, ax).collections[0].get_offsets()) == 30_000
    assert len(plots.plot_clusters(pl.knn_graph(points), moons).collections[1].get_offsets()) <= 400
    assert len(plots.plot_eigenvector(points[:, 0]).lines[0].get_xdata()) <= 4000


@pytest.mark.parametrize("k", [1, 3, 45])
def test_hierarchy(ax, k):
    parts = pl.cluster(nx.path_graph(50), k, p=2, starts=1, refine=False)
    assert len(plots.plot_hierarchy(parts, ax).lines) == min(k, 40) - 1


def test_branches_mark_what_is_not_certified(ax):
    path, blunt = nx.path_graph(6), pl.SCF(a=10, backend=pl.Sparse())
    results = [pl.eigenpairs(path, 2, p, solver=solver) for p, solver in ((3, HOST), (1.2, blunt), (2, HOST))]
    lines = plots.plot_branches(results, ax).lines
    assert [line.get_linestyle() for line in lines[:2]] == [":", "-"]
    assert not results[1].converged[0] and lines[-1].get_xdata().tolist() == [1.2] * int((~results[1].converged).sum())
    assert_close(lines[1].get_xydata(), [[2, 2 - 3**0.5], [3, 0.1282682125]])
