"""Held values and sources, against SciPy, closed forms and finite differences."""

import jax
import networkx as nx
import numpy as np
import optax
import pytest
import scipy.optimize
from helpers import (
    assert_close,
    assert_each_derivative_matches_differences,
    central_difference,
    laplacian,
    random_graph,
    seeds,
)
from hypothesis import given, strategies

import plapjax as pl

RNG = np.random.default_rng(0)
VALUES, SOURCE = RNG.normal(size=(2, 34))
POTENTIAL = RNG.uniform(0.5, 2, 34)
HELD = np.isin(np.arange(34), [0, 1, 16, 26, 33])
SPARSE = pl.SCF(dp="auto", level_tol=0.1, gap_tol=1e-8, backend=pl.Sparse())
BOTH = pytest.mark.parametrize("solver", [None, SPARSE], ids=["dense", "sparse"])


def energy(graph, p, x, source=0.0, potential=0.0):
    work = graph.weights @ abs(x[graph.tails] - x[graph.heads]) ** p + np.sum(potential * abs(x) ** p)
    return work / p - np.sum(source * x)


@BOTH
def test_the_linear_problem_matches_a_direct_solve(generic, solver):
    matrix = laplacian(generic, POTENTIAL)
    x = VALUES * HELD
    x[~HELD] = np.linalg.solve(matrix[~HELD][:, ~HELD], (SOURCE - matrix @ x)[~HELD])
    found = pl.solve_poisson(
        generic, 2, boundary=HELD, values=VALUES, source=SOURCE, potential=POTENTIAL, solver=solver
    )
    assert_close(found.x, x, atol=1e-8)
    assert found.energy == pytest.approx(energy(generic, 2, x, SOURCE, POTENTIAL))


@BOTH
@pytest.mark.parametrize("p", [1.05, 1.5, 4, 10])
def test_a_flow_through_a_path_has_its_closed_form(p, solver):
    weights = np.array([1.0, 1.1, 0.9, 1.05, 1.0])
    path = pl.Graph.from_networkx(nx.path_graph(6)).with_weights(weights)
    exact = np.append(0, np.cumsum((1 / weights) ** (1 / (p - 1))))
    floating = pl.solve_poisson(path, p, source=[-1, 0, 0, 0, 0, 1], solver=solver)
    held = pl.solve_poisson(path, p, boundary=[0, 5], values=exact + 100, solver=solver)
    assert floating.converged and held.converged
    assert_close(floating.x, exact - exact.mean(), rtol=1e-6, atol=1e-6)
    assert_close(held.x, exact + 100, rtol=1e-7)


@given(seeds, strategies.floats(1.3, 6), strategies.sampled_from([1, 200]))
def test_the_gap_bounds_the_excess_even_if_the_solve_fails(seed, p, max_steps):
    graph = random_graph(seed, smallest=4)
    rng = np.random.default_rng(seed)
    held = np.arange(graph.num_nodes) < 2
    values, source = rng.normal(size=(2, graph.num_nodes))
    potential = abs(values) * (seed % 3 == 0)
    solver = pl.SCF(max_steps=max_steps, dp="auto", gap_tol=1e-8, backend=pl.Sparse())
    found = pl.solve_poisson(graph, p, boundary=held, values=values, source=source, potential=potential, solver=solver)
    x = np.asarray(found.x)
    least = scipy.optimize.minimize(lambda y: energy(graph, p, np.where(held, values, y), source, potential), x).fun
    assert found.energy == pytest.approx(energy(graph, p, x, source, potential))
    assert found.energy - found.excess <= least + 1e-12 * (1 + abs(least))
    assert max_steps == 1 or (found.converged and found.gap <= 1e-8)


@pytest.mark.slow
def test_columns_are_solved_as_if_alone(generic):
    values = np.stack([VALUES, np.ones(34), SOURCE], axis=1)

    def solve(values):
        return pl.solve_poisson(generic, 1.5, boundary=HELD, values=values)

    for found in (solve(values), jax.jit(solve)(values)):
        assert found.converged.tolist() == [True] * 3
        assert_close(found.x, np.stack([solve(each).x for each in values.T], axis=1), atol=1e-7)
        assert_close(found.x[:, 1], 1)


class Halved(pl.Solver):
    def step(self, form, point, state):
        return point.x + point.correction / 2, state


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver",
    [pl.Gradient(optax.lbfgs(), tol=1e-5), pl.SCF(safeguard=False, backend=pl.Sparse()), Halved()],
    ids=["L-BFGS", "plain", "own"],
)
def test_other_solvers_reach_the_same_energy(generic, solver):
    options = {"boundary": HELD, "values": VALUES, "source": SOURCE}
    found = pl.solve_poisson(generic, 1.7, solver=solver, **options)
    assert found.converged and found.energy == pytest.approx(float(pl.solve_poisson(generic, 1.7, **options).energy))


