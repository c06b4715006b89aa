"""What training runs into: multiple eigenvalues, and groups that move apart."""

import jax
import jax.numpy as jnp
import mpmath
import networkx as nx
import numpy as np
import pytest
from helpers import HOST, assert_close, random_graph, seeds
from hypothesis import given, strategies

import plapjax as pl


def projected(graph, p=1.5, **options):
    def solve(weights):
        solution = pl.eigenpair(graph.with_weights(weights), p, solver=HOST, degenerate="project", **options)
        return (solution.eigenvalue, solution.eigenvector), solution

    return solve


@pytest.mark.slow
@pytest.mark.parametrize("network", [nx.star_graph(5), nx.cycle_graph(8), nx.complete_graph(5)], ids=str)
@pytest.mark.parametrize("p", [2.0, 1.5])
def test_a_multiple_eigenvalue_gets_its_subgradient(network, p):
    graph = pl.Graph.from_networkx(network)
    (_, x), pull, solution = jax.vjp(projected(graph, p), graph.weights, has_aux=True)
    assert solution.projected and "projected" in repr(solution)
    expected = abs(x[graph.heads] - x[graph.tails]) ** p / (abs(x) ** p).sum()
    assert_close(pull((1.0, 0 * x))[0], expected, atol=1e-9)
    assert abs(pull((0.0, np.cos(np.arange(len(x)))))[0]).max() < 100


def test_at_p_2_the_projection_is_the_pseudo_inverse():
    graph = pl.Graph.from_networkx(nx.wheel_graph(9))
    change = np.random.default_rng(0).normal(size=graph.num_edges)
    (value, x), (_, found), _ = jax.jvp(projected(graph, 2.0), (graph.weights,), (change,), has_aux=True)
    incidence = graph.incidence().toarray()
    inverse = np.linalg.pinv(incidence.T @ incidence - float(value) * np.eye(9), 1e-8)
    assert_close(found, -inverse @ incidence.T @ (change * (incidence @ x)), atol=1e-5)


def test_a_simple_eigenvalue_keeps_its_derivative():
    graph = random_graph(5, 9, 9)
    change = np.random.default_rng(0).normal(size=graph.num_edges)
    _, found, solution = jax.jvp(projected(graph), (graph.weights,), (change,), has_aux=True)
    ahead, behind = (projected(graph)(graph.weights + h * change)[0][1] for h in (1e-5, -1e-5))
    assert not solution.projected
    assert_close(found[1], (ahead - behind) / 2e-5, atol=1e-6)


def groups_apart(seed, count, sharpness):
    centres = np.array([[0, 0], [3, 0], [1.5, 2.6]])[np.arange(45) % count]
    points = centres + 0.3 * np.random.default_rng(seed).normal(size=(45, 2))
    return jnp.exp(-sharpness * ((points[:, None] - points) ** 2).sum(-1))


@pytest.mark.slow
@given(
    seeds,
    strategies.sampled_from([2, 3]),
    strategies.sampled_from([3, 6, 10, 30, 60]),
    strategies.sampled_from([1.1, 1.5, 2, 3]),
    strategies.booleans(),
)
def test_nearly_disconnected_graphs_are_certified(seed, count, sharpness, p, normalized):
    graph = pl.Graph.from_adjacency(groups_apart(seed, count, sharpness))
    solution = pl.eigenpair(graph, p, normalized=normalized, solver=HOST)
    assert solution.converged
    quotient = pl.problem.rayleigh_quotient(graph, p, np.asarray(solution.eigenvector), normalized=normalized)
    assert solution.eigenvalue == pytest.approx(quotient, rel=1e-6, abs=0)


@pytest.mark.parametrize("weight", [1e-8, 1e-20, 1e-100, 1e-260])
@pytest.mark.parametrize("solver", [None, HOST], ids=["dense", "sparse"])
def test_in_the_limit_the_problem_is_that_of_the_contracted_graph(weight, solver):
    network = nx.disjoint_union_all([nx.complete_graph(4)] * 3)
    network.add_weighted_edges_from([(0, 4, weight), (5, 8, 2 * weight)])
    found = pl.eigenpair(network, 1.5, solver=solver)
    expected = pl.eigenpair(pl.Graph.from_edges([(0, 1), (1, 2)], [1, 2]), 1.5, solver=HOST)
    assert found.converged and pl.certify(network, 1.5, found.eigenvector).critical
    assert found.eigenvalue / weight == pytest.approx(float(expected.eigenvalue) / 4, rel=1e-6)
    assert_close(found.eigenvector, np.repeat(expected.eigenvector, 4) / 2, atol=1e-6)


@pytest.mark.slow
def test_a_float32_training_run_survives_until_the_weights_underflow():
    def loss(sharpness):
        solution = pl.eigenpair(pl.Graph.from_adjacency(groups_apart(1, 3, sharpness)), 1.5, degenerate="project")
        return solution.eigenvalue + solution.eigenvector[0] ** 2, solution

    with jax.enable_x64(False):
        step = jax.jit(jax.value_and_grad(loss, has_aux=True))
        for sharpness in (1.0, 3.0, 6.0, 10.0, 20.0, 25.0, 30.0, 50.0):
            (_, solution), slope = step(sharpness)
            assert solution.converged and np.isfinite(slope) and (sharpness > 10 or not solution.projected)
        assert solution.projected
        ahead, behind = (step(1 + h)[0][0] for h in (0.03, -0.03))
        assert step(1.0)[1] == pytest.approx(float(ahead - behind) / 0.06, rel=2e-2)


