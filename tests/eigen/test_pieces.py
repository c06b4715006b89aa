"""Eigenvectors that zeros or ties cut into pieces: the sizes of those, and their derivatives."""

import jax
import jax.numpy as jnp
import mpmath
import networkx as nx
import numpy as np
import pytest
from helpers import HOST, central_difference

import plapjax as pl


def path(size):
    return pl.Graph.from_networkx(nx.path_graph(size))


def shot(weights, p, near):
    """The eigenvector of a path whose eigenvalue is `near` this one, by shooting with 90 digits."""

    def power(t, exponent):
        return mpmath.sign(t) * abs(t) ** exponent

    def from_the_left(value):
        x, flow = [mpmath.mpf(1)], 0
        for weight in weights:
            flow += value * power(x[-1], p - 1)
            x.append(x[-1] - power(flow / mpmath.mpf(weight), 1 / (p - 1)))
        return flow + value * power(x[-1], p - 1), x

    with mpmath.workdps(90):
        p, low, high = mpmath.mpf(p), *(mpmath.mpf(float(near) * factor) for factor in (0.9999, 1.0001))
        rising = from_the_left(high)[0] > 0
        for _ in range(280):
            middle = (low + high) / 2
            low, high = (low, middle) if (from_the_left(middle)[0] > 0) == rising else (middle, high)
        x = np.array(from_the_left(low)[1], float)
    return x / abs(x).max()


def error(x, exact):
    x = np.asarray(x) / abs(x).max()
    return min(abs(x - exact).max(), abs(x + exact).max())


@pytest.mark.parametrize("solver", [None, HOST], ids=["dense", "sparse"])
@pytest.mark.parametrize("p", [1.05, 1.1, 1.2])
@pytest.mark.parametrize(
    ("change", "status"), [(0, "CONVERGED"), (1e-12, "UNCERTIFIED"), (1e-10, "UNCERTIFIED"), (1e-6, "CONVERGED")]
)
def test_the_sizes_beside_a_small_entry_are_right_or_uncertified(solver, p, change, status):
    weights = 1 + change * np.eye(6)[3]
    found = pl.eigenpair(path(7).with_weights(weights), p, solver=solver)
    assert found.status_name == status
    wrong_by = error(found.eigenvector, shot(weights, p, found.eigenvalue))
    assert wrong_by < 1e-3 if status == "CONVERGED" else wrong_by >= 1e-3
    assert (found.eigenvector[3] == 0) == (change == 0)


@pytest.mark.parametrize(("size", "column"), [(21, 2), (25, 4)])
def test_zeros_on_nodes_leave_domains_of_equal_height(size, column):
    pairs = pl.eigenpairs(path(size), column + 1, 1.1, solver=HOST)
    exact = shot(np.ones(size - 1), 1.1, pairs.eigenvalues[column])
    assert pairs.converged.all() and error(pairs.eigenvectors[:, column], exact) < 1e-6


@pytest.mark.parametrize("network", [nx.barbell_graph(4, 3), nx.balanced_tree(2, 3), nx.ladder_graph(7)], ids=str)
def test_mirrored_pieces_are_equally_high(network):
    found = pl.eigenpair(network, 1.05)
    assert found.converged and np.max(found.eigenvector) == pytest.approx(-float(np.min(found.eigenvector)), rel=1e-4)


def test_nothing_is_complete_from_a_failed_pair_upward():
    pairs = pl.eigenpairs(path(7).with_weights(1 + 1e-11 * np.eye(6)[3]), 2, 1.1, solver=HOST)
    assert pairs.status_name == ["UNCERTIFIED", "CONVERGED"] and not pairs.complete.any()


def held_path(weights, p):
    return pl.ground_state(path(8).with_weights(weights), p, boundary=[0, 7], solver=HOST)


def held_interval(weights, p):
    return pl.ground_state(pl.Mesh.interval(7).with_weights(weights), p, boundary=[0, 7], solver=HOST)


@pytest.mark.slow
@pytest.mark.parametrize("solve", [held_path, held_interval])
@pytest.mark.parametrize("p", [2.5, 3.0, 6.0])
def test_across_a_tie_only_the_vector_loses_its_derivative(solve, p):
    weights, direction = np.ones(7), np.cos(np.arange(7.0))

    def entry(weights, p=p):
        return solve(weights, p).eigenvector[2]

    def value(weights):
        return solve(weights, p).eigenvalue

    slopes = [central_difference(entry, weights, direction, step) for step in (1e-4, 1e-6)]
    assert slopes[1] / slopes[0] > 3  # they diverge
    for derivative in (lambda: jax.grad(entry)(weights), lambda: jax.jvp(entry, (weights,), (direction,))[1]):
        with pytest.warns(pl.DerivativeWarning, match="no derivative"):
            assert np.isnan(derivative()).any()
    assert jax.grad(value)(weights) @ direction == pytest.approx(central_difference(value, weights, direction), 1e-4)
    in_p = central_difference(lambda p: entry(weights, p), p, 1.0, 1e-2)
    assert jax.grad(entry, 1)(weights, p) == pytest.approx(in_p, rel=1e-2)


@pytest.mark.slow
def test_a_compiled_derivative_warns_just_where_it_is_nan():
    def loss(weights, share):
        found = pl.eigenpair(path(5).with_weights(weights), 1.8, starts=1)
        return found.eigenvalue + share * found.eigenvector[0] ** 2

    slopes = jax.jit(jax.vmap(jax.grad(loss), (None, 0)))
    assert np.isfinite(slopes(np.ones(4), np.zeros(2))).all()
    with pytest.warns(pl.DerivativeWarning, match="no derivative"):
        assert np.isnan(slopes(np.ones(4), np.arange(2.0))).any(axis=1).tolist() == [False, True]


def test_a_projected_derivative_stays_silent():
    def entry(weights):
        return pl.eigenpair(path(5).with_weights(weights), 1.8, solver=HOST, degenerate="project").eigenvector[0]

    assert np.isfinite(jax.grad(entry)(np.ones(4))).all()


def test_a_step_may_differentiate_through_the_centring(generic):
    form, rng = pl.problem.form1(generic, 1.5, a=1e10), np.random.default_rng(0)
    x, direction = rng.normal(size=(2, 34))
    slope = jax.jit(jax.grad(lambda x: jnp.sum(form.centre(x) ** 3)))
    expected = central_difference(lambda x: np.sum(form.centre(x) ** 3), x, direction)
    assert slope(x) @ direction == pytest.approx(expected, rel=1e-6)
    expected = central_difference(lambda x: slope(x) @ direction, x, direction)
    assert jax.jvp(slope, (x,), (direction,))[1] @ direction == pytest.approx(expected, rel=1e-5)


def test_sizes_across_a_small_entry_are_not_held_back_by_the_damping():
    """The ratio comes from shooting with 80 digits."""
    graph = path(7).with_weights(1 + 1e-7 * np.eye(6)[2])
    found = pl.eigenpair(graph, 1.1, solver=HOST)
    assert found.converged and abs(found.eigenvector[6] / found.eigenvector[0]) == pytest.approx(2.16938, rel=1e-3)
