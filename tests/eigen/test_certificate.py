import numpy as np
import pytest
from helpers import HOST

import plapjax as pl


@pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()])
@pytest.mark.parametrize("normalized", [False, True])
@pytest.mark.parametrize("p", [1.8, 1.5, 1.2, 1.01])
def test_accepts_solutions_and_rejects_others(karate, p, normalized, backend):
    x, linear = (pl.eigenpair(karate, each, solver=HOST, normalized=normalized).eigenvector for each in (p, 2))
    noisy = x + 0.01 * np.random.default_rng(0).normal(size=34) / np.sqrt(34)
    good, *bad = (
        pl.certify(karate, p, each, normalized=normalized, backend=backend)
        for each in (-50 * x, linear, noisy, x + 0.02)
    )
    assert good.critical and good.gap < 1e-7
    assert all(not each.critical and each.gap > 1e-5 for each in bad)


def test_the_gradient_is_that_of_the_quotient(generic):
    x = np.asarray(pl.eigenpair(generic, 2, solver=HOST).eigenvector)
    quotient = pl.problem.rayleigh_quotient
    differences = [
        (quotient(generic, 1.6, x + step) - quotient(generic, 1.6, x - step)) / 2e-7 for step in 1e-7 * np.eye(34)
    ]
    assert pl.certify(generic, 1.6, x).gradient_norm == pytest.approx(np.linalg.norm(differences), rel=1e-5)
    assert pl.certify(generic, 1.6, pl.eigenpair(generic, 1.6, solver=HOST).eigenvector).gradient_norm < 1e-7


def test_constant_and_invalid_vectors(karate):
    certificate = pl.certify(karate, 1.5, np.ones(34))
    assert certificate.critical and certificate.eigenvalue == 0
    for x in (np.zeros(34), np.full(34, np.nan), np.ones(3)):
        with pytest.raises(pl.InputError):
            pl.certify(karate, 1.5, x)


def test_rounding_to_float32_keeps_the_certificate_near_p_1():
    graph = pl.knn_graph(pl.two_moons(1500, 3)[0])
    solution = pl.eigenpair(graph, 1.05)
    good, bad = (np.asarray(x, np.float32) for x in (solution.eigenvector, solution.history.levels()[1.2]))
    assert pl.certify(graph, 1.05, good).critical and not pl.certify(graph, 1.05, bad).critical
