"""Signed graphs, against SciPy, enumeration and published values."""

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from helpers import HOST, assert_close, assert_each_derivative_matches_differences, random_graph, seeds
from hypothesis import given, settings, strategies

import plapjax as pl


def signed(graph, weights):
    return pl.SignedGraph.from_edges(np.c_[graph.tails, graph.heads], weights, num_nodes=graph.num_nodes)


def at_random(graph, seed=0):
    return signed(graph, graph.weights * np.random.default_rng(seed).choice([-1, 1], graph.num_edges))


def laplacian(graph):
    return np.diag(graph.degrees) - graph.adjacency().toarray()


@given(seeds)
def test_balance_and_the_linear_problems_match_scipy(seed):
    graph = at_random(random_graph(seed, smallest=5), seed)
    values = scipy.linalg.eigvalsh(laplacian(graph), np.diag(graph.degrees))
    balanced = values[0] < 1e-12
    assert graph.is_balanced == balanced
    assert_close(pl.eigenpairs(graph, 3, 2, True, HOST).eigenvalues, values[int(balanced) :][:3])
    source = np.cos(np.arange(graph.num_nodes))
    found = pl.solve_poisson(graph, 2, potential=0.5, source=source, solver=HOST)
    assert_close(found.x, np.linalg.solve(laplacian(graph) + np.eye(len(source)) / 2, source), atol=1e-8)


def switchings(plain, seed):
    """A sign for each node, and two pairs of graphs that differ by switching with it."""
    camps = np.random.default_rng(seed).choice([-1, 1], plain.num_nodes)
    switch = camps[plain.tails] * camps[plain.heads]
    graph = at_random(plain, seed)
    return camps, ((graph, graph.with_weights(graph.weights * switch)), (plain, signed(plain, plain.weights * switch)))


