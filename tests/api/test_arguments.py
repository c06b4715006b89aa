"""Each option does what it says. `test_right_values.py` has those whose result another library can compute."""

import io
from contextlib import redirect_stderr
from functools import partial

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import optax
import pandas as pd
import pytest
from helpers import HOST, assert_close

import plapjax as pl

GRAPH = pl.Graph.from_networkx(nx.karate_club_graph())
CUBIC = pl.Graph.from_networkx(nx.random_regular_graph(3, 60, seed=0))
POINTS = np.random.default_rng(0).uniform(size=(40, 3))
X = np.sin(np.arange(34.0)) + 0.1
STEP_RULES = pytest.mark.parametrize("kind", [pl.SCF, pl.InversePower])


def solved(kind=pl.SCF, p=1.7, **options):
    return pl.eigenpair(GRAPH, p, solver=kind(**{"backend": pl.Sparse()} | options), starts=1)


def last_errors(solution):
    """Of each level of p."""
    return solution.history.to_frame().groupby("p", sort=False)["error"].last().to_numpy()


@STEP_RULES
def test_the_tolerances_end_their_levels(kind):
    loose = solved(kind, tol=1e-3, level_tol=1e-2, gap_tol=1.0)
    tight = solved(kind, tol=1e-7, level_tol=1e-5)
    assert loose.converged and tight.converged and loose.steps < tight.steps
    assert (last_errors(loose) <= [1e-2, 1e-2, 1e-2, 1e-3]).all() and last_errors(loose)[-1] > 1e-7
    assert (last_errors(tight) <= [1e-5, 1e-5, 1e-5, 1e-7]).all()
    assert (last_errors(solved(kind, tol=1e-7, level_tol=1e-1, continuation="paper")) <= 1e-7).all()


@STEP_RULES
def test_a_blunt_a_solves_its_own_equation_and_only_gap_tol_lets_it_pass(kind):
    strict = solved(kind, a=1e3, tol=1e-7, gap_tol=1e-8)
    lenient = solved(kind, a=1e3, tol=1e-7, gap_tol=1e-5)
    assert (strict.status_name, lenient.status_name) == ("UNCERTIFIED", "CONVERGED") and 1e-8 < lenient.gap < 1e-5

    def residual(a):
        x = np.asarray(lenient.eigenvector)
        pencil = pl.problem.form1(GRAPH, 1.7, a=a).pencil(x)
        force = pencil.apply(x)
        return abs(force - (x @ force) / (pencil.mass @ x**2) * pencil.mass * x).max()

    assert residual(1e3) < 1e-5 < residual(1e10)


@STEP_RULES
def test_dp_and_max_steps_set_the_levels_and_their_steps(kind):
    found = solved(kind, dp=0.15, max_steps=1, continuation="paper")
    assert list(found.history.levels()) == pytest.approx([2, 1.85, 1.7])
    assert found.status_name == "MAX_STEPS" and found.history.to_frame().groupby("p").size().max() == 2  # the start too


def test_directions_and_inner_steps_set_the_work_of_a_step():
    inverse = solved(directions=("inverse",))
    assert inverse.converged and inverse.work.eigensolves == 1
    along_modes = solved(directions=("eigenvector",))
    assert along_modes.converged and along_modes.work.eigensolves == along_modes.steps + 1
    short = pl.eigenpair(GRAPH, 1.7, solver=pl.InversePower(inner_steps=1, max_steps=3, backend=pl.Sparse()), start=X)
    assert short.work.linear_solves == 4 + 3 * 2  # a test of each iterate, and two solves in each inner step


@pytest.mark.parametrize("rough", [{"rtol": 0.5}, {"max_iterations": 1}])
def test_less_effort_makes_each_linear_solve_cheaper_and_leaves_the_answer(rough):
    solvers = (pl.SCF(directions=("inverse",), backend=pl.Sparse(**options)) for options in ({}, rough))
    exact, cheap = (pl.eigenpair(GRAPH, 1.7, solver=solver, start=solved(p=2).eigenvector) for solver in solvers)
    assert cheap.converged and cheap.eigenvalue == pytest.approx(float(exact.eigenvalue))
    assert cheap.work.products / cheap.work.linear_solves < exact.work.products / exact.work.linear_solves - 1


