import networkx as nx
import numpy as np
import optax
import pytest
import scipy.linalg
from helpers import HOST, assert_close, assert_solves_the_equation, python, quotient, random_graph, seeds
from hypothesis import given

import plapjax as pl

BACKENDS = pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()], ids=["dense", "sparse"])
KARATE = {2: 0.46852523, 1.8: 0.52902267, 1.5: 0.61240048, 1.2: 0.64440231, 1.1: 0.63376622, 1.01: 0.6250001}


def assert_solved(graph, p, solution):
    """An eigenvector has its eigenvalue as its quotient, and is centred as far as the certificate's gap allows."""
    x = np.asarray(solution.eigenvector)
    assert solution.converged and quotient(graph, p, x) == pytest.approx(float(solution.eigenvalue))
    shifted = [quotient(graph, p, x + shift) for shift in (-1e-3, 1e-3)]
    assert max(shifted) <= solution.eigenvalue * (1 + 1e-6)


@BACKENDS
@pytest.mark.parametrize("p", KARATE)
def test_karate_reference_values(karate, p, backend):
    solution = pl.eigenpair(karate, p, solver=pl.SCF(backend=backend), starts=1)
    assert solution.converged and solution.status == pl.Status.CONVERGED
    assert solution.eigenvalue == pytest.approx(KARATE[p], abs=1e-6)
    x = np.asarray(solution.eigenvector)
    assert np.linalg.norm(x) == pytest.approx(1) and x[np.argmax(abs(x) >= 0.999 * abs(x).max())] > 0


@pytest.mark.parametrize("normalized", [False, True])
@given(seeds)
def test_p_2_matches_scipy(normalized, seed):
    graph = random_graph(seed, 30)
    degrees = np.diag(graph.degrees)
    values = scipy.linalg.eigvalsh(degrees - graph.adjacency().toarray(), degrees if normalized else None)
    found = pl.eigenpair(graph, 2, solver=HOST, normalized=normalized)
    assert found.eigenvalue == pytest.approx(values[1], rel=1e-10)
    assert_solves_the_equation(graph, 2, found, graph.degrees if normalized else 1.0)


def test_back_ends_agree(generic):
    for p in (1.5, 1.2, 1.05):
        dense, sparse = pl.eigenpair(generic, p), pl.eigenpair(generic, p, solver=HOST)
        assert dense.eigenvalue == pytest.approx(float(sparse.eigenvalue), rel=1e-9)
        assert_close(dense.eigenvector, sparse.eigenvector, atol=1e-7)


def complete_graph_value(size, p):
    """The least F_p over two-valued vectors, which is the second eigenvalue of a complete graph."""
    q = 1 / (p - 1)
    return min((k**q + (size - k) ** q) ** (p - 1) for k in range(1, size))


DEGENERATE = {
    "two nodes": (nx.Graph([(0, 1, {"weight": 3.0})]), lambda p: 3 * 2 ** (p - 1)),
    "triangle": (nx.complete_graph(3), lambda p: complete_graph_value(3, p)),
    "complete": (nx.complete_graph(8), lambda p: complete_graph_value(8, p)),
    "star": (nx.star_graph(9), lambda p: 1),
    "odd path": (nx.path_graph(5), None),
    "cycle": (nx.cycle_graph(12), None),
    "grid": (nx.grid_2d_graph(5, 5), None),
}


@pytest.mark.slow
@BACKENDS
@pytest.mark.parametrize("name", DEGENERATE)
def test_repeated_eigenvalues_ties_and_zeros(name, backend):
    network, closed_form = DEGENERATE[name]
    graph = pl.Graph.from_networkx(network)
    for p in (2, 1.5, 1.2, 1.01):
        solution = pl.eigenpair(graph, p, solver=pl.SCF(backend=backend))
        assert solution.gap <= 1e-6
        assert_solved(graph, p, solution)
        if closed_form:
            assert solution.eigenvalue == pytest.approx(closed_form(p), rel=1e-6)


@BACKENDS
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaled_weights(karate, scale, backend):
    solution = pl.eigenpair(karate.with_weights(scale * karate.weights), 1.2, solver=pl.SCF(backend=backend))
    assert solution.converged and solution.eigenvalue / scale == pytest.approx(KARATE[1.2], abs=1e-7)


