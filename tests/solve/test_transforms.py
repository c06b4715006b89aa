import re

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest
from helpers import HOST, assert_close

import plapjax as pl

SOLVERS = pytest.mark.parametrize("solver", [pl.SCF(), HOST], ids=["dense", "sparse"])
DIRECTION = np.random.default_rng(1).normal(size=78)


def solve(graph, **options):
    def pair(weights, p):
        solution = pl.eigenpair(graph.with_weights(weights), p, **options)
        return solution.eigenvalue, solution.eigenvector

    return pair


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_steps_use_eigh_in_a_while_loop(karate):
    program = str(jax.make_jaxpr(solve(karate))(karate.weights, 1.5))
    assert "eigh" in program[program.index("while") :]
    assert "callback" not in program and "[128,64]" not in program


@pytest.mark.newest
@pytest.mark.slow
def test_new_values_do_not_compile_again(karate, caplog):
    pl.eigenpair(karate, 1.5, solver=pl.SCF(a=1e9))
    on_device = jnp.asarray(karate.weights)
    with jax.log_compiles():
        pl.eigenpair(karate.with_weights(karate.weights * 3), 1.23, solver=pl.SCF(a=1e8))
        pl.eigenpair(karate.with_weights(on_device), 2, solver=pl.SCF(a=10**7))
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
    assert "Compiling" in caplog.text


@pytest.mark.slow
def test_jit_and_vmap_over_weights_p_and_starts(generic):
    rng = np.random.default_rng(0)
    weights, ps = generic.weights * rng.uniform(0.8, 1.2, (3, 78)), np.array([1.9, 1.5, 1.3])
    starts = pl.eigenpair(generic, 2, solver=HOST).eigenvector + 0.02 * rng.normal(size=(3, 34))

    def one(weights, p, start):
        return pl.eigenpair(generic.with_weights(weights), p, solver=HOST, start=start)

    batch = jax.jit(jax.vmap(one))(weights, ps, starts)
    assert batch.converged.all() and repr(batch) == "Solution(batch=(3,))"
    for at in range(3):
        assert_close(batch.eigenvector[at], one(weights[at], ps[at], starts[at]).eigenvector, atol=1e-7)


def test_invalid_traced_input_is_flagged(karate):
    cut_off = np.where((karate.tails == 0) & (karate.heads == 11), 0.0, 1.0)
    weights = np.stack([karate.weights, karate.weights, -karate.weights, karate.weights * np.nan, cut_off])
    batch = jax.vmap(lambda w, p: pl.eigenpair(karate.with_weights(w), p))(weights, np.array([1.5, 11, 1.5, 1.5, 1.5]))
    assert batch.status.tolist() == [pl.Status.CONVERGED] + 4 * [pl.Status.INVALID]
    assert np.isnan(batch.eigenvalue[1:]).all()


@pytest.mark.parametrize(("solver", "normalized"), [(pl.SCF(), False), (HOST, False), (HOST, True)])
@pytest.mark.parametrize("p", [1.8, 1.5, 1.2])
@pytest.mark.parametrize(("dw", "dp"), [(DIRECTION, 0.0), (0 * DIRECTION, 1.0)], ids=["weights", "p"])
def test_jvp_matches_central_differences(generic, solver, normalized, p, dw, dp):
    found = jax.jvp(solve(generic, solver=solver, normalized=normalized), (generic.weights, p), (dw, dp))[1]
    pair = solve(generic, solver=HOST, normalized=normalized)
    ahead, behind = (pair(generic.weights + h * dw, p + h * dp) for h in (1e-5, -1e-5))
    for derivative, high, low, tolerance in zip(found, ahead, behind, (1e-5, 1e-4), strict=True):
        assert relative_error(derivative, (high - low) / 2e-5) < tolerance


@SOLVERS
def test_reverse_mode_is_finite_on_karate_and_matches_forward_mode(karate, solver):
    def loss(weights):
        value, x = solve(karate, solver=solver)(weights, 1.5)
        return value + jnp.sin(3 * x).sum()

    gradient = jax.grad(loss)(karate.weights)
    assert np.isfinite(gradient).all()
    assert relative_error(gradient @ DIRECTION, jax.jvp(loss, (karate.weights,), (DIRECTION,))[1]) < 1e-7


def test_second_derivative(generic):
    def value(p):
        return pl.eigenpair(generic, p, solver=HOST).eigenvalue

    expected = (value(1.501) - 2 * value(1.5) + value(1.499)) / 1e-6
    assert relative_error(jax.grad(jax.grad(value))(1.5), expected) < 1e-4