def test_the_weight_of_a_mixing_is_its_share_of_the_step():
    image = np.array([2.0, 4.0])
    for rule in (pl.Damping(0.25), pl.Anderson(weight=0.25)):
        assert_close(rule.mix(np.zeros(2), image, rule.init(image))[0], [0.5, 1])


@pytest.mark.parametrize(("depth", "is_solved"), [(1, False), (3, True)])
def test_anderson_solves_a_linear_map_that_its_depth_spans(depth, is_solved):
    rule = pl.Anderson(depth)
    rates = np.array([0.2, 0.4, 0.6])
    x = np.zeros(3)
    memory = rule.init(x)
    for _ in range(4):
        x, memory = rule.mix(x, rates * x + 1, memory)
    assert np.allclose(x, 1 / (1 - rates), rtol=1e-5) == is_solved


def test_a_line_search_takes_its_length_times_a_power_of_two():
    lengths = []

    class Searched(pl.Solver):
        runs_on_host = True

        def step(self, form, point, state):
            x = pl.line_search(form, point, point.correction, length=0.7)
            basis = np.stack([point.x, point.correction, np.ones(34)], axis=1)
            own, along, _ = np.linalg.lstsq(basis, x)[0]
            lengths.append(along / own)
            return x, state

    solved(Searched, dp=1.0, max_steps=2)
    powers = np.log2(np.array(lengths) / 0.7)
    assert len(powers) == 2 and powers == pytest.approx(powers.round(), abs=1e-6)


def test_a_gradient_solver_takes_check_every_steps_at_its_rate():
    solver = pl.Gradient(optax.sgd, 1e-6, check_every=7, max_steps=7, dp=1.0)
    found = pl.eigenpair(GRAPH, 1.7, solver=solver, start=X)
    last = float(found.eigenvalue)
    x = pl.problem.form1(GRAPH, 1.7).centre(X)
    slope = 1.7 * (pl.problem.p_laplacian(GRAPH, 1.7, x) - last * pl.problem.phi(x, 1.7)) / (abs(x) ** 1.7).sum()
    # The objective is scaled to 1, so each step lowers it by the rate times its squared gradient.
    lowered = 1 - last / pl.problem.centred_quotient(GRAPH, 1.7, X)
    assert found.steps == 7 and lowered == pytest.approx(7e-6 * (slope @ slope) / last**2, rel=1e-2)


def test_a_search_finds_a_lower_pair_than_one_start():
    for solve in (
        lambda starts: pl.eigenpairs(CUBIC, 1, 1.5, solver=HOST, starts=starts).eigenvalues[0],
        lambda starts: pl.paper_cut(CUBIC, 1.5, backend=pl.Sparse(), starts=starts).solution.eigenvalue,
    ):
        assert solve("auto") < (1 - 1e-4) * solve(1)


def test_a_certificate_takes_its_tolerance_and_is_valid_for_any_a_and_effort():
    usual = pl.certify(GRAPH, 1.5, X)
    assert not usual.critical and pl.certify(GRAPH, 1.5, X, tol=2 * usual.gap).critical
    x = pl.eigenpair(GRAPH, 1.5, solver=HOST).eigenvector
    assert pl.certify(GRAPH, 1.5, x).gap < 1e-9 < 1e-4 < pl.certify(GRAPH, 1.5, x, a=2.0).gap
    with pytest.raises(pl.InputError, match="34 nodes"):
        pl.certify(GRAPH, 1.5, x, backend=pl.Dense(max_nodes=9))


