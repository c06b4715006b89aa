"""Algorithms 1 and 2: SCF for any symmetric eigenproblem that depends on its own eigenvectors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import (
    TINY,
    Array,
    Count,
    Flag,
    Scalar,
    is_traced,
    magnitude,
    require_float64,
    set_at,
    without_tangents,
)
from plapjax.errors import InputError, check_integer
from plapjax.solvers.linalg.dense import pencil_eigh
from plapjax.solvers.linalg.level_shift import LevelShift
from plapjax.solvers.setup import as_arrays
from plapjax.solvers.solution import Status, describe, fix_sign
from plapjax.solvers.steps.mixing import Mixing, check_variants
from plapjax.solvers.transforms.nepv_derivative import Block, BlockProblem, differentiable_block

ASYMMETRY = 1e-10
SAME_EIGENVALUE = 1e-6  # of the matrix's largest entry


class NEPvSolution(eqx.Module):
    """Eigenpairs with unit vectors, each with the sign of a `Solution`'s.

    Attributes:
        eigenvalue, eigenvector: a number and a vector; or, if the start was a block, an array and its columns.
        status: a `Status`. `UNCERTIFIED` is a solution whose eigenvalues are not the wanted ones of its own matrix.
        steps: the eigensolves.
        step_errors: for each, how far it moved the vectors out of their span; padded with NaN.
        residuals: for each, the relative residual after it; padded with NaN.
    """

    eigenvalue: Float[Array, "*count"]
    eigenvector: Float[Array, "n *count"]
    status: Int[Array, ""]
    steps: Int[Array, ""]
    step_errors: Float[Array, " max_steps"]
    residuals: Float[Array, " max_steps"] | None = None

    @property
    def converged(self) -> Flag:
        return self.status == int(Status.CONVERGED)

    @property
    def eigenvalues(self) -> Float[Array, " count"]:
        return self.eigenvalue if self._is_block else self.eigenvalue[..., None]

    @property
    def eigenvectors(self) -> Float[Array, "n count"]:
        return self.eigenvector if self._is_block else self.eigenvector[..., None]

    @property
    def _is_block(self) -> bool:
        return np.ndim(self.eigenvalue) > np.ndim(self.status)

    @property
    def residual(self) -> Scalar:
        """`|H V - M V Lambda|` at the end, over the largest entry of H. NaN in a result of 0.3.0 or before."""
        if self.residuals is None:
            return np.nan
        return jnp.take_along_axis(self.residuals, self.steps[..., None] - 1, axis=-1)[..., 0]

    @property
    def history(self) -> Any:
        """A data frame with a row for each step."""
        import pandas as pd

        steps = int(self.steps)
        residuals = np.nan if self.residuals is None else np.asarray(self.residuals)[:steps]
        columns = {"step": np.arange(1, steps + 1), "step_error": np.asarray(self.step_errors)[:steps]}
        return pd.DataFrame(columns | {"residual": residuals})

    def __repr__(self) -> str:
        shown = {} if self._is_block else {"eigenvalue": self.eigenvalue}
        return describe(self, **shown, status=self.status, steps=self.steps, residual=self.residual)


def solve_nepv(
    matrix: Callable[[Array], Float[Array, "n n"]],
    start: Float[Array, "n *count"],
    *,
    mass: Callable[[Array], Float[Array, " n"]] = jnp.ones_like,
    index: int = 0,
    tol: Scalar = 1e-10,
    max_steps: int = 500,
    mixing: Mixing | None = None,
    level_shift: Scalar | None = None,
) -> NEPvSolution:
    """Solve `matrix(V) V = diag(mass(V)) V Lambda` by taking, at each step, the eigenpairs from number `index` on.

    Without `mass` this is the paper's Algorithm 1, and with it Algorithm 2. It works under `jit` and `vmap`. The
    result is differentiable in whatever `matrix` and `mass` close over; if the solve fails, the derivative is NaN.
    It needs `jax_enable_x64`, since your functions must compute in float64.

    Args:
        matrix: a function from vectors, shaped like `start`, to a symmetric matrix.
        start: the first vector, or a block of them as columns.
        mass: a function from the vectors to a positive diagonal.
        index: from 0, in increasing order.
        tol: it stops when a step moves the unit vectors by at most this. Mixing and shifts shorten the steps, so with
            them the residual must be as small.
        max_steps: the most eigensolves.
        mixing: `Anderson()` or `Damping()`, which mix the matrices. Try it when plain SCF does not converge.
        level_shift: raise the eigenvalues above the wanted ones by this much, in each step.

    Example:
        >>> with jax.enable_x64(True):
        ...     found = pl.solve_nepv(lambda v: jnp.diag(jnp.arange(1.0, 4) + 0.1 * v**2), np.ones(3))
        ...     print(round(float(found.eigenvalue), 6))
        1.1
    """
    require_float64("solve_nepv")
    check_integer("max_steps", max_steps, 1)
    check_variants(mixing, level_shift)
    start = jnp.asarray(start, float)
    if start.ndim not in (1, 2) or not start.size:
        raise InputError(f"start must be a vector or a block of columns, not of shape {start.shape}.")
    problem = BlockProblem(matrix, None if mass is jnp.ones_like else mass, start.ndim == 1)
    block = _checked_start(problem, without_tangents(start).reshape(len(start), -1))
    size, count = block.shape
    if not -size <= index < size or index % size + count > size:
        raise InputError(f"index {index} is out of range for {count} of {size} eigenvalues.")
    options = jax.tree.map(without_tangents, as_arrays((tol, mixing, level_shift)))
    found = _solve(problem, block, int(index) % size, max_steps, *options)
    return (
        replace(found, eigenvalue=found.eigenvalue[0], eigenvector=found.eigenvector[:, 0]) if problem.single else found
    )


def _is_symmetric(matrix: Array) -> Flag:
    return magnitude(matrix - matrix.T).max() <= ASYMMETRY * magnitude(matrix).max() + TINY


def _checked_start(problem: BlockProblem, block: Block) -> Block:
    """Orthonormal columns of the same span."""
    size, count = block.shape
    if not is_traced(block) and not (np.isfinite(block).all() and np.linalg.matrix_rank(block) == count):
        raise InputError("start must be finite, and its columns independent and not zero.")
    basis, triangle = jnp.linalg.qr(block)
    block = basis * jnp.where(jnp.diagonal(triangle) < 0, -1.0, 1.0)
    matrix, mass = jax.tree.map(without_tangents, problem.pencil(block))
    if matrix.shape != (size, size) or mass.shape != (size,):
        raise InputError(
            f"start has {size} rows, so matrix(start) must be square and mass(start) a vector of that size, "
            f"not {matrix.shape} and {mass.shape}."
        )
    if not is_traced(matrix) and np.isfinite(matrix).all() and not _is_symmetric(matrix):
        raise InputError("matrix(start) is not symmetric. SCF needs a symmetric matrix.")
    if not is_traced(mass) and (mass <= 0).any():
        raise InputError("mass(start) is not positive.")
    return block


class _State(NamedTuple):
    """`pencil` is the next to be solved. `below` has the last eigenvectors under the wanted ones, as rows."""

    values: Float[Array, " count"]
    block: Block
    below: Float[Array, "index n"]
    pencil: tuple[Array, Array]
    memory: Any
    error: Scalar
    steps: Count
    history: Float[Array, "max_steps 2"]


def _flat(pencil: tuple[Array, Array]) -> Array:
    """The logarithm keeps a mixed mass positive."""
    matrix, mass = pencil
    return jnp.append(matrix, jnp.log(mass))


def _distance(new: Block, old: Block) -> Scalar:
    """Between their spans, in which the columns of a repeated eigenvalue may turn freely."""
    basis = jnp.linalg.qr(old)[0]
    return jnp.linalg.norm(new - basis @ (basis.T @ new))


@eqx.filter_jit
def _solve(
    problem: BlockProblem, start: Block, index: int, max_steps: int, tol: Scalar, mixing: Mixing | None, shift: Any
) -> NEPvSolution:
    size, count = start.shape
    wanted = slice(index, index + count)

    def pencil_at(block: Block) -> tuple[Array, Array]:
        return jax.lax.stop_gradient(problem.pencil(block))

    def step(old: _State) -> _State:
        matrix, mass = old.pencil
        if shift is not None:
            root = jnp.sqrt(mass)
            kept = jnp.linalg.qr((jnp.concatenate([old.below, old.block.T]) * root).T)[0].T / root
            # Before the first step nothing is known of the vectors below.
            matrix += LevelShift(shift * ((old.steps > 0) | (index == 0)), kept, mass).matrix()
        rows = pencil_eigh(matrix, mass)[1]
        block = rows[wanted].T / jnp.linalg.norm(rows[wanted], axis=1)
        block *= jnp.where((block * old.block).sum(axis=0) < 0, -1.0, 1.0)

        pencil = matrix, mass = pencil_at(block)
        forces = matrix @ block
        values = (block * forces).sum(axis=0) / (mass @ block**2)
        residual = jnp.linalg.norm(forces - mass[:, None] * block * values) / (magnitude(matrix).max() + TINY)
        moved = _distance(block, old.block)
        memory = old.memory
        if mixing is not None:
            mixed, memory = mixing.mix(_flat(old.pencil), _flat(pencil), memory)
            pencil = mixed[:-size].reshape(size, size), jnp.exp(mixed[-size:])
        # In a block the span can rest while the columns still turn.
        plain = mixing is None and shift is None and count == 1
        error = moved + 0 * residual if plain else jnp.maximum(moved, residual)
        history = set_at(old.history, old.steps, jnp.stack([moved, residual]))
        return _State(values, block, rows[:index], pencil, memory, error, old.steps + 1, history)

    pencil = pencil_at(start)
    memory = None if mixing is None else mixing.init(_flat(pencil))
    blank = jnp.full((max_steps, 2), jnp.nan)
    first = _State(jnp.zeros(count), start, jnp.zeros((index, size)), pencil, memory, tol + 1.0, 0, blank)
    end = jax.lax.while_loop(lambda state: (state.error > tol) & (state.steps < max_steps), step, first)

    matrix, mass = pencil_at(end.block)
    status = jnp.where(end.error <= tol, int(Status.CONVERGED), int(Status.MAX_STEPS))
    if shift is not None:  # a large shift holds on to any eigenvector
        misplaced = magnitude(pencil_eigh(matrix, mass)[0][wanted] - end.values).max()
        wrong = misplaced > jnp.maximum(SAME_EIGENVALUE, 10 * tol) * magnitude(matrix / mass).max()
        status = jnp.where(wrong & (end.error <= tol), int(Status.UNCERTIFIED), status)
    # eigh reads a symmetrized matrix, so a fixed point solves the problem only if this one is symmetric.
    status = jnp.where(_is_symmetric(matrix), status, int(Status.INVALID))
    status = jnp.where(jnp.isfinite(end.error), status, int(Status.NONFINITE))
    values, block = differentiable_block(problem, end.values, end.block, status == int(Status.CONVERGED))
    return NEPvSolution(values, fix_sign(block.T).T, status, jnp.asarray(end.steps), *end.history.T)
