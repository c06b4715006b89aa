"""The bracket on an eigenvalue, against exact counts, enumeration and SciPy."""

import itertools
import json
import pickle

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from helpers import HOST, assert_proves, assert_same, laplacian, random_graph, seeds, tree_eigenvalues
from hypothesis import given, settings, strategies

import plapjax as pl
from plapjax.cli import main

pytestmark = pytest.mark.usefixtures("nothing_to_compile")

FEW = settings(max_examples=12)
PATH = nx.path_graph(4)


def uneven(graph, seed, span=100.0):
    """With weights, and a measure, that span this factor."""
    rng = np.random.default_rng(seed)
    return graph.with_weights(span ** rng.random(graph.num_edges)), span ** rng.random(graph.num_nodes)


def with_signs(graph, signs):
    return pl.SignedGraph.from_edges(np.column_stack([graph.tails, graph.heads]), signs * graph.weights)


def ratio(found):
    return found.lower_bound / found.upper_bound


@FEW
@given(seeds, strategies.sampled_from([1.1, 1.5, 3, 6]), strategies.integers(0, 2), strategies.booleans())
def test_it_never_exceeds_the_exact_count_on_a_tree(seed, p, pair, has_potential):
    tree, measure = uneven(pl.Graph.from_networkx(nx.random_labeled_tree(9, seed=seed)), seed)
    potential = np.random.default_rng(seed).random(9) * 10 * has_potential
    found = pl.eigenvalue_bounds(tree, p, pair=pair, measure=measure, potential=potential if has_potential else None)
    place = pair + (not has_potential)
    exact = tree_eigenvalues(tree, p, place + 1, measure, potential)[place]
    assert 0.5 * exact < found.lower_bound <= exact <= found.upper_bound * (1 + 1e-9)
    assert (found.solution is None) == (found.upper_bound == np.inf) == (pair > 0)
    assert_proves(tree, p, found, place, measure, potential)


@pytest.mark.slow
@FEW
@given(seeds, strategies.sampled_from([1.1, 1.5, 3]))
def test_it_never_exceeds_a_local_minimum(seed, p):
    graph, measure = uneven(random_graph(seed, smallest=5), seed, 10.0)
    found = pl.eigenvalue_bounds(graph, p, measure=measure)
    minima = pl.local_minima(graph, p, measure=measure, solver=HOST, starts=6)
    assert 0 < found.lower_bound <= minima.eigenvalues.min() * (1 + 1e-9)
    assert_proves(graph, p, found, 1, measure)


@given(seeds, strategies.sampled_from(["free", "held", "potential"]), strategies.booleans())
def test_at_p_1_it_brackets_the_enumerated_cut(seed, kind, signed):
    graph, measure = uneven(random_graph(seed, largest=7, smallest=3), seed, 10.0)
    size, rng = graph.num_nodes, np.random.default_rng(seed + 1)
    graph = with_signs(graph, rng.choice([-1, 1], graph.num_edges)) if signed else graph
    free = np.arange(size) != (1 if kind == "held" else -1)
    potential = rng.random(size) * (kind == "potential")
    options = {"free": {}, "held": {"boundary": ~free}, "potential": {"potential": potential}}[kind]
    found = pl.eigenvalue_bounds(graph, 1, measure=measure, **options)

    place = int(kind == "free" and (not signed or graph.is_balanced))
    steps = np.array(list(itertools.product((0, 1) if place else (0, 1, -1), repeat=size)))[1:]
    steps = steps[~steps[:, ~free].any(axis=1)]
    masses = abs(steps) @ measure
    signs = 1 if place else np.sign(graph.weights)
    energies = abs(steps[:, graph.tails] - signs * steps[:, graph.heads]) @ abs(graph.weights) + abs(steps) @ potential
    least = (energies / masses)[~(place & (masses > measure.sum() / 2 * (1 + 1e-12))).astype(bool)].min()
    assert 0.5 * least < found.lower_bound <= least == pytest.approx(found.upper_bound, rel=1e-8)
    assert found.solution is None
    assert_proves(graph, 1, found, place, measure, potential, free)


