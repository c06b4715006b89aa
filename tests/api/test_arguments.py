"""Every public argument and flag changes what comes out. `test_right_values.py` has the values that are known."""

import io
import json
import shutil
from contextlib import chdir, redirect_stderr
from functools import cache, partial

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import optax
import pandas as pd
import pytest
import scipy.io
import surface
from helpers import HOST
from surface import RESULTS

import plapjax as pl
from plapjax.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The affinity", "ignore:One cluster holds", "ignore:The graph has")
GRAPH = pl.Graph.from_networkx(nx.karate_club_graph())
MESH = pl.Graph.from_networkx(nx.random_regular_graph(3, 60, seed=0))
POINTS, X = np.random.default_rng(0).uniform(size=(40, 3)), np.sin(np.arange(34.0)) + 0.1
TIED = np.round(X) + 2
ROUGH = pl.SCF(max_steps=1, directions=("inverse",), a=3.0, backend=pl.Sparse())
FILES = {
    "edges.csv": "k,from,to,w\n9,a,b,2\n8,b,c,3\n7,c,d,4\n6,d,a,1\n5,x,y,1\n",
    "bare.txt": "1 2\n2 3\n3 4\n4 1\n",
    "square.txt": "0 1 1\n1 0 2\n1 2 0\n",
    "comma.txt": "a\tb\t1,234\nb\tc\t2\n",
    "odd.txt": "a:b\nb:c\n",
    "bang.txt": "1 2\n!2 3\n2 3\n",
    "accents.txt": "é b\nb c\n",
    "points.csv": "a,b,c,d\n" + "".join(f"{at}.5,{at * at % 7}.5,k{at % 2},r{11 - at}\n" for at in range(12)),
    "colons.txt": "1.5:2.5\n2.5:4.5\n",
    "thousands.txt": "1,234\t2\n2,345\t3\n",
    "named.txt": "name x\né 1.5\nb 2.5\n",
    "like_arff.txt": "@relation x\na 1.5\nb 2.5\n",
    "headed.txt": "source target\na b\nb c\nc a\nc d\n",
    "totals.csv": "a,b\n1.5,2.5\n2.5,4.5\n3.5,3.5\n0.5,1.0\n8.0,11.5\n",
    "kinds.txt": "user item\n1 1\n1 2\n2 2\n2 3\n3 1\n",
    "numbers.txt": "1.5 2.5\n2.5 4.5\n3.5 3.5\n",
}


def solved(solver):
    solution = pl.eigenpair(GRAPH, 1.7, solver=solver)
    return solution.status, solution.history.to_frame().to_numpy()


def with_solver(kind, *given, **fixed):
    return lambda **options: solved(kind(*given, **{"backend": pl.Sparse()} | fixed | options))


def mixed_by(kind, **options):
    return solved(pl.SCF(safeguard=False, mixing=kind(**options), backend=pl.Sparse()))


class Searched(pl.Solver):
    options: dict
    runs_on_host = True

    def step(self, form, point, state):
        return pl.line_search(form, point, point.correction, **self.options), state


def graph_of(build, *given, **fixed):
    def parts(**options):
        graph = build(*given, **fixed | options)
        return graph.tails, graph.weights, list(graph.names)

    return parts


def clusters(graph=MESH, **options):
    parts = pl.cluster(graph, **{"starts": 1, "refine": False, "certify": False} | options)
    return parts.labels, parts.stages, parts.solution is None


def fitted(kind, **fixed):
    def attributes(**options):
        estimator = kind(**fixed | options).fit(POINTS)
        matrix = estimator.affinity_matrix_
        found = getattr(estimator, "embedding_", None) if "p" in fixed else estimator.partition_.stages
        return found, getattr(estimator, "labels_", None), matrix.toarray() if hasattr(matrix, "nnz") else matrix

    return attributes


