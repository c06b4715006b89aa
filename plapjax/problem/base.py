"""What the driver and the step rules ask of a problem."""

import abc
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Self

import equinox as eqx
import numpy as np

from plapjax._arrays import EdgeVector, Flag, NodeVector, Scalar, magnitude, namespace
from plapjax.linalg.backend import Backend, Modes
from plapjax.linalg.krylov import Effort, Solved
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import Slopes
from plapjax.problem.form1 import Blur, Form
from plapjax.problem.scalar import blurred_square

if TYPE_CHECKING:
    from plapjax.problem.iterate import Iterate

CORRECTION_ACCURACY = 1e-3  # the inverse step is itself as small as the error


class Imbalance(NamedTuple):
    """The regularized equation at a vector: `work` is the flow times B x, and `value` that of the problem."""

    pencil: Pencil
    across: Slopes
    flow: Slopes
    work: Scalar
    value: Scalar
    residual: NodeVector


class Gap(NamedTuple):
    """The two terms of a duality gap. That at the nodes is small only if the flow balances the load.

    An eigenproblem's gap also gives the `quotient` of the vector.
    """

    in_cells: Scalar
    at_nodes: Scalar = 0.0
    quotient: Scalar = np.nan

    @property
    def total(self) -> Scalar:
        return namespace(self.in_cells).maximum(self.in_cells + self.at_nodes, 0.0)


class Frozen(NamedTuple):
    """The solution `x` of the linear problem at an iterate, the step `toward` it, and the paper's delta."""

    x: NodeVector
    toward: NodeVector
    delta: Scalar = np.nan


class LinearStart(NamedTuple):
    """`single` is false if the vector is one of several solutions at p = 2."""

    x: NodeVector
    delta: Scalar = np.nan
    single: Flag = True


class Problem(Form):
    """A value to minimize, whose stationary points solve `N(x) x = right side`."""

    blur: Blur = eqx.field(default=Blur(), kw_only=True)

    # Equinox makes a module of each bound method, which on the host costs more than a small graph's arithmetic.
    __getattribute__ = object.__getattribute__

    @property
    def _blur(self) -> Blur:
        return self.blur

    def blunted(self, bluntness: Scalar, x: NodeVector) -> Self:
        """With softabs widened by this share of the mean difference in cells, and of the mean entry at nodes."""
        operator = self.graph
        differences = magnitude(operator.sizes(self.across(x))) / operator.slope_scale
        in_cells = operator.weights @ differences / operator.weights.sum()
        # Nodes that are sharper than their cells would make the value concave wherever x nearly vanishes.
        at_nodes = namespace(x).maximum(in_cells, self.measure @ magnitude(x) / self.measure.sum())
        return replace(self, blur=Blur(bluntness * in_cells * operator.slope_scale, bluntness * at_nodes))

    @abc.abstractmethod
    def blunt_value(self, x: NodeVector, pencil: Pencil, across: Slopes) -> Scalar:
        """The value whose gradient is the blunt equation, from the pencil at x and its differences."""

    def _blunt_work(self, pencil: Pencil, across: Slopes) -> Scalar:
        return pencil.conductance @ blurred_square(self.graph.sizes(across), self.blur.cells)

    @abc.abstractmethod
    def value(self, x: NodeVector) -> Scalar:
        """What the solvers lower, at a centred x."""

    @abc.abstractmethod
    def value_scale(self, x: NodeVector) -> Scalar:
        """The size of the value's terms."""

    @abc.abstractmethod
    def noise_floor(self, x: NodeVector, across: Slopes, value: Scalar, pencil: Pencil) -> Scalar:
        """The change in the value that rounding and regularization leave meaningless, at an x near the pencil's."""

    @abc.abstractmethod
    def imbalance(self, x: NodeVector) -> Imbalance:
        """The residual, and what it is made of."""

    @abc.abstractmethod
    def normalized(self, x: NodeVector, like: NodeVector) -> NodeVector:
        """The iterate that stands for a step's result x, after the iterate `like`."""

    @abc.abstractmethod
    def solve_frozen(self, point: "Iterate", modes: Callable[[], Modes]) -> Frozen:
        """The SCF step. `modes` computes the lowest of the point's pencil."""

    @abc.abstractmethod
    def solve_newton(
        self,
        backend: Backend,
        x: NodeVector,
        state: Imbalance,
        jacobians: Pencil,
        error: Scalar,
        effort: Effort,
        descend: bool,
    ) -> Solved:
        """Newton's direction. With `descend` it must lower the value, and otherwise it may lead to a saddle."""

    @abc.abstractmethod
    def true_gap(self, x: NodeVector, flow: Slopes) -> Gap:
        """The duality gap of x, with this flow."""

    @property
    def accuracy(self) -> Scalar:
        """What an iterative solve for the inverse step may stop at, beyond the back end's own tolerance."""
        return CORRECTION_ACCURACY

    @property
    def is_convex(self) -> bool:
        return False

    def linear_start(self, backend: Backend, x: NodeVector, rough: bool) -> LinearStart:
        """The solution at p = 2, unless x is that already. It may be `rough` if Newton's steps are to follow."""
        return LinearStart(x)

    def hidden_error(self, x: NodeVector, pencil: Pencil) -> Scalar:
        """The squared error that the inverse step does not show."""
        return 0.0

    def aligned(self, x: NodeVector, like: NodeVector) -> NodeVector:
        """x, in a form that can be mixed with the iterate `like`."""
        return x

    def within_reach(self, direction: NodeVector) -> NodeVector:
        """The direction, as long as a line search should first try it."""
        return direction

    def distinct(self, directions: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the safeguard's directions that differ in this problem."""
        return directions

    def has_left_branch(self, x: NodeVector, last: NodeVector) -> Flag:
        """Whether a long step of p from the solution `last` may have led to another local minimum."""
        return np.False_

    def levelled(self, x: NodeVector) -> NodeVector:
        """The vector that is reported for the iterate x."""
        return x

    def _softened(self, weights: EdgeVector, values: EdgeVector, sharpness: Scalar) -> Scalar:
        """The most that softabs changes a sum of powers by. It acts within some widths of zero."""
        width = 1 / sharpness
        return weights @ ((4 * width) ** self.p * (magnitude(values) < 20 * width))
