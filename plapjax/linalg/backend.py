"""What the solvers need from a pencil."""

import abc
from functools import partial
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from plapjax._arrays import Array, Count, NodeVector, Scalar, namespace
from plapjax._tracing import plain
from plapjax._work import Work, add_work
from plapjax.errors import InputError, check_integer
from plapjax.linalg.krylov import Action, Effort, Hessian, Solved, conjugate_gradients, damped_lanczos
from plapjax.linalg.pencil import LevelShift, Pencil
from plapjax.operators.base import AbstractOperator

LARGEST_DENSE = 5000  # nodes

RoughModes = Float[Array, "*count nodes"]


class Modes(NamedTuple):
    """The lowest eigenpairs of a pencil that are not null, in increasing order.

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


class Backend(eqx.Module):
    """Eigenpairs and linear solves. A back end supplies `lowest`, `count_below` and a preconditioner.

    None of them raises an error: a breakdown gives NaN.
    """

    rtol: float = eqx.field(static=True, default=1e-10, kw_only=True, converter=plain)
    max_iterations: int = eqx.field(static=True, default=300, kw_only=True, converter=plain)
    lockstep: bool | None = eqx.field(static=True, default=None, kw_only=True, converter=plain)

    # True for iterative methods: plain calls run them on the host, and their accuracy has a price.
    prefers_host: ClassVar[bool] = False

    def __check_init__(self) -> None:
        check_integer("max_iterations", self.max_iterations, 1)
        if isinstance(self.rtol, bool) or not (isinstance(self.rtol, int | float) and 0 <= self.rtol < 1):
            raise InputError(f"rtol must lie in [0, 1), not {self.rtol!r}.")
        if not isinstance(self.lockstep, bool | None):
            raise InputError(f"lockstep must be True, False or None, not {self.lockstep!r}.")

    def effort_for(self, accuracy: Scalar) -> Effort:
        """For a result that is of no more use once it is this accurate."""
        return Effort(namespace(accuracy).maximum(self.rtol, accuracy), self.max_iterations)

    @abc.abstractmethod
    def lowest(
        self,
        pencil: Pencil,
        count: int,
        effort: Effort,
        guess: RoughModes | None = None,
        shift: LevelShift | None = None,
    ) -> Modes:
        """Up to `count` modes. `guess` is near the first, or has rows near the first few."""

    @abc.abstractmethod
    def count_below(self, pencil: Pencil, value: Scalar, expected: int) -> Count:
        """How many eigenvalues lie below `value`, a null vector's 0 among them. It is likely `expected` or fewer."""

    @abc.abstractmethod
    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        """The action of N, and an approximation to that of its inverse."""

    def on_host(self, graph: AbstractOperator) -> Self:
        """For one solve in NumPy on this graph, whose pencils may share work."""
        return self

    def for_graph(self, graph: AbstractOperator) -> Self:
        """This back end, without what it has prepared for another graph's edges."""
        return self

    def near(self, pencil: Pencil) -> Self:
        """This back end, with the work done that all pencils near this one can share."""
        return self

    def factored(self, pencil: Pencil) -> Self:
        """This back end, with a factor of this pencil to precondition every later one."""
        return self

    def with_blank_factor(self, pencil: Pencil) -> Self:
        """What a compiled loop holds until the first factor is made."""
        return self

    def factor_cost(self, pencil: Pencil) -> Scalar:
        """In iterations of conjugate gradients."""
        return 0.0

    def preconditioner(self, pencil: Pencil) -> Action:
        """An approximate inverse of N, across its null space."""
        return across_null_space(pencil, self._operators(pencil)[1])

    def solve(self, pencil: Pencil, load: NodeVector, accuracy: Scalar = 0.0) -> NodeVector:
        """The solution of `N d = load` that is R-orthogonal to constants, once the load is balanced."""
        return self.solve_within(pencil, load, self.effort_for(accuracy * self.prefers_host)).vector

    def solve_within(self, pencil: Pencil, load: NodeVector, effort: Effort) -> Solved:
        add_work(Work(linear_solves=1))
        apply, invert = self._operators(pencil)
        return conjugate_gradients(apply, across_null_space(pencil, invert), pencil.balanced(load), effort)

    def solve_hessian(
        self, hessian: Hessian, load: NodeVector, effort: Effort, descend: bool = False, scale: Scalar | None = None
    ) -> Solved:
        """Solve with the Hessian, deflating its two null vectors rather than adding a ridge.

        With `descend` it leaves along negative curvature. With a `scale`, `damped_lanczos` damps the small curvatures.
        """
        add_work(Work(linear_solves=1))
        jacobians = hessian.jacobians
        apply, invert = self._operators(jacobians)
        # With both centred, the two projections commute.
        hessian = hessian._replace(x=jacobians.centred(hessian.x), load=jacobians.balanced(hessian.load))
        shift = hessian.eigenvalue * jacobians.mass

        def projected(force: NodeVector) -> NodeVector:
            return hessian.across_transposed(jacobians.balanced(force))

        method = (
            partial(conjugate_gradients, descend=descend) if scale is None else partial(damped_lanczos, scale=scale)
        )
        return method(
            lambda direction: projected(apply(direction) - shift * direction),
            lambda force: hessian.across(jacobians.centred(invert(projected(force)))),
            projected(load),
            effort,
        )

    def check_size(self, graph: AbstractOperator) -> None:
        """Refuse a graph that is too large."""


def across_null_space(pencil: Pencil, invert: Action) -> Action:
    return lambda load: pencil.centred(invert(pencil.balanced(load)))
