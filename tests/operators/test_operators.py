"""The user's own B, against SciPy, graphs and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse
from helpers import HOST, assert_close, assert_each_derivative_matches_differences, random_graph, seeds
from hypothesis import given, settings, strategies
from jax.experimental.sparse import BCOO

import plapjax as pl

RNG = np.random.default_rng(0)
B = RNG.normal(size=(24, 9)) * (RNG.uniform(size=(24, 9)) < 0.5)
WEIGHTS, MEASURE = RNG.uniform(0.5, 2, 12), RNG.uniform(0.5, 2, 9)
BOTH = pytest.mark.parametrize("solver", [None, HOST], ids=["dense", "sparse"])


def beam(size):
    """Second differences, with both ends clamped."""
    return scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, -1, -2], shape=(size + 2, size))


@BOTH
def test_the_linear_pairs_match_scipy(solver):
    operator = pl.Operator(B, WEIGHTS, width=2)
    values, vectors = scipy.linalg.eigh(B.T @ np.diag(WEIGHTS.repeat(2)) @ B, np.diag(MEASURE))
    found = pl.ground_state(operator, 2, measure=MEASURE, solver=solver)
    assert found.converged and found.eigenvalue == pytest.approx(values[0])
    assert abs(found.eigenvector @ vectors[:, 0]) == pytest.approx(np.linalg.norm(vectors[:, 0]))
    assert found.lower_bound == 0 and not found.proved
    pairs = pl.eigenpairs(operator, 9, 2, measure=MEASURE, solver=HOST)
    assert_close(pairs.eigenvalues, values)
    assert pairs.morse_index.tolist() == list(range(9))


def test_other_weights_leave_the_first_operator_as_it_was():
    plain = pl.Operator(B, width=2)
    for operator, weights in ((plain.with_weights(WEIGHTS), WEIGHTS), (plain, np.ones(12))):
        expected = scipy.linalg.eigvalsh(B.T @ np.diag(weights.repeat(2)) @ B)[0]
        assert pl.ground_state(operator, 2, solver=HOST).eigenvalue == pytest.approx(expected)


@pytest.mark.slow
@settings(max_examples=12)
@given(seeds, strategies.sampled_from([1.3, 2.0, 4.0]))
def test_a_graphs_own_incidence_matrix_gives_the_graphs_results(seed, p):
    graph, rng = random_graph(2 * (seed // 2) + 1, smallest=6), np.random.default_rng(seed)
    size = graph.num_nodes
    operator = pl.Operator(graph.incidence(), graph.weights, null=np.ones(size))
    source = rng.normal(size=size)
    for solve, options, field in (
        (pl.eigenpair, {}, "eigenvector"),
        (pl.ground_state, {"boundary": [0], "potential": rng.uniform(0, 0.1, size) * (np.arange(size) < 3)}, None),
        (pl.solve_poisson, {"boundary": [0, 2], "values": source}, "x"),
        (pl.solve_poisson, {"source": source - source.mean()}, "x"),
    ):
        ours, theirs = (solve(each, p, solver=HOST, **options) for each in (operator, graph))
        assert ours.converged and theirs.converged
        if field is None:  # only the graph's is proved lowest
            assert ours.eigenvalue >= theirs.lower_bound
        else:
            expected = getattr(theirs, field)
            assert_close(getattr(ours, field), expected, atol=1e-3 * np.ptp(expected))


@pytest.mark.slow
@settings(max_examples=10)
@given(seeds, strategies.sampled_from([1.2, 1.6, 3.0]))
def test_rotating_the_rows_of_a_cell_changes_nothing(seed, p):
    rotations = np.linalg.qr(np.random.default_rng(seed).normal(size=(12, 2, 2)))[0]
    rotated = (rotations @ B.reshape(12, 2, 9)).reshape(24, 9)
    one, other = (pl.eigenpair(pl.Operator(each, WEIGHTS, 2), p, solver=HOST) for each in (B, rotated))
    assert one.converged and pl.certify(pl.Operator(rotated, WEIGHTS, 2), p, one.eigenvector).critical
    assert_close(one.eigenvector, other.eigenvector, atol=1e-6)


@pytest.mark.parametrize("p", [1.5, 3])
def test_a_null_vector_of_any_shape_is_left_out(generic, p):
    """Dividing the columns by z turns the constants into z, and the measure into |z|^-p."""
    null = np.cos(np.arange(34.0)) + 1.5 * (-1) ** np.arange(34)
    operator = pl.Operator(generic.incidence() / null, generic.weights, null=null)
    found = pl.eigenpair(operator, p, measure=abs(null) ** -p, solver=HOST)
    assert found.converged and pl.certify(generic, p, found.eigenvector / null).critical and found.eigenvalue > 0.01


@pytest.mark.parametrize("scale", [1.0, 1e-6, 1e6])
def test_a_fourth_order_operator_at_any_scale(scale):
    found = pl.eigenpair(pl.Operator(scale * beam(300)), 3)
    assert found.converged and pl.certify(pl.Operator(beam(300)), 3, found.eigenvector).critical
    assert (found.eigenvector > 0).all()


@pytest.mark.slow
@BOTH
@pytest.mark.parametrize("p", [1.5, 4])
def test_a_source_problem_has_the_least_energy(solver, p):
    held, values, source = np.arange(9) < 2, np.arange(9.0), np.sin(np.arange(9.0))

    def energy(free):
        x = jnp.where(held, values, free)
        return (WEIGHTS @ jnp.linalg.norm((B @ x).reshape(12, 2), axis=1) ** p + MEASURE @ abs(x) ** p) / p - source @ x

    posed = {"boundary": held, "values": values, "source": source, "potential": MEASURE}
    found = pl.solve_poisson(pl.Operator(B, WEIGHTS, 2), p, solver=solver, **posed)
    least = scipy.optimize.minimize(jax.jit(jax.value_and_grad(energy)), np.ones(9), jac=True, tol=1e-12)
    assert found.converged and found.energy == pytest.approx(least.fun) and found.energy - found.excess <= least.fun
    assert_close(found.x[2:], least.x[2:], atol=1e-5)


@pytest.mark.slow
@given(seeds, strategies.sampled_from([1.5, 2.0, 6.0, 10.0]), strategies.sampled_from([0, 30]))
def test_a_source_problem_is_right_at_every_node_that_is_not_in_doubt(seed, p, orders):
    graph, rng = random_graph(seed, smallest=6), np.random.default_rng(seed)
    graph = graph.with_weights(10 ** rng.uniform(-orders, 0, graph.num_edges))
    posed = {
        "boundary": [0, 2, 4],
        "values": 10 ** rng.uniform(-3, 0, graph.num_nodes),
        "solver": pl.SCF(dp="auto", backend=pl.Sparse()),
    }
    proved = pl.solve_poisson(graph, p, **posed)
    found = pl.solve_poisson(pl.Operator(graph.incidence(), graph.weights, null=np.ones(graph.num_nodes)), p, **posed)
    assert proved.converged and (found.converged or (orders and found.in_doubt.any()))
    allowed = (1e-4 if p == 2 else 1e-3) * np.ptp(proved.x) + proved.error_bound
    assert np.isfinite(found.x).all() and (found.in_doubt | (abs(found.x - proved.x) <= allowed)).all()


@pytest.mark.slow
@pytest.mark.parametrize("solve", ["eigenpair", "solve_poisson"])
def test_derivatives_match_finite_differences(solve):
    def loss(point):
        matrix, weights, p, values = point
        operator = pl.Operator(matrix, weights, 2)
        if solve == "eigenpair":
            found = pl.eigenpair(operator, p, measure=values, solver=HOST)
            return found.eigenvalue + found.eigenvector @ np.sin(np.arange(9))
        found = pl.solve_poisson(operator, p, boundary=[0, 4], values=values, source=1.0, solver=HOST)
        return found.energy + found.x @ np.sin(np.arange(9))

    assert_each_derivative_matches_differences(loss, (B, WEIGHTS, 1.6, MEASURE))


@pytest.mark.slow
@pytest.mark.parametrize("backend", [pl.Dense(), pl.Sparse()], ids=["dense", "sparse"])
def test_under_jit_and_vmap_in_float32(backend):
    matrix = BCOO.from_scipy_sparse(beam(40))
    weights = np.stack([np.linspace(1, 2, 42), np.arange(42) > 3])  # the second frees an end, and leaves null vectors

    def lowest(data, weights):
        operator = pl.Operator(BCOO((data, matrix.indices), shape=matrix.shape), weights)
        found = pl.eigenpair(operator, 1.5, solver=pl.SCF(backend=backend), degenerate="project")
        return found.eigenvalue, found.status

    with jax.enable_x64(False):
        data = np.asarray(matrix.data, np.float32)
        (values, status), slopes = jax.jit(jax.vmap(jax.value_and_grad(lowest, has_aux=True), (None, 0)))(
            data, weights[:1]
        )
        assert jax.jit(lowest)(data, weights[1])[1] == pl.Status.INVALID
    expected = pl.eigenpair(pl.Operator(beam(40), weights[0]), 1.5, solver=HOST).eigenvalue
    assert values.dtype == np.float32 and status == 0 and values[0] == pytest.approx(float(expected), rel=1e-5)
    assert np.asarray(slopes[0], float) @ data == pytest.approx(1.5 * float(expected), rel=1e-3)


def test_a_comparison_and_a_config_take_an_operator(tmp_path):
    table = pl.compare(pl.Operator(beam(12)), 1.6, {"SCF": HOST, "inverse": pl.InversePower(backend=pl.Sparse())}).table
    assert (table["status"] == "converged").all() and np.ptp(table["eigenvalue"]) < 1e-6
    code = "import numpy as np, plapjax\nbeam = lambda: plapjax.Operator(np.diff(np.eye(16), 2, axis=0)[:, 2:-2])"
    (tmp_path / "mine.py").write_text(code)
    (tmp_path / "run.toml").write_text('p = 1.6\ndata.model = "mine.py:beam"\nsolvers.backend = "sparse"\n')
    assert pl.run(tmp_path / "run.toml", tmp_path / "out").table["eigenvalue"].iloc[0] == pytest.approx(
        table["eigenvalue"].iloc[0]
    )


DIFFERENCES = np.diff(np.eye(6), axis=0)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: pl.eigenpair(pl.Operator(DIFFERENCES), 1.5), "null vector that was not declared"),
        (lambda: pl.eigenpair(pl.Operator(np.diff(DIFFERENCES, axis=0), null=np.ones(6)), 2), "not declared"),
        (lambda: pl.solve_poisson(pl.Operator(np.eye(3)[:2]), 2, source=1.0), "not zero at node 2"),
        (lambda: pl.Operator(DIFFERENCES, null=np.arange(6)), "no null vector"),
        (lambda: pl.Operator(DIFFERENCES, null=np.ones((6, 2))), "several null vectors"),
        (lambda: pl.Operator(DIFFERENCES, width=2), "2 rows for each cell"),
        (lambda: pl.Operator(DIFFERENCES, -np.ones(5)), "negative"),
        (lambda: pl.Operator(1j * DIFFERENCES), "complex"),
        (lambda: pl.ground_state(pl.Operator(DIFFERENCES, null=np.ones(6)), 2), "Give a boundary"),
        (lambda: pl.eigenpair(pl.Operator(B), 2, normalized=True), "measure="),
        (lambda: pl.cluster(pl.Operator(B)), "ordinary graph"),
        (lambda: pl.find_groups(pl.Operator(B)), "ordinary graph"),
        (lambda: pl.SpectralClustering(2).fit(pl.Operator(B)), "ordinary graph"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(pl.InputError, match=cause):
        call()
