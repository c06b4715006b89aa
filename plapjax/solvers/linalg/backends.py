"""Linear algebra back ends: what the solvers need from a pencil, done densely or sparsely."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax.scipy.linalg
import numpy as np
import scipy.linalg
from jaxtyping import Float

from plapjax._arrays import EPS, TINY, Array, Module, NodeVector, namespace, on_host, set_at
from plapjax.errors import InputError
from plapjax.graphs.graph import Graph
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.krylov import Action, Effort, Hessian, Solved, conjugate_gradients
from plapjax.solvers.linalg.sparse import approximate_inverse, lowest_modes, quick_action, seeded_noise

T = TypeVar("T")

LARGEST_DEFAULT_DENSE = 1000


class Modes(NamedTuple):
    """The lowest eigenpairs of a pencil after the constant one, in increasing order."""

    values: Float[Array, " count"]
    vectors: Float[Array, "count nodes"]

    @property
    def spectral_gap(self) -> Array:
        """The paper's delta, `min(lambda_2 - lambda_1, lambda_3 - lambda_2)`, with `lambda_1 = 0`."""
        return namespace(self.values).diff(self.values[:2], prepend=0.0).min()


class Backend(Module):
    """Eigenpairs and linear solves. A back end supplies `lowest` and a preconditioner.

    The iterative solves inside a step stop at the relative residual `rtol`, or after `max_iterations`.
    """

    rtol: float = eqx.field(static=True, default=1e-10, kw_only=True)
    max_iterations: int = eqx.field(static=True, default=300, kw_only=True)

    prefers_host: ClassVar[bool] = False

    @property
    def effort(self) -> Effort:
        return Effort(self.rtol, self.max_iterations)

    @abc.abstractmethod
    def lowest(self, pencil: Pencil, count: int, effort: Effort, guess: NodeVector | None = None) -> Modes:
        """Up to `count` modes; a graph has one fewer than it has nodes."""

    @abc.abstractmethod
    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        """The action of N, and an approximation to that of its inverse."""

    def _run(self, function: Callable[..., T], like: T, *arguments: Any) -> T:
        moves = self.prefers_host and namespace(*jax.tree.leaves(arguments)) is not np
        return on_host(function, like, *arguments) if moves else function(*arguments)

    def solve(self, pencil: Pencil, load: NodeVector) -> NodeVector:
        """The solution of `N d = load` that is R-orthogonal to constants, once the load is balanced."""

        def run(pencil: Pencil, load: NodeVector) -> NodeVector:
            return self._refined(pencil, *self._operators(pencil))(load)

        return self._run(run, load, pencil, load)

    def _refined(self, pencil: Pencil, apply: Action, invert: Action) -> Action:
        invert = _grounded(pencil, invert)
        return lambda load: conjugate_gradients(apply, invert, pencil.balanced(load), self.effort).vector

    def solve_hessian(self, hessian: Hessian, load: NodeVector, effort: Effort, descend: bool = False) -> Solved:
        """Solve with the Hessian, deflating its two null vectors rather than adding a ridge."""

        def run(hessian: Hessian, load: NodeVector) -> Solved:
            jacobians = hessian.jacobians
            apply, invert = self._operators(jacobians)

            def solve_with(inverse: Action) -> Solved:
                return conjugate_gradients(
                    lambda direction: hessian.apply(direction, apply),
                    lambda force: hessian.across(inverse(hessian.across_transposed(force))),
                    hessian.across_transposed(jacobians.balanced(load)),
                    effort,
                    descend,
                )

            found = solve_with(_grounded(jacobians, invert))
            # Where negative curvature turns up depends on the preconditioner. With an exact one,
            # every back end leaves a saddle the same way, and so reaches the same local minimum.
            if descend and self.prefers_host and found.broke_down:
                return solve_with(self._refined(jacobians, apply, invert))
            return found

        return self._run(run, Solved(load, np.float64(0), np.False_), hessian, load)

    def check_size(self, graph: Graph) -> None:
        """Refuse a graph that is too large."""