@pytest.mark.slow
@settings(max_examples=15)
@given(seeds, strategies.sampled_from([1.2, 1.5, 3.0]))
def test_switching_the_signs_at_nodes_changes_no_eigenvalue(seed, p):
    """The random factors of the sparse back end may lead the two graphs to different local minima."""
    camps, pairs = switchings(random_graph(2 * (seed // 2) + 1, smallest=5), seed)
    for one, other in pairs:
        found = pl.eigenpair(other, p, solver=HOST)
        assert found.converged and pl.certify(one, p, camps * found.eigenvector).critical
        switched = pl.eigenpair(one, p, solver=HOST, start=camps * found.eigenvector)
        assert switched.converged and switched.eigenvalue == pytest.approx(float(found.eigenvalue), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.2, 1.5, 3.0])
def test_the_dense_back_end_follows_the_same_branch_after_switching(generic, p):
    for seed in range(5):
        camps, pairs = switchings(generic, seed)
        for pair in pairs:
            first, second = (pl.eigenpair(each, p, starts=1) for each in pair)
            assert second.converged and second.eigenvalue == pytest.approx(float(first.eigenvalue), rel=1e-6)
            switched = camps * second.eigenvector
            assert_close(switched * np.sign(switched @ first.eigenvector), first.eigenvector, atol=1e-7)


PUBLISHED = {
    "highlandtribes": (1.040289, 1.147227, 0.526591),
    "cloister": (4.993757, 5.005443, 3.638139),
    "congress": (0.158768, 0.192739, 0.067181),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_public_networks(data, name):
    graph = pl.read_graph(data / f"signed/{name}.csv", signed=True)
    found = [pl.ground_state(graph, p, solver=HOST).eigenvalue for p in (2, 1.5, 3)]
    assert_close(found, PUBLISHED[name], atol=1e-6)


@pytest.mark.slow
def test_the_tribes_split_with_the_least_frustration_and_ratings_disagree(data):
    graph = pl.read_graph(data / "signed/highlandtribes.csv", signed=True)
    camps = np.sign(pl.eigenpair(graph, 1.5, normalized=True).eigenvector)
    assert (camps[graph.tails] * camps[graph.heads] * graph.weights < 0).sum() == 7
    ratings = pl.read_graph(data / "signed/bitcoinalpha.csv", signed=True)
    assert ratings.num_nodes == 3783 and any("248 pairs" in note for note in ratings.notes)
    assert pl.eigenpair(pl.largest_component(ratings), 1.5, normalized=True).converged


@pytest.mark.slow
def test_derivatives_match_finite_differences(generic):
    graph = at_random(generic)

    def loss(point):
        found = pl.eigenpair(graph.with_weights(point[0]), point[1], normalized=True, solver=HOST)
        return found.eigenvalue + found.eigenvector @ np.sin(np.arange(34))

    assert_each_derivative_matches_differences(loss, (graph.weights, 1.6))


@pytest.mark.slow
@pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()], ids=["dense", "sparse"])
def test_balance_is_found_under_jit_and_vmap_in_float32(generic, backend):
    graph = at_random(generic)
    camps = np.sign(np.cos(np.arange(34)))
    weights = np.stack(
        [graph.weights, generic.weights * camps[graph.tails] * camps[graph.heads], graph.weights * (graph.tails > 0)]
    )
    with jax.enable_x64(False):
        solve = jax.jit(jax.vmap(lambda w: pl.eigenpair(graph.with_weights(w), 1.5, solver=pl.SCF(backend=backend))))
        found = solve(weights)
    expected = [pl.eigenpair(each, 1.5, solver=HOST).eigenvalue for each in (graph, generic)]
    assert_close(found.eigenvalue[:2], expected, rtol=1e-5)
    assert found.status.tolist() == [0, 0, pl.Status.INVALID]


def test_opposite_arcs_and_every_source_of_signs(write):
    arcs = [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2), (0, 3)]
    graph = pl.SignedGraph.from_edges(arcs, [-1, -3, 5, -2, 1, -1, 2])
    assert graph.weights.tolist() == [-3, 2, 3] and "2 pairs of opposite arcs that disagree" in " ".join(graph.notes)
    network = nx.from_scipy_sparse_array(graph.adjacency())
    files = [
        write("0,1,-3\n0,3,2\n1,2,3\n", "edges.csv"),
        write("\n".join(nx.generate_gml(network)), "a.gml"),
        write("%%MatrixMarket matrix coordinate real symmetric\n4 4 3\n2 1 -3\n4 1 2\n3 2 3\n", "a.mtx"),
        write("\n".join(" ".join(map(str, row)) for row in graph.adjacency().toarray()), "matrix.txt"),
    ]
    made = [pl.SignedGraph.from_networkx(network), pl.SignedGraph.from_adjacency(graph.adjacency().toarray())]
    for other in made + [pl.read_graph(path, signed=True) for path in files]:
        assert (other.adjacency() != graph.adjacency()).nnz == 0
    with pytest.raises(pl.InputError, match="signed=True"):
        pl.read_graph(files[0])
    ratings = write("source,target,rating\na,b,-1\nb,c,2\n")
    with pytest.raises(pl.InputError, match="--weight-column rating"):
        pl.read_graph(ratings)
    with pytest.raises(pl.InputError, match="signed=True"):
        pl.read_graph(ratings, weight_column="rating")
    assert pl.SignedGraph.from_networkx(nx.Graph([(0, 1, {"sign": -1})])).weights.tolist() == [-1]


def test_a_disconnected_one_points_to_its_largest_component():
    graph = pl.SignedGraph.from_edges([(0, 1), (2, 3), (3, 4)], [1, -1, 2], names="abcde")
    with pytest.raises(pl.InputError, match="largest_component"):
        pl.eigenpair(graph, 1.5)
    part = pl.largest_component(graph)
    assert part.names == list("cde") and part.weights.tolist() == [-1, 2]
    with pytest.raises(pl.InputError, match="ordinary graph"):
        pl.cluster(part)


def test_a_config_reads_signs(write, tmp_path):
    write("a,b,1\nb,c,1\nc,a,-1\n", "votes.csv")
    config = write('p = 2\ndata = { file = "votes.csv", signed = true }\nsolvers.backend = "sparse"\n', "run.toml")
    assert pl.run(config, tmp_path / "out").table["eigenvalue"].iloc[0] == pytest.approx(1)
