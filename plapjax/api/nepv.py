"""Algorithms 1 and 2: SCF for any symmetric eigenproblem that depends on its own eigenvectors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import EPS, TINY, Array, Count, Flag, Scalar, magnitude, namespace, set_at
from plapjax._loops import while_loop
from plapjax._tracing import as_arrays, is_traced, is_unknown, require_float64, to_host, without_tangents
from plapjax.eigen.nepv_derivative import Block, BlockProblem, differentiable_block, real_dense
from plapjax.errors import InputError, check_integer
from plapjax.linalg.dense import pencil_eigh
from plapjax.linalg.pencil import LevelShift
from plapjax.methods.mixing import Mixing, check_variants
from plapjax.solve.solution import Result, Status, describe, fix_sign

ASYMMETRY = 1e-10
SAME_EIGENVALUE = 1e-8  # of the terms in H V, so that a high wall elsewhere hides nothing


_ADVICE: dict[int, str] = {
    Status.CONVERGED: "The residual is within its tolerance, and the eigenvalues have the index that was asked for.",
    Status.MAX_STEPS: "It ran out of steps. Try mixing=Anderson() or a level_shift, or raise max_steps.",
    Status.UNCERTIFIED: "It solves the equation, but not with the index that was asked for. Lower level_shift.",
    Status.NONFINITE: "A matrix or a step was not finite.",
    Status.INVALID: "The matrix is not symmetric.",
}


class NEPvSolution(Result):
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
    def message(self) -> str:
        """The status in words, with advice."""
        return _ADVICE.get(int(np.max(self.status)), super().message)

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

    Without `mass` this is the paper's Algorithm 1, and with it Algorithm 2. A plain call runs your functions at each
    step, and compiles nothing. It works under `jit` and `vmap` too. The result is differentiable in whatever `matrix`
    and `mass` close over; if the solve fails or the solution is not isolated, the derivative is NaN, with a
    `DerivativeWarning`. It needs `jax_enable_x64`, since your functions must compute in float64.

    Args:
        matrix: a function from vectors, shaped like `start`, to a real symmetric matrix. A sparse one is made dense.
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
    start = real_dense("start", start)
    if start.ndim not in (1, 2) or not start.size:
        raise InputError(f"start must be a vector or a block of columns, not of shape {start.shape}.")
    problem = BlockProblem(matrix, None if mass is jnp.ones_like else mass, start.ndim == 1)
    block = _checked_start(problem, without_tangents(start).reshape(len(start), -1))
    size, count = block.shape
    if not -size <= index < size or index % size + count > size:
        raise InputError(f"index {index} is out of range for {count} of {size} eigenvalues.")
    options = jax.tree.map(without_tangents, as_arrays((tol, mixing, level_shift)))
    found = _differentiable_solve(problem, block, int(index) % size, max_steps, options)
    return (
        replace(found, eigenvalue=found.eigenvalue[0], eigenvector=found.eigenvector[:, 0]) if problem.single else found
    )


def _differentiable_solve(
    problem: BlockProblem, start: Block, index: int, max_steps: int, options: Any
) -> NEPvSolution:
    """A compiled program would keep the values that the functions read, so outside `jit` the loop runs in NumPy."""
    pencil = problem.pencil(start)
    if is_unknown((start, options, jax.tree.map(without_tangents, pencil))):
        found = _solve(problem, jnp.asarray(start), index, max_steps, *options)
    else:
        with np.errstate(all="ignore"):
            found = _solve(problem, np.asarray(start), index, max_steps, *to_host(options))
        found = jax.tree.map(jnp.asarray, found)
    values = found.eigenvalue
    block = found.eigenvector
    if is_traced(pencil):
        values, block = differentiable_block(problem, values, block, index, found.converged)
    return replace(found, eigenvalue=values, eigenvector=fix_sign(block.T).T)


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
    xp = namespace(matrix)
    return xp.append(matrix, xp.log(mass))


def _distance(new: Block, old: Block) -> Scalar:
    """Between their spans, in which the columns of a repeated eigenvalue may turn freely."""
    xp = namespace(old)
    basis = xp.linalg.qr(old)[0]
    return xp.linalg.norm(new - basis @ (basis.T @ new))


def _solve(
    problem: BlockProblem, start: Block, index: int, max_steps: int, tol: Scalar, mixing: Mixing | None, shift: Any
) -> NEPvSolution:
    xp = namespace(start)
    size, count = start.shape
    wanted = slice(index, index + count)

    def pencil_at(block: Block) -> tuple[Array, Array]:
        pencil = jax.tree.map(without_tangents, problem.pencil(block))
        return to_host(pencil) if xp is np else pencil

    def step(old: _State) -> _State:
        matrix, mass = old.pencil
        if shift is not None:
            root = xp.sqrt(mass)
            kept = xp.linalg.qr((xp.concatenate([old.below, old.block.T]) * root).T)[0].T / root
            # Before the first step nothing is known of the vectors below.
            matrix = matrix + LevelShift(shift * ((old.steps > 0) | (index == 0)), kept, mass).matrix()
        rows = pencil_eigh(matrix, mass)[1]
        block = rows[wanted].T / xp.linalg.norm(rows[wanted], axis=1)
        block *= xp.where((block * old.block).sum(axis=0) < 0, -1.0, 1.0)

        pencil = matrix, mass = pencil_at(block)
        forces = matrix @ block
        values = (block * forces).sum(axis=0) / (mass @ block**2)
        residual = xp.linalg.norm(forces - mass[:, None] * block * values) / (magnitude(matrix).max() + TINY)
        moved = _distance(block, old.block)
        memory = old.memory
        if mixing is not None:
            mixed, memory = mixing.mix(_flat(old.pencil), _flat(pencil), memory)
            pencil = mixed[:-size].reshape(size, size), xp.exp(mixed[-size:])
        # In a block the span can rest while the columns still turn.
        plain = mixing is None and shift is None and count == 1
        error = moved + 0 * residual if plain else xp.maximum(moved, residual)
        history = set_at(old.history, old.steps, xp.stack([moved, residual]))
        return _State(values, block, rows[:index], pencil, memory, error, old.steps + 1, history)

    pencil = pencil_at(start)
    memory = None if mixing is None else mixing.init(_flat(pencil))
    blank = xp.full((max_steps, 2), xp.nan)
    first = _State(xp.zeros(count), start, xp.zeros((index, size)), pencil, memory, tol + 1.0, 0, blank)
    end = while_loop(xp, lambda state: (state.error > tol) & (state.steps < max_steps), step, first)

    matrix, mass = pencil_at(end.block)
    status = xp.where(end.error <= tol, int(Status.CONVERGED), int(Status.MAX_STEPS))
    # A shift or a mixing can hold on to any eigenvector, so the matrix of the solution itself has the last word.
    misplaced = magnitude(pencil_eigh(matrix, mass)[0][wanted] - end.values).max()
    rounding = 64 * EPS * size * magnitude(matrix / mass).max()
    scale = xp.linalg.norm(magnitude(matrix) @ magnitude(end.block) / mass[:, None])
    wrong = ~(misplaced <= rounding + xp.maximum(SAME_EIGENVALUE, 10 * tol) * scale)
    status = xp.where(wrong & (end.error <= tol), int(Status.UNCERTIFIED), status)
    # eigh reads a symmetrized matrix, so a fixed point solves the problem only if this one is symmetric.
    status = xp.where(_is_symmetric(matrix), status, int(Status.INVALID))
    status = xp.where(xp.isfinite(end.error), status, int(Status.NONFINITE))
    return NEPvSolution(end.values, end.block, status, xp.asarray(end.steps), *end.history.T)