@given(seeds, strategies.integers(0, 1), strategies.booleans(), strategies.booleans())
def test_at_p_2_it_is_the_linear_eigenvalue(seed, pair, held, normalized):
    graph, measure = uneven(random_graph(seed, smallest=3), seed)
    options = {"normalized": True} if normalized else {"measure": measure}
    measure = np.asarray(graph.degrees) if normalized else measure
    found = pl.eigenvalue_bounds(graph, 2, pair=pair, boundary=[0] if held else None, **options)
    free = slice(int(held), None)
    value = scipy.linalg.eigvalsh(laplacian(graph)[free, free], np.diag(measure[free]))[pair + (not held)]
    assert value * (1 - 1e-9) < found.lower_bound <= value and found.proved == (pair == 0)
    assert (found.quadratics == 1).all()


@pytest.mark.parametrize("rounds", [0, 1])
@pytest.mark.parametrize("p", [1, 1.5, 4])
def test_a_search_that_is_cut_short_is_still_true(generic, monkeypatch, rounds, p):
    monkeypatch.setattr("plapjax.eigen.minorants.search.MOST_BLOCK_ITERATIONS", rounds)
    monkeypatch.setattr("plapjax.eigen.minorants.search.MOST_ROUNDS", 1)
    found = pl.eigenvalue_bounds(generic, p, pair=1)
    assert found.lower_bound > (p <= 2) * 2 ** (p - 2) * np.linalg.eigvalsh(laplacian(generic))[2] * (1 - 1e-9)
    assert_proves(generic, p, found, 2)


def test_a_search_that_is_misled_falls_back(karate, monkeypatch):
    """Its eigensolver misses the wanted mode at every point but the start."""
    from plapjax.eigen.minorants.spectrum import Eigensolver, Spectrum

    honest = Eigensolver.__call__

    def blind(self, graph, quadratics, softness, near):
        values, vectors = found = honest(self, graph, quadratics, softness, near)
        return found if np.ptp(quadratics) < 1e-9 else Spectrum(np.delete(values, 1), np.delete(vectors, 1, axis=1))

    monkeypatch.setattr(Eigensolver, "__call__", blind)
    found = pl.eigenvalue_bounds(karate, 1.5)
    assert 2**-0.5 * np.linalg.eigvalsh(laplacian(karate))[1] * (1 - 1e-9) < found.lower_bound < found.upper_bound
    assert_proves(karate, 1.5, found, 1)


@pytest.mark.parametrize(("p", "least"), [(1.5, 0.98), (3, 0.97), (6, 0.7), (10, 0.2)])
def test_karate_is_bracketed_around_the_default_eigenpair(karate, p, least):
    found = pl.eigenvalue_bounds(karate, p)
    assert found.upper_bound == found.solution.eigenvalue == pl.eigenpair(karate, p).eigenvalue
    assert least < ratio(found) < 0.999 and not found.proved and "between" in found.message
    assert_proves(karate, p, found, 1)


def test_the_bounds_meet_on_the_papers_block_model():
    graph = pl.block_model()[0]
    found = pl.eigenvalue_bounds(graph, 1.2)
    assert found.proved and "meet" in found.message and "proved=True" in repr(pickle.loads(pickle.dumps(found)))
    assert_proves(graph, 1.2, found, 1)


@pytest.mark.parametrize("p", [1.1, 3, 10])
def test_a_ground_state_is_proved(generic, p):
    found = pl.eigenvalue_bounds(generic, p, boundary=[0, 33], normalized=True)
    assert found.proved and isinstance(found.solution, pl.GroundState)
    assert_proves(generic, p, found, 0, np.asarray(generic.degrees), free=np.arange(34) % 33 > 0)


def test_a_balanced_signed_graph_has_the_bound_of_its_unsigned_one(generic):
    camps = np.random.default_rng(0).choice([-1, 1], 34)
    signed = with_signs(generic, camps[generic.tails] * camps[generic.heads])
    found = pl.eigenvalue_bounds(signed, 1.5)
    assert found.lower_bound == pytest.approx(pl.eigenvalue_bounds(generic, 1.5).lower_bound, rel=1e-3)
    assert_same(np.sign(found.quadratics[:, 2]), np.sign(signed.weights))
    assert_proves(signed, 1.5, found, 1)