def drawn(plot, *given, **fixed):
    def content(**options):
        own = options.pop("ax", None) and plt.subplots()[1]
        ax = plot(*(each() if callable(each) else each for each in given), **fixed | options, ax=own)
        plt.close("all")
        return ax is own, [(line.get_label(), line.get_xydata()) for line in ax.lines]

    return content


def points_of(name):
    return lambda **options: tuple(vars(pl.read_points(name, **options)).values())[:4]


SOLUTION = cache(lambda: pl.eigenpair(GRAPH, 1.7, solver=HOST))
COMPARISON = cache(lambda: pl.compare(GRAPH, 1.7, {"SCF": HOST}))
RATES = dict.fromkeys(("p", "autodiff", "observed", "two_minus_p", "delta"), np.ones(2))
PROFILE = pd.DataFrame(
    {"problem": 0, "solver": ["a", "b"], "status": "converged", "eigenvalue": 1.0, "seconds": [1, 2], "steps": [3, 1]}
)
SHARED = {"tol": 1e-3, "level_tol": 1e-1, "max_steps": 1, "dp": 0.15, "a": 1e3, "continuation": "paper"}
POSED = {"normalized": True, "measure": X**2, "boundary": [0, 33], "potential": 0.5}
OF_CLUSTER = {"cut": "ncut", "p": 2, "starts": 3, "refine": True, "solver": ROUGH}
TEXT = [
    ("comma.txt", {"decimal": "."}),
    ("odd.txt", {"delimiter": ":"}),
    ("bare.txt", {"header": True, "max_bytes": 5}),
    ("bang.txt", {"comments": "!"}),
    ("accents.txt", {"encoding": "cp1252"}),
]
GRAPH_FILES = [
    *TEXT,
    ("square.txt", {"format": "adjacency"}),
    ("edges.csv", {"weight_column": "k", "max_nodes": 2}),
    ("edges.csv", {("source_column", "target_column"): ("k", "to")}),
    ("two.mat", {"variable": "B"}),
    ("bare.txt", {"sheet": "one", "bipartite": True}),
]
POINT_OPTIONS = {"label_column": "c", "id_column": "a", "feature_columns": ["a"], "footer": True}
# A public name, a call of it, and for each argument a value that must change the result.
CASES = [
    (
        "SCF",
        with_solver(pl.SCF),
        SHARED | {"backend": pl.Sparse(rtol=0.5), "safeguard": False, "directions": ("inverse",)},
    ),
    ("SCF", with_solver(pl.SCF, safeguard=False), {"mixing": pl.Anderson(), "level_shift": 1.0}),
    ("Anderson", partial(mixed_by, pl.Anderson), {"depth": 1, "weight": 0.5}),
    ("Damping", partial(mixed_by, pl.Damping), {"weight": 0.8}),
    ("line_search", lambda **options: solved(Searched(options, backend=pl.Sparse())), {"length": 0.7}),
    ("InversePower", with_solver(pl.InversePower, tol=1e-2), SHARED | {"backend": pl.Sparse(rtol=0.5)}),
    ("SCF", with_solver(pl.SCF, a=10.0), {"gap_tol": 1.0}),
    ("InversePower", with_solver(pl.InversePower, tol=1e-2), {"gap_tol": 1.0}),
    ("InversePower", with_solver(pl.InversePower, dp=1.0), {"inner_steps": 1}),
    (
        "Gradient",
        with_solver(pl.Gradient, optax.sgd, learning_rate=0.01, backend=None),
        {"learning_rate": 0.02, "check_every": 7},
    ),
    ("Sparse", lambda **options: solved(pl.SCF(backend=pl.Sparse(**options))), {"rtol": 0.5, "max_iterations": 1}),
    ("Dense", lambda **options: solved(pl.SCF(backend=pl.Dense(**options))), {"max_nodes": 9}),
    (
        "eigenpair",
        lambda solver=HOST, **options: pl.eigenpair(GRAPH, 1.7, solver=solver, **options).history.level_vectors,
        {"solver": ROUGH, "normalized": True, "measure": X**2, "start": X, "start_p": 1.8},
    ),
    (
        "eigenpairs",
        lambda solver=HOST, **options: pl.eigenpairs(GRAPH, 2, 1.8, solver=solver, **options).eigenvalues,
        POSED | {"solver": ROUGH},
    ),
    ("eigenpairs", lambda **options: pl.eigenpairs(MESH, 1, 1.5, solver=HOST, **options), {"starts": 1}),
    (
        "ground_state",
        lambda **options: pl.ground_state(GRAPH, 1.7, **{"boundary": [5], "solver": HOST} | options).eigenvalue,
        POSED | {"solver": ROUGH},
    ),
    (
        "solve_poisson",
        lambda **options: pl.solve_poisson(GRAPH, 1.7, **{"boundary": [5], "source": 1, "solver": HOST} | options).x,
        {"boundary": [0, 33], "values": 1.0, "source": X, "potential": 0.5, "solver": ROUGH},
    ),
    (
        "certify",
        lambda **options: vars(pl.certify(GRAPH, 1.5, X, **options)),
        {"normalized": True, "measure": X**2, "tol": 1e9, "a": 2.0, "backend": pl.Sparse(max_iterations=1)},
    ),
    (
        "certify",
        lambda **options: vars(pl.certify(GRAPH, 1.5, X * (np.arange(34) > 0), **options)),
        {"boundary": [0], "potential": 0.5},
    ),
    ("find_groups", lambda k=12, **options: pl.find_groups(MESH, k, **options).labels, {"k": 3, "seed": 1}),
    (
        "paper_cut",
        lambda p=1.8, **options: pl.paper_cut(GRAPH, p, backend=pl.Sparse(), **options).solution,
        {"p": 1.9, "cut": "ncc"},
    ),
    (
        "paper_cut",
        lambda **options: pl.paper_cut(MESH, 1.5, backend=pl.Sparse(), **options).solution,
        {"starts": "auto"},
    ),
    ("cluster", clusters, OF_CLUSTER | {"k": 3, "certify": True}),
    ("cluster", partial(clusters, nx.lollipop_graph(9, 1)), {"min_size": 3}),
    (
        "cluster",
        partial(clusters, k=5, cut="balanced", refine=True, starts=3),
        {"seed": 1, "starts": 12},
    ),
    (
        "PSpectralClustering",
        fitted(pl.PSpectralClustering, starts=1, refine=False, n_clusters=6),
        OF_CLUSTER | {"n_clusters": 3, "affinity": "rbf", "n_neighbors": 5, "kernel": "paper", "min_size": 6},
    ),
    ("PSpectralClustering", fitted(pl.PSpectralClustering, affinity="rbf", starts=1), {"gamma": 3.0}),
    ("PSpectralClustering", fitted(pl.PSpectralClustering, n_clusters=8, starts=3), {"random_state": 1}),
    (
        "SpectralClustering",
        fitted(pl.SpectralClustering, random_state=0),
        {"n_clusters": 2, "gamma": 3.0, "affinity": "cosine"},
    ),
    (
        "SpectralClustering",
        lambda random_state=0: pl.SpectralClustering(12, affinity="precomputed", random_state=random_state).fit_predict(
            MESH.adjacency()
        ),
        {"random_state": 1},
    ),
    ("SpectralClustering", fitted(pl.SpectralClustering, n_clusters=1, affinity="poly"), {"degree": 2, "coef0": 3}),
    (
        "SpectralClustering",
        fitted(pl.SpectralClustering, n_clusters=1, affinity="nearest_neighbors"),
        {"n_neighbors": 4},
    ),
    (
        "SpectralClustering",
        fitted(pl.SpectralClustering, n_clusters=1, affinity=lambda a, b, c=1: c + a @ b),
        {"kernel_params": {"c": 2}},
    ),
    (
        "PSpectralEmbedding",
        fitted(pl.PSpectralEmbedding, p=1.9, solver=HOST),
        {"n_components": 1, "p": 2, "affinity": "rbf", "n_neighbors": 6, "kernel": "paper", "normalized": False},
    ),
    (
        "PSpectralEmbedding",
        fitted(pl.PSpectralEmbedding, p=1.9, solver=HOST, affinity="rbf"),
        {"gamma": 3.0, "solver": pl.SCF(backend=pl.Sparse(), gap_tol=1e-2, a=1e3)},
    ),
    (
        "block_model",
        graph_of(lambda **options: pl.block_model(**options)[0]),
        {"sizes": (5, 5), "q_in": 0.5, "q_out": 0.1, "seed": 1},
    ),
    ("two_moons", pl.two_moons, {"size": 9, "dimensions": 3, "variance": 0.1, "seed": 1}),
    ("cheeger_bounds", partial(pl.cheeger_bounds, GRAPH, 1.5, 0.5), {"normalized": True}),
    ("cut_score", partial(pl.cut_score, GRAPH, X > 0), {"cut": "ncut"}),
    ("sweep", lambda **options: pl.sweep(GRAPH, X, **options).profile, {"cut": "ncut", "min_size": 4}),
    (
        "compare",
        lambda solvers=None, **options: (
            pl.compare(GRAPH, 1.7, solvers or {"SCF": HOST}, **options).table["eigenvalue"].tolist()
        ),
        POSED | {"solvers": {"SCF": ROUGH}},
    ),
    ("local_rate", partial(pl.local_rate, GRAPH, 1.5, X), {"normalized": True, "a": 2.0}),
    (
        "convergence_rates",
        lambda **options: pl.convergence_rates(nx.path_graph(6), [1.8], **options).to_numpy(),
        {"normalized": True},
    ),
    (
        "tune_learning_rate",
        lambda rates=(0.015, 0.15), **options: (
            pl.tune_learning_rate(GRAPH, 1.9, optax.sgd, rates, **options).learning_rate
        ),
        {"rates": [0.1], "normalized": True, "measure": 10 * GRAPH.degrees},
    ),
    (
        "solve_nepv",
        lambda **options: vars(
            pl.solve_nepv(lambda v: np.diag(np.arange(4.0)) + 0.1 * v * v[:, None], np.ones(4), **options)
        ),
        {"mass": lambda v: 2 + v**2, "index": 1, "tol": 1e-2, "max_steps": 2}
        | {"mixing": pl.Damping(), "level_shift": 1.0},
    ),
    ("knn_graph", graph_of(pl.knn_graph, POINTS), {"neighbors": 3, "kernel": "paper"}),
    ("nearest_neighbors", lambda **options: pl.nearest_neighbors(POINTS, **options).indices, {"neighbors": 3}),
    ("epsilon_graph", graph_of(pl.epsilon_graph, POINTS, 0.5), {"sigma": 1.0, "max_edges": 5}),
    ("gaussian_graph", graph_of(pl.gaussian_graph, POINTS, 0.5), {"max_edges": 5}),
    ("Graph.from_adjacency", graph_of(pl.Graph.from_adjacency, np.ones((2, 2))), {"names": "ab"}),
    ("Graph.from_edges", graph_of(pl.Graph.from_edges, [(0, 1)]), {"weights": [2], "num_nodes": 3, "names": "ab"}),
    (
        "Graph.from_edge_index",
        graph_of(pl.Graph.from_edge_index, [[0], [1]]),
        {"weights": [2], "num_nodes": 3, "names": "ab"},
    ),
    ("Graph.from_networkx", graph_of(pl.Graph.from_networkx, nx.karate_club_graph()), {"weight": None}),
    *(("read_graph", graph_of(pl.read_graph, name), options) for name, options in GRAPH_FILES),
    (
        "read_points",
        points_of("points.csv"),
        POINT_OPTIONS | {"max_bytes": 5, "sheet": "a"},
    ),
    ("read_points", points_of("numbers.txt"), {"header": True, "comments": "2"}),
    ("read_points", points_of("colons.txt"), {"delimiter": ":"}),
    ("read_points", points_of("thousands.txt"), {"decimal": ","}),
    ("read_points", points_of("named.txt"), {"encoding": "cp1252"}),
    ("read_points", points_of("like_arff.txt"), {"format": "table"}),
    *(
        (f"problem.{name}", partial(getattr(pl.problem, name), GRAPH, 1.5, X), {"normalized": True})
        for name in ("p_laplacian", "rayleigh_quotient", "centred_quotient", "form2")
    ),
    (
        "problem.form1",
        lambda **options: pl.problem.form1(GRAPH, 1.5, **options).pencil(X).mass,
        {"a": 2.0, "normalized": True},
    ),
    ("problem.sign_selector", partial(pl.problem.sign_selector, GRAPH, TIED), {"ties": "zero"}),
    (
        "problem.signed_eigenvector_residual",
        partial(pl.problem.signed_eigenvector_residual, GRAPH, 1.5, X, 1.0),
        {"normalized": True},
    ),
    (
        "plots.plot_branches",
        drawn(pl.plots.plot_branches, nx.path_graph(6), ps=[2]),
        {"ax": True, "count": 2, "ps": [1.5], "normalized": True},
    ),
    ("plots.plot_candidates", drawn(pl.plots.plot_candidates, lambda: pl.find_groups(GRAPH)), {"ax": True}),
    ("plots.plot_clusters", drawn(pl.plots.plot_clusters, POINTS, POINTS[:, 0] > 0.5), {"ax": True}),
    ("plots.plot_comparison", drawn(pl.plots.plot_comparison, COMPARISON), {"ax": True, "against": "seconds"}),
    ("plots.plot_convergence", drawn(pl.plots.plot_convergence, SOLUTION), {"ax": True, "curves": ("gap",)}),
    ("plots.plot_eigenvector", drawn(pl.plots.plot_eigenvector, X), {"ax": True, "label": "x"}),
    ("plots.plot_hierarchy", drawn(pl.plots.plot_hierarchy, lambda: pl.cluster(GRAPH, 1)), {"ax": True}),
    ("plots.plot_profile", drawn(pl.plots.plot_profile, PROFILE), {"ax": True, "against": "steps"}),
    ("plots.plot_rates", drawn(pl.plots.plot_rates, RATES), {"ax": True}),
    ("plots.plot_sweep", drawn(pl.plots.plot_sweep, GRAPH, X), {"ax": True, "cut": "ncut", "label": "x"}),
]
ELSEWHERE = {
    "eigenpair": ["starts", "throw", "progress", "degenerate"],  # test_eigenpair.py and test_degenerate.py
    "eigenpairs": ["throw", "progress", "degenerate", "start", "any_graph"],  # the last two in test_lowest_pairs.py
    "ground_state": ["throw", "progress", "degenerate", "start", "start_p"],  # test_ground_state.py
    "solve_poisson": ["throw", "progress"],  # test_ground_state.py
    "tune_learning_rate": ["boundary", "potential"],  # test_ground_state.py
    "cluster": ["progress"],  # below, with verbose
    "find_groups": ["progress"],
    "Mesh": ["weights", "regions"],  # test_meshes.py
    "read_mesh": ["merge", "max_bytes"],  # test_mesh_files.py, with the next two
    "write_mesh": ["fields", "overwrite"],
    "plots.plot_field": ["ax"],
    # test_cheeger.py
    "cheeger_constant": ["normalized", "measure", "boundary", "seed", "rounds", "exact", "time_limit", "progress"],
    "plots.plot_cheeger": ["ax", "ps", "normalized"],
    # test_spectrum.py
    "local_minima": ["solver", "normalized", "measure", "start", "starts", "progress"],
    "largest_eigenpair": [*POSED, "starts", "degenerate", "throw"],
    "nodal_domains": ["tol"],
    "Operator": ["weights", "width", "null"],  # test_operators.py
    "read_graph": ["signed"],  # test_signed.py
    "write_graph": ["groups", "overwrite"],  # test_other_programs.py
    "Sparse": ["lockstep"],  # test_programs.py
    "run": ["overrides", "workers", "scheduler"],  # test_runs.py
    # The driver and the back ends read these from the base class, so the cases of SCF and Sparse cover them.
    "Solver": [*SHARED, "gap_tol", "backend"],
    "Gradient": [*SHARED, "gap_tol", "backend"],
    "Dense": ["rtol", "max_iterations", "lockstep"],
}
WITHOUT_EFFECT = {
    "SpectralClustering": ["eigen_solver", "n_components", "n_init", "eigen_tol", "assign_labels", "n_jobs", "verbose"],
    "PSpectralEmbedding": ["random_state", "eigen_solver", "eigen_tol", "n_jobs"],
    # A tied edge has no flow, so its row of P(x) is multiplied by zero.
    "problem.form2": ["ties"],
    "problem.signed_eigenvector_residual": ["ties"],
}
COMMANDS = [
    *(
        (f"{command} {name}", options)
        for command in ("cluster --starts 1 --no-certify", "embed --count 1", "groups --k 2")
        for name, options in GRAPH_FILES
    ),
    *(
        (f"{command} points.csv --points", POINT_OPTIONS | {"feature_columns": "a", "neighbors": 3, "kernel": "paper"})
        for command in ("cluster --starts 1 --no-certify", "embed --count 1", "groups --k 3")
    ),
    ("groups numbers.txt", {"points": True}),
    ("groups edges.csv", {"largest_component": True, "export": "gexf"}),
    ("groups mesh.txt --k 12", {"k": 3, "seed": 1}),
    ("cluster bare.txt", {"paper": True, "export": "graphml"}),
    ("cluster numbers.txt", {"points": True}),
    ("embed numbers.txt", {"points": True}),
    ("cluster edges.csv", {"largest_component": True}),
    ("embed edges.csv", {"largest_component": True}),
    ("embed bare.txt", {"count": 3, "p": 3}),
    ("embed mesh.txt --count 1", {"starts": 1}),
    ("embed comma.txt --decimal .", {"normalized": True}),
    (
        "cluster mesh.txt --starts 1",
        {"k": 3, "cut": "balanced", "p": 2, "starts": 2, "no_refine": True, "no_certify": True},
    ),
    ("cluster mesh.txt --k 7 --starts 3", {"seed": 1, "min_size": 8}),
    ("cluster mesh.txt --starts 1 --min-size 2", {"certify": True}),
    *(
        (f"{command} {words}", {flag: True})
        for command in ("cluster", "embed --count 1", "groups --k 2")
        for words, flag in [
            ("headed.txt", "no_header"),
            ("totals.csv --points", "no_footer"),
            ("kinds.txt", "no_bipartite"),
        ]
    ),
]


