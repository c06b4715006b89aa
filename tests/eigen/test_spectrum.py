"""Local minima, the largest pair, nodal domains, and whether any pair is missing."""

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from helpers import (
    HOST,
    assert_close,
    assert_each_derivative_matches_differences,
    laplacian,
    random_graph,
    seeds,
    tree_eigenvalues,
)
from hypothesis import given, settings, strategies

import plapjax as pl
from plapjax.eigen.forests import UNKNOWN, exact_counts
from plapjax.problem.scaling import unit_form


@pytest.mark.slow
def test_the_minima_of_a_ring_of_cliques_are_its_halvings():
    ring = pl.Graph.from_networkx(nx.ring_of_cliques(6, 3))
    minima = pl.local_minima(ring, 1.2, solver=HOST, starts=18)
    values = np.asarray(minima.eigenvalues)
    assert (np.diff(values) >= 0).all() and minima.converged.all() and (minima.morse_index == 1).all()
    lowest = np.asarray(minima.eigenvectors).T[values < 1.001 * values[0]]
    assert len({tuple(x * x[0] > 0) for x in lowest}) == 3
    assert all(pl.certify(ring, 1.2, x).critical for x in lowest)


@pytest.mark.slow
def test_several_starts_give_the_lowest_of_their_minima():
    graph = pl.Graph.from_networkx(nx.random_regular_graph(3, 30, seed=4))
    minima = pl.local_minima(graph, 1.2, solver=HOST, starts=6)
    vectors, values = np.asarray(minima.eigenvectors), np.asarray(minima.eigenvalues)
    assert values[0] < 0.999 * values[-1]
    for columns, starts in (([-1], 1), ([-1, 0], 1), ([0, -1], 1), ([-1, -1, 0], 2)):
        found = pl.eigenpair(graph, 1.2, start=vectors[:, columns], starts=starts, solver=HOST)
        assert found.eigenvalue == pytest.approx(values[columns].min())
    carried = pl.local_minima(graph, 1.2, solver=HOST, starts=1, start=minima)
    assert len(carried.eigenvalues) >= len(values)


def test_minima_take_a_measure_and_are_differentiable():
    path = pl.Graph.from_networkx(nx.path_graph(5))

    def lowest(weights, **options):
        return pl.local_minima(path.with_weights(weights), 1.5, solver=HOST, starts=1, **options).eigenvalues[0]

    weights = np.arange(1.0, 5)
    expected = tree_eigenvalues(path.with_weights(weights), 1.5, 2)[1]
    assert jax.grad(lowest)(weights) @ weights == pytest.approx(expected)
    assert lowest(weights, measure=2.0) == pytest.approx(expected / 2)
    assert lowest(path.weights, normalized=True) == pytest.approx(tree_eigenvalues(path, 1.5, 2, path.degrees)[1])
    with pytest.raises(pl.InputError, match="several columns"):
        jax.jit(lowest)(weights)


@pytest.mark.parametrize(
    ("make", "p", "value"),
    [
        (nx.krackhardt_kite_graph, 3, 12.510077),
        (nx.karate_club_graph, 1.5, 17.039627),
        (nx.karate_club_graph, 3, 27.367969),
    ],
)
def test_the_largest_pair_has_the_known_value(make, p, value):
    graph = pl.Graph.from_networkx(make(), weight=None)
    found = pl.largest_eigenpair(graph, p)
    assert (
        found.converged
        and found.eigenvalue == pytest.approx(value)
        and pl.certify(graph, p, found.eigenvector).critical
    )


@pytest.mark.parametrize("p", [1.1, 2, 10])
def test_the_largest_pair_of_a_tree_is_its_last(p):
    tree = pl.Graph.from_networkx(nx.random_labeled_tree(300, seed=0))
    found = pl.largest_eigenpair(tree, p, normalized=True, starts=2, throw=True)
    assert found.eigenvalue == pytest.approx(2 ** (p - 1))  # as on every bipartite graph
    assert_close(abs(found.eigenvector), 300**-0.5, rtol=1e-4)


