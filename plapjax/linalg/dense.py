"""The dense back end: `eigh` and Cholesky."""

from dataclasses import replace
from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
import scipy.linalg
from jaxtyping import Bool, Float

from plapjax._arrays import EPS, TINY, Array, Count, NodeVector, Scalar, magnitude, namespace, resized, unit
from plapjax._loops import cond
from plapjax._tracing import plain
from plapjax._work import Work, add_work
from plapjax.errors import InputError, check_integer
from plapjax.linalg.backend import LARGEST_DENSE, Backend, Modes, RoughModes, seeded_noise
from plapjax.linalg.krylov import Action, Effort
from plapjax.linalg.pencil import LevelShift, Pencil
from plapjax.operators.base import AbstractOperator

Matrix = Float[Array, "n n"]
NODES_PER_ITERATION = 12  # a factor takes n^3 / 3 products, and an iteration about 4 n^2
SAME_VALUE = 1e-9, 1e-4  # the least and the most relative distance at which two eigenvalues count as one


def eigh(matrix: Matrix) -> tuple[Float[Array, " n"], Matrix]:
    """As in JAX, a breakdown on the host gives NaN."""
    try:
        return namespace(matrix).linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        return np.full(len(matrix), np.nan), np.full(matrix.shape, np.nan)


class Cholesky(NamedTuple):
    """A factor of a semidefinite matrix, scaled to a unit diagonal. After a breakdown it is NaN."""

    scale: Float[Array, " n"]
    lower: Matrix

    @classmethod
    def of(cls, matrix: Matrix, null: NodeVector | float) -> "Cholesky":
        """For loads that are orthogonal to the `null` vector, which may be zero. Empty rows get 0."""
        xp = namespace(matrix)
        used = xp.diagonal(matrix) > 0
        root = xp.sqrt(xp.maximum(xp.diagonal(matrix), TINY))
        null = unit(root * null)
        # The small shift lets the factorization survive rounding. It is in the preconditioner only.
        shift = xp.eye(len(root)) * xp.where(used, 64 * EPS, 1.0)
        lower = _lower_factor(matrix / root[:, None] / root + xp.outer(null, null) + shift)
        return cls(xp.where(used, 1 / root, 0.0), lower)

    def solve(self, load: Float[Array, "*rows n"]) -> Float[Array, "*rows n"]:
        cho_solve = scipy.linalg.cho_solve if namespace(self.lower, load) is np else jax.scipy.linalg.cho_solve
        return self.scale * cho_solve((self.lower, True), (self.scale * load).T, check_finite=False).T


def _lower_factor(matrix: Matrix) -> Matrix:
    if namespace(matrix) is not np:
        return jax.lax.linalg.cholesky(jnp.asarray(matrix), symmetrize_input=False)
    try:
        return scipy.linalg.cholesky(matrix, lower=True, check_finite=False)
    except np.linalg.LinAlgError:
        return np.full(matrix.shape, np.nan)


def pencil_eigh(matrix: Matrix, mass: Float[Array, " n"]) -> tuple[Float[Array, " n"], Matrix]:
    """Eigenvalues and eigenvectors (as rows) of `matrix` and `diag(mass)`, by the paper's symmetric transform."""
    scale = mass**-0.5
    values, vectors = eigh(scale[:, None] * matrix * scale)
    return values, vectors.T * scale


def orthonormal(rows: Float[Array, "count n"]) -> Float[Array, "count n"]:
    """As by Gram-Schmidt."""
    xp = namespace(rows)
    basis, triangle = xp.linalg.qr(rows.T)
    return (basis * xp.where(xp.diagonal(triangle) < 0, -1.0, 1.0)).T


def _free_matrix(pencil: Pencil) -> Matrix:
    """N, with zeros in the rows and the columns of held nodes."""
    free = pencil.graph.free_nodes
    return pencil.matrix() * free * free[:, None]


def _harmonic_extension(matrix: Matrix, massless: Bool[Array, " n"]) -> Matrix:
    """For each node that has a mass, a row with the values on the others that cost the least beside a 1 there."""
    factor = Cholesky.of(matrix * massless * massless[:, None], 0.0)
    return -factor.solve((matrix * ~massless).T)


def _factor_of(pencil: Pencil) -> Cholesky:
    add_work(Work(factors=1))
    front = pencil.graph.front
    return Cholesky.of(_free_matrix(pencil._replace(graph=front)), front.null_space.vector)


