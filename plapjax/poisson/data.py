"""What the runner asks of a source problem."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Bool

from plapjax._arrays import Array, NodeVector, Scalar
from plapjax.linalg.backend import Backend
from plapjax.poisson.derivative import source_tangent
from plapjax.poisson.scaling import source_problem
from plapjax.problem.clipping import WeightRange
from plapjax.solve.job import Anchor, Inputs, Plan, Posed


class SourceData(NamedTuple):
    """A `ProblemData`. The `load` is zero on the held nodes, and the `values` on the free ones."""

    load: NodeVector
    values: NodeVector
    on_boundary: Bool[Array, " nodes"]

    def checked(self, inputs: Inputs, result: Any) -> Any:
        return result

    def in_standard_form(self, vectors: Array) -> Array:
        return vectors

    def isolated(
        self, backend: Backend, plan: Plan, posed: Posed, x: Array, limits: WeightRange, wanted: Array
    ) -> Array:
        """The energy is strictly convex."""
        return wanted

    def tangent(
        self, backend: Backend, plan: Plan, posed: Posed, change: Any, x: NodeVector, anchor: Anchor
    ) -> tuple[Scalar, NodeVector]:
        # The energy is stationary in x.
        energy_dot = jax.jvp(lambda moving: source_problem(posed.moved(moving)).value(x), (posed.moving,), (change,))[1]
        return energy_dot, source_tangent(backend, posed, change, x)