def test_paper_cut_solves_at_its_p_for_its_cut():
    parts = pl.paper_cut(GRAPH, 1.9, cut="ncc", backend=pl.Sparse())
    expected = pl.eigenpair(GRAPH, 1.9, normalized=True, solver=HOST)
    assert parts.solution.eigenvalue == pytest.approx(float(expected.eigenvalue))
    assert parts.score == pytest.approx(pl.sweep(GRAPH, expected.eigenvector, "ncc").score)


def test_the_options_of_cluster():
    plain = pl.cluster(CUBIC, cut="ncut", p=2, starts=1, refine=False, certify=False)
    fiedler = pl.eigenpair(CUBIC, 2, normalized=True, solver=HOST).eigenvector
    assert list(plain.stages) == ["linear"] and plain.solution is None
    assert plain.score == pytest.approx(pl.sweep(CUBIC, fiedler, "ncut").score)
    full = pl.cluster(CUBIC, cut="ncut", starts=3, certify=True)
    assert {"continuation", "starts"} < full.stages.keys() and full.score < plain.score and full.solution.converged
    lollipop = nx.lollipop_graph(9, 1)
    assert [min(pl.cluster(lollipop, min_size=least, certify=False).sizes) for least in (1, 5)] == [1, 5]


@pytest.mark.parametrize(
    "labels",
    [
        lambda seed: pl.cluster(CUBIC, 5, cut="balanced", starts=3, seed=seed).labels,
        lambda seed: pl.find_groups(CUBIC, 12, seed=seed).labels,
        lambda seed: pl.PSpectralClustering(8, starts=3, random_state=seed).fit_predict(POINTS),
        lambda seed: pl.SpectralClustering(12, affinity="precomputed", random_state=seed).fit_predict(
            CUBIC.adjacency()
        ),
        lambda seed: pl.block_model(seed=seed)[0].tails[:200],
        lambda seed: pl.two_moons(seed=seed)[0],
    ],
    ids=["cluster", "find_groups", "PSpectralClustering", "SpectralClustering", "block_model", "two_moons"],
)
def test_a_seed_repeats_its_own_result_and_no_other(labels):
    first = labels(0)
    assert np.array_equal(first, labels(0)) and not all(np.array_equal(first, labels(seed)) for seed in (1, 2, 3))


@pytest.mark.parametrize(
    ("options", "graph"),
    [
        ({"n_neighbors": 5, "kernel": "paper"}, pl.knn_graph(POINTS, 5, kernel="paper")),
        ({"affinity": "rbf", "gamma": 4.0}, pl.gaussian_graph(POINTS, 0.5)),
    ],
    ids=["neighbours", "rbf"],
)
def test_an_estimator_is_its_function_on_the_graph_that_it_names(options, graph):
    chosen = {"cut": "ncut", "p": 1.5, "starts": 2, "refine": False, "min_size": 6}
    clusterer = pl.PSpectralClustering(3, **chosen, **options).fit(POINTS)
    assert clusterer.partition_.stages == pytest.approx(pl.cluster(graph, 3, **chosen).stages)
    embedder = pl.PSpectralEmbedding(1, p=1.9, normalized=False, solver=HOST, **options).fit(POINTS)
    expected = pl.eigenpair(graph, 1.9, solver=HOST).eigenvector
    assert abs(np.corrcoef(embedder.embedding_[:, 0], expected)[0, 1]) == pytest.approx(1)


def test_an_estimator_takes_a_kernel_with_parameters_or_neighbours():
    own = pl.SpectralClustering(1, affinity=lambda a, b, c=1: c + a @ b, kernel_params={"c": 2}).fit(POINTS)
    assert_close(own.affinity_matrix_, 2 + POINTS @ POINTS.T)
    near = pl.SpectralClustering(1, affinity="nearest_neighbors", n_neighbors=4).fit(POINTS).affinity_matrix_
    assert (near > 0).sum(axis=1).min() == 4


