"""`solve_nepv`, against `eigh`, published values and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse
from helpers import assert_close
from jax.experimental.sparse import BCOO

import plapjax as pl


def chain(size):
    return 2 * jnp.eye(size) - jnp.eye(size, k=1) - jnp.eye(size, k=-1)


def hartree(strength):
    return lambda block: chain(10) + strength * jnp.diag(jnp.linalg.solve(chain(10), (block**2).sum(axis=1)))


START = np.linalg.eigh(chain(10))[1][:, :2]


@pytest.mark.parametrize("options", [{"mixing": pl.Anderson()}, {"mixing": pl.Damping()}, {"level_shift": 1}])
def test_blocks_under_jit_and_vmap_where_plain_scf_fails(options):
    found = jax.jit(jax.vmap(lambda s: pl.solve_nepv(hartree(s), START, tol=1e-9, **options)))(np.array([0.9, 3]))
    assert found.converged.all() and (found.residual < 1e-9).all() and found.eigenvectors.shape == (2, 10, 2)
    assert_close(found.eigenvalues, [[1.8062316, 1.8543773], [4.2848981, 4.2945424]], atol=2e-7)


@pytest.mark.parametrize("options", [{"mixing": pl.Anderson()}, {"level_shift": 1.0}, {}])
def test_a_strong_interaction_converges_or_says_that_it_did_not(options):
    found = pl.solve_nepv(lambda v: chain(20) + 10 * jnp.diag(v**2), np.ones(20), **options)
    wrong_by = abs(found.eigenvalues[0] - 0.5767565)
    assert bool(found.converged) == bool(options)
    assert wrong_by < 1e-7 if options else wrong_by >= 1e-7
    assert len(found.history) == found.steps and found.history["residual"].iloc[-1] == found.residual


def test_a_shift_that_holds_the_wrong_vector_is_not_convergence():
    found = pl.solve_nepv(lambda v: jnp.diag(jnp.arange(3.0)), np.eye(3)[2], level_shift=10.0)
    assert found.status == pl.Status.UNCERTIFIED


RING = chain(8).at[0, -1].set(-1).at[-1, 0].set(-1)


@pytest.mark.parametrize(
    ("matrix", "start", "mass", "simple"),
    [
        (hartree, START, False, True),
        (lambda s: lambda v: chain(10) + s * jnp.diag(v**2), START[:, 0], True, True),
        (lambda s: lambda b: RING + s * jnp.diag((b**2).sum(axis=1)), np.linalg.eigh(RING)[1][:, :3], False, False),
    ],
    ids=["block", "mass", "repeated"],
)
def test_the_derivative_matches_central_differences(matrix, start, mass, simple):
    def loss(s):
        options = {"mass": lambda v: 1 + s * v**2} if mass else {}
        found = pl.solve_nepv(matrix(s), start, mixing=pl.Anderson(), tol=1e-12, **options)
        return (
            found.eigenvalues.sum()
            + (found.eigenvectors @ found.eigenvectors.T)[0, 2]
            + simple * found.eigenvectors[1, -1] ** 2
        )

    both = jax.jit(jax.value_and_grad(loss))
    assert both(0.9)[1] == pytest.approx(float(both(0.9 + 1e-5)[0] - both(0.9 - 1e-5)[0]) / 2e-5, rel=1e-6)


def assert_nan_with_a_warning(loss, at):
    with pytest.warns(pl.DerivativeWarning):
        assert np.isnan(jax.grad(loss)(at))


@pytest.mark.slow
def test_a_failed_solve_has_no_derivative():
    assert_nan_with_a_warning(lambda s: pl.solve_nepv(hartree(s), START, max_steps=20).eigenvalues[0], 3.0)


def test_it_sees_what_the_function_reads_now():
    settings = {"depth": np.zeros(6)}

    def matrix(v):
        return np.asarray(chain(6)) + np.diag(settings["depth"])

    for depth in (1.0, -3.0):
        settings["depth"][2] = depth
        assert pl.solve_nepv(matrix, np.ones(6)).eigenvalue == pytest.approx(np.linalg.eigvalsh(matrix(None))[0])


@pytest.mark.slow
@pytest.mark.parametrize("transform", [lambda f: f, jax.grad], ids=["plain", "grad"])
def test_new_closures_and_numbers_compile_nothing(transform, caplog):
    def compilations(strength, size=7):
        def lowest(strength):
            return pl.solve_nepv(lambda v: chain(size) + strength * jnp.diag(v**2), np.ones(size)).eigenvalue

        caplog.clear()
        with jax.log_compiles():
            transform(lowest)(strength)
        return sum(each.message.startswith("Compiling") for each in caplog.records)

    assert compilations(0.1) > 0
    assert compilations(0.2) == compilations(0.3) == 0


@pytest.mark.parametrize("wall", [5.0, 1e8])
@pytest.mark.parametrize("mixing", [pl.Anderson(), pl.Anderson(2), pl.Damping(0.3)])
@pytest.mark.parametrize(("strength", "status"), [(0.5, "CONVERGED"), (1.2, "UNCERTIFIED")])
def test_a_pair_converges_only_with_the_wanted_index(mixing, wall, strength, status):
    """The first unit vector solves the equation, and is the lowest of its matrix while the strength is below 0.7."""
    found = pl.solve_nepv(lambda v: jnp.diag(jnp.array([1, 1.7, wall]) + strength * v**2), np.ones(3), mixing=mixing)
    assert found.status_name == status and found.eigenvalue == pytest.approx(1 + strength)


@pytest.mark.parametrize("sparse", [scipy.sparse.csr_array, scipy.sparse.coo_matrix, BCOO.fromdense])
def test_sparse_matrices_are_solved(sparse):
    found = pl.solve_nepv(lambda v: sparse(np.asarray(chain(5))), np.ones(5))
    assert found.eigenvalue == pytest.approx(2 - 3**0.5)


def test_complex_input_is_refused_by_name():
    for name, matrix, start in (("matrix", 1j * np.eye(2), np.ones(2)), ("start", np.eye(2), np.array([1, 1j]))):
        with pytest.raises(pl.InputError, match=f"{name} is complex"):
            pl.solve_nepv(lambda v, matrix=matrix: matrix, start)


def on_ring(tilt, count=3):
    start = np.linalg.eigh(RING)[1][:, :count]
    return pl.solve_nepv(lambda b: RING + jnp.diag(tilt * np.cos(np.arange(8.0) ** 2)), start, tol=1e-12)


def test_the_span_of_a_repeated_eigenvalue_has_its_second_derivative():
    def loss(tilt):
        found = on_ring(tilt)
        return (found.eigenvectors[1] ** 2).sum() + found.eigenvalues.sum()

    expected = (loss(1e-3) - 2 * loss(0.0) + loss(-1e-3)) / 1e-6
    assert jax.jit(jax.jacfwd(jax.jacfwd(loss)))(0.0) == pytest.approx(float(expected), rel=1e-4)


@pytest.mark.slow
def test_what_has_no_derivative_gets_nan():
    assert_nan_with_a_warning(lambda tilt: on_ring(tilt).eigenvalues[1], 0.0)
    assert_nan_with_a_warning(lambda tilt: on_ring(tilt).eigenvectors[3, 1] ** 2, 0.0)
    assert_nan_with_a_warning(lambda tilt: on_ring(tilt, 2).eigenvalues.sum(), 0.0)
