"""The source problem B'(w Phi_p(Bx + offset)) = load: minimize a convex energy."""

from collections.abc import Callable

import numpy as np

from plapjax._arrays import EPS, TINY, EdgeVector, NodeVector, Scalar, inner, magnitude, namespace
from plapjax._loops import cond
from plapjax._tracing import without_tangents
from plapjax.linalg.backend import Backend, Modes
from plapjax.linalg.krylov import Effort, Solved
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import Slopes
from plapjax.problem.base import Frozen, Gap, Imbalance, Problem
from plapjax.problem.form1 import Form
from plapjax.problem.iterate import Iterate
from plapjax.problem.laplacian import powers
from plapjax.problem.scalar import abs_power, quick_power

LEAST_CONDUCTANCE = 1e-20  # of that of the cell with the most energy. Above p = 2 they vanish at ties.


class SourceProblem(Problem):
    """Its operator has no null vector. Vectors keep their scale, so `a` is relative to it."""

    load: NodeVector
    offset: Slopes

    __hash__ = Form.__hash__

    def across(self, x: NodeVector) -> Slopes:
        return self.graph.differences(x) + self.offset

    def sharpness(self, x: NodeVector, across: Slopes) -> EdgeVector:
        """For each cell, since a heavier one keeps the least conductance down to a smaller slope."""
        xp = namespace(x)
        weights = without_tangents(self.graph.weights)
        p = without_tangents(self.p)
        slopes = without_tangents(magnitude(self.graph.sizes(across)))
        energies = weights * quick_power(slopes, p)
        usual = (energies @ slopes) / xp.maximum(energies.sum(), TINY)
        width = xp.maximum(magnitude(x).max() * self.graph.slope_scale, usual) / self.a
        if xp is not np or p > 2:
            shares = LEAST_CONDUCTANCE * energies.max() / xp.maximum(weights * usual**p, TINY)
            width = xp.maximum(width, (p > 2) * usual * xp.minimum(shares, 1.0) ** (1 / xp.maximum(p - 2, 0.1)))
        return without_tangents(1 / xp.where(width > 0, width, 1.0))

    def mass(self, x: NodeVector) -> NodeVector:
        return self.measure

    def mass_jacobian(self, x: NodeVector, mass: NodeVector, load: NodeVector | None = None) -> NodeVector:
        return mass

    def centre(self, x: NodeVector, rtol: Scalar = 0.0) -> NodeVector:
        return self.graph.on_nodes(x)

    def work(self, x: NodeVector) -> Scalar:
        """The sum of `w |B x + offset|^p`."""
        return self.graph.weights @ powers(self.graph, self.p, self.across(x))

    def value(self, x: NodeVector) -> Scalar:
        """The energy."""
        if self.blur.cells is not None:
            return self.blunt_value(x, *self.frozen(x))
        return self.work(x) / self.p - self.load @ x

    def blunt_value(self, x: NodeVector, pencil: Pencil, across: Slopes) -> Scalar:
        return self._blunt_work(pencil, across) / self.p - self.load @ x

    quotient = value  # the name under which users' solvers know it

    def objective(self, x: NodeVector) -> Scalar:
        return self.value(self.graph.on_nodes(x))

    def value_scale(self, x: NodeVector) -> Scalar:
        return self.work(x) + TINY

    def noise_floor(self, x: NodeVector, across: Slopes, value: Scalar, pencil: Pencil) -> Scalar:
        softened = self._softened(self.graph.weights, self.graph.sizes(across), self.sharpness(x, across))
        return softened + 256 * EPS * inner(pencil.conductance * across, across)

    def imbalance(self, x: NodeVector) -> Imbalance:
        pencil, across = self.frozen(x)
        flow = pencil.conductance * across
        work = inner(flow, across)
        energy = work / self.p - self.load @ x
        return Imbalance(pencil, across, flow, work, energy, self.load - self.graph.divergence(flow))

    def normalized(self, x: NodeVector, like: NodeVector) -> NodeVector:
        """Without held values the best multiple of x is known. Near p = 1 it changes by powers of ten with p."""
        xp = namespace(like)
        x = self.graph.on_nodes(xp.asarray(x))
        gain = self.load @ x
        scalable = (gain > 0) & ~self.offset.any()
        return cond(xp, scalable, lambda: x * (gain / self.work(x)) ** (1 / (self.p - 1)), lambda: x)

    @property
    def is_convex(self) -> bool:
        return True

    def distinct(self, directions: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys("inverse" if name == "eigenvector" else name for name in directions))

    def solve_frozen(self, point: Iterate, modes: Callable[[], Modes]) -> Frozen:
        """The frozen problem is N(x) y = f, and its solution is the inverse step."""
        return Frozen(point.x + point.correction, point.correction)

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
        return backend.solve_within(jacobians, state.residual, effort)

    def true_gap(self, x: NodeVector, flow: Slopes) -> Gap:
        """Young's slack over the work. As the flow balances the load, the slack bounds the excess energy."""
        xp = namespace(x)
        weights = self.graph.weights
        q = self.p / (self.p - 1)
        work = self.work(x)
        dual = weights @ abs_power(self.graph.sizes(flow / xp.maximum(weights, TINY)), q) / q
        return Gap((work / self.p + dual - inner(flow, self.across(x))) / xp.maximum(work, TINY))
