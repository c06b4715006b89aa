"""One rough linear solve a step, a factor that is kept, and the race of the starts."""

import networkx as nx
import numpy as np
import pytest
from helpers import HOST, assert_close, random_graph, seeds
from hypothesis import given

import plapjax as pl
from plapjax.linalg.krylov import MOST_DAMPING, Effort, damped_lanczos


@pytest.fixture(scope="module")
def moons():
    return pl.knn_graph(pl.two_moons(1500, 3)[0])


@pytest.mark.parametrize("p", [1.2, 1.5, 3])
def test_a_step_makes_one_solve_and_the_only_eigensolve_is_the_start(moons, p):
    found = pl.eigenpair(moons, p, starts=1)
    tests = len(found.history.to_frame())
    assert found.converged and found.history.to_frame()["error"].iloc[-1] <= 1e-10
    assert tests < found.work.linear_solves <= 1.25 * tests
    assert found.work.eigensolves == 1 and found.work.factors <= found.steps / 2
    # Plain inverse iteration shares no formula with the corrector, and stays where this ended.
    again = pl.eigenpair(moons, p, solver=pl.InversePower(tol=1e-9), start=found.eigenvector)
    assert again.converged and again.steps == 0


def test_a_source_takes_the_same_steps(moons):
    held = np.arange(moons.num_nodes) % 50 == 0
    found = pl.solve_poisson(moons, 1.5, boundary=held, values=np.sin(np.arange(moons.num_nodes)))
    assert found.converged and found.work.linear_solves <= found.steps + 7 and found.work.factors < found.steps


def test_a_given_level_tolerance_is_met_on_every_level(moons):
    def errors_at_the_levels(solver):
        rows = pl.eigenpair(moons, 1.6, solver=solver, starts=1).history.to_frame()
        return rows.groupby("p")["error"].last()

    assert errors_at_the_levels(pl.SCF(level_tol=1e-7)).max() <= 1e-7 < errors_at_the_levels(pl.SCF()).max()


def test_a_given_sharpness_holds_in_every_step(karate, monkeypatch):
    from plapjax.problem.base import Problem

    seen = []
    blunted = Problem.blunted
    monkeypatch.setattr(Problem, "blunted", lambda form, share, x: seen.append(share) or blunted(form, share, x))
    assert pl.eigenpairs(karate, 2, 1.5, solver=pl.SCF(a=1e10, backend=pl.Sparse())).converged.all()
    assert len(seen) > 10 and not any(seen)
    assert pl.eigenpair(karate, 1.5, solver=HOST, starts=1).converged
    assert max(seen) > 1e-3 and seen[-1] == 0


def test_a_solution_as_the_start_is_not_blunted(moons):
    found = pl.eigenpair(moons, 1.2, starts=1)
    again = pl.eigenpair(moons, 1.2, start=found.eigenvector)
    assert again.converged and again.steps == 0


def test_starts_that_cannot_win_are_given_up():
    graph = pl.largest_component(pl.block_model((30,) * 8, 0.4, 0.01, seed=1)[0])
    one, raced = (pl.eigenpair(graph, 1.2, solver=HOST, starts=starts) for starts in (1, "auto"))
    assert raced.converged and raced.eigenvalue <= one.eigenvalue
    assert one.work.linear_solves < raced.work.linear_solves < 2 * one.work.linear_solves


@pytest.mark.parametrize(("p", "decades"), [(4, 12), (6, 12), (10, 0)])
@pytest.mark.parametrize("seed", range(3))
def test_steps_far_above_two_do_not_creep_or_stall_among_weak_ties(p, decades, seed):
    graph = pl.Graph.from_networkx(nx.connected_watts_strogatz_graph(1100, 4, 0.1, seed=seed))
    graph = graph.with_weights(10 ** np.random.default_rng(seed).uniform(-decades, 0, graph.num_edges))
    found = pl.eigenpair(graph, p, starts=1)
    assert found.converged and found.steps < 120


@pytest.mark.parametrize("seed", range(3))
def test_blunt_levels_end_lower_among_hubs_than_accurate_ones(seed):
    graph = pl.Graph.from_networkx(nx.k_core(nx.barabasi_albert_graph(1500, 3, seed=seed), 2))
    annealed, accurate = (pl.eigenpair(graph, 1.2, solver=pl.SCF(level_tol=tol), starts=1) for tol in (None, 1e-5))
    assert annealed.converged and accurate.converged and annealed.eigenvalue < accurate.eigenvalue


def test_the_levels_after_a_given_start_are_not_annealed(moons):
    accurate = pl.eigenpair(moons, 1.2, solver=pl.SCF(level_tol=1e-5), starts=1).history.levels()
    resumed = pl.eigenpair(moons, 1.2, start=accurate[1.5], start_p=1.5).history.levels()
    annealed = pl.eigenpair(moons, 1.2, starts=1).history.levels()
    assert np.linalg.norm(resumed[1.3] - accurate[1.3]) < np.linalg.norm(annealed[1.3] - accurate[1.3]) / 3


def test_a_rough_start_still_tells_a_multiple_fiedler_value():
    for graph, multiple in ((nx.grid_2d_graph(34, 34), True), (nx.grid_2d_graph(34, 36), False)):
        found = pl.eigenpair(graph, 1.9, starts=1, degenerate="project")
        assert found.converged and found.projected == multiple


@given(seeds)
def test_the_blunt_equation_is_the_gradient_of_the_blunt_value(seed):
    from plapjax.problem.eigen import Eigenproblem

    rng = np.random.default_rng(seed)
    graph = random_graph(seed, smallest=4)
    x, direction = rng.normal(size=(2, graph.num_nodes))
    form = Eigenproblem(graph, np.ones(len(x)), rng.uniform(1.05, 6), 1e12).blunted(0.3, x)
    state = form.imbalance(x)
    load = state.pencil.mass * x
    direction -= x * (load @ direction) / (load @ x)
    slope = (form.value(x + 1e-6 * direction) - form.value(x - 1e-6 * direction)) / 2e-6
    norm = state.pencil.mass @ (x**2 + form.blur.nodes**2)
    assert slope == pytest.approx(-form.p * (state.residual @ direction) / norm, rel=1e-5, abs=1e-7)
    change = (form.imbalance(x + 1e-6 * direction).flow - form.imbalance(x - 1e-6 * direction).flow) / 2e-6
    flow_of = form.linearized(x, state.pencil, None)[1]
    assert_close(flow_of(graph.differences(direction)), change, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("damping", [1e-12, 0.01, 1.0])
def test_lanczos_inverts_each_curvature_with_marquardts_damping(damping):
    rng = np.random.default_rng(0)
    curvatures = np.linspace(-1, 2, 12) + 0.01
    basis = np.linalg.qr(rng.normal(size=(12, 12)))[0]
    load = rng.normal(size=12)
    scale = np.linalg.norm(load) / damping
    found = damped_lanczos(lambda x: basis @ (curvatures * (x @ basis)), lambda x: x, load, Effort(1e-12, 100), scale)
    filtered = curvatures / (curvatures**2 + min(damping, MOST_DAMPING) ** 2)
    assert_close(found.vector, basis @ (filtered * (load @ basis)), atol=1e-9)