def precise_vector(graph, weights, p, x):
    """Newton's method on the unregularized problem, in the flows and potentials, whose equations are smooth."""
    tails, heads, size, q = graph.tails.tolist(), graph.heads.tolist(), graph.num_nodes, 1 / (p - 1)

    def power(t, exponent):
        return mpmath.sign(t) * abs(t) ** exponent

    def equations(value, *unknowns):
        loads, flows = unknowns[:size], unknowns[size:]
        x, balance = [power(load, q) for load in loads], [-value * load for load in loads]
        for tail, head, flow in zip(tails, heads, flows, strict=True):
            balance[head], balance[tail] = balance[head] + flow, balance[tail] - flow
        laws = [x[h] - x[t] - power(f / w, q) for t, h, f, w in zip(tails, heads, flows, weights, strict=True)]
        return [*balance, *laws, sum(each**2 for each in x) - 1]

    pencil = pl.problem.form1(graph, float(p), a=1e10).pencil(x)
    value = pl.problem.rayleigh_quotient(graph, float(p), x)
    start = [value, *pl.problem.phi(x, float(p)), *pencil.conductance * (x[graph.heads] - x[graph.tails])]
    root = mpmath.findroot(equations, [*map(mpmath.mpf, start)], tol=1e-80, maxsteps=200)
    return np.array([power(load, q) for load in root[1 : size + 1]])


@pytest.mark.parametrize("p", ["1.15", "1.1", "1.05"])
@pytest.mark.parametrize("network", [nx.path_graph(6), nx.lollipop_graph(3, 3), nx.cycle_graph(6)], ids=str)
def test_the_derivative_near_p_1_matches_sixty_digits(network, p):
    rng, graph = np.random.default_rng(2), pl.Graph.from_networkx(network)
    weights, change = rng.uniform(0.8, 1.2, graph.num_edges), rng.normal(size=graph.num_edges)
    (_, x), (_, found), _ = jax.jvp(projected(graph, float(p)), (weights,), (change,), has_aux=True)
    with mpmath.workdps(60):
        step, graph = mpmath.mpf("1e-20"), graph.with_weights(weights)
        ahead, behind = (precise_vector(graph, weights + h * change, mpmath.mpf(p), np.array(x)) for h in (step, -step))
        expected = ((ahead - behind) / (2 * step)).astype(float)
    assert np.linalg.norm(found - expected) < 1e-5 * np.linalg.norm(expected) + 1e-8


PATH = pl.Graph.from_networkx(nx.path_graph(5))


def on_path(weights, p):
    return pl.eigenpair(PATH.with_weights(weights), p, solver=HOST)


def as_operator(weights, p):
    return pl.eigenpair(pl.Operator(PATH.incidence(), weights=weights, null=np.ones(5)), p, solver=HOST)


def central_differences(function, at, step):
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [on_path, as_operator])
@pytest.mark.parametrize("p", [1.5, 1.8])
def test_a_vector_that_its_zeros_cut_in_two_has_no_derivative_in_the_weights(solve, p):
    def entry(weights, p=p):
        return abs(solve(weights, p).eigenvector[0])

    weights = np.ones(4)
    growth = np.diff([central_differences(entry, weights, step)[0] for step in (1e-2, 1e-3, 1e-4)])
    assert_close(growth[1] / growth[0], 10 ** (2 - p), rtol=0.02)  # they diverge as step ** (p - 2)
    with pytest.warns(pl.DerivativeWarning):
        in_weights, in_p = jax.grad(entry, (0, 1))(weights, p)
    assert np.isnan(in_weights).all()
    assert_close(in_p, (entry(weights, p + 1e-3) - entry(weights, p - 1e-3)) / 2e-3, rtol=1e-3)


@pytest.mark.slow
def test_what_is_smooth_beside_such_a_vector_keeps_its_derivative():
    weights = np.ones(4)
    for loss in (lambda w: on_path(w, 1.5).eigenvalue, lambda w: (on_path(w, 1.9).eigenvector ** 4).sum()):
        assert_close(jax.grad(loss)(weights), central_differences(loss, weights, 1e-4), rtol=1e-3)
    with pytest.warns(pl.DerivativeWarning):
        assert np.isnan(jax.grad(lambda w: (on_path(w, 1.3).eigenvector ** 4).sum())(weights)).all()

    def entry(w):
        return on_path(w, 1.5).eigenvector[0]

    uneven = np.array([1.0, 1.1, 1.0, 1.0])
    assert_close(jax.grad(entry)(uneven), central_differences(entry, uneven, 1e-4), rtol=1e-3)


@pytest.mark.parametrize(("size", "p", "expected"), [(5, 1.8, True), (6, 1.8, False), (5, 2.0, False), (5, 3.0, False)])
def test_a_vector_in_pieces_is_marked_as_projected(size, p, expected):
    assert pl.eigenpair(nx.path_graph(size), p, solver=HOST, degenerate="project").projected == expected
