"""The derivative of a solution of `solve_nepv`, by the implicit function theorem."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Flag
from plapjax._tracing import is_staging
from plapjax.errors import InputError
from plapjax.linalg.dense import pencil_eigh
from plapjax.solve.transforms.watching import watched

Block: TypeAlias = Float[Array, "n count"]
Values: TypeAlias = Float[Array, " count"]

REPEATED = 1e-7  # of the matrix's largest entry: two wanted eigenvalues any nearer count as one
WORST_CONDITION = 1e12  # of the linearized equations; beyond it the solution is not isolated
SAME_COTANGENT = 1e-8
UNDEFINED = (
    "The derivative is NaN: the solve failed, is not isolated, or has equal eigenvalues that a loss tells apart."
)
JACOBIAN_BATCH = 32  # columns at a time, each of which needs a matrix of its own


class BlockProblem(NamedTuple):
    """The user's functions. If `single`, they take a vector in place of a block of one."""

    matrix: Callable[[Array], Array]
    mass: Callable[[Array], Array] | None
    single: bool

    def pencil(self, block: Block) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
        given = jnp.asarray(block[:, 0] if self.single else block)
        mass = jnp.ones(len(block)) if self.mass is None else real_dense("mass", self.mass(given))
        return real_dense("matrix", self.matrix(given)), mass


def real_dense(name: str, array: Any) -> Array:
    array = jnp.asarray(array.todense() if hasattr(array, "todense") else array)
    if jnp.iscomplexobj(array):
        raise InputError(
            f"{name} is complex, and solve_nepv takes real problems only. Write a Hermitian A + iB as the real "
            "[[A, -B], [B, A]], in which each eigenvalue stands twice."
        )
    return array.astype(float)


def differentiable_block(
    problem: BlockProblem, values: Values, block: Block, index: int, converged: Flag
) -> tuple[Values, Block]:
    """The same numbers, as functions of what the problem closes over.

    The unknowns are V and a full matrix Lambda, in `H V = M V Lambda`. Distinct eigenvalues keep Lambda diagonal.
    Among repeated ones only the span is determined, so there the columns stay orthogonal and are kept from turning.
    """
    size, count = block.shape
    matrix, mass = jax.lax.stop_gradient(problem.pencil(block))
    scale = jnp.abs(matrix / mass).max() + TINY
    repeated = jnp.abs(values - values[:, None]) <= REPEATED * scale
    others = jnp.delete(pencil_eigh(matrix, mass)[0], np.arange(index, index + count))
    apart = (jnp.abs(others - values[:, None]) > REPEATED * scale).all()

    def unpacked(unknowns: Array) -> tuple[Block, Array]:
        return unknowns[: size * count].reshape(size, count), unknowns[size * count :].reshape(count, count)

    def equations(unknowns: Array) -> Array:
        moved, multipliers = unpacked(unknowns)
        moved_matrix, moved_mass = problem.pencil(moved)
        turn = block.T @ moved - moved.T @ block
        overlaps = (moved.T * moved_mass) @ moved / mass.max()
        gauge = jnp.where(repeated, jnp.triu(overlaps) + jnp.tril(turn), multipliers)
        gauge = jnp.where(jnp.eye(count, dtype=bool), (moved**2).sum(axis=0) - 1, gauge)
        return jnp.append(
            (moved_matrix @ moved / scale - moved_mass[:, None] * moved @ multipliers) / mass.max(), gauge
        )

    def solve_linear(apply: Callable[[Array], Array], load: Array) -> Array:
        jacobian = _columns(apply, len(load))
        regular = jnp.linalg.cond(jax.lax.stop_gradient(jacobian)) < WORST_CONDITION
        solved = jnp.linalg.solve(jacobian, watched(load, UNDEFINED))
        return watched(solved * jnp.where(converged & apart & regular, 1.0, jnp.nan), UNDEFINED)

    known = jnp.append(block, jnp.diag(values) / scale)
    moved, multipliers = unpacked(jax.lax.custom_root(equations, known, lambda _, root: root, solve_linear))
    change = scale * jnp.diagonal(multipliers)
    change = repeated @ (change - jax.lax.stop_gradient(change)) / repeated.sum(axis=1)
    return _of_the_span_alone((values + change, moved), repeated)


def _columns(apply: Callable[[Array], Array], size: int) -> Array:
    """The matrix of a linear map. Outside `jit`, `lax.map` would compile for each new closure."""
    if is_staging():
        return jax.lax.map(apply, jnp.eye(size), batch_size=JACOBIAN_BATCH).T
    batches = np.array_split(np.eye(size), -(-size // JACOBIAN_BATCH))
    return jnp.concatenate([jax.vmap(apply)(jnp.asarray(batch)) for batch in batches]).T


@jax.custom_jvp
def _of_the_span_alone(pairs: tuple[Values, Block], repeated: Array) -> tuple[Values, Block]:
    """The identity. In reverse mode it gives NaN to a loss that tells the members of a repeated eigenvalue apart."""
    return pairs


@_of_the_span_alone.defjvp
def _checked_cotangents(primals: Any, tangents: Any) -> Any:
    pairs, repeated = primals
    block = jax.lax.stop_gradient(pairs[1])

    def checked(_: Any, cotangents: Array) -> Array:
        on_values = cotangents[0]
        on_block = cotangents[1:]
        turn = jnp.abs(block.T @ on_block - on_block.T @ block) > SAME_COTANGENT * jnp.abs(on_block).max()
        unequal = jnp.abs(on_values - on_values[:, None]) > SAME_COTANGENT * jnp.abs(on_values).max()
        return cotangents * jnp.where((repeated & (turn | unequal)).any(), jnp.nan, 1.0)

    moving = jax.lax.custom_linear_solve(lambda each: each, jnp.vstack(tangents[0]), lambda _, each: each, checked)
    return _of_the_span_alone(pairs, repeated), (moving[0], moving[1:])
