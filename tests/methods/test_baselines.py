import jax
import networkx as nx
import numpy as np
import optax
import pytest
from helpers import HOST, assert_close

import plapjax as pl
from plapjax.runs.eigenproblem import Eigenproblem


@pytest.mark.slow
def test_every_solver_reaches_the_same_eigenvalue_in_a_comparison(generic):
    found = pl.compare(generic, 1.5)
    assert len(found.table) == 6 and (found.table["status"] == "converged").all()
    assert_close(found.table["eigenvalue"], pl.eigenpair(generic, 1.5, solver=HOST).eigenvalue, rtol=1e-5)
    assert (found.table["gap"] <= 1e-6).all() and found.table["rcc"].nunique() == 1
    firsts = found.curves.groupby("solver")["objective"].first()
    assert np.ptp(firsts) < 1e-12, "all start from the same vector"
    for solution in found.solutions.values():
        assert list(solution.history.levels()) == [2, 1.9, 1.8, 1.7, 1.6, 1.5]
    assert [len(ax.lines) for ax in found.plot()] == [6, 6]


def test_inverse_power_converges_near_one(karate):
    solution = pl.eigenpair(karate, 1.1, solver=pl.InversePower(backend=pl.Sparse()))
    assert solution.converged and solution.eigenvalue == pytest.approx(0.63376622, abs=1e-7)


def test_a_diverging_optimizer_says_so(generic):
    solution = pl.eigenpair(generic, 1.5, solver=pl.Gradient(optax.sgd, 1e200, max_steps=100))
    assert not solution.converged and np.isfinite(solution.eigenvector).all()


def test_the_search_picks_the_rate_that_works(generic):
    assert pl.tune_learning_rate(generic, 1.8, optax.sgd, (1e-9, 3e-3, 10.0), max_steps=5000).learning_rate == 3e-3


def test_bad_optimizers(karate):
    with pytest.raises(pl.InputError, match="Pass an optimizer"):
        pl.Gradient(optax.adam)
    with pytest.raises(pl.InputError, match="Gradient"):
        pl.eigenpair(karate, 1.5, solver=optax.adam(1e-3))


def test_a_timed_solve_compiles_nothing_after_its_warm_up(caplog):
    def compiles(p, max_steps, observer):
        caplog.clear()
        with jax.log_compiles():
            Eigenproblem(pl.Graph.from_networkx(nx.path_graph(6)), p).observe(
                pl.SCF(max_steps=max_steps), observer, True
            )
        return "Compiling" in caplog.text

    assert compiles(2.0, 301, None), "the control: a new program is noticed"
    assert not compiles(1.5, 301, lambda steps, x: None)