def test_a_frustrated_signed_graph_is_bounded_in_the_first_place(generic):
    signed = with_signs(generic, np.random.default_rng(0).choice([-1, 1], 78))
    found = pl.eigenvalue_bounds(signed, 1.5)
    assert 0.8 < ratio(found) <= 1
    assert_proves(signed, 1.5, found, 0)


def test_uneven_weights_and_measures_do_not_collapse_it():
    graphs = [pl.Graph.from_networkx(nx.connected_watts_strogatz_graph(30, 4, 0.5, seed=seed)) for seed in range(4)]
    for seed, graph in enumerate(graphs):
        graph, measure = uneven(graph, seed, 100.0 ** (1 + seed))
        assert 0.8 < ratio(pl.eigenvalue_bounds(graph, 1.5, measure=measure)) <= 1


def test_the_units_do_not_matter(generic):
    usual = pl.eigenvalue_bounds(generic, 1.5, pair=1).lower_bound
    scaled = pl.eigenvalue_bounds(generic.with_weights(1e-150 * generic.weights), 1.5, pair=1, measure=1e100)
    assert scaled.lower_bound * 1e250 == pytest.approx(usual, rel=1e-3)


def test_a_ring_leaves_its_symmetric_start():
    """Holding one node proves half of the constant, and the start a sixth."""
    assert 0.5 < ratio(pl.eigenvalue_bounds(nx.cycle_graph(30), 1)) < 1


def test_odd_graphs():
    balanced = pl.SignedGraph.from_edges([(0, 1), (1, 2)], [1, -1])
    assert pl.eigenvalue_bounds(balanced, 1.5, potential=0.0).upper_bound == pytest.approx(1)
    for p in (1, 1.5, 3):
        assert pl.eigenvalue_bounds(nx.path_graph(2), p).lower_bound == pytest.approx(2 ** (p - 1), rel=1e-4)
        assert pl.eigenvalue_bounds(nx.star_graph(3), p, boundary=[0]).lower_bound == pytest.approx(1)
    cycle = pl.Graph.from_networkx(nx.cycle_graph(4))
    assert pl.eigenvalue_bounds(cycle.with_weights([0, 1, 1, 1]), 1.5).proved
    padded = jax.tree.map(lambda leaf: leaf[0], pl.stack([PATH, nx.path_graph(7)]))
    for p in (1, 1.5):
        assert pl.eigenvalue_bounds(padded, p).lower_bound == pytest.approx(pl.eigenvalue_bounds(PATH, p).lower_bound)
    with_a_lone_node = pl.Graph.from_edges([(0, 1), (1, 2)], num_nodes=4)
    assert pl.eigenvalue_bounds(with_a_lone_node, 1.5, potential=1.0, normalized=True).proved


@pytest.mark.slow
@pytest.mark.parametrize(("size", "p", "least"), [(100, 10, 0.3), (800, 3, 0.999)])
def test_a_long_path_whose_first_mode_falls_far(size, p, least):
    """The eigenvalue is below 1e-7, and the one under it reaches -1."""
    assert least < ratio(pl.eigenvalue_bounds(nx.path_graph(size), p)) <= 1


@pytest.mark.slow
def test_the_papers_two_moons_take_sparse_eigenvectors():
    graph = pl.knn_graph(pl.two_moons()[0], kernel="paper")
    found = pl.eigenvalue_bounds(graph, 1.2)
    assert 0.75 < ratio(found) < 1  # the other local maximum is 0.68
    assert_proves(graph, 1.2, found, 1)


def test_a_float32_program_gets_the_same_bounds(karate):
    expected = pl.eigenvalue_bounds(karate, 2)
    with jax.enable_x64(False):
        found = pl.eigenvalue_bounds(karate, 2)
        assert found.solution.eigenvector.dtype == np.float32 and found.solution.converged
    assert found.lower_bound == expected.lower_bound < found.upper_bound == expected.upper_bound


def test_a_vector_that_is_not_centred_gives_no_false_upper_bound(monkeypatch):
    from plapjax.bounds.question import Question

    failed = pl.eigenpair(PATH, 1.5, start=[9, 9, 9, 10], solver=pl.SCF(max_steps=1))
    shifted = failed._with_pairs(np.array([1e-3]), failed.eigenvector[None] + 50)
    monkeypatch.setattr(Question, "solution", lambda *_: shifted)
    assert pl.eigenvalue_bounds(PATH, 1.5).upper_bound >= tree_eigenvalues(pl.Graph.from_networkx(PATH), 1.5, 2)[1]


