"""Inside other people's programs: float32, strict settings, export, batched linear algebra and errors."""

import re
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest
from helpers import HOST, assert_close, random_graph

import plapjax as pl


@pytest.fixture
def strict_float32():
    with ExitStack() as settings:
        for setting in (
            jax.enable_x64(False),
            jax.debug_nans(True),
            jax.numpy_dtype_promotion("strict"),
            jax.numpy_rank_promotion("raise"),
            jax.checking_leaks(),
        ):
            settings.enter_context(setting)
        yield


@pytest.mark.slow
def test_plain_calls_in_a_strict_float32_program(generic, strict_float32):
    for solver in (None, HOST):
        solution = pl.eigenpair(generic.with_weights(jnp.asarray(generic.weights)), 1.05, solver=solver)
        assert solution.converged and solution.eigenvector.dtype == solution.history.gap.dtype == np.float32
        assert len(pl.eigenpair(generic, 1.05, solver=solver, starts=1).history.levels()) == 11
        assert np.isnan(np.asarray(solution.history.table)[-1]).all()
    pairs, check = pl.eigenpairs(generic, 2, 1.5, solver=HOST), pl.certify(generic, 1.05, solution.eigenvector)
    assert check.critical and pairs.converged.all() and check.gap.dtype == pairs.eigenvalues.dtype == np.float32


@pytest.mark.slow
def test_a_sparse_training_step_in_a_strict_float32_program_exports(strict_float32):
    points = pl.two_moons(300, 3)[0].astype(np.float32)
    neighbors = pl.nearest_neighbors(points)

    def loss(scales):
        graph = pl.knn_graph(points * scales[None], neighbors)
        solution = pl.eigenpair(graph, 1.5, starts=1, degenerate="project")
        return solution.eigenvalue + solution.eigenvector[0] ** 2, solution

    step, scales = jax.jit(jax.vmap(jax.grad(loss, has_aux=True))), np.array([[1, 1, 1], [1, 1.2, 0.7]], np.float32)
    exported = jax.export.export(step, platforms=("cpu", "cuda"))(scales)
    assert "callback" not in exported.mlir_module() and "cusolver" in exported.mlir_module()
    gradients, solutions = jax.export.deserialize(exported.serialize()).call(scales)
    assert gradients.dtype == np.float32 and solutions.converged.all() and not solutions.projected.any()
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        ahead, behind = ([loss(scales[1] + h * axis)[0] for axis in np.eye(3)] for h in (1e-5, -1e-5))
    assert_close(np.asarray(gradients)[1], np.subtract(ahead, behind) / 2e-5, rtol=1e-3)


def test_forward_mode_in_float32_matches_float64(generic):
    direction = np.random.default_rng(0).normal(size=78)

    def slopes(dtype):
        def solve(weights):
            return pl.eigenpairs(generic.with_weights(weights), 2, 1.5, solver=HOST).eigenvectors

        return jax.jvp(solve, (generic.weights.astype(dtype),), (direction.astype(dtype),))[1]

    with jax.enable_x64(False):
        narrow = slopes(np.float32)
    assert narrow.dtype == np.float32
    assert_close(narrow, slopes(np.float64), atol=2e-5)


@pytest.mark.slow
def test_lockstep_batches_the_linear_algebra():
    graphs = [random_graph(seed, 14, 5) for seed in (1, 3, 5)]
    solver = pl.SCF(backend=pl.Dense(lockstep=True))
    program = jax.jit(jax.vmap(lambda graph: pl.eigenpair(graph, 1.5, solver=solver))).lower(pl.stack(graphs))
    assert "3x16x16xf64" in program.as_text()
    found = program.compile()(pl.stack(graphs))
    assert_close(found.eigenvalue, [pl.eigenpair(graph, 1.5, solver=HOST).eigenvalue for graph in graphs])
    default = jax.jit(jax.vmap(lambda graph: pl.eigenpair(graph, 1.5))).trace(pl.stack(graphs))
    batched = ["3x16x16xf64" in default.lower(lowering_platforms=(each,)).as_text() for each in ("cpu", "cuda")]
    assert batched == [False, True]


@pytest.mark.slow
def test_a_subclass_of_scf_in_jax_runs_sparse_and_throws_under_jit(karate):
    class Damped(pl.SCF):
        def step(self, form, point, state):
            x, state = super().step(form, point, state)
            return jnp.where(point.error > 0.1, (x + point.x) / 2, x), state

    solver = Damped(directions=("inverse",), tol=1e-6, backend=pl.Sparse())
    solve = eqx.filter_jit(lambda p: pl.eigenpair(karate, p, solver=solver, throw=True).eigenvalue)
    assert solve(jnp.asarray(1.5)) == pytest.approx(0.61240048, abs=1e-7)
    assert pl.eigenpair(karate, 1.5, solver=solver).eigenvalue == pytest.approx(0.61240048, abs=1e-7)
    with pytest.raises(eqx.EquinoxRuntimeError, match="INVALID"):
        solve(jnp.asarray(0.5))


def test_a_history_is_built_and_changed_like_any_module():
    solution = pl.eigenpair(nx.path_graph(4), 1.5, solver=HOST)
    old = solution.history
    new = type(old)(table=old.table, level_p=old.level_p, level_vectors=old.level_vectors)
    assert new.to_frame().equals(old.to_frame()) and list(new.levels()) == list(old.levels())

    def doubled(solution):
        return eqx.tree_at(lambda each: each.history.table, solution, replace_fn=lambda table: 2 * table)

    for change in (doubled, jax.jit(doubled)):
        assert_close(change(solution).history.gap, 2 * old.gap, equal_nan=True)
    assert list(replace(old, level_p=old.level_p + 1).levels()) == [1 + p for p in old.levels()]


class Relaxed(pl.Solver):
    scaled: Callable = eqx.field(static=True)
    runs_on_host = True

    def step(self, form, point, state):
        return form.centre(point.x + self.scaled(point.correction)), state


def test_a_solver_may_close_over_a_traced_value(generic):
    def solve(length):
        solution = pl.eigenpair(generic, 1.8, solver=Relaxed(lambda move: length * move, dp=1.0))
        return solution.eigenvalue, solution.steps

    with jax.enable_x64(False):
        values, steps = jax.vmap(solve)(jnp.array([0.5, 1.0]))
    assert steps[0] > steps[1]
    assert_close(values, pl.eigenpair(generic, 1.8, solver=HOST).eigenvalue, rtol=1e-6)


@pytest.mark.slow
def test_an_optimizer_may_hold_a_traced_rate(generic):
    def value(rate):
        return pl.eigenpair(generic, 1.8, solver=pl.Gradient(optax.adam(rate))).eigenvalue

    with jax.enable_x64(False):
        found, slope = jax.jit(jax.value_and_grad(value))(3e-3)
    assert found == pytest.approx(float(pl.eigenpair(generic, 1.8, solver=HOST).eigenvalue), rel=1e-5) and slope == 0


def test_no_advice_is_garbled():
    assert not [status for status in pl.Status if re.search("[a-z][A-Z]", status.advice)]
