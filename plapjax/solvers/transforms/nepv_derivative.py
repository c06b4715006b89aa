"""The derivative of a solution of `solve_nepv`, by the implicit function theorem."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Float

from plapjax._arrays import Array, Flag

Block: TypeAlias = Float[Array, "n count"]
Values: TypeAlias = Float[Array, " count"]

REPEATED = 1e-7  # of the matrix's largest entry: two wanted eigenvalues any nearer count as one
JACOBIAN_BATCH = 32  # columns at a time, each of which needs a matrix of its own


class BlockProblem(NamedTuple):
    """The user's functions. If `single`, they take a vector in place of a block of one."""

    matrix: Callable[[Array], Array]
    mass: Callable[[Array], Array] | None
    single: bool

    def pencil(self, block: Block) -> tuple[Float[Array, "n n"], Float[Array, " n"]]:
        given = block[:, 0] if self.single else block
        mass = jnp.ones(len(block)) if self.mass is None else self.mass(given)
        return jnp.asarray(self.matrix(given), float), jnp.asarray(mass, float)


def differentiable_block(problem: BlockProblem, values: Values, block: Block, converged: Flag) -> tuple[Values, Block]:
    """The same numbers, as functions of what the problem closes over.

    The unknowns are V and a full matrix Lambda, in `H V = M V Lambda`. Distinct eigenvalues keep Lambda diagonal.
    Among repeated ones only the span is determined, so there the columns are kept from turning in it.
    """
    size, count = block.shape
    matrix, mass = jax.lax.stop_gradient(problem.pencil(block))
    repeated = jnp.abs(values - values[:, None]) <= REPEATED * jnp.abs(matrix / mass).max()

    def unpacked(unknowns: Array) -> tuple[Block, Array]:
        return unknowns[: size * count].reshape(size, count), unknowns[size * count :].reshape(count, count)

    def equations(unknowns: Array) -> Array:
        moved, multipliers = unpacked(unknowns)
        matrix, mass = problem.pencil(moved)
        gauge = jnp.where(repeated, block.T @ (moved - block), multipliers)
        gauge = jnp.where(jnp.eye(count, dtype=bool), (moved**2).sum(axis=0) - 1, gauge)
        return jnp.append(matrix @ moved - mass[:, None] * moved @ multipliers, gauge)

    def solve_linear(apply: Callable[[Array], Array], load: Array) -> Array:
        jacobian = jax.lax.map(apply, jnp.eye(len(load)), batch_size=JACOBIAN_BATCH).T
        return jnp.linalg.solve(jacobian, load) * jnp.where(converged, 1.0, jnp.nan)

    found = jax.lax.custom_root(equations, jnp.append(block, jnp.diag(values)), lambda _, known: known, solve_linear)
    moved, multipliers = unpacked(found)
    return jnp.diagonal(multipliers), moved
