"""What is called converged is right at every node, with weights, values and potentials of all sizes."""

from contextlib import nullcontext
from itertools import pairwise

import jax
import jax.numpy as jnp
import mpmath
import networkx as nx
import numpy as np
import pytest
from helpers import assert_close, central_difference, random_graph, seeds
from hypothesis import given, strategies

import plapjax as pl

SPARSE = pl.SCF(dp="auto", level_tol=0.1, gap_tol=1e-8, backend=pl.Sparse())
BOTH = pytest.mark.parametrize("solver", [None, SPARSE], ids=["dense", "sparse"])
EXPONENTS = strategies.sampled_from([1.05, 1.2, 1.5, 2.0, 3.0, 6.0, 10.0])


def linear_solution(graph, held, values, source=0.0, potential=0.0):
    """By Gaussian elimination with 700 digits."""
    with mpmath.workdps(700):
        size = graph.num_nodes
        matrix = mpmath.diag((potential * np.ones(size)).tolist())
        for tail, head, weight in zip(graph.tails.tolist(), graph.heads.tolist(), graph.weights.tolist(), strict=True):
            for one, other in ((tail, head), (head, tail)):
                matrix[one, one] += weight
                matrix[one, other] -= weight
        for node in np.flatnonzero(held).tolist():
            matrix[node, :] = mpmath.eye(size)[node, :]
        return np.array(mpmath.lu_solve(matrix, np.where(held, values, source).tolist()).T.tolist()[0], float)


def assert_bounded(found, exact):
    errors = abs(np.asarray(found.x) - exact)
    assert np.isfinite(found.x).all() and (errors <= np.asarray(found.error_bound) + 1e-13 * abs(exact).max()).all()


def assert_right(found, exact, p):
    assert_bounded(found, exact)
    assert found.converged and not found.in_doubt.any()
    assert abs(found.x - exact).max() <= (1e-4 if p == 2 else 1e-3) * np.ptp(exact) + 1e-13 * abs(exact).max()


@pytest.mark.slow
@BOTH
@given(seeds, strategies.sampled_from([3, 30, 300]))
def test_the_linear_problem_converges_with_any_weights(solver, seed, orders):
    graph, rng = random_graph(seed, smallest=5), np.random.default_rng(seed)
    size = graph.num_nodes
    graph = graph.with_weights(10 ** rng.uniform(-orders, 0, graph.num_edges))
    held = rng.permutation(size) < rng.integers(2, 4)
    posed = {"values": rng.normal(size=size) * 10 ** rng.uniform(-6, 6, size)}
    if seed % 3 == 0:
        posed["potential"] = 10 ** rng.uniform(-orders, 0, size)
    if seed % 4 == 0:
        posed["source"] = 10 ** rng.uniform(-orders, 0, size) * 1e-10
    found = pl.solve_poisson(graph, 2, boundary=held, solver=solver, **posed)
    assert_right(found, linear_solution(graph, held, **posed), 2)


@BOTH
@given(seeds, EXPONENTS, strategies.sampled_from([1, 8, 40]))
def test_a_chain_of_resistors_has_its_closed_form(solver, seed, p, orders):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(5, 16))
    logarithms = rng.uniform(-orders, 0, size - 1)
    stops = np.unique([0, *rng.integers(0, size, 2), size - 1])
    exact = rng.normal(size=size) * 10 ** rng.uniform(-4, 4, size)
    for first, last in pairwise(stops):
        resistances = 10 ** ((logarithms[first:last].min() - logarithms[first:last]) / (p - 1))
        exact[first + 1 : last] = (
            exact[first] + (exact[last] - exact[first]) * resistances.cumsum()[:-1] / resistances.sum()
        )
    path = pl.Graph.from_networkx(nx.path_graph(size)).with_weights(10**logarithms)
    found = pl.solve_poisson(path, p, boundary=np.isin(np.arange(size), stops), values=exact, solver=solver)
    assert (np.asarray(found.x)[stops] == exact[stops]).all()
    assert_right(found, exact, p)