@pytest.mark.slow
@pytest.mark.parametrize(("p", "solver"), [(1.5, None), (3.0, None), (1.5, SPARSE)], ids=["1.5", "3", "sparse"])
def test_derivatives_match_finite_differences(generic, p, solver):
    def loss(point):
        weights, p, values, source, potential = point
        options = {"values": values, "source": source, "potential": potential, "solver": solver}
        found = pl.solve_poisson(generic.with_weights(weights), p, boundary=HELD, **options)
        return found.energy + found.x @ np.sin(np.arange(34))

    assert_each_derivative_matches_differences(loss, (generic.weights, p, VALUES, SOURCE, POTENTIAL))


@pytest.mark.slow
def test_a_floating_solution_is_differentiable(generic):
    def loss(weights):
        return pl.solve_poisson(generic.with_weights(weights), 1.5, source=SOURCE - SOURCE.mean()).x @ VALUES

    direction = np.cos(np.arange(generic.num_edges))
    expected = central_difference(loss, generic.weights, direction)
    assert jax.grad(loss)(generic.weights) @ direction == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_stack_in_a_float32_program_matches_plain_calls_and_marks_bad_input():
    graphs = [random_graph(seed, smallest=5) for seed in range(1, 6)]
    with jax.enable_x64(False):
        batch = pl.stack(graphs)
        size = batch.num_nodes
        held = np.tile(np.arange(size) < 2, (5, 1))
        source = np.tile(1.0 * (np.arange(size) == 3) - (np.arange(size) == 4), (5, 1))
        held[2:4] = False
        source[3, 3] = 2
        held[4] = True

        def solve(graph, held, source):
            return pl.solve_poisson(graph, 1.5, boundary=held, values=VALUES[: len(held)], source=source)

        found = jax.jit(jax.vmap(solve))(batch, held, source)
    assert found.x.dtype == np.float32 and found.status.tolist() == [0] * 3 + [pl.Status.INVALID] * 2
    for at, graph in enumerate(graphs[:3]):
        own = slice(graph.num_nodes)
        assert_close(found.x[at, own], solve(graph, held[at, own], source[at, own]).x, atol=1e-5)
        assert not found.x[at, graph.num_nodes :].any()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"source": 1.0}, "sum to zero, not to 5"),
        ({"values": 1.0}, "held on the boundary"),
        ({"boundary": [0], "values": [np.nan, 0, 0, 0, 0]}, "values must be finite"),
        ({"boundary": [0], "values": np.ones((5, 2)), "source": np.ones((5, 3))}, "2 columns, but source has 3"),
        ({"boundary": [9]}, "unknown node 9"),
        ({"boundary": [0], "solver": pl.InversePower()}, "for eigenproblems"),
    ],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(pl.InputError, match=cause):
        pl.solve_poisson(nx.path_graph(5), 1.5, **options)


def test_the_order_of_a_large_graph_changes_nothing(generic, monkeypatch):
    posed = {"boundary": [3, 20, 33], "potential": np.linspace(0, 0.1, 34), "solver": pl.SCF(backend=pl.Sparse())}

    def vectors():
        source = pl.solve_poisson(generic, 1.5, values=np.sin(np.arange(34)), source=np.cos(np.arange(34)), **posed)
        return source.x, pl.ground_state(generic, 1.5, measure=np.linspace(1, 2, 34), **posed).eigenvector

    expected = vectors()
    monkeypatch.setattr("plapjax.solve.runner.FEWEST_BANDED_EDGES", 0)
    assert_close(vectors(), expected, atol=1e-6)


@pytest.mark.parametrize("renumbered", [False, True])
def test_held_nodes_do_not_count_toward_the_size_of_a_dense_solve(monkeypatch, renumbered):
    """The hub of a star takes the value that minimizes its energy, which at p = 2 is the mean."""
    if renumbered:
        monkeypatch.setattr("plapjax.solve.runner.FEWEST_BANDED_EDGES", 0)
    star = pl.Graph.from_edges([(leaf, 40) for leaf in range(100) if leaf != 40])
    held = np.arange(100) != 40
    values = np.cos(np.arange(100.0))
    solver = pl.SCF(backend=pl.Dense(max_nodes=2))
    found = pl.solve_poisson(star, 2, boundary=held, values=values, solver=solver, progress=renumbered)
    assert found.converged
    assert_close(found.x, np.where(held, values, values[held].mean()), atol=1e-9)