def _grounded(pencil: Pencil, invert: Action) -> Action:
    return lambda load: pencil.centred(invert(pencil.balanced(load)))


def pencil_eigh(matrix: Float[Array, "n n"], mass: Float[Array, " n"]) -> tuple[Array, Float[Array, "n n"]]:
    """Eigenvalues and eigenvectors (as rows) of `matrix` and `diag(mass)`, by the paper's symmetric transform."""
    scale = mass**-0.5
    values, vectors = namespace(matrix, mass).linalg.eigh(scale[:, None] * matrix * scale)
    return values, vectors.T * scale


class Dense(Backend):
    """`eigh` and Cholesky on n-by-n arrays. A step costs O(n^3), so `max_nodes` guards against a mistake."""

    max_nodes: int = eqx.field(static=True, default=5000)

    def check_size(self, graph: Graph) -> None:
        if graph.num_nodes > self.max_nodes:
            raise InputError(
                f"A graph of {graph.num_nodes:,} nodes is too large for the dense back end. "
                f"Use backend=Sparse(), or raise Dense(max_nodes={self.max_nodes})."
            )

    def lowest(self, pencil: Pencil, count: int, effort: Effort, guess: NodeVector | None = None) -> Modes:
        xp, mass, matrix = namespace(pencil.conductance), pencil.mass, pencil.matrix()
        # Lift the constant mode above all others, or it would mix with a second eigenvalue near zero.
        lift = 3 * (xp.diag(matrix) / mass).max() / mass.sum()
        values, vectors = pencil_eigh(matrix + lift * xp.outer(mass, mass), mass)
        # In a multiple eigenspace eigh favours vectors with much structure, which lead to poor local minima.
        wanted = seeded_noise(1, len(mass))[0] if guess is None else guess
        shares = xp.where(values - values[0] <= 1e-11 * values[0], vectors @ (mass * wanted), 0.0)
        length = xp.linalg.norm(shares)
        first = xp.where(length > 1e-8, shares @ vectors / xp.maximum(length, TINY), vectors[0])
        count = min(count, len(mass) - 1)
        return Modes(values[:count], set_at(vectors[:count], 0, first))

    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        xp, matrix = namespace(pencil.conductance), pencil.matrix()
        linalg: Any = scipy.linalg if xp is np else jax.scipy.linalg
        root = xp.sqrt(xp.maximum(xp.diag(matrix), TINY))
        null = root / xp.linalg.norm(root)
        # The small shift lets the factorization survive rounding. It is in the preconditioner only.
        shift = 4 * EPS * len(root) ** 0.5 * xp.eye(len(root))
        factor = linalg.cho_factor(matrix / root[:, None] / root + xp.outer(null, null) + shift, check_finite=False)
        return pencil.apply, lambda load: linalg.cho_solve(factor, load / root, check_finite=False) / root


class Sparse(Backend):
    """Iterative methods preconditioned by approximate Cholesky, in memory linear in the edges.

    They run on the host; under `jit`, through a callback.
    """

    prefers_host: ClassVar[bool] = True

    def lowest(self, pencil: Pencil, count: int, effort: Effort, guess: NodeVector | None = None) -> Modes:
        size = len(pencil.mass)
        count = min(count, size - 1)

        def run(pencil: Pencil, effort: Effort, guess: NodeVector | None) -> Modes:
            apply, invert = self._operators(pencil)
            return Modes(*lowest_modes(pencil, apply, _grounded(pencil, invert), count, effort, guess))

        like = Modes(np.empty(count), np.empty((count, size)))
        return self._run(run, like, pencil, effort, guess)

    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        return quick_action(pencil), approximate_inverse(pencil)


def choose_backend(backend: Backend | None, graph: Graph) -> Backend:
    """The user's back end, or else one by size."""
    if backend is None:
        return Dense() if graph.num_nodes <= LARGEST_DEFAULT_DENSE else Sparse()
    if not isinstance(backend, Backend):
        raise InputError(f"backend must be Dense(), Sparse() or None, not {backend!r}.")
    backend.check_size(graph)
    return backend