@pytest.mark.slow
@BOTH
@given(seeds, EXPONENTS, strategies.sampled_from([0, 2, 12]), strategies.sampled_from([1, 300]))
def test_a_tree_has_its_closed_form_and_true_bounds_even_if_the_solve_fails(solver, seed, p, orders, max_steps):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(4, 15))
    parents = [rng.integers(0, node) for node in range(1, size)]
    weights = 10 ** rng.uniform(-orders, orders, size - 1)
    source = rng.normal(size=size) * 10 ** rng.uniform(-orders / 2, 0, size)
    flows, exact = source.copy(), np.zeros(size)
    for node in range(size - 1, 0, -1):
        flows[parents[node - 1]] += flows[node]
    rises = np.sign(flows[1:]) * abs(flows[1:] / weights) ** (1 / (p - 1))
    for node in range(1, size):
        exact[node] = exact[parents[node - 1]] + rises[node - 1]
    tree = pl.Graph.from_edges(list(zip(parents, range(1, size), strict=True)), weights)
    solver = pl.SCF(dp="auto", level_tol=0.1, max_steps=max_steps, backend=solver and solver.backend)
    found = pl.solve_poisson(tree, p, boundary=[0], source=source, solver=solver)
    may_fail = max_steps == 1 or (p >= 6 and orders == 12)  # the limit that problems.md states
    if may_fail and not found.converged:
        assert_bounded(found, exact)
        assert found.status_name in ("MAX_STEPS", "STALLED", "UNCERTIFIED")
    else:
        assert_right(found, exact, p)
    assert float(found.energy) - float(found.excess) <= (1 / p - 1) * (flows[1:] @ rises) * (1 - 1e-12)


@given(seeds, EXPONENTS)
def test_a_failed_solve_obeys_the_maximum_principle(seed, p):
    graph, rng = random_graph(seed, smallest=6), np.random.default_rng(seed)
    graph = graph.with_weights(10 ** rng.uniform(-20, 0, graph.num_edges))
    values = rng.normal(size=graph.num_nodes)
    solver = pl.SCF(safeguard=False, max_steps=2, dp=1.0, backend=pl.Sparse())
    x = pl.solve_poisson(graph, p, boundary=[0, 2, 4], values=values, solver=solver).x
    assert values[[0, 2, 4]].min() <= x.min() and x.max() <= values[[0, 2, 4]].max()


def test_nodes_in_doubt_are_named():
    """Rounding in the balance of the source at nodes 2 and 3 moves both by its ninth root."""
    found = pl.solve_poisson(nx.path_graph(4), 10, boundary=[0], source=[0, 0, 1, -1], solver=SPARSE)
    assert found.status == pl.Status.UNCERTIFIED and "positions 1, 2, 3" in found.message


@pytest.mark.slow
@pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()])
def test_an_image_is_segmented_under_jit_in_float32(backend):
    rng = np.random.default_rng(4)
    grid = pl.Graph.from_networkx(nx.grid_2d_graph(6, 6))
    image = (np.arange(36) % 6 > 2) + rng.normal(size=36) / 3
    weights = np.exp(-np.minimum(80 * (image[grid.tails] - image[grid.heads]) ** 2, 80)).astype(np.float32)
    held, values = np.isin(np.arange(36), [0, 35]), 1.0 * (np.arange(36) == 35)
    solver = pl.SCF(dp="auto", backend=backend)
    with jax.enable_x64(False):
        found = jax.jit(
            lambda w: pl.solve_poisson(grid.with_weights(w), 2, boundary=held, values=values, solver=solver)
        )(weights)
    assert found.converged
    assert_close(found.x, linear_solution(grid.with_weights(weights), held, values), atol=1e-4)


def test_float32_that_cannot_hold_the_solution_says_so():
    with jax.enable_x64(False):
        found = pl.solve_poisson(nx.path_graph(4), 2, boundary={0: 1e7, 3: 1e7 + 1}, solver=SPARSE)
        centred = np.float32(np.arange(9) / 7 + 300) - np.float32(300 + 4 / 7)
        assert pl.solve_poisson(nx.path_graph(9), 3, source=centred, solver=SPARSE).converged
    assert found.status == pl.Status.UNCERTIFIED and found.in_doubt.tolist() == [False, True, True, False]