def test_two_nodes_have_the_closed_form_derivative():
    graph = pl.Graph.from_edges([(0, 1)])
    value, x = jax.jvp(solve(graph, solver=HOST), (np.array([3.0]), 1.5), (np.ones(1), 1.0))[1]
    assert value == pytest.approx(2**0.5 * (1 + 3 * np.log(2)))
    assert_close(x, 0, atol=1e-12)


@pytest.mark.parametrize("kernel", ["local", "paper"])
@pytest.mark.slow
def test_gradient_in_the_points(kernel):
    points = pl.two_moons(40, 3, seed=2)[0]
    neighbors, step = pl.nearest_neighbors(points, 12), 1e-6 * np.random.default_rng(0).normal(size=points.shape)

    def loss(points):
        solution = pl.eigenpair(pl.knn_graph(points, neighbors, kernel=kernel), 1.6, solver=HOST)
        return solution.eigenvalue + solution.eigenvector[3] ** 2

    expected = (loss(points + step) - loss(points - step)) / 2
    assert relative_error((jax.grad(loss)(points) * step).sum(), expected) < 1e-4


@pytest.mark.slow
def test_the_derivative_does_not_depend_on_the_solver(generic):
    def derivative(solver):
        return jax.jvp(solve(generic, solver=solver), (generic.weights, 1.6), (DIRECTION, 0.0))[1]

    for found, expected in zip(derivative(pl.Gradient(optax.lbfgs())), derivative(HOST), strict=True):
        assert relative_error(found, expected) < 1e-4


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        (
            nx.karate_club_graph(),
            {"solver": pl.SCF(max_steps=1, dp=1.0, backend=pl.Sparse()), "starts": 1},
            "did not converge",
        ),
        (nx.cycle_graph(8), {}, "multiple"),
        (nx.cycle_graph(8), {"solver": HOST}, "multiple"),
        (nx.complete_graph(5), {"solver": HOST}, "multiple"),
        (nx.star_graph(5), {"solver": HOST, "start": np.array([0, 1, 2, -1, -3, 1.0])}, "multiple"),
    ],
)
def test_no_plausible_wrong_gradient(network, options, message):
    graph = pl.Graph.from_networkx(network)
    with pytest.warns(pl.DerivativeWarning, match=message):
        gradient = jax.grad(lambda w: solve(graph, **options)(w, 1.5)[0])(graph.weights)
        jax.effects_barrier()
    assert np.isnan(gradient).all()


def test_a_start_picks_one_of_several_isolated_solutions_and_its_derivative():
    cycle, direction = pl.Graph.from_networkx(nx.cycle_graph(8)), DIRECTION[:8]
    pair = solve(cycle, solver=HOST, start=np.sin(np.arange(8) * np.pi / 4 + 0.3))
    ahead, behind = (pair(cycle.weights + h * direction, 1.5)[0] for h in (1e-6, -1e-6))
    found = jax.jvp(pair, (cycle.weights, 1.5), (direction, 0.0))[1][0]
    assert relative_error(found, (ahead - behind) / 2e-6) < 1e-5


@pytest.mark.newest
@pytest.mark.slow
def test_memory_does_not_grow_with_the_steps(karate):
    def shapes(max_steps):
        gradient = jax.grad(lambda w: solve(karate, solver=pl.SCF(max_steps=max_steps))(w, 1.5)[1][0])
        return re.sub(r"0x[0-9a-f]+", "", str(jax.make_jaxpr(gradient)(karate.weights)))  # without addresses

    assert shapes(7777).replace("7777", "3333") == shapes(3333)


def test_the_sparse_path_has_no_square_array():
    graph = pl.knn_graph(pl.two_moons(1234, 3)[0])

    def loss(weights):
        moved = graph.with_weights(weights)
        x = pl.eigenpair(moved, 1.8).eigenvector
        return x[0] + pl.certify(moved, 1.8, x).gap

    program = str(jax.make_jaxpr(jax.grad(loss))(graph.weights))
    assert "[1234]" in program and "1234,1234" not in program


@pytest.mark.slow
def test_several_starts_under_jit_and_grad(generic):
    def lowest(weights):
        return pl.eigenpair(generic.with_weights(weights), 1.1, starts=8).eigenvalue

    value, gradient = jax.jit(jax.value_and_grad(lowest))(generic.weights)
    assert value == pytest.approx(float(lowest(generic.weights)), rel=1e-9)
    assert value < 0.999 * pl.eigenpair(generic, 1.1, starts=1).eigenvalue
    ahead, behind = (lowest(generic.weights + h * DIRECTION) for h in (1e-5, -1e-5))
    assert relative_error(gradient @ DIRECTION, (ahead - behind) / 2e-5) < 1e-4
