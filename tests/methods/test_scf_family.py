"""Mixing, level shifts, the choice of continuation, and what a solver's author is given."""

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from helpers import HOST, assert_close, assert_solves_the_equation, random_graph, seeds
from hypothesis import given

import plapjax as pl

VARIANTS = [{"mixing": pl.Anderson()}, {"mixing": pl.Damping(0.6)}, {"level_shift": 0.3}]


def plain(graph, p, backend=HOST.backend, **options):
    return pl.eigenpair(graph, p, solver=pl.SCF(safeguard=False, tol=1e-8, backend=backend, **options))


@pytest.mark.parametrize("options", VARIANTS)
@pytest.mark.parametrize("safeguard", [False, True])
def test_every_variant_reaches_the_same_pair(karate, options, safeguard):
    found = pl.eigenpair(karate, 1.5, solver=pl.SCF(safeguard=safeguard, backend=pl.Sparse(), **options))
    assert found.eigenvalue == pytest.approx(0.61240048, abs=1e-8)
    assert_solves_the_equation(karate, 1.5, found)


def test_the_variants_compile_and_take_the_steps_of_the_host(generic):
    options = {"mixing": pl.Anderson(3), "level_shift": 0.2}
    compiled = jax.jit(lambda p: plain(generic, p, pl.Dense(), **options))(1.7)
    assert abs(compiled.steps - plain(generic, 1.7, **options).steps) <= 2
    assert_solves_the_equation(generic, 1.7, compiled)


@pytest.mark.parametrize("name", ["dolphins.gml", "football.gml", "lesmis.graph"])
def test_anderson_saves_eigensolves(data, name):
    graph = pl.read_graph(data / "graphs" / name)
    mixed, unmixed = plain(graph, 1.5, mixing=pl.Anderson()), plain(graph, 1.5)
    assert mixed.converged and mixed.steps <= 0.55 * unmixed.steps
    assert_close(mixed.eigenvector, unmixed.eigenvector, atol=1e-6)


@given(seeds)
def test_anderson_solves_a_linear_map_in_as_many_steps_as_it_has_dimensions(seed):
    rng = np.random.default_rng(seed)
    rates, offset, mixing = np.array([0.2, 0.5, 0.8]), rng.uniform(1, 2, 3), pl.Anderson()
    x, memory = np.zeros(3), mixing.init(np.zeros(3))
    for _ in range(5):
        x, memory = mixing.mix(x, rates * x + offset, memory)
    assert_close(x, offset / (1 - rates), rtol=1e-6)


def test_the_continuation_is_apart_from_the_step(generic):
    class Copy(pl.Solver):
        runs_on_host = True

        def step(self, form, point, state):
            return point.eigenvectors()[0], state

    options = {"tol": 1e-8, "backend": pl.Sparse()}
    solvers = {"copy": Copy(**options), "paper's": pl.SCF(safeguard=False, **options)}
    table = pl.compare(generic, 1.6, solvers).table
    assert table["continuation"].tolist() == ["predicted", "paper"] and table["level_tol"].tolist() == [1e-5, 1e-8]
    assert table.loc["copy", "steps"] < table.loc["paper's", "steps"]
    for continuation in ("paper", "predicted"):
        assert pl.compare(generic, 1.6, solvers, continuation=continuation).table["steps"].nunique() == 1


@pytest.mark.slow
def test_auto_takes_long_steps_where_the_vector_stays(karate):
    found = pl.eigenpair(karate, 1.1, solver=pl.SCF(dp="auto"), starts=1)
    assert list(found.history.levels()) == [2, 1.5, 1.2, 1.1] and found.eigenvalue == pytest.approx(0.63376622)


