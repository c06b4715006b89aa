import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from helpers import HOST, assert_close
from scipy.optimize import minimize

import plapjax as pl


def test_plain_steps_are_those_printed(generic):
    incidence, x = generic.incidence().toarray(), np.asarray(pl.eigenpair(generic, 2, solver=HOST).eigenvector)
    for p in (1.75, 1.6):
        for _ in range(3):
            conductance = generic.weights * pl.problem.softabs(incidence @ x, 1e10) ** (p - 2)
            x = scipy.linalg.eigh(
                incidence.T * conductance @ incidence, np.diag(pl.problem.softabs(x, 1e10) ** (p - 2))
            )[1][:, 1]
            x /= np.linalg.norm(x)
    solution = pl.eigenpair(generic, 1.6, solver=pl.SCF(safeguard=False, dp=0.25, max_steps=3))
    assert solution.steps == 6 and solution.status == pl.Status.MAX_STEPS
    assert_close(solution.eigenvector, x * np.sign(x @ solution.eigenvector), atol=1e-10)


@pytest.mark.slow
def test_the_safeguard_saves_eigensolves_on_the_block_model():
    graph = pl.block_model()[0]
    plain, default = (
        pl.eigenpair(graph, 1.2, solver=pl.SCF(safeguard=flag, tol=1e-8), starts=1) for flag in (False, True)
    )
    assert plain.converged and default.converged and default.work.eigensolves <= 0.1 * plain.work.eigensolves
    for found in (plain, default):
        assert found.history.to_frame()["delta"].count() == found.work.eigensolves, "each eigensolve gives a delta"
    assert plain.work.eigensolves == plain.steps + 1
    assert default.eigenvalue == pytest.approx(float(plain.eigenvalue), rel=1e-10)


def test_plain_scf_fails_and_says_so_where_the_solution_repels_it(generic):
    """Its local rate is |2 - p|."""
    default = pl.eigenpair(generic, 4)
    assert default.converged and pl.local_rate(generic, 4, default.eigenvector).rate == pytest.approx(2, rel=1e-3)
    plain = pl.eigenpair(generic, 4, solver=pl.SCF(safeguard=False, max_steps=60))
    assert not plain.converged and plain.gap > 1e-3


@pytest.mark.slow
def test_among_similar_communities_rounding_decides_whether_plain_scf_fails():
    graph = pl.block_model([20] * 8, 0.4, 0.02)[0]
    assert pl.eigenpair(graph, 1.3, solver=HOST).converged
    outcomes = set()
    for nudge in 1e-13 * np.arange(20):
        nudged = graph.with_weights(1 + nudge * np.cos(np.arange(graph.num_edges)))
        plain = pl.eigenpair(nudged, 1.3, solver=pl.SCF(safeguard=False, max_steps=60))
        outcomes.add((bool(plain.converged), bool(pl.certify(nudged, 1.3, plain.eigenvector).critical)))
        if {(True, True), (False, False)} <= outcomes:
            break
    assert {(True, True), (False, False)} <= outcomes and (True, False) not in outcomes


def test_the_local_rate_is_two_minus_p(generic):
    rates = pl.convergence_rates(generic, (1.8, 1.6))
    assert_close(rates["autodiff"], [0.2, 0.4], atol=1e-5)
    assert_close(rates["observed"], [0.2, 0.4], atol=0.02)
    assert (rates["rank"] == 2).all() and (rates["delta"] > 0).all()


def test_algorithm_1_finds_a_gross_pitaevskii_ground_state():
    grid = np.linspace(-1, 1, 20)
    linear = 2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1) + np.diag(grid**2)
    solution = pl.solve_nepv(lambda v: linear + 0.5 * jnp.diag(v**2) / (v @ v), np.ones(20))
    ground = minimize(lambda v: v @ linear @ v / (v @ v) + 0.25 * (v**4).sum() / (v @ v) ** 2, np.ones(20), tol=1e-12).x
    assert solution.converged
    assert_close(solution.eigenvector, abs(ground) / np.linalg.norm(ground), atol=1e-5)


def test_algorithm_2_solves_the_unregularized_form(generic):
    form, start = pl.problem.form1(generic, 1.7), pl.eigenpair(generic, 2, solver=HOST).eigenvector
    solution = pl.solve_nepv(lambda v: form.pencil(v).matrix(), start, mass=lambda v: form.pencil(v).mass, index=1)
    assert solution.converged
    assert solution.eigenvalue == pytest.approx(float(pl.eigenpair(generic, 1.7, solver=HOST).eigenvalue), rel=1e-9)


def test_algorithm_1_reports_cycling_and_refuses_asymmetry():
    assert pl.solve_nepv(lambda v: jnp.diag(v**2), np.array([1.0, 0.5]), max_steps=9).status == pl.Status.MAX_STEPS
    with pytest.raises(pl.InputError, match="symmetric"):
        pl.solve_nepv(lambda v: jnp.triu(jnp.ones((2, 2))), np.ones(2))
