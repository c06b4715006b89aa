"""Measures, boundaries and potentials, against SciPy, closed forms, the count on trees and finite differences."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest
import scipy.linalg
import scipy.special
from helpers import (
    HOST,
    assert_close,
    assert_each_derivative_matches_differences,
    central_difference,
    laplacian,
    quotient,
    random_graph,
    seeds,
    tree_eigenvalues,
)
from hypothesis import given, strategies

import plapjax as pl

RNG = np.random.default_rng(0)
MEASURE, POTENTIAL = RNG.uniform(0.5, 2, (2, 34))
HELD = np.isin(np.arange(34), [16, 26])


@pytest.mark.slow
@pytest.mark.parametrize("solver", [None, HOST], ids=["dense", "sparse"])
def test_the_linear_problems_match_scipy(generic, solver):
    free = scipy.linalg.eigvalsh(laplacian(generic), np.diag(MEASURE))
    assert pl.eigenpair(generic, 2, measure=MEASURE, solver=solver).eigenvalue == pytest.approx(free[1])
    matrix = laplacian(generic, POTENTIAL)[~HELD][:, ~HELD]
    values, vectors = scipy.linalg.eigh(matrix, np.diag(MEASURE[~HELD]))
    found = pl.ground_state(generic, 2, boundary=HELD, potential=POTENTIAL, measure=MEASURE, solver=solver)
    assert found.eigenvalue == pytest.approx(values[0]) and found.lower_bound == pytest.approx(values[0], rel=1e-5)
    assert_close(found.eigenvector[~HELD], abs(vectors[:, 0]) / np.linalg.norm(vectors[:, 0]), atol=1e-7)
    assert not found.eigenvector[HELD].any()


@pytest.mark.parametrize("p", [1.05, 1.5, 3, 10])
def test_an_interval_has_its_closed_form(p):
    step = 2 / 200
    path = pl.Graph.from_networkx(nx.path_graph(201)).with_weights(np.full(200, step ** (1 - p)))
    found = pl.ground_state(path, p, boundary=[0, 200], measure=step, solver=HOST)
    exact = (p - 1) * (np.pi / (p * np.sin(np.pi / p))) ** p
    assert found.converged and found.eigenvalue == pytest.approx(exact, rel=1e-4 if 1.5 <= p <= 3 else 1e-2)
    assert found.eigenvalue * (1 - 1e-5) <= found.lower_bound <= found.eigenvalue
    # The inverse of the p-sine is an incomplete beta function.
    sine = scipy.special.betaincinv(1 / p, 1 - 1 / p, 1 - abs(np.linspace(-1, 1, 201))) ** (1 / p)
    assert_close(found.eigenvector / found.eigenvector.max(), sine, atol=1e-3 if 1.5 <= p <= 3 else 2e-2)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.2, 3])
def test_a_grid_has_the_sum_of_its_paths(p):
    grid = nx.grid_2d_graph(6, 9)
    rim = [node for node, degree in grid.degree if degree < 4]
    paths = [pl.ground_state(nx.path_graph(n), p, boundary=[0, n - 1], solver=HOST).eigenvalue for n in (6, 9)]
    assert pl.ground_state(grid, p, boundary=rim).eigenvalue == pytest.approx(float(sum(paths)), rel=1e-6)


@pytest.mark.slow
@given(seeds, strategies.sampled_from([1.3, 1.7, 3.0]))
def test_trees_match_the_exact_count(seed, p):
    tree = pl.Graph.from_networkx(nx.random_labeled_tree(9, seed=seed))
    rng = np.random.default_rng(seed)
    tree = tree.with_weights(rng.uniform(0.5, 2, 8))
    measure, potential = rng.uniform(0.5, 2, (2, 9))
    found = pl.eigenpairs(tree, 3, p, measure=measure, potential=potential)
    assert found.converged.all()
    assert_close(found.eigenvalues, tree_eigenvalues(tree, p, 3, measure, potential), rtol=1e-5)
    second = pl.eigenpair(tree, p, measure=measure, solver=HOST).eigenvalue
    assert second == pytest.approx(tree_eigenvalues(tree, p, 2, measure)[1], rel=1e-5)


@pytest.mark.slow
@given(seeds, strategies.floats(1.05, 10), strategies.sampled_from([1, 200]))
def test_no_vector_is_below_the_bound_even_if_the_solve_fails(seed, p, max_steps):
    graph = random_graph(seed, smallest=4)
    rng = np.random.default_rng(seed)
    size = graph.num_nodes
    held = np.arange(size) < rng.integers(1, size - 1)
    measure = rng.uniform(0.2, 5, size)
    potential = rng.uniform(0, 1, size) * (seed % 3 == 0)
    options = {"boundary": held, "measure": measure, "potential": potential}
    found = pl.ground_state(graph, p, solver=pl.SCF(max_steps=max_steps, backend=pl.Sparse()), **options)
    best = np.asarray(pl.ground_state(graph, p, solver=HOST, **options).eigenvector)
    trials = [best + scale * rng.normal(size=size) for scale in (0, 1e-6, 1e-3, 0.1, 10)] + list(np.eye(size)[~held])
    assert 0 <= found.lower_bound <= min(quotient(graph, p, x * ~held, measure, potential) for x in trials)


@pytest.mark.parametrize("p", [1.05, 1.2, 1.5, 3])
def test_the_bracket_closes_where_the_boundary_splits_the_graph(karate, p):
    found = pl.ground_state(karate, p, boundary=[0, 33])
    assert found.converged and 0 <= 1 - found.lower_bound / found.eigenvalue < 1e-5
    assert quotient(karate, p, np.asarray(found.eigenvector)) == pytest.approx(float(found.eigenvalue))
    assert pl.certify(karate, p, found.eigenvector, boundary=[0, 33]).critical
    assert not pl.certify(karate, p, found.eigenvector, boundary=[0, 33], potential=50 * POTENTIAL).critical


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "p"), [(0, 1.2), (4, 1.05)])
def test_the_bracket_closes_where_the_barrier_gives_no_bound(data, seed, p):
    graph = pl.read_graph(data / "graphs/power.graph")
    held = np.random.default_rng(seed).permutation(graph.num_nodes) < 0.02 * graph.num_nodes
    found = pl.ground_state(graph, p, boundary=held)
    assert found.converged and 0 <= 1 - found.lower_bound / found.eigenvalue < 1e-5


def test_the_degrees_as_a_measure_are_normalized(generic):
    for solve in (pl.eigenpair, lambda *given, **options: pl.ground_state(*given, boundary=HELD, **options)):
        one = solve(generic, 1.5, measure=3 * generic.degrees, solver=HOST)
        assert 3 * one.eigenvalue == pytest.approx(float(solve(generic, 1.5, normalized=True, solver=HOST).eigenvalue))
    x = pl.eigenpair(generic, 1.5, measure=MEASURE, solver=HOST).eigenvector
    assert pl.certify(generic, 1.5, x, measure=MEASURE).critical and not pl.certify(generic, 1.5, x).critical


class Relaxed(pl.Solver):
    def step(self, form, point, state):
        return point.x + 0.8 * (point.eigenvectors()[0] - point.x), state


@pytest.mark.slow
def test_every_solver_finds_the_ground_state(generic):
    solvers = {
        "SCF": HOST,
        "plain": pl.SCF(safeguard=False, backend=pl.Sparse()),
        "Anderson": pl.SCF(safeguard=False, mixing=pl.Anderson(), backend=pl.Sparse()),
        "inverse power": pl.InversePower(backend=pl.Sparse()),
        "L-BFGS": pl.Gradient(optax.lbfgs(), tol=1e-4),
        "own": Relaxed(),
    }
    table = pl.compare(generic, 1.7, solvers, boundary=HELD, measure=MEASURE, potential=0.1).table
    assert (table["status"] == "converged").all() and "rcc" not in table
    assert_close(table["eigenvalue"], table["lower_bound"].max(), rtol=1e-5)


@pytest.mark.parametrize("options", [{"measure": MEASURE}, {"boundary": [0, 33], "normalized": True}], ids=str)
def test_a_comparison_draws_the_posed_objective(generic, options):
    found = pl.compare(generic, 1.7, {"SCF": HOST}, **options)
    assert found.curves["objective"].iloc[-1] == pytest.approx(found.table.loc["SCF", "eigenvalue"])


@pytest.mark.slow
@pytest.mark.parametrize(("p", "solver"), [(1.5, None), (3.0, None), (1.5, HOST)], ids=["1.5", "3", "sparse"])
def test_derivatives_match_finite_differences(generic, p, solver):
    def loss(point):
        weights, p, measure, potential = point
        graph = generic.with_weights(weights)
        found = pl.ground_state(graph, p, boundary=HELD, measure=measure, potential=potential, solver=solver)
        return found.eigenvalue + found.eigenvector @ np.sin(np.arange(34))

    assert_each_derivative_matches_differences(loss, (generic.weights, p, MEASURE, 0.1 * POTENTIAL))


@pytest.mark.slow
def test_the_second_pair_is_differentiable_in_the_measure(generic):
    def loss(measure):
        found = pl.eigenpair(generic, 1.5, measure=measure)
        return found.eigenvalue + jnp.sum(found.eigenvector**4)

    assert jax.grad(loss)(MEASURE) @ POTENTIAL == pytest.approx(central_difference(loss, MEASURE, POTENTIAL), rel=1e-4)


@pytest.mark.slow
def test_a_stack_in_a_float32_program_matches_plain_calls_and_marks_bad_input():
    graphs = [random_graph(seed, smallest=5) for seed in range(7)]
    expected = [pl.ground_state(graph, 1.5, boundary=[0, 2], solver=HOST).eigenvalue for graph in graphs[:3]]
    with jax.enable_x64(False):
        batch = pl.stack(graphs)
        held = np.tile(np.isin(np.arange(batch.num_nodes), [0, 2]), (7, 1))
        measure = np.ones(held.shape)
        potential = np.zeros(held.shape)
        held[3] = True
        held[4] = False
        measure[5, 1] = -1
        potential[6, 1] = -1

        def solve(graph, held, measure, potential):
            return pl.ground_state(graph, 1.5, boundary=held, measure=measure, potential=potential)

        found = jax.jit(jax.vmap(solve))(batch, held, measure, potential)
    assert found.eigenvalue.dtype == np.float32 and found.status.tolist() == [0] * 3 + [pl.Status.INVALID] * 4
    assert_close(found.eigenvalue[:3], expected, rtol=1e-6)
    assert (np.asarray(found.lower_bound[:3], float) <= np.array(expected)).all()


@pytest.mark.slow
def test_a_named_boundary_under_jit_never_holds_another_graphs_nodes():
    graph, renamed = (pl.Graph.from_networkx(nx.path_graph(names)) for names in ("abcde", "bacde"))
    solve = jax.jit(lambda graph: pl.ground_state(graph, 1.5, boundary=["a"]))
    assert solve(graph).eigenvalue == pytest.approx(float(pl.ground_state(graph, 1.5, boundary=["a"]).eigenvalue))
    found = solve(renamed)
    assert found.status == pl.Status.INVALID or found.eigenvector[1] == 0


@pytest.mark.parametrize("posed", [{"boundary": HELD}, {"potential": 0.5}], ids=["boundary", "potential"])
def test_rates_are_tuned_on_the_posed_problem(generic, posed, monkeypatch):
    reached = []
    monkeypatch.setattr("plapjax.runs.comparison.with_best_rate", lambda solve, *_: reached.append(solve(HOST)))
    pl.tune_learning_rate(generic, 1.7, optax.sgd, **posed)
    assert reached[0].eigenvalue == pytest.approx(float(pl.ground_state(generic, 1.7, solver=HOST, **posed).eigenvalue))


@pytest.mark.slow
def test_twin_ground_states_have_a_subgradient_only_when_projected():
    path = pl.Graph.from_networkx(nx.path_graph(7))

    def lowest(weights, degenerate):
        return pl.ground_state(path.with_weights(weights), 1.5, boundary=[3], degenerate=degenerate).eigenvalue

    assert jax.grad(lowest)(path.weights, "project") @ path.weights == pytest.approx(float(lowest(path.weights, "nan")))
    with pytest.warns(pl.DerivativeWarning):
        assert np.isnan(jax.grad(lowest)(path.weights, "nan")).any()


@pytest.mark.parametrize("solve", [pl.ground_state, partial(pl.solve_poisson, source=1.0)], ids=["ground", "source"])
def test_a_failure_can_raise_and_progress_can_be_asked_for(generic, solve, monkeypatch, capsys):
    monkeypatch.setattr("plapjax._progress.DELAY_SECONDS", 0)
    solve = partial(solve, generic, 1.2, boundary=HELD, solver=pl.SCF(max_steps=1, dp=1.0, backend=pl.Sparse()))
    assert not solve().converged and not capsys.readouterr().err
    with pytest.raises(eqx.EquinoxRuntimeError, match="MAX_STEPS"):
        solve(throw=True, progress=True)
    assert "%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "Give a boundary or a potential"),
        ({"boundary": [0, 3], "measure": [1, -1, 1, 1, 1]}, "not negative, but it is -1 at node 1"),
        ({"boundary": [0, 3], "measure": np.ones(4)}, "an entry for each of 5"),
        ({"boundary": [0, 3], "normalized": np.ones(5)}, "measure="),
        ({"potential": -1.0}, "not negative"),
        ({"boundary": ["x"]}, "unknown node 'x'"),
        ({"boundary": range(5)}, "every node"),
        ({"boundary": [0]}, "Nothing holds the component of node 3"),
        ({"boundary": [1, 0, 0, 1]}, "mask has shape"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(pl.InputError, match=cause):
        pl.ground_state(pl.Graph.from_edges([(0, 1), (1, 2), (3, 4)]), 1.5, **options)


def test_a_start_spares_steps_and_the_result_names_its_status(generic):
    cold = pl.ground_state(generic, 1.3, boundary=[0], solver=HOST)
    for start in (cold.eigenvector, np.column_stack([cold.eigenvector, np.arange(34)])):
        warm = pl.ground_state(generic, 1.3, boundary=[0], start=start, solver=HOST)
        assert warm.proved and warm.steps < cold.steps / 2 and warm.eigenvalue == pytest.approx(cold.eigenvalue)
    levels = pl.ground_state(generic, 1.3, boundary=[0], start=np.ones(34), start_p=1.4, solver=HOST).history.levels()
    assert list(levels) == [1.4, 1.3] and warm.status_name == "CONVERGED"
    pairs = pl.eigenpairs(nx.path_graph(2), 2, 1.5, any_graph=True, solver=HOST)
    assert pairs.status_name == ["CONVERGED", "ABSENT"] and "At 1: The graph has too few nodes" in pairs.message