@pytest.mark.slow
@pytest.mark.parametrize("backend", [pl.Sparse(), pl.Dense()])
def test_auto_goes_back_to_short_steps_among_similar_communities(backend):
    graph = pl.largest_component(pl.block_model([8] * 12, 0.8, 0.02, seed=1000)[0])
    auto, usual = (pl.eigenpair(graph, 1.4, solver=pl.SCF(dp=dp, backend=backend)) for dp in ("auto", 0.1))
    assert list(auto.history.levels()) == list(usual.history.levels())
    assert auto.converged and auto.eigenvalue == pytest.approx(float(usual.eigenvalue), rel=1e-9)


class InNumPy(pl.Solver):
    def step(self, form, point, state):
        matrix, mass = np.asarray(point.pencil.matrix()), np.diag(point.pencil.mass)
        vectors = scipy.linalg.eigh(matrix, mass)[1][:, 1:3].T
        units = abs(vectors) / np.linalg.norm(vectors, axis=1)[:, None]
        assert_close(abs(point.eigenvectors(2)), units, atol=1e-6)
        load = point.residual - point.residual.mean()
        assert_close(matrix @ point.solve(load), load, atol=1e-8)
        return pl.line_search(form, point, point.correction) if point.error > 0 else point.x, state


def test_a_solver_in_numpy_runs_or_says_why_not(generic):
    found = pl.eigenpair(generic, 1.7, solver=InNumPy())
    assert found.converged and found.eigenvalue == pytest.approx(
        float(pl.eigenpair(generic, 1.7, solver=HOST).eigenvalue)
    )
    assert pl.cluster(generic, p=1.8, starts=1, solver=InNumPy(), certify=False).k == 2
    with pytest.raises(pl.InputError, match=r"InNumPy needs the values.*jax\.numpy"):
        jax.jit(lambda p: pl.eigenpair(generic, p, solver=InNumPy()))(1.7)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pl.SCF(mixing="anderson"), "mixing must"),
        (lambda: pl.SCF(level_shift=-1), "level_shift"),
        (lambda: pl.SCF(level_shift=1, directions=("inverse",)), "eigenvector"),
        (lambda: pl.SCF(dp="fast"), "dp must"),
        (lambda: pl.SCF(continuation="papr"), "paper"),
        (lambda: pl.Damping(0), "weight"),
        (lambda: pl.Anderson(0), "depth"),
        (lambda: pl.eigenpair(nx.path_graph(3), 1.5, starts="all"), "auto"),
    ],
)
def test_bad_options(make, cause):
    with pytest.raises(pl.InputError, match=cause):
        make()


@pytest.mark.slow
@given(seeds)
def test_screened_starts_are_never_above_one_start(seed):
    graph = random_graph(seed)
    usual, auto = (pl.eigenpair(graph, 1.2, starts=starts) for starts in (1, "auto"))
    assert auto.converged and auto.eigenvalue <= usual.eigenvalue * (1 + 1e-9)


@pytest.mark.parametrize("solver", [None, HOST])
def test_screened_starts_find_the_best_cut_near_p_1(solver):
    graph, p = pl.Graph.from_networkx(nx.random_regular_graph(3, 16, seed=5)), 1.01
    sides = (np.arange(1, 2**15)[:, None] >> np.arange(16)) & 1
    sizes, cuts = sides.sum(1), (sides[:, graph.tails] != sides[:, graph.heads]).sum(1)
    lowest = (cuts * (sizes ** (1 / (1 - p)) + (16 - sizes) ** (1 / (1 - p))) ** (p - 1)).min()
    assert pl.eigenpair(graph, p, starts="auto", solver=solver).eigenvalue == pytest.approx(lowest, rel=1e-3)


@pytest.mark.slow
def test_screened_starts_under_jit_vmap_and_grad(generic):
    def lowest(weights, p):
        return pl.eigenpair(generic.with_weights(weights), p, starts="auto").eigenvalue

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lowest), (None, 0)))(generic.weights, np.array([1.1, 3]))
    assert_close(slopes @ generic.weights, values)
    assert values[0] < 0.999 * pl.eigenpair(generic, 1.1, starts=1).eigenvalue