@pytest.mark.slow
@pytest.mark.parametrize("p", [1.5, 2.0, 4.0])
def test_ties_leave_a_derivative_right_or_nan(p):
    """Nodes 1 and 2 lie between equal values, and the triangle 5, 6, 7 hangs on node 5."""
    edges = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (5, 7), (6, 7)]
    graph = pl.Graph.from_edges(edges, np.linspace(1, 3, 8))
    values = np.array([1, 0, 0, 1, 0, 2, 0, 0.0])

    def loss(point):
        found = pl.solve_poisson(graph.with_weights(point[0]), p, boundary=[0, 3, 5], values=point[1], solver=SPARSE)
        return found.x @ jnp.arange(8.0)

    point = graph.weights, values
    with nullcontext() if p == 2 else pytest.warns(pl.DerivativeWarning):
        in_weights, in_values = jax.grad(loss)(point)
    assert in_weights[3] == pytest.approx(central_difference(loss, point, (np.eye(8)[3], 0 * values)), rel=1e-4)
    assert in_values[5] == pytest.approx(central_difference(loss, point, (0 * values, np.eye(8)[5])), rel=1e-4)
    assert np.isnan(in_values[np.array([0, 3])]).tolist() == [p != 2] * 2


PATH = nx.path_graph("abcde")
READINGS = [
    {"a": True, "c": False, "e": True},
    {"a": 0.0, "e": 0.0},
    [1, 0, 0, 0, 1],
    np.array([1.0, 0, 0, 0, 1]),
    (True, False, False, False, np.True_),
    {"e", "a"},
    iter("ae"),
]


@pytest.mark.parametrize("boundary", READINGS, ids=lambda each: type(each).__name__)
def test_each_form_of_a_boundary(boundary):
    assert_close(pl.solve_poisson(PATH, 2, boundary=boundary, source=2, solver=SPARSE).x, [0, 3, 4, 3, 0])


@pytest.mark.slow
def test_a_dict_gives_values_unless_they_are_given_beside_it():
    def solve(high, **options):
        return pl.solve_poisson(PATH, 1.5, boundary={"a": 1.0, "e": high}, **options).x

    assert_close(solve(5.0), [1, 2, 3, 4, 5])
    assert_close(solve(5.0, values=7.0), 7)
    assert jax.grad(lambda high: solve(high)[1])(5.0) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("boundary", "cause"),
    [
        ([0, 1, 1], "mask has shape"),
        ([2, 0, 0, 0, 1], "markers"),
        ([True, 3], "mixes booleans"),
        ({0: True, 4: 2.0}, "mixes booleans"),
        (np.nonzero(np.arange(5) > 2), "np.where"),
        ({0: "high"}, "real numbers"),
        ([], "holds some node"),
    ],
    ids=str,
)
def test_a_boundary_with_two_readings_or_none_is_refused(boundary, cause):
    with pytest.raises(pl.InputError, match=cause):
        values = None if isinstance(boundary, dict) else 1.0
        pl.solve_poisson(nx.path_graph(5), 2, boundary=boundary, values=values)


def test_a_stack_of_named_graphs_takes_only_masks():
    with pytest.raises(pl.InputError, match="as a mask"):
        jax.vmap(lambda graph: pl.ground_state(graph, 2, boundary=[0]))(pl.stack([nx.path_graph([1, 0, 2])]))


@pytest.mark.parametrize("p", [1.3, 2, 8])
@pytest.mark.parametrize("mesh", [pl.Mesh.interval(20), pl.Mesh.disc(4)], ids=["interval", "disc"])
def test_one_held_value_spreads_over_a_mesh(mesh, p):
    mesh = mesh.with_weights(10 ** np.cos(np.arange(mesh.num_cells)))
    found = pl.solve_poisson(mesh, p, boundary=np.arange(mesh.num_nodes) < 2, values=0.3, solver=SPARSE)
    assert found.converged
    assert_close(found.x, 0.3, rtol=1e-13)