def test_the_largest_pair_with_a_boundary_matches_scipy(generic):
    measure = np.linspace(1, 2, 34)
    found = pl.largest_eigenpair(generic, 2, boundary=[33], potential=0.5, measure=measure)
    expected = scipy.linalg.eigvalsh(laplacian(generic, 0.5)[:33, :33], np.diag(measure[:33]))[-1]
    assert found.eigenvalue == pytest.approx(expected) and found.eigenvector[33] == 0


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.6, 3.0])
def test_the_largest_pair_is_differentiable(generic, p):
    def loss(point):
        found = pl.largest_eigenpair(generic.with_weights(point[0]), point[1])
        return found.eigenvalue + found.eigenvector @ np.sin(np.arange(34))

    assert_each_derivative_matches_differences(loss, (generic.weights, p))


@given(seeds)
def test_nodal_domains_match_networkx(seed):
    graph = random_graph(seed)
    x = np.random.default_rng(seed).choice([-1, 1e-9, 2], graph.num_nodes) * (np.arange(graph.num_nodes) > 0)
    x[0] = 3
    labels = pl.nodal_domains(graph, x)
    network = nx.from_scipy_sparse_array(graph.adjacency())
    parts = [
        part for side in (x > 0.5, x < 0) for part in nx.connected_components(network.subgraph(np.flatnonzero(side)))
    ]
    assert sorted(parts, key=min) == [set(np.flatnonzero(labels == label)) for label in range(labels.max() + 1)]
    assert ((labels == -1) == (x == 1e-9)).all() and (pl.nodal_domains(graph, x, tol=0) >= 0).all()


def test_nodal_domains_of_meshes_and_signed_graphs():
    mesh = pl.Mesh.rectangle(6)
    assert pl.nodal_domains(mesh, np.cos(2 * np.pi * mesh.points[:, 0])).max() == 2
    signed = pl.SignedGraph.from_edges([(0, 1), (1, 2)], [-1, -1])
    assert pl.nodal_domains(signed, [1, -1, -1]).tolist() == [0, 0, 1]


@pytest.mark.parametrize(("size", "p"), [(301, 1.1), (301, 6), (61, 1.1), (121, 1.1), (1000, 10)])
def test_a_held_path_has_its_five_lowest_pairs(size, p):
    pairs = pl.eigenpairs(nx.path_graph(size), 5, p, boundary=[0, size - 1], solver=HOST)
    ends = np.isin(np.arange(size - 2), [0, size - 3])
    expected = tree_eigenvalues(pl.Graph.from_networkx(nx.path_graph(size - 2)), p, 5, potential=1.0 * ends)
    assert_close(pairs.eigenvalues, expected, rtol=1e-5, atol=1e-16)
    assert pairs.complete.all() and pairs.morse_index.tolist() == [0, 1, 2, 3, 4]
    assert [pl.nodal_domains(nx.path_graph(size), x).max() for x in pairs.eigenvectors.T] == [0, 1, 2, 3, 4]


@pytest.mark.slow
@pytest.mark.parametrize(("size", "p"), [(500, 8.0), (800, 10.0)])
def test_an_extremum_on_a_tie_does_not_lose_the_pair(size, p):
    """Far above p = 2 such a tie has no stiffness, and parts the pencil's graph."""
    path = pl.Graph.from_networkx(nx.path_graph(size))
    pairs = pl.eigenpairs(path, 5, p, solver=HOST)
    half_period = 2 * np.pi * (p - 1) ** (1 / p) / (p * np.sin(np.pi / p))  # of the continuous problem's p-sine
    assert_close(pairs.eigenvalues ** (1 / p), half_period * np.arange(1, 6) / size, rtol=1e-3)
    assert pairs.converged.all() and pairs.complete.all() and pairs.morse_index.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("p", [3.0, 4.0])