@pytest.mark.slow
@given(seeds)
def test_relabelling_and_scaling(seed):
    graph = random_graph(seed | 1, smallest=4)
    order = np.random.default_rng(seed).permutation(graph.num_nodes)
    moved = pl.Graph.from_adjacency(7 * graph.adjacency()[order][:, order])
    one, other = (pl.eigenpair(each, 1.6, solver=HOST) for each in (graph, moved))
    assert other.eigenvalue == pytest.approx(7 * float(one.eigenvalue), rel=1e-9)
    assert abs(other.eigenvector @ one.eigenvector[order]) == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_plateaus_at_zero_do_not_stall(seed):
    graph = pl.Graph.from_networkx(nx.les_miserables_graph())
    weights = graph.weights * np.random.default_rng(seed).uniform(0.5, 1.5, graph.num_edges)
    graph = graph.with_weights(weights)
    assert_solved(graph, 1.2, pl.eigenpair(graph, 1.2, solver=HOST))


def test_a_start_of_exact_ties_converges(karate):
    start = 1.0 * (pl.eigenpair(karate, 2).eigenvector > 0)
    solution = pl.eigenpair(karate, 1.02, solver=HOST, start=start)
    assert solution.converged and list(solution.history.levels()) == [1.02]


def test_history(karate):
    solution = pl.eigenpair(karate, 1.25)
    frame, levels = solution.history.to_frame(), solution.history.levels()
    assert list(levels) == [2, 1.9, 1.8, 1.7, 1.6, 1.5, 1.4, 1.3, 1.25]
    assert frame["step"].iloc[-1] == solution.steps
    assert frame["eigenvalue"].iloc[-1] == pytest.approx(float(solution.eigenvalue))
    solved = pl.eigenpair(karate, 1.25, solver=pl.SCF(level_tol=1e-5, backend=pl.Sparse())).history.levels()
    assert_close(solved[1.5], pl.eigenpair(karate, 1.5).eigenvector, atol=1e-4)
    assert_close(levels[1.5], solved[1.5], atol=0.02)  # the default's levels are rough
    linear = np.linalg.eigvalsh(nx.laplacian_matrix(nx.karate_club_graph(), weight=None).toarray())
    assert frame["delta"].iloc[0] == pytest.approx(min(linear[1], linear[2] - linear[1]))
    x = levels[2.0]
    action, image = pl.problem.p_laplacian(karate, 1.25, x), pl.problem.phi(x, 1.25)
    residual = np.linalg.norm(action - pl.problem.rayleigh_quotient(karate, 1.25, x) * image) / np.linalg.norm(action)
    assert frame["residual"].iloc[0] == pytest.approx(residual, rel=1e-3)
    assert frame["regularized_residual"].iloc[-1] < 1e-6 < frame["regularized_residual"].iloc[0]
    assert repr(solution).startswith("Solution(eigenvalue=0.6") and len(repr(solution)) < 100


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"max_steps": 1, "dp": 1.0}, "MAX_STEPS"),
        ({"tol": 1e-30}, "STALLED"),
        ({"a": 1e2}, "UNCERTIFIED"),
        ({"a": 1e4}, "UNCERTIFIED"),
    ],
)
def test_failures_are_reported(karate, options, status):
    solution = pl.eigenpair(karate, 1.2, solver=pl.SCF(backend=pl.Sparse(), **options), starts=1)
    assert not solution.converged and solution.status == pl.Status[status]
    assert np.isfinite(solution.eigenvector).all() and solution.message == pl.Status[status].advice


@pytest.mark.parametrize("p", [1, 0.5, 10.1, np.nan, "1.5", [1.5, 1.2]])
def test_bad_p(karate, p):
    with pytest.raises(pl.InputError, match="p must"):
        pl.eigenpair(karate, p)


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (nx.empty_graph(3), {}, "no edges"),
        (nx.Graph([(0, 1), (2, 3)]), {}, "disconnected"),
        (pl.Graph.from_edges([(0, 1), (1, 2)]).with_weights([1, 0]), {}, "disconnected"),
        (nx.path_graph(6000), {"solver": pl.SCF(backend=pl.Dense())}, "too large for the dense"),
        (np.eye(3), {}, "from_adjacency"),
        (nx.path_graph(3), {"start": np.ones(3)}, "constant"),
        (nx.path_graph(3), {"start": np.ones(4)}, "shape"),
        (nx.path_graph(3), {"solver": "scf"}, "must be a Solver"),
    ],
)
def test_bad_input(graph, options, message):
    with pytest.raises(pl.InputError, match=message):
        pl.eigenpair(graph, 1.5, **options)


@pytest.mark.parametrize("options", [{"tol": -1}, {"a": 0}, {"max_steps": 0}, {"directions": ("newtn",)}])
def test_bad_solver_options(options):
    with pytest.raises(pl.InputError):
        pl.SCF(**options)


