"""Each solution counts its operations, whoever wrote the step and however it runs."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from helpers import HOST

import plapjax as pl
from plapjax.linalg import factors


def counts(found):
    return {name: int(count) for name, count in found.work._asdict().items()}


def test_the_counts_are_those_of_the_calls_that_were_made(karate, monkeypatch):
    calls = dict.fromkeys(("products", "factors", "linear_solves", "eigensolves"), 0)

    def watch(owner, name, count):
        original = getattr(owner, name)

        def watched(*arguments, **options):
            calls[count] += 1
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, watched)

    watch(pl.Graph, "differences", "products")
    watch(factors.approx_chol, "factorize", "factors")
    watch(pl.Sparse, "solve_within", "linear_solves")
    watch(pl.Sparse, "solve_hessian", "linear_solves")
    watch(pl.Sparse, "lowest", "eigensolves")
    assert counts(pl.eigenpair(karate, 1.5, solver=HOST, starts=1)) == calls and min(calls.values()) > 0


class Looping(pl.Solver):
    """Inverse iteration, beside six more solves and one eigensolve in loops, branches and transforms of its own."""

    def step(self, form, point, state):
        def solved(x):
            return x + 0 * point.solve(point.residual)

        x = jax.lax.fori_loop(0, 2, lambda _, x: solved(x), point.x + point.correction)
        x = jax.lax.while_loop(lambda old: old[1] < 2, lambda old: (solved(old[0]), old[1] + 1), (x, 0))[0]
        x = jax.lax.cond(point.error < 0, solved, lambda x: x + 0 * point.eigenvectors()[0], x)
        x += 0 * jax.jit(jax.vmap(point.solve))(jnp.stack([x, point.residual])).sum(axis=0)
        return form.centre(x), state


def test_a_users_own_loops_are_counted_as_often_as_they_run(karate):
    found = pl.eigenpair(karate, 1.9, solver=Looping())
    steps, levels = int(found.steps), len(found.history.levels())
    assert found.converged and steps > 5
    # The driver solves once for each test of an iterate, and takes one eigensolve to start.
    assert counts(found)["linear_solves"] == 6 * steps + (steps + levels)
    assert counts(found)["eigensolves"] == steps + 1


def test_a_step_in_numpy_is_counted(karate):
    class InNumPy(pl.Solver):
        def step(self, form, point, state):
            return np.asarray(point.eigenvectors()[0]), state

    found = pl.eigenpair(karate, 1.9, solver=InNumPy(backend=pl.Sparse()))
    assert found.converged and counts(found)["eigensolves"] == found.steps + 1


def test_a_traced_solve_counts_as_a_paused_one_does(karate):
    paused = pl.eigenpair(karate, 1.5, starts=1, progress=True)
    assert counts(paused) == counts(pl.eigenpair(karate, 1.5, starts=1))
    # The paper's step is taken while the solution is far, and a factor serves several steps.
    assert 1 < counts(paused)["eigensolves"] < paused.steps and counts(paused)["factors"] < paused.steps


def test_every_result_has_its_work(karate):
    one = counts(pl.eigenpair(karate, 1.5, solver=HOST))
    pairs = counts(pl.eigenpairs(karate, 2, 1.5, solver=HOST))
    assert all(pairs[name] > one[name] for name in one)
    twice = nx.disjoint_union(nx.path_graph(5), nx.path_graph(5))
    each = counts(pl.eigenpairs(nx.path_graph(5), 2, 1.5, solver=HOST))
    assert counts(pl.eigenpairs(twice, 2, 1.5, solver=HOST, any_graph=True)) == {name: 2 * each[name] for name in each}
    held = pl.solve_poisson(karate, 1.5, boundary=[0], source=1.0, solver=HOST)
    assert counts(held)["eigensolves"] == 0 and counts(held)["linear_solves"] > held.steps
    ground = pl.ground_state(karate, 1.5, boundary=[0], solver=HOST)
    assert counts(ground)["linear_solves"] > ground.steps
    assert counts(pl.local_minima(nx.path_graph(5), 1.5, solver=HOST, starts=2))["linear_solves"] > 50


def test_a_comparison_shows_the_work_and_a_profile_is_drawn_against_it(karate):
    solvers = {"SCF": HOST, "plain": pl.SCF(safeguard=False, backend=pl.Sparse())}
    found = pl.compare(karate, 1.8, solvers)
    for name, solution in found.solutions.items():
        assert found.table.loc[name, list(counts(solution))].to_dict() == counts(solution)
    plain = pl.plots.plot_profile(found, against="products").lines[1]
    assert plain.get_xdata()[1] == pytest.approx(found.table["products"].max() / found.table["products"].min())