def test_it_shows_progress_and_hears_ctrl_c(karate, monkeypatch, capsys):
    monkeypatch.setattr("plapjax._progress.DELAY_SECONDS", 0)
    for progress in (False, True):
        pl.eigenvalue_bounds(karate, 1.5, pair=1, progress=progress)
        assert ("lower bound" in capsys.readouterr().err) == progress

    def interrupt(progress, amount):
        raise KeyboardInterrupt

    monkeypatch.setattr("plapjax._progress.Progress.advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pl.eigenvalue_bounds(karate, 1.5, pair=1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pl.eigenvalue_bounds(pl.Mesh.disc(2), 1.5), "no Mesh"),
        (lambda: pl.eigenvalue_bounds(pl.Operator(np.eye(3)), 1.5), "no Operator"),
        (lambda: pl.eigenvalue_bounds(pl.stack([PATH, PATH]), 1.5), "stack"),
        (lambda: pl.eigenvalue_bounds(PATH, 0.9), r"\[1, 10\]"),
        (lambda: pl.eigenvalue_bounds(PATH, np.nan), r"\[1, 10\]"),
        (lambda: pl.eigenvalue_bounds(PATH, [1.5, 2]), "one number"),
        (lambda: pl.eigenvalue_bounds(PATH, 1.5, pair=-1), "pair"),
        (lambda: pl.eigenvalue_bounds(PATH, 1.5, pair=3), "has 3 pairs"),
        (lambda: pl.eigenvalue_bounds(PATH, 1.5, measure=[1, -1, 1, 1]), "not negative"),
        (lambda: pl.eigenvalue_bounds(nx.Graph([(0, 1), (2, 3)]), 1), "disconnected"),
        (lambda: pl.eigenvalue_bounds(nx.path_graph(10_001), 1.5), "up to 10,000"),
        (lambda: pl.eigenvalue_bounds(nx.path_graph(501), 1.5, pair=51), "at most 50"),
        (lambda: jax.jit(lambda: pl.eigenvalue_bounds(PATH, 1.5))(), "traced"),
        (lambda: jax.grad(lambda p: pl.eigenvalue_bounds(PATH, p))(1.5), "traced"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(pl.InputError, match=cause):
        call()


def test_the_command_reports_a_bound_for_each_pair(write, tmp_path, capsys):
    path = str(write("a,b\nb,c\nc,d\nd,e\n", "path.csv"))
    for name, flags, proved in (("free", ["--count", "2"], [True, False]), ("held", ["--boundary", "a"], [True])):
        assert main(["solve", path, "--no-header", "--p", "1.5", "--prove", *flags, "--out", str(tmp_path / name)]) == 0
        summary = json.loads((tmp_path / name / "summary.json").read_bytes())
        assert summary["proved"] == proved and summary["lower_bound"] == pytest.approx(summary["eigenvalues"], rel=1e-2)
        assert f"at least {summary['lower_bound'][0]:.8g}, so the bounds meet" in capsys.readouterr().out
    for flags, cause in ((["demo:disc"], "Mesh"), (["demo:karate", "--source", "1"], "--prove")):
        assert main(["solve", *flags, "--p", "1.5", "--prove", "--out", str(tmp_path / "no")]) != 0
        assert cause in capsys.readouterr().err and not (tmp_path / "no").exists()


def test_a_config_reports_it_and_keeps_the_proof(write, tmp_path):
    config = """
    p = 1.5
    normalized = true
    data = { model = "networkx:path_graph", options.n = 6 }
    solvers.max_steps = [1, 100]
    eigenpair.prove = true
    """
    run = pl.run(write(config, "run.toml"), tmp_path / "run")
    path = pl.Graph.from_networkx(nx.path_graph(6))
    exact = tree_eigenvalues(path, 1.5, 2, np.asarray(path.degrees))[1]
    assert run.table["proved"].tolist() == [False, True] and (run.table["lower_bound"] <= exact).all()
    assert run.table["lower_bound"].tolist() == pytest.approx([exact] * 2, rel=1e-3)
    assert run.arrays(1)["quadratics"].shape == (5, 3)