def test_the_models_have_their_sizes_and_rates():
    graph, blocks = pl.block_model((60, 40), 0.5, 0.1)
    inside = blocks[graph.tails] == blocks[graph.heads]
    assert (inside.sum() / (30 * 59 + 20 * 39), (~inside).sum() / 2400) == pytest.approx((0.5, 0.1), abs=0.03)
    points = pl.two_moons(900, 5, 0.1)[0]
    assert points.shape == (900, 5) and points[:, 2:].var() == pytest.approx(0.1, rel=0.1)


def test_normalized_divides_by_the_degrees():
    degrees = GRAPH.degrees
    problem = pl.problem
    force = problem.p_laplacian(GRAPH, 1.5, X)
    assert_close(problem.p_laplacian(GRAPH, 1.5, X, normalized=True), force / degrees)
    assert problem.rayleigh_quotient(GRAPH, 1.5, X, normalized=True) == pytest.approx(
        X @ force / (degrees @ abs(X) ** 1.5)
    )
    for mass in (problem.form1(GRAPH, 1.5, normalized=True).mass(X), problem.form2(GRAPH, 1.5, X, normalized=True)[1]):
        assert_close(mass, degrees * abs(X) ** -0.5)
    found = pl.eigenpair(GRAPH, 1.7, normalized=True, solver=HOST)
    value, x = float(found.eigenvalue), np.asarray(found.eigenvector)
    assert problem.centred_quotient(GRAPH, 1.7, x + 1, normalized=True) == pytest.approx(value)
    assert problem.signed_eigenvector_residual(GRAPH, 1.7, x, value, normalized=True) < 1e-5
    assert pl.local_rate(GRAPH, 1.7, x, normalized=True).rate == pytest.approx(0.3, abs=1e-2)
    assert pl.cheeger_bounds(GRAPH, 1.5, 0.5, normalized=True)[0] == pytest.approx(2**0.5 / 3**1.5)


@pytest.mark.slow
def test_the_rates_of_a_regular_graph_scale_with_its_degree():
    prism = nx.circular_ladder_graph(3)
    plain, normalized = (pl.convergence_rates(prism, [1.8], normalized=flag).iloc[0] for flag in (False, True))
    assert plain["delta"] == pytest.approx(3 * normalized["delta"], rel=1e-4)


def test_the_best_learning_rate_follows_the_scale_of_the_problem():
    def best(rates, **options):
        return pl.tune_learning_rate(GRAPH, 1.9, optax.sgd, rates, **options).learning_rate

    assert best([0.015, 0.15]) == 0.015
    assert best([0.015, 0.15], normalized=True) == best([0.015, 0.15], measure=10 * GRAPH.degrees) == 0.15


def test_solve_nepv_takes_its_index_mass_and_limits():
    solve = partial(pl.solve_nepv, lambda v: np.diag(np.arange(4.0)) + 0.1 * v * v[:, None], np.ones(4))
    assert solve(index=1, mass=lambda v: 2 + 0 * v).eigenvalue == pytest.approx(0.55)
    assert solve(max_steps=2).steps == 2
    errors = solve(tol=1e-2).history["step_error"].to_numpy()
    assert errors[-1] <= 1e-2 < errors[-2]


@pytest.mark.parametrize(
    ("build", "edges"),
    [(pl.Graph.from_edges, [(0, 1)]), (pl.Graph.from_edge_index, [[0], [1]])],
    ids=["edges", "edge_index"],
)
def test_a_graph_has_the_weights_nodes_and_names_that_it_is_given(build, edges):
    graph = build(edges, [2], num_nodes=3, names="abc")
    assert graph.degrees.tolist() == [2, 2, 0] and list(graph.names) == list("abc")
    assert list(pl.Graph.from_adjacency(graph.adjacency(), names="xyz").names) == list("xyz")


