"""The default call finds the eigenvalue that was asked for, and a method that is studied keeps to its branch."""

import json

import jax
import networkx as nx
import numpy as np
import optax
import pytest
import scipy.linalg
from helpers import HOST, assert_close, assert_same, enumerated_optimum, random_graph, seeds, tree_eigenvalues
from hypothesis import given, settings, strategies

import plapjax as pl
from plapjax.cli import main

# On karate at p = 1.01 the Fiedler vector's branch ends at the cut 10/16, and the best cut is 10/17.
P, BRANCH, LOWEST = 1.01, pytest.approx(10 / 16, rel=1e-4), pytest.approx(10 / 17, rel=1e-2)


@pytest.mark.parametrize("solver", [None, HOST, pl.SCF.quick(backend=pl.Sparse())], ids=["dense", "sparse", "quick"])
def test_the_safeguarded_scf_searches(karate, solver):
    found = pl.eigenpair(karate, P, solver=solver)
    assert found.converged and found.eigenvalue == LOWEST
    assert pl.eigenpair(karate, P, solver=solver, starts=1).eigenvalue > 0.6
    levels = found.history.levels()
    fiedler = np.linalg.eigh(nx.laplacian_matrix(nx.karate_club_graph(), weight=None).toarray())[1][:, 1]
    assert list(levels) == [2, P] and abs(levels[2] @ fiedler) == pytest.approx(1)
    assert_close(levels[P], found.eigenvector, atol=1e-6)


@pytest.mark.slow
def test_it_searches_under_jit_and_vmap(karate):
    found = jax.jit(jax.vmap(lambda graph: pl.eigenpair(graph, P).eigenvalue))(pl.stack([karate, karate]))
    assert found.tolist() == [LOWEST] * 2


def test_the_first_of_several_pairs_is_searched_for(karate, tmp_path):
    assert pl.eigenpairs(karate, 1, P, solver=HOST).eigenvalues[0] == LOWEST
    assert pl.PSpectralEmbedding(1, p=P, normalized=False, solver=HOST).fit(karate).eigenvalues_[0] == LOWEST
    assert main(["solve", "demo:karate", "--p", str(P), "--out", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "summary.json").read_bytes())["eigenvalues"] == [LOWEST]


class Subclassed(pl.SCF):
    pass


def test_a_method_that_is_studied_has_one_start(karate):
    fiedler = pl.eigenpair(karate, 2, solver=HOST).eigenvector
    assert pl.eigenpair(karate, P, solver=HOST, start=fiedler, start_p=2).eigenvalue == BRANCH
    assert pl.eigenpair(karate, P, solver=Subclassed(backend=pl.Sparse())).eigenvalue == BRANCH
    assert pl.compare(karate, P, {"SCF": HOST}).table.loc["SCF", "eigenvalue"] == BRANCH


@pytest.mark.parametrize(("solvers", "expected"), [("", LOWEST), ('solvers.backend = "sparse"', BRANCH)])
def test_a_config_searches_unless_it_names_its_solvers(write, tmp_path, solvers, expected):
    done = pl.run(write(f'p = {P}\ndata.model = "karate"\n{solvers}', "run.toml"), tmp_path / "out")
    assert done.table["eigenvalue"].iloc[0] == expected and (np.diff(done.arrays(0)["curve_step"]) >= 0).all()


def test_the_branch_from_the_fiedler_vector_wins_a_tie(karate):
    searched, followed = (pl.eigenpair(karate, 1.5, solver=HOST, starts=starts) for starts in ("auto", 1))
    assert searched.steps == followed.steps and list(searched.history.levels()) == list(followed.history.levels())
    assert_same(searched.eigenvector, followed.eigenvector)


def test_a_certified_pair_that_is_plainly_higher_does_not_pass_for_the_second():
    """The first start is the third eigenvector, which needs no step. The second gets too few to converge."""
    starts = np.column_stack([[1.0, -1, -1, 1], [5.0, 1, -2, -3]])
    found = pl.eigenpair(nx.path_graph(4), 1.2, start=starts, solver=pl.SCF(max_steps=1, backend=pl.Sparse()))
    assert not found.converged and found.eigenvalue < 0.9 * 2**0.2