def each_change(cases):
    for *case, changes in cases:
        for key, value in changes.items():
            change = dict(zip(key, value, strict=True)) if isinstance(key, tuple) else {key: value}
            yield pytest.param(*case, change, id=f"{case[0]}-{key}")


class Refusal(str):
    """An error is the effect only of the arguments in `GUARDS`, and then it must hold their words."""


GUARDS = {"max_nodes": "nodes", "max_bytes": "bytes", "max_edges": "edges", "sheet": "sheet"}


def check_effect(change, changed, usual):
    assert changed != usual
    if isinstance(changed, Refusal):
        assert any(GUARDS[key] in changed for key in change if key in GUARDS), changed


def outcome(call, **options):
    try:
        with np.printoptions(threshold=10**6):
            return repr(call(**options))
    except pl.InputError as error:
        return Refusal(error)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    for name, text in FILES.items():
        (folder / name).write_text(text, "utf-8")
    scipy.io.savemat(folder / "two.mat", {"A": np.ones((3, 3)), "B": 2 * np.ones((3, 3))})
    np.savetxt(folder / "mesh.txt", np.c_[MESH.tails, MESH.heads], "%d")
    return folder


usual_outcome = cache(outcome)


@pytest.mark.parametrize(("name", "call", "change"), [*each_change(CASES)])
def test_an_argument_changes_the_result(folder, name, call, change):
    with chdir(folder):
        check_effect(change, outcome(call, **change), usual_outcome(call))