class Dense(Backend):
    """`eigh` and Cholesky on n-by-n arrays. A step costs O(n^3).

    Args:
        max_nodes: a larger graph is refused, as a guard against a mistake.
        rtol, max_iterations: the iterative solves inside a step stop at this relative residual, or after so many.
        lockstep: whether `vmap` runs batched linear algebra or a loop. `None` is a loop on the CPU alone.

    Example:
        >>> solver = pl.SCF(backend=pl.Dense(lockstep=True))
        >>> bool(pl.eigenpair(nx.path_graph(6), 1.5, solver=solver).converged)
        True
    """

    max_nodes: int = eqx.field(static=True, default=LARGEST_DENSE, converter=plain)
    _factor: Cholesky | None = eqx.field(default=None, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        check_integer("max_nodes", self.max_nodes, 2)

    def check_size(self, graph: AbstractOperator) -> None:
        if graph.most_free > self.max_nodes:
            raise InputError(
                f"A graph of {graph.most_free:,} nodes is too large for the dense back end. "
                f"Use backend=Sparse(), or raise Dense(max_nodes={self.max_nodes})."
            )

    def lowest(
        self,
        pencil: Pencil,
        count: int,
        effort: Effort,
        guess: RoughModes | None = None,
        shift: LevelShift | None = None,
    ) -> Modes:
        add_work(Work(eigensolves=1))
        xp = namespace(pencil.conductance)
        matrix = _free_matrix(pencil) if shift is None else _free_matrix(pencil) + shift.matrix()
        massless = pencil.graph.massless(pencil.mass)
        real = pencil.graph.free_nodes & ~massless

        def condensed() -> tuple[Matrix, Matrix]:
            """Nodes without mass only follow the others, so the modes are those of the Schur complement."""
            extension = _harmonic_extension(matrix, massless)
            return (matrix + extension @ matrix) * real * real[:, None], extension

        matrix, extension = cond(xp, massless.any(), condensed, lambda: (matrix, xp.zeros_like(matrix)))
        mass = xp.where(real, pencil.mass, 1.0)
        size = len(real)
        # Lift the null mode above all others, or it would mix with a second eigenvalue near zero.
        # The spare nodes go higher still.
        top = (magnitude(matrix).sum(axis=1) / mass).max() / 2
        lift = 4 * top * xp.eye(size) * ~real
        null = pencil.graph.null_space.vector * real
        lift += 3 * top * xp.outer(mass * null, mass * null / xp.maximum(mass @ null**2, TINY))
        values, vectors = pencil_eigh(matrix + lift, mass)
        # In a multiple eigenspace eigh favours vectors with much structure, which lead to poor local minima, and
        # rounding picks among them. So take the part of the guess that lies there or, failing that, of fixed noise.
        same = xp.clip(100 * effort.rtol, *SAME_VALUE)
        noise = seeded_noise(1, size)[0]
        wanted = pencil.mass * xp.stack([noise if guess is None else xp.atleast_2d(guess)[0], noise])
        shares = xp.where(values - values[0] <= same * values[0], wanted @ vectors.T, 0.0)
        lengths = xp.sqrt((shares**2).sum(axis=1))
        usable = lengths[0] > 1e-6 * xp.sqrt(wanted[0] @ (wanted[0] / mass))
        first = xp.where(usable, shares[0] / xp.maximum(lengths[0], TINY), shares[1] / lengths[1]) @ vectors
        count = min(count, pencil.graph.most_modes)
        if count > 2:
            noises = np.concatenate([seeded_noise(1, size, seed) for seed in range(1, count)]) * pencil.mass
            alike = magnitude(values - values[1:count, None]) <= same * values[1:count, None]
            mixes = xp.concatenate([(first * mass @ vectors.T)[None], xp.where(alike, noises @ vectors.T, 0.0)])
            vectors = orthonormal(mixes) @ vectors
        vectors = xp.concatenate([first[None], vectors[1:count]])
        vectors += vectors @ extension
        exists = xp.arange(count) < pencil.graph.finite_modes(pencil.mass)
        return Modes(xp.where(exists, values[:count], xp.inf), pencil.graph.on_nodes(vectors))

    def count_below(self, pencil: Pencil, value: Scalar, expected: int) -> Count:
        add_work(Work(eigensolves=1))
        # By Sylvester's law of inertia any scaling will do, and this one copes with the widest range of entries.
        xp = namespace(pencil.conductance)
        matrix = _free_matrix(pencil)
        real = pencil.graph.free_nodes
        scale = xp.where(real, xp.diagonal(matrix) + value * pencil.mass, 1.0)
        return (pencil_eigh(matrix + xp.diag(xp.where(real, -value * pencil.mass, 1.0)), scale)[0] < 0).sum()

    def factored(self, pencil: Pencil) -> Self:
        return replace(self, _factor=_factor_of(pencil))

    def with_blank_factor(self, pencil: Pencil) -> Self:
        xp = namespace(pencil.mass)
        size = pencil.graph.front.num_nodes
        return replace(self, _factor=Cholesky(xp.zeros(size), xp.zeros((size, size))))

    def factor_cost(self, pencil: Pencil) -> Scalar:
        """Spare nodes do not count, so that padding changes no step."""
        return pencil.graph.free_nodes.sum() / NODES_PER_ITERATION

    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        factor = self._factor or _factor_of(pencil)
        return pencil.apply, lambda load: resized(factor.solve(resized(load, len(factor.scale))), len(load))