def test_two_minima_of_one_height_have_no_derivative():
    """A path with its middle edge made heavy has a best cut on either side of it."""
    graph = pl.Graph.from_networkx(nx.path_graph(6))
    with pytest.warns(pl.DerivativeWarning, match="multiple"):
        slope = jax.grad(lambda w: pl.eigenpair(graph.with_weights(w), 1.1, solver=HOST).eigenvalue)
        assert np.isnan(slope(np.array([1.0, 1, 9, 1, 1]))).all()


@pytest.mark.slow
@given(seeds)
def test_near_p_1_it_is_below_the_step_across_the_best_cut(seed):
    graph = random_graph(seed, 13, 8)
    found = pl.eigenpair(graph, 1.02)
    assert found.gap < 1e-8 and found.eigenvalue <= 2**0.02 * enumerated_optimum(graph, "rcc") * (1 + 1e-6)
    # Only the sizes of pieces may stay unresolved, as for seed 144, whose two own eigenvalues differ by about 1e-8.
    assert found.converged or (found.status_name == "UNCERTIFIED" and abs(found.eigenvector).min() < 1e-8)


@given(seeds, strategies.sampled_from([1.1, 1.5, 3.0]))
def test_on_a_tree_it_is_the_second_eigenvalue(seed, p):
    tree = pl.Graph.from_networkx(nx.random_labeled_tree(16, seed=seed))
    tree = tree.with_weights(np.random.default_rng(seed).uniform(0.5, 2, 15))
    assert pl.eigenpair(tree, p).eigenvalue == pytest.approx(tree_eigenvalues(tree, p, 2)[1], rel=1e-6)


@pytest.mark.parametrize("p", [1.05, 1.3, 3.0])
def test_random_graphs_end_as_low_as_a_thorough_search(p):
    graph = pl.Graph.from_networkx(nx.random_regular_graph(4, 60, seed=7))
    assert pl.eigenpair(graph, p).eigenvalue <= 1.015 * pl.eigenpair(graph, p, starts=60).eigenvalue


@settings(max_examples=10)
@given(seeds, strategies.sampled_from([6.0, 10.0]))
def test_the_largest_eigenvalue_beats_every_pattern_of_signs(seed, p):
    """From all 2,048 vectors of signs, by the plain power iteration."""
    graph = pl.Graph.from_networkx(nx.random_regular_graph(4, 12, seed=seed))
    weights, incidence = np.random.default_rng(seed).uniform(0.5, 2, 24), graph.incidence().toarray()
    x = 1.0 - 2 * ((np.arange(1, 2**11)[:, None] >> np.arange(12)) & 1)
    for _ in range(60):
        x = (weights * pl.problem.phi(x @ incidence.T, p)) @ incidence
        x = pl.problem.phi(x / abs(x).max(1, keepdims=True), p / (p - 1))
    best = (abs(x @ incidence.T) ** p @ weights / (abs(x) ** p).sum(1)).max()
    found = pl.largest_eigenpair(graph.with_weights(weights), p)
    assert found.converged and found.eigenvalue >= (1 - 1e-6) * best


def as_mesh(size, signs):
    return pl.Mesh.interval(size - 1, size - 1.0), np.ones(size)


def as_signed_graph(size, signs):
    return pl.SignedGraph.from_edges(np.c_[: size - 1, 1:size], signs[1:] * signs[:-1]), signs


def as_matrix(size, signs):
    return pl.Operator(np.diff(np.eye(size), axis=0) * signs), signs


@pytest.mark.parametrize("kind", [as_mesh, as_signed_graph, as_matrix])
@pytest.mark.parametrize(("seed", "p"), [(12, 1.3), (5, 3.0)])
def test_every_operator_finds_the_deepest_well(kind, seed, p):
    rng, size = np.random.default_rng(seed), 100
    potential, held = rng.uniform(0, 10, size), [0, size - 1]
    operator, signs = kind(size, rng.choice([-1.0, 1], size))
    proved = pl.ground_state(nx.path_graph(size), p, boundary=held, potential=potential, solver=HOST)
    own = pl.compare(operator, p, {"SCF": HOST}, boundary=held, potential=potential).solutions["SCF"]
    found = pl.ground_state(operator, p, boundary=held, potential=potential, solver=HOST)
    assert proved.proved and own.eigenvalue > 1.001 * proved.eigenvalue  # the branch from p = 2 is in another well
    assert found.converged and found.eigenvalue == pytest.approx(float(proved.eigenvalue), rel=1e-6)
    assert_close(abs(found.eigenvector @ (signs * proved.eigenvector)), 1, atol=1e-6)
    assert {2, p} <= found.history.levels().keys()