@pytest.mark.usefixtures("nothing_to_compile")
def test_a_plot_draws_what_it_is_asked_for_on_the_axes_that_it_is_given():
    def lines(plot, *given, **options):
        ax = plt.subplots()[1]
        assert plot(*given, ax=ax, **options) is ax
        plt.close("all")
        return {line.get_label(): line.get_xydata() for line in ax.lines}

    plots = pl.plots
    solution = solved()
    curves = lines(plots.plot_convergence, solution, curves=("gap",))
    assert [name for name in curves if not name.startswith("_")] == ["duality gap"]
    gaps = curves["duality gap"]
    assert gaps[-1, 1] == pytest.approx(max(float(solution.gap), 1e-16), abs=1e-12)
    assert_close(np.sort(lines(plots.plot_eigenvector, X, label="x")["x"][:, 1]), np.sort(X))
    profile = lines(plots.plot_sweep, GRAPH, X, cut="ncut", label="x")["x"]
    assert profile[:, 1].min() == pytest.approx(pl.sweep(GRAPH, X, "ncut").score)
    branches = lines(plots.plot_branches, nx.path_graph(6), count=2, ps=[2], normalized=True)
    drawn = np.unique(np.concatenate([*branches.values()])[:, 1].round(6))
    assert_close(drawn, 1 - np.cos(np.pi * np.array([1, 2]) / 5), atol=1e-5)
    comparison = pl.compare(GRAPH, 1.7, {"SCF": HOST})
    seconds = lines(plots.plot_comparison, comparison, against="seconds")["SCF"][:, 0]
    assert_close(seconds, comparison.curves["seconds"])
    table = {"problem": 0, "solver": ["a", "b"], "status": "converged", "eigenvalue": 1.0, "steps": [3, 1]}
    for against, quickest in (("steps", "b"), ("seconds", "a")):
        curves = lines(plots.plot_profile, pd.DataFrame(table | {"seconds": [1, 2]}), against=against)
        assert min(curves, key=lambda name: curves[name][curves[name][:, 1].argmax(), 0]) == quickest
    rates = dict.fromkeys(("p", "autodiff", "observed", "two_minus_p", "delta"), np.ones(2))
    lines(plots.plot_rates, rates)
    lines(plots.plot_candidates, pl.find_groups(GRAPH))
    lines(plots.plot_hierarchy, pl.cluster(GRAPH, 1))
    lines(plots.plot_clusters, POINTS, POINTS[:, 0] > 0.5)


@pytest.mark.parametrize("build", [pl.epsilon_graph, pl.gaussian_graph])
def test_max_edges_refuses_a_larger_graph(build):
    with pytest.raises(pl.InputError, match="over the limit of 5"):
        build(POINTS, 0.5, max_edges=5)


@pytest.mark.parametrize("asked", [False, True])
def test_progress_can_be_asked_for(monkeypatch, asked):
    monkeypatch.setattr("plapjax._progress.DELAY_SECONDS", 0)
    monkeypatch.setattr("plapjax._progress._someone_is_watching", lambda: False)
    for call in (
        partial(pl.cluster, CUBIC, starts=1, certify=False, progress=asked),
        partial(pl.find_groups, CUBIC, progress=asked),
        partial(pl.cheeger_constant, CUBIC, rounds=2, progress=asked),
        partial(pl.local_minima, nx.path_graph(4), 1.9, starts=1, solver=HOST, progress=asked),
        partial(pl.SpectralClustering(2, verbose=asked).fit, POINTS),
    ):
        with redirect_stderr(io.StringIO()) as shown:
            call()
        assert ("%|" in shown.getvalue()) == asked


@pytest.mark.parametrize(("k", "cut"), [(2, "rcc"), (3, "ncut"), (2, "balanced")])
def test_cluster_runs_its_levels_with_the_solver_down_to_p(k, cut):
    levels = set()

    class Watched(pl.SCF):
        def step(self, form, point, state):
            levels.add(float(form.p))
            return super().step(form, point, state)

    pl.cluster(CUBIC, k, cut=cut, p=1.25, starts=1, certify=False, solver=Watched(max_steps=1, backend=pl.Sparse()))
    assert min(levels) == 1.25 and 1.3 in levels
