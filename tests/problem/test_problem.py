import jax
import numpy as np
import pytest
from helpers import HOST, assert_close, assert_same, random_graph, seeds
from hypothesis import given
from scipy.optimize import minimize_scalar

import plapjax as pl
from plapjax import problem


def vector(graph, seed):
    return np.random.default_rng(seed).normal(size=graph.num_nodes)


def test_softabs_matches_its_definition_and_never_overflows():
    t = np.linspace(-3, 3, 101)
    assert_close(problem.softabs(t, 20.0), (np.logaddexp(0, 20 * t) + np.logaddexp(0, -20 * t)) / 20)
    assert problem.softabs(np.array([-1e3, 0]), 1e10).tolist() == [1e3, pytest.approx(2 * np.log(2) / 1e10)]
    assert_same(problem.softabs(t, np.inf), abs(t))


@pytest.mark.parametrize("t", [0.0, 0.1, -0.3])
def test_softabs_derivatives(t):
    assert jax.grad(problem.softabs)(t, 5.0) == pytest.approx(np.tanh(2.5 * t))
    assert jax.grad(jax.grad(problem.softabs))(t, 5.0) == pytest.approx(2.5 / np.cosh(2.5 * t) ** 2)


@pytest.mark.parametrize("normalized", [False, True])
@given(seeds)
def test_operator_and_quotients_match_the_double_sums(normalized, seed):
    graph, p = random_graph(seed), 1.3
    x, matrix = vector(graph, seed), graph.adjacency().toarray()
    gaps, measure = x[:, None] - x, matrix.sum(1) if normalized else np.ones(len(x))
    action, energy = (matrix * np.sign(gaps) * abs(gaps) ** (p - 1)).sum(1), (matrix * abs(gaps) ** p).sum() / 2
    spread = minimize_scalar(lambda c: measure @ abs(x - c) ** p, tol=1e-12).fun
    assert_close(problem.p_laplacian(graph, p, x, normalized=normalized), action / measure, atol=1e-12)
    assert problem.rayleigh_quotient(graph, p, x, normalized=normalized) == pytest.approx(
        energy / (measure @ abs(x) ** p)
    )
    assert problem.centred_quotient(graph, p, x, normalized=normalized) == pytest.approx(energy / spread)


def test_gradient_of_the_centred_quotient(generic):
    x, step = vector(generic, 0), 1e-6 * vector(generic, 1)
    difference = (
        problem.centred_quotient(generic, 1.4, x + step) - problem.centred_quotient(generic, 1.4, x - step)
    ) / 2
    assert jax.grad(problem.centred_quotient, 2)(generic, 1.4, x) @ step == pytest.approx(difference, rel=1e-6)


@given(seeds)
def test_both_forms_give_the_operator_and_scale_alike(seed):
    graph, p = random_graph(seed), 1.4
    x = vector(graph, seed)

    def first(x):
        pencil = problem.form1(graph, p).pencil(x)
        return pencil.matrix(), pencil.mass

    for form in (first, lambda x: problem.form2(graph, p, x)):
        matrix, mass = form(x)
        assert_close(matrix @ x, problem.p_laplacian(graph, p, x), atol=1e-10)
        assert_close(mass * x, problem.phi(x, p))
        assert_close(form(-3 * x)[0], 3 ** (p - 2) * matrix, atol=1e-10)


def test_regularized_form_is_the_printed_product(karate):
    x, incidence = np.round(vector(karate, 0)), karate.incidence().toarray()
    pencil = jax.jit(lambda form, x: form.pencil(x))(problem.form1(karate, 1.2, a=1e3), x)
    expected = incidence.T * problem.softabs(incidence @ x, 1e3) ** -0.8 @ incidence
    assert_close(pencil.matrix(), expected, atol=1e-9)


@pytest.mark.parametrize(("ties", "on_tie"), [("incidence", 1), ("zero", 0)])
def test_sign_selector_on_ties_opposites_and_zeros(karate, ties, on_tie):
    x = np.random.default_rng(0).integers(-2, 3, 34).astype(float)
    at_tail, at_head = problem.sign_selector(karate, x, ties)
    signs = np.sign(x)
    assert_same(at_tail * signs[karate.tails] + at_head * signs[karate.heads], np.sign(karate.incidence() @ x))
    assert (at_head[x[karate.tails] == x[karate.heads]] == on_tie).all()


@pytest.mark.parametrize("ties", ["incidence", "zero"])
def test_signed_eigenvector_theorem(generic, ties):
    solution = pl.eigenpair(generic, 1.7, solver=HOST)
    x, value = solution.eigenvector, solution.eigenvalue
    assert problem.signed_eigenvector_residual(generic, 1.7, x, value, ties=ties) < 1e-7
    assert problem.signed_eigenvector_residual(generic, 1.7, x + 0.01 * vector(generic, 0), value, ties=ties) > 1e-2