@pytest.mark.parametrize("kind", [pl.Dense, pl.Sparse])
@pytest.mark.parametrize("options", [{"max_iterations": 0}, {"rtol": -1}, {"rtol": np.nan}, {"lockstep": "yes"}])
def test_bad_back_end_options(kind, options):
    with pytest.raises(pl.InputError, match=next(iter(options))):
        kind(**options)


def test_numpy_scalars_are_ordinary_options(karate):
    backend = pl.Sparse(rtol=np.float32(1e-9), max_iterations=np.int64(200))
    solver = pl.SCF(max_steps=np.int32(50), dp=np.float64(0.2), a=np.int64(10**9), safeguard=np.True_, backend=backend)
    assert pl.eigenpair(karate, np.float32(1.5), solver=solver, starts=np.int8(2), normalized=np.True_).converged
    assert pl.Gradient(optax.adam, np.float32(0.1), check_every=np.int64(3)).stride == 3
    assert pl.InversePower(inner_steps=np.int64(3), backend=pl.Dense(np.int64(9))).inner_steps == 3


@pytest.mark.parametrize("solve", [pl.eigenpair, lambda *given, **options: pl.eigenpairs(given[0], 2, 1.5, **options)])
def test_throw_and_progress(karate, solve, monkeypatch, capsys):
    monkeypatch.setattr("plapjax._progress.DELAY_SECONDS", 0)
    assert solve(karate, 1.5, solver=HOST, throw=True, progress=True).converged.all()
    assert "eigenpair" in capsys.readouterr().err
    monkeypatch.setattr("plapjax._progress._someone_is_watching", lambda: True)
    with pytest.raises(RuntimeError, match="UNCERTIFIED"):
        solve(karate, 1.5, solver=pl.SCF(a=10, backend=pl.Sparse()), throw=True, progress=False)
    assert not capsys.readouterr().err


@pytest.mark.slow
def test_no_global_setting_changes():
    script = """
import jax, networkx as nx, plapjax as pl
[getattr(pl, name) for name in pl.__all__]
assert pl.cluster(nx.path_graph(6)).solution.eigenvector.dtype == "float64"
assert pl.eigenpair(nx.path_graph(2), 1.3, solver=pl.SCF(backend=pl.Sparse())).eigenvalue.dtype == "float32"
assert not jax.config.jax_enable_x64
"""
    finished = python("-c", script)
    assert finished.returncode == 0, finished.stderr


@BACKENDS
@pytest.mark.parametrize("p", [1.5, 1.1])
def test_stars_with_an_extra_edge_are_certified(backend, p):
    for size in (8, 11, 14):
        graph = pl.Graph.from_edges([(1, leaf) for leaf in range(size) if leaf != 1] + [(4, 5)])
        solution = pl.eigenpair(graph, p, solver=pl.SCF(backend=backend))
        assert solution.converged and solution.eigenvalue == pytest.approx(1)


@pytest.mark.parametrize("routine", ["numpy.linalg.eigh", "approx_chol.factorize"])
def test_a_breakdown_is_a_status(karate, monkeypatch, routine):
    def fail(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(routine, fail)
    assert pl.eigenpair(karate, 1.5, solver=HOST).status == pl.Status.NONFINITE


def test_every_connected_graph_of_up_to_six_nodes_is_certified():
    networks = [each for each in nx.graph_atlas_g()[2:209] if nx.is_connected(each)]
    assert len(networks) == 142
    for graph in map(pl.Graph.from_networkx, networks):
        for p in (1.5, 1.1):
            assert_solved(graph, p, pl.eigenpair(graph, p))


@pytest.mark.slow
@BACKENDS
def test_more_starts_find_the_lower_branch_of_karate(karate, backend):
    one, eight = (pl.eigenpair(karate, 1.01, solver=pl.SCF(backend=backend), starts=count) for count in (1, 8))
    assert pl.sweep(karate, one.eigenvector).score == pytest.approx(10 / 16)
    assert eight.converged and pl.sweep(karate, eight.eigenvector).score == pytest.approx(10 / 17)
    assert eight.eigenvalue == pytest.approx(2**0.01 * 10 / 17, rel=1e-7)


def test_a_long_dense_solve_shows_progress_and_hears_ctrl_c(karate, monkeypatch):
    heard = []

    def interrupt(progress, amount):
        heard.append(amount)
        if sum(heard) >= 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("plapjax._progress.Progress.advance", interrupt)
    for module in ("routes", "runner"):
        monkeypatch.setattr(f"plapjax.solve.{module}.first_stretch", lambda *given: 1.0)
    with pytest.raises(KeyboardInterrupt):
        pl.eigenpair(karate, 1.01, solver=pl.SCF(backend=pl.Dense()))
    assert 2 <= sum(heard) < 13