def two_pieces(stretch):
    one = pl.Mesh.rectangle(4)
    return one, pl.Mesh(np.r_[one.points * stretch - 9, one.points], np.r_[one.cells, one.cells + one.num_nodes])


@pytest.mark.parametrize("staged", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_lowest_piece_of_a_mesh_need_not_be_the_lowest_at_p_2(staged):
    one, both = two_pieces([1.8, 0.79])

    def lowest(mesh, p=3.0):
        return pl.ground_state(mesh, p, boundary=mesh.boundary, solver=None if staged else HOST)

    assert lowest(both, 2).eigenvalue < 0.999 * lowest(one, 2).eigenvalue
    found = jax.jit(lowest)(both) if staged else lowest(both)
    assert found.converged and found.eigenvalue == pytest.approx(float(lowest(one).eigenvalue), rel=1e-8)
    assert_close(found.eigenvector[:25], 0, atol=1e-6)


@pytest.mark.slow
def test_another_solver_keeps_its_own_steps_in_the_right_well():
    disc = pl.Mesh.disc(15)
    solver = pl.Gradient(optax.lbfgs(), check_every=10, dp=1.0, tol=1e-3, backend=pl.Sparse())
    found = pl.ground_state(disc, 1.3, boundary=disc.boundary, solver=solver)
    assert found.converged and found.steps > 50


def test_equal_pieces_of_a_mesh_have_a_multiple_eigenvalue():
    both = two_pieces(1.0)[1]
    assert pl.ground_state(both, 3, boundary=both.boundary, solver=HOST, degenerate="project").projected


@pytest.mark.slow
def test_a_config_without_solvers_gets_the_ground_state_of_the_call(write, tmp_path):
    wells = dict(enumerate([80, 0, *[80] * 16, *[1.55] * 4, 80]))  # the wide one is the lower at p = 2, and not at 1.5
    table = ", ".join(f"{node} = {height}" for node, height in wells.items())
    text = f'p = 1.5\ndata = {{ model = "networkx:path_graph", options.n = 23 }}\nproblem.potential = {{ {table} }}'
    row = pl.run(write(text, "run.toml"), tmp_path / "out").table.iloc[0]
    exact = tree_eigenvalues(pl.Graph.from_networkx(nx.path_graph(23)), 1.5, 1, potential=np.array([*wells.values()]))
    assert row["eigenvalue"] == pytest.approx(exact[0], rel=1e-6) == row["lower_bound"]


@pytest.mark.parametrize("p", [1.5, 4.0])
def test_the_morse_index_of_a_mesh_is_that_of_the_hessian(p):
    mesh = pl.Mesh.rectangle((5, 4), (1.3, 1))
    mesh = mesh.with_points(mesh.points + 0.02 * np.random.default_rng(0).normal(size=(30, 2)))
    pairs, free = pl.eigenpairs(mesh, 4, p, boundary=mesh.boundary, solver=HOST), np.flatnonzero(~mesh.boundary)
    hessian = jax.jit(jax.hessian(lambda x: pl.problem.rayleigh_quotient(mesh, p, x)))
    assert pairs.converged.all()
    for x, index in zip(pairs.eigenvectors.T, pairs.morse_index, strict=True):
        across = np.eye(30)[:, free] @ scipy.linalg.null_space(np.asarray(x)[None, free])
        assert (np.linalg.eigvalsh(across.T @ hessian(x) @ across) < 0).sum() == index


@pytest.mark.slow
def test_no_minimum_of_a_mesh_is_thrown_away():
    mesh = pl.Mesh.disc(2)
    minima = pl.local_minima(mesh, 1.4, solver=HOST, starts=4)
    assert minima.eigenvalues[0] <= (1 + 1e-8) * pl.eigenpair(mesh, 1.4, solver=HOST).eigenvalue


def test_each_column_of_a_mesh_is_another_mode():
    mesh = pl.Mesh.l_shape(7)
    pairs = pl.eigenpairs(mesh, 4, 1.3, boundary=mesh.boundary, solver=HOST)
    assert pairs.converged.all() and np.linalg.svd(pairs.eigenvectors, compute_uv=False).min() > 0.5
