"""What the entry points hand to the runner, and get back."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
from jaxtyping import Bool, Float, UInt32

from plapjax._arrays import Array, Flag, NodeVector, Scalar, namespace
from plapjax._tracing import HIGHEST_P
from plapjax.linalg.backend import Backend
from plapjax.linalg.nullity import has_only_declared_null
from plapjax.methods.solver import Solver
from plapjax.operators.base import AbstractOperator
from plapjax.problem.clipping import WeightRange, scales
from plapjax.problem.form1 import Form1
from plapjax.problem.scaling import unit_form

SCREENED_STARTS = 3


class Start(NamedTuple):
    """A vector and the p to begin at. If `linear`, the solution at p = 2 takes the place of x."""

    x: NodeVector
    p: Scalar
    linear: Flag


class ProblemData(Protocol):
    """The arrays that one kind of problem has on the nodes, as a pytree, and what the runner asks of it."""

    def checked(self, inputs: "Inputs", result: Any) -> Any:
        """The result after the checks that follow every solve of this kind."""

    def in_standard_form(self, vectors: Array) -> Array:
        """The one vector that is returned, of those that solve the problem alike."""

    def isolated(
        self, backend: Backend, plan: "Plan", posed: "Posed", x: Array, limits: WeightRange, wanted: Array
    ) -> Array:
        """For each of the `wanted` solutions, whether its Hessian is regular."""

    def tangent(
        self, backend: Backend, plan: "Plan", posed: "Posed", change: Any, x: NodeVector, anchor: "Anchor"
    ) -> tuple[Scalar, NodeVector]:
        """The changes in the value and in x, for a `change` in `posed.moving`."""


class Inputs(NamedTuple):
    """What may be traced. `columns` are several starts, as rows."""

    solver: Solver
    graph: AbstractOperator
    p: Scalar
    first: Start
    measure: NodeVector | None
    data: Any  # a `ProblemData`
    columns: Float[Array, "count nodes"] | None = None

    def on_nodes(self, change: Callable[[Array], Array]) -> "Inputs":
        """With `change` applied to all that lies along the nodes."""
        x, measure, columns, data = jax.tree.map(change, (self.first.x, self.measure, self.columns, self.data))
        first = self.first._replace(x=x)
        return self._replace(first=first, measure=measure, columns=columns, data=data)


class Plan(NamedTuple):
    """What a compiled program depends on. With `masked`, pairs that a graph is too small for are no failure.

    With `rescue`, a ground state that may not be the lowest is sought again by the barrier method. Of the `starts`
    for the lowest pair, so many are `given` by the user. The results of a `narrow` program have 32 bits.
    """

    project: bool = False
    starts: int = 1
    screened: bool = False
    pairs: int = 1
    masked: bool = False
    rescue: bool = False
    given: int = 1
    narrow: bool = False


class Outcome(NamedTuple):
    """A result, and for each of its vectors what the derivative needs.

    `single` is false if the branch that was followed is one of several from a multiple eigenvalue.
    """

    result: Any
    single: Bool[Array, " count"]
    limits: WeightRange

    @classmethod
    def of_one(cls, result: Any, single: Flag, limits: WeightRange) -> "Outcome":
        return cls(result, *jax.tree.map(lambda each: namespace(each).reshape(each, 1), (single, limits)))


class Anchor(NamedTuple):
    """For each vector, what its derivative is taken at, with the floats as words so that they keep all their digits.

    A pair is `isolated` if its Hessian is regular, and `simple` if its branch is single as well. Only a solve that
    projects tests that; otherwise `simple` says just that the branch is single.
    """

    x: UInt32[Array, "count nodes 2"]
    limits: WeightRange
    converged: Bool[Array, " count"]
    isolated: Bool[Array, " count"]
    simple: Bool[Array, " count"]
    absent: Bool[Array, " count"]


class Posed(NamedTuple):
    """The part of the inputs that the solution depends on."""

    graph: AbstractOperator
    p: Scalar
    measure: NodeVector | None
    data: Any
    a: Scalar | None

    @classmethod
    def of(cls, inputs: Inputs) -> "Posed":
        return cls(inputs.graph, inputs.p, inputs.measure, inputs.data, inputs.solver.a)

    @property
    def moving(self) -> "Posed":
        """What has a derivative, with `None` for the other leaves."""
        return eqx.filter(self._replace(a=None), eqx.is_inexact_array)

    def moved(self, moving: "Posed") -> "Posed":
        new = eqx.combine(moving._replace(a=self.a), self)
        weights = new.graph.weights
        return new._replace(graph=new.graph.reweighted(namespace(weights).where(new.graph.edge_mask, weights, 0.0)))

    def unit_form(self) -> tuple[Form1, Scalar]:
        return unit_form(self.graph, self.p, self.a, self.measure)


class UnitProblem(NamedTuple):
    """The `form` with its largest weight at 1, the `scale` of its eigenvalues, and estimates of the `lowest` ones."""

    form: Form1
    scale: Scalar
    lowest: Float[Array, " count"]
    valid: Flag

    @classmethod
    def of(cls, inputs: Inputs, plan: Plan) -> "UnitProblem":
        """It makes the checks that traced input escaped."""
        solver, graph, p, first, measure = inputs[:5]
        form, scale = Posed.of(inputs).unit_form()
        xp = namespace(form.measure)
        weights = graph.weights
        lowest, valid = scales(form.graph, form.measure, plan.pairs, plan.project)
        valid &= (xp.isfinite(weights) & (weights >= 0)).all() & (weights.max() > 0)
        valid &= first.linear | varies(graph, first.x)
        valid &= (graph.finite_modes(measure) > 0) & has_only_declared_null(form.graph, solver.linear_algebra)
        if measure is not None:
            valid &= (xp.isfinite(measure) & (measure >= 0) | ~graph.free_nodes).all()
        for each in (p, first.p):
            valid &= (each > 1) & (each <= HIGHEST_P)
        return cls(form, scale, lowest, valid & (solver.a is None or solver.a > 0))


def varies(operator: AbstractOperator, x: NodeVector) -> Flag:
    """Whether x is finite, and not in the null space."""
    return namespace(x).isfinite(x).all() & ~operator.null_space.contains(x)
