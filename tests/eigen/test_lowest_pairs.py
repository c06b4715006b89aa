"""The pairs are the lowest, none is skipped in silence, and the numbering of the nodes does not matter."""

import runpy

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from helpers import HOST, ROOT, assert_close, central_difference, seeds, tree_eigenvalues
from hypothesis import example, given, strategies

import plapjax as pl

molecule = runpy.run_path(str(ROOT / "experiments/suites/families.py"))["molecule"]
PIECES = nx.disjoint_union_all([nx.path_graph(7), nx.lollipop_graph(3, 2), nx.empty_graph(1)])


@pytest.mark.slow
@given(seeds, strategies.integers(17, 30), strategies.sampled_from([1.5, 3.0]))
@example(6, 26, 1.5)
@example(242, 22, 3.0)
def test_trees_match_the_exact_count(seed, size, p):
    tree = pl.Graph.from_networkx(nx.random_labeled_tree(size, seed=seed))
    found = pl.eigenpairs(tree, 8, p)
    assert found.converged.all() and not found.skipped.any()
    assert_close(found.eigenvalues, tree_eigenvalues(tree, p, 9)[1:], rtol=1e-5)


@pytest.mark.slow
def test_a_square_grid_has_the_transposed_twin():
    found = pl.eigenpairs(nx.grid_2d_graph(5, 5), 8, 1.5)
    of_a_path = float(pl.eigenpairs(nx.path_graph(5), 1, 1.5).eigenvalues[0])
    assert (abs(found.eigenvalues / of_a_path - 1) < 1e-6).sum() == 2 and found.converged.all()


def test_a_gap_that_stays_is_reported(monkeypatch):
    monkeypatch.setattr("plapjax.eigen.higher.spectrum.SEARCHES", 0)
    monkeypatch.setattr("plapjax.eigen.higher.spectrum.SPARE_BRANCHES", 0)
    found = pl.eigenpairs(nx.random_labeled_tree(26, seed=6), 8, 1.5, solver=HOST)
    assert found.converged.all() and found.skipped[-1] and not found.skipped[0] and "skipped below" in repr(found)


@pytest.mark.slow
@given(strategies.integers(0, 999), strategies.sampled_from([1.5, 3.0]))
def test_renumbering_changes_no_eigenvalue(seed, p):
    graph = molecule(seed)
    order = np.random.default_rng(seed).permutation(graph.num_nodes)
    renumbered = pl.Graph.from_adjacency(graph.adjacency()[order][:, order])
    assert_close(*(pl.eigenpairs(each, 8, p).eigenvalues for each in (graph, renumbered)), rtol=1e-5)


def fourth_powers(graph, weights):
    return jnp.sum(pl.eigenpairs(graph.with_weights(weights), 8, 1.5, degenerate="project").eigenvectors ** 4)


@pytest.mark.slow
def test_projected_gradients_stay_bounded_at_twin_leaves_and_exact_elsewhere():
    for graph in map(molecule, range(100, 120)):
        assert np.linalg.norm(jax.grad(fourth_powers, 1)(graph, graph.weights)) < 300
    weights, direction = np.random.default_rng(0).uniform(0.5, 1.5, (2, graph.num_edges))
    expected = central_difference(lambda weights: fourth_powers(graph, weights), weights, direction)
    assert jax.grad(fourth_powers, 1)(graph, weights) @ direction == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_a_start_is_corrected_in_fewer_steps():
    graph = molecule(0)
    rng = np.random.default_rng(0)
    graph = graph.with_weights(rng.uniform(0.5, 1.5, graph.num_edges))
    moved = graph.with_weights(graph.weights * rng.uniform(0.999, 1.001, graph.num_edges))
    cold = pl.eigenpairs(moved, 4, 1.5)
    warm = pl.eigenpairs(moved, 4, 1.5, start=pl.eigenpairs(graph, 4, 1.5))
    blank = pl.eigenpairs(moved, 4, 1.5, start=np.zeros((graph.num_nodes, 4)))
    assert_close([warm.eigenvalues, blank.eigenvalues], [cold.eigenvalues] * 2, rtol=1e-6)
    assert warm.converged.all() and warm.steps.sum() < cold.steps.sum() / 2


@pytest.mark.slow
def test_any_graph_marks_components_and_masks_what_is_absent():
    found = pl.eigenpairs(PIECES, 4, 1.5, any_graph=True)
    parts = [pl.eigenpairs(each, 2, 1.5).eigenvalues for each in (nx.path_graph(7), nx.lollipop_graph(3, 2))]
    assert_close(found.eigenvalues, [0, 0, *np.sort(np.concatenate(parts))[:2]], rtol=1e-6)
    assert (found.eigenvectors[:, 0] > 0).tolist() == [True] * 7 + [False] * 6
    small = pl.eigenpairs(nx.path_graph(3), 4, 1.5, any_graph=True, throw=True)
    assert small.mask.tolist() == [True, True, False, False] and not small.eigenvectors[:, 2:].any()


@pytest.mark.slow
def test_any_graph_in_a_stack_matches_plain_calls_and_has_a_gradient():
    graphs = [pl.Graph.from_networkx(each) for each in (PIECES, nx.path_graph(3), nx.empty_graph(1), nx.path_graph(9))]
    batch = pl.stack(graphs)

    def solve(graph):
        return pl.eigenpairs(graph, 4, 1.5, any_graph=True, degenerate="project")

    def total(weights):
        found = jax.vmap(lambda graph, weights: solve(graph.with_weights(weights)))(batch, weights)
        return found.eigenvalues.sum(), found

    gradient, found = jax.jit(jax.grad(total, has_aux=True))(batch.weights)
    for at, graph in enumerate(graphs):
        alone = solve(graph)
        assert found.mask[at].tolist() == alone.mask.tolist()
        assert_close(found.eigenvalues[at], alone.eigenvalues, rtol=1e-6)
    # The eigenvalues are homogeneous in the weights.
    assert_close((gradient * batch.weights).sum(axis=1), found.eigenvalues.sum(axis=1), rtol=1e-5)


@pytest.mark.slow
def test_a_vector_that_vanishes_on_a_region_has_no_huge_derivative_at_high_p():
    graph = molecule(1007)

    def twins(weights, degenerate):
        pairs = pl.eigenpairs(graph.with_weights(weights), 6, 6.0, degenerate=degenerate)
        at = jnp.argmin(abs(pairs.eigenvalues - 1))
        return (pairs.eigenvalues[at], pairs.eigenvectors[:, at] ** 2), pairs.projected[at]

    (by_value, by_vector), projected = jax.jacrev(twins, has_aux=True)(graph.weights, "project")
    assert projected and not by_vector.any() and by_value.sum() == pytest.approx(1)
    with pytest.warns(pl.DerivativeWarning):
        (plain, by_vector), _ = jax.jacrev(twins, has_aux=True)(graph.weights, "nan")
    assert np.isnan(by_vector).any() and plain == pytest.approx(by_value)
