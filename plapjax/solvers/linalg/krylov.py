"""Preconditioned conjugate gradients, and the Hessian of F_p that Newton steps and derivatives solve with."""

from collections.abc import Callable
from typing import NamedTuple

from plapjax._arrays import TINY, NodeVector, Scalar, namespace, while_loop
from plapjax.problem.form1 import Pencil

Action = Callable[[NodeVector], NodeVector]


class Effort(NamedTuple):
    """Stop at this relative residual, or after this many iterations."""

    rtol: Scalar
    iterations: int


class Solved(NamedTuple):
    """`residual` is relative, in the preconditioner's norm. `broke_down` says that the curvature ended it."""

    vector: NodeVector
    residual: Scalar
    broke_down: Scalar


def conjugate_gradients(
    apply: Action, precondition: Action, load: NodeVector, effort: Effort, descend: bool = False
) -> Solved:
    """Solve a symmetric system. With `descend`, leave along the first direction of negative curvature.

    The library versions cannot do that, and measure the residual in the 2-norm, which means nothing
    when conductances span ten orders of magnitude.
    """
    xp = namespace(load)
    direction = precondition(load)
    initial = load @ direction

    def iterate(state: tuple) -> tuple:
        solution, residual, direction, size, count, _ = state
        image = apply(direction)
        curvature = direction @ image
        length = size / xp.where(curvature == 0, xp.inf, abs(curvature) if descend else curvature)
        residual = residual - length * image
        search = precondition(residual)
        new_size = residual @ search
        usable = curvature > 0 if descend else curvature != 0
        following = search + (new_size / size) * direction
        return solution + length * direction, residual, following, new_size, count + 1, usable

    def going(state: tuple) -> Scalar:
        return (state[3] > effort.rtol**2 * initial) & (state[3] > TINY) & (state[4] < effort.iterations) & state[5]

    end = while_loop(xp, going, iterate, (xp.zeros_like(load), load, direction, initial, 0, xp.asarray(True)))
    return Solved(end[0], xp.sqrt(abs(end[3]) / xp.maximum(initial, TINY)), ~end[5])


class Hessian(NamedTuple):
    """The Hessian of F_p at a centred x, up to a factor, on the directions across x and the constants.

    `jacobians` holds those of N(x) x and R(x) x, and `load` is R(x) x.
    """

    jacobians: Pencil
    eigenvalue: Scalar
    x: NodeVector
    load: NodeVector

    def across(self, direction: NodeVector) -> NodeVector:
        return direction - self.x * ((self.load @ direction) / (self.load @ self.x))

    def across_transposed(self, force: NodeVector) -> NodeVector:
        return force - self.load * ((self.x @ force) / (self.load @ self.x))

    def apply(self, direction: NodeVector, stiffness: Action | None = None) -> NodeVector:
        """`stiffness` is a quicker way to compute `jacobians.apply`, if there is one."""
        jacobians, direction = self.jacobians, self.across(direction)
        force = (stiffness or jacobians.apply)(direction)
        return self.across_transposed(force - self.eigenvalue * jacobians.mass * jacobians.centred(direction))