@pytest.mark.parametrize("seed", range(3))
def test_light_edges_are_not_stiffened_like_ties(seed, p):
    points = pl.two_moons(40, 3, seed=seed)[0]
    weights = np.exp(-6 * ((points[:, None] - points) ** 2).sum(axis=2))
    graph = pl.Graph.from_adjacency(weights - np.eye(40))
    pairs = pl.eigenpairs(graph, 2, p, solver=HOST)
    assert pairs.converged.all()
    for x, eigenvalue in zip(np.asarray(pairs.eigenvectors).T, np.asarray(pairs.eigenvalues), strict=True):
        flows = (weights * pl.problem.phi(x[:, None] - x, p)).sum(axis=1)
        assert_close(flows, eigenvalue * pl.problem.phi(x, p), atol=1e-5 * abs(flows).max())


@pytest.mark.parametrize("solver", [pytest.param(None, marks=pytest.mark.slow), HOST], ids=["dense", "sparse"])
def test_a_pair_that_breaks_the_grids_symmetry_is_found(solver):
    grid = nx.grid_2d_graph(17, 17)
    pairs = pl.eigenpairs(grid, 2, 1.2, boundary=[node for node in grid if grid.degree(node) < 4], solver=solver)
    assert pairs.eigenvalues[1] == pytest.approx(0.397925, abs=1e-6) and not pairs.complete.any()


@pytest.mark.slow
@pytest.mark.parametrize("sides", [(15, 15), (13, 17), (15, 17)])
def test_a_search_looks_along_the_modes_that_the_index_counted(sides):
    """A blunt pencil lacks those that move a nodal line off its nodes."""
    grid = nx.grid_2d_graph(*sides)
    pairs = pl.eigenpairs(grid, 2, 1.2, boundary=[node for node in grid if grid.degree(node) < 4])
    assert pairs.converged.all() and pairs.morse_index.tolist() == [0, 1]


@pytest.mark.parametrize(("side", "count"), [(13, 2), (13, 4), (17, 4)])
def test_searches_reach_the_second_pair_of_a_grid_whatever_the_count(side, count):
    """The branches from p = 2 end on saddles, whose nodal line passes through nodes."""
    grid = nx.grid_2d_graph(side, side)
    pairs = pl.eigenpairs(grid, count, 1.2, boundary=[node for node in grid if grid.degree(node) < 4], solver=HOST)
    assert pairs.converged.all() and pairs.morse_index[:2].tolist() == [0, 1]


@settings(max_examples=15)
@given(seeds, strategies.sampled_from([1.05, 1.5, 2.0, 6.0]))
def test_the_count_on_a_tree_is_exact(seed, p):
    rng = np.random.default_rng(seed)
    tree = pl.Graph.from_networkx(nx.random_labeled_tree(9, seed=seed)).with_weights(rng.uniform(0.2, 1, 8))
    form, scale = unit_form(tree, p, None, None)
    values = np.linalg.eigvalsh(laplacian(tree)) if p == 2 else tree_eigenvalues(tree, p, 9)
    probes = rng.uniform(0, 1.1 * values[-1], 20)
    with np.errstate(all="ignore"):
        assert (exact_counts(form, probes / scale) == (values < probes[:, None]).sum(axis=1)).all()


def test_complete_is_claimed_only_where_it_is_proved(karate):
    assert pl.eigenpairs(karate, 3, 2, solver=HOST).complete.all()
    assert not pl.eigenpairs(karate, 2, 1.9, solver=HOST).complete.any()
    path = nx.path_graph(9)
    pairs = pl.eigenpairs(path, 4, 3, solver=HOST)
    gapped = pl.eigenpairs(path, 1, 3, solver=HOST, start=pairs.eigenvectors[:, 2:3])
    assert pairs.complete.all() and gapped.complete[0] == np.isclose(gapped.eigenvalues[0], pairs.eigenvalues[0])
    form = unit_form(pl.Graph.from_networkx(nx.disjoint_union(nx.cycle_graph(3), path)), 3.0, None, None)[0]
    with np.errstate(all="ignore"):
        assert exact_counts(form, np.ones(1)) == UNKNOWN
