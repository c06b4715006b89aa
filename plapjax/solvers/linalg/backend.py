"""What the solvers need from a pencil."""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from plapjax._arrays import Array, Count, Flag, Module, NodeVector, Scalar, namespace
from plapjax._callbacks import on_host
from plapjax.graphs.graph import Graph
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.krylov import Action, Effort, Hessian, Solved, conjugate_gradients

T = TypeVar("T")


class Modes(NamedTuple):
    """The lowest eigenpairs of a pencil after the constant one, in increasing order.

    Where a padded graph has too few, the values are infinite. After a breakdown they are NaN.
    """

    values: Float[Array, " count"]
    vectors: Float[Array, "count nodes"]

    @property
    def spectral_gap(self) -> Scalar:
        """The paper's delta, `min(lambda_2 - lambda_1, lambda_3 - lambda_2)`, with `lambda_1 = 0`."""
        values = self.values
        return values[0] if len(values) == 1 else namespace(values).minimum(values[0], values[1] - values[0])


def seeded_noise(count: int, size: int, seed: int = 0) -> Float[np.ndarray, "count size"]:
    """The first row starts the same for every size, so padding does not change it."""
    return np.random.default_rng(seed).standard_normal((count, size))


class Backend(Module):
    """Eigenpairs and linear solves. A back end supplies `lowest`, `count_below`, `is_connected` and a preconditioner.

    The iterative solves inside a step stop at the relative residual `rtol`, or after `max_iterations`.
    None of them raises an error: a breakdown gives NaN.
    """

    rtol: float = eqx.field(static=True, default=1e-10, kw_only=True)
    max_iterations: int = eqx.field(static=True, default=300, kw_only=True)

    prefers_host: ClassVar[bool] = False

    @property
    def effort(self) -> Effort:
        return Effort(self.rtol, self.max_iterations)

    def effort_for(self, accuracy: Scalar) -> Effort:
        """For a result that is of no more use once it is this accurate."""
        return Effort(namespace(accuracy).maximum(self.rtol, accuracy), self.max_iterations)

    @abc.abstractmethod
    def lowest(self, pencil: Pencil, count: int, effort: Effort, guess: NodeVector | None = None) -> Modes:
        """Up to `count` modes; a graph has one fewer than it has nodes."""

    @abc.abstractmethod
    def count_below(self, pencil: Pencil, value: Scalar, expected: int) -> Count:
        """How many eigenvalues lie below `value`, the constant's 0 among them. It is likely `expected` or fewer."""

    @abc.abstractmethod
    def is_connected(self, graph: Graph) -> Flag:
        """Whether the edges of positive weight join all real nodes."""

    @abc.abstractmethod
    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        """The action of N, and an approximation to that of its inverse."""

    def _arranged(self, function: Callable[..., T]) -> Callable[..., T]:
        """A function of a pencil or a Hessian, made to work in the order of nodes that suits this back end."""
        return function

    def _run(self, function: Callable[..., T], like: T, *arguments: object) -> T:
        moves = self.prefers_host and namespace(*jax.tree.leaves(arguments)) is not np
        return on_host(function, like, *arguments) if moves else function(*arguments)

    def solve(self, pencil: Pencil, load: NodeVector) -> NodeVector:
        """The solution of `N d = load` that is R-orthogonal to constants, once the load is balanced."""

        def run(pencil: Pencil, load: NodeVector) -> NodeVector:
            return self._refined(pencil, *self._operators(pencil))(load)

        return self._run(self._arranged(run), load, pencil, load)

    def _refined(self, pencil: Pencil, apply: Action, invert: Action) -> Action:
        invert = grounded(pencil, invert)
        return lambda load: conjugate_gradients(apply, invert, pencil.balanced(load), self.effort).vector

    def solve_hessian(self, hessian: Hessian, load: NodeVector, effort: Effort, descend: bool = False) -> Solved:
        """Solve with the Hessian, deflating its two null vectors rather than adding a ridge."""

        def run(hessian: Hessian, load: NodeVector, effort: Effort) -> Solved:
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

            found = solve_with(grounded(jacobians, invert))
            # Where negative curvature turns up depends on the preconditioner. With an exact one,
            # every back end leaves a saddle the same way, and so reaches the same local minimum.
            if descend and self.prefers_host and found.broke_down:
                return solve_with(self._refined(jacobians, apply, invert))
            return found

        like = Solved(load, np.zeros(()), np.zeros((), bool))
        return self._run(self._arranged(run), like, hessian, load, effort)

    def check_size(self, graph: Graph) -> None:
        """Refuse a graph that is too large."""


def grounded(pencil: Pencil, invert: Action) -> Action:
    return lambda load: pencil.centred(invert(pencil.balanced(load)))
