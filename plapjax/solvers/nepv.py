"""Algorithms 1 and 2: plain SCF for any symmetric eigenproblem that depends on one eigenvector."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from plapjax._arrays import TINY, Array, Count, Scalar, is_traced, magnitude, require_float64, set_at, unit
from plapjax.errors import InputError, check_integer
from plapjax.solvers.linalg.dense import pencil_eigh
from plapjax.solvers.setup import as_arrays
from plapjax.solvers.solution import Status, describe, fix_sign

Vector = Float[Array, " n"]


class NEPvSolution(eqx.Module):
    """An eigenpair with a unit vector. `step_errors` holds `|v_(k+1) - v_k|` for each step, padded with NaN."""

    eigenvalue: Scalar
    eigenvector: Vector
    status: Int[Array, ""]
    steps: Int[Array, ""]
    step_errors: Float[Array, " max_steps"]

    @property
    def converged(self) -> Bool[Array, ""]:
        return self.status == int(Status.CONVERGED)

    def __repr__(self) -> str:
        return describe(self, eigenvalue=self.eigenvalue, status=self.status, steps=self.steps)


def solve_nepv(
    matrix: Callable[[Vector], Float[Array, "n n"]],
    start: Vector,
    *,
    mass: Callable[[Vector], Vector] = jnp.ones_like,
    index: int = 0,
    tol: Scalar = 1e-10,
    max_steps: int = 500,
) -> NEPvSolution:
    """Solve `matrix(v) v = lambda diag(mass(v)) v` by taking, at each step, eigenpair number `index`.

    Without `mass` this is the paper's Algorithm 1, and with it Algorithm 2. `matrix` must be
    symmetric and `mass` positive. It stops when a step moves the unit vector by at most `tol`. It needs
    `jax_enable_x64`, since your functions must compute in float64.

    Args:
        matrix: a function from a vector to a matrix.
        start: the first vector.
        mass: a function from a vector to a diagonal.
        index: from 0, in increasing order.
        tol, max_steps: when to stop.

    Example:
        >>> with jax.enable_x64(True):
        ...     found = pl.solve_nepv(lambda v: jnp.diag(jnp.arange(1.0, 4) + 0.1 * v**2), np.ones(3))
        ...     print(round(float(found.eigenvalue), 6))
        1.1
    """
    require_float64("solve_nepv")
    check_integer("max_steps", max_steps, 1)
    start = jnp.asarray(start, float)
    first = matrix(unit(start)) if start.ndim == 1 else start
    if start.ndim != 1 or first.shape != 2 * start.shape:
        raise InputError(f"start must be a vector and matrix(start) square, not {start.shape} and {first.shape}.")
    if not -len(start) <= index < len(start):
        raise InputError(f"index {index} is out of range for {len(start)} eigenvalues.")
    if not is_traced(first) and magnitude(first - first.T).max() > 1e-10 * magnitude(first).max():
        raise InputError("matrix(start) is not symmetric. SCF needs a symmetric matrix.")
    return _iterate(matrix, mass, unit(start), index, as_arrays(tol), max_steps)


class _State(NamedTuple):
    value: Scalar
    vector: Vector
    error: Scalar
    steps: Count
    errors: Float[Array, " max_steps"]


@eqx.filter_jit
def _iterate(matrix: Callable, mass: Callable, start: Vector, index: int, tol: Scalar, max_steps: int) -> NEPvSolution:
    def step(state: _State) -> _State:
        _, v, _, steps, errors = state
        values, vectors = pencil_eigh(matrix(v), mass(v))
        u = unit(vectors[index])
        u = jnp.where(u @ v < 0, -u, u)
        error = jnp.linalg.norm(u - v)
        return _State(values[index], u, error, steps + 1, set_at(errors, steps, error))

    first = _State(jnp.zeros(()), start, tol + 1.0, 0, jnp.full(max_steps, jnp.nan))
    end = jax.lax.while_loop(lambda state: (state.error > tol) & (state.steps < max_steps), step, first)
    value, v, error, steps, errors = end
    # eigh reads a symmetrized matrix, so a fixed point solves the problem only if this one is symmetric.
    final = matrix(v)
    symmetric = magnitude(final - final.T).max() <= 1e-10 * magnitude(final).max() + TINY
    outcomes = [Status.NONFINITE, Status.INVALID, Status.CONVERGED]
    status = jnp.select([~jnp.isfinite(error), ~symmetric, error <= tol], [*map(int, outcomes)], int(Status.MAX_STEPS))
    return NEPvSolution(value, fix_sign(v), status, jnp.asarray(steps), errors)