@cache
def written(folder, words):
    """What a command found, without the settings that it only repeats."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    with redirect_stderr(io.StringIO()) as complaint:
        if main([*words.split(), "--out", "out"]):
            return Refusal(complaint.getvalue())
    summary = json.loads((folder / "out/summary.json").read_bytes())
    table = folder / "out" / ("embedding.csv" if words.startswith("embed") else "labels.csv")
    return (
        table.read_bytes(),
        len([*table.parent.iterdir()]),
        [summary.get(key) for key in ("edges", "stages", "certificate", "ari", "eigenvalues", "notes")],
    )


@pytest.mark.slow
@pytest.mark.parametrize(("words", "change"), [*each_change(COMMANDS)])
def test_a_flag_changes_what_is_written(folder, monkeypatch, words, change):
    for command in ("cluster", "embed", "groups"):
        monkeypatch.setattr(f"plapjax.cli.{command}.png", lambda figure: b"")  # drawing takes most of the time
    flags = [f"--{key.replace('_', '-')}" + ("" if value is True else f" {value}") for key, value in change.items()]
    with chdir(folder):
        check_effect(change, written(folder, " ".join([words, *flags])), written(folder, words))


@pytest.mark.parametrize("asked", [False, True])
def test_progress_can_be_asked_for(monkeypatch, asked):
    monkeypatch.setattr("plapjax._progress.DELAY_SECONDS", 0)
    monkeypatch.setattr("plapjax._progress._someone_is_watching", lambda: False)
    for call in (
        partial(clusters, progress=asked),
        partial(pl.find_groups, MESH, progress=asked),
        partial(pl.cheeger_constant, MESH, rounds=2, progress=asked),
        partial(pl.local_minima, nx.path_graph(4), 1.9, starts=1, solver=HOST, progress=asked),
        partial(fitted(pl.SpectralClustering), n_clusters=2, verbose=asked),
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

    pl.cluster(MESH, k, cut=cut, p=1.25, starts=1, certify=False, solver=Watched(max_steps=1))
    assert min(levels) == 1.25 and 1.3 in levels


def test_no_argument_or_flag_is_left_out():
    covered = {(case.values[0], key) for case in each_change(CASES) for key in case.values[-1]}
    covered |= {(name, key) for known in (ELSEWHERE, WITHOUT_EFFECT) for name, keys in known.items() for key in keys}
    functions = {name: each for name, each in surface.public().items() if callable(each) and name not in RESULTS}
    called = {
        name: each
        for name, each in functions.items()
        if name.removeprefix("plots.").removeprefix("problem.").removeprefix("Graph.").isidentifier()
    }
    optional = {
        (name, key)
        for name, each in called.items()
        for key, kind, default in surface.parameters(each)
        if default != "required"
    }
    assert not optional - covered
    flags = {
        f"{case.values[0].split()[0]} --{key.replace('_', '-')}"
        for case in each_change(COMMANDS)
        for key in case.values[-1]
    }
    # test_mesh_files.py has those of `solve`, which reads a graph as the other commands do.
    untested = {
        flag.split()[1] for flag in surface.flags() if not flag.startswith(("run", "solve")) and flag not in flags
    }
    assert untested == {"-h", "--help", "file", "--out", "--overwrite", "--prove"}  # in test_cli.py and test_cheeger.py
