"""What the runner asks of a source problem, on any operator."""

import abc
from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from plapjax._arrays import TINY, Array, NodeVector, Scalar, namespace, nan_unless_zero, without_tangents
from plapjax.linalg.backend import Backend
from plapjax.linalg.krylov import TIGHT, WORST_RESIDUAL
from plapjax.methods.solver import Solver
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.poisson.passes import Passes
from plapjax.problem.clipping import WeightRange
from plapjax.problem.form1 import Pencil
from plapjax.problem.source import SourceProblem
from plapjax.solve.job import Anchor, Inputs, Plan, Posed
from plapjax.solve.pace import Pace

WIDE_SPREAD = 1e-8  # of the conductances, from which one solve can be blind to a part of the nodes


class SourceData(eqx.Module):
    """A `ProblemData`, with the `load` at each node. Each kind of operator holds its values in its own way."""

    load: NodeVector

    @abc.abstractmethod
    def on_nodes(self, change: Callable[[Array], Array]) -> Self: ...

    @abc.abstractmethod
    def on_edges(self, change: Callable[[Array], Array]) -> Self: ...

    @abc.abstractmethod
    def offset(self, operator: AbstractOperator) -> Slopes:
        """What the held values add to B x."""

    @abc.abstractmethod
    def one_pass(self, solver: Solver, whole: SourceProblem, pace: Pace, old: Passes) -> Passes:
        """Solve for the nodes in doubt, and hold those that come out accurate."""

    @abc.abstractmethod
    def vector_tangent(self, backend: Backend, posed: Posed, change: Posed, x: NodeVector) -> NodeVector:
        """Solve `H dx = force`, where H is the Jacobian of N x."""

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
        return energy_dot, self.vector_tangent(backend, posed, change, x)


def source_problem(posed: Posed) -> SourceProblem:
    """In the caller's units."""
    form = posed.unit_form()[0]
    xp = namespace(form.measure, posed.data.load)
    operator = form.graph.reweighted(xp.asarray(posed.graph.weights, float))
    offset = xp.asarray(posed.data.offset(operator), float)
    return SourceProblem(operator, form.measure, form.p, form.a, xp.asarray(posed.data.load, float), offset)


def guarded(tangent: Array, undefined: Array) -> Array:
    return jnp.where(undefined, nan_unless_zero(tangent), tangent)


def solved_for_tangent(backend: Backend, jacobians: Pencil, force: NodeVector) -> NodeVector:
    """A linear solve that JAX can transpose."""
    on_nodes: Callable[[NodeVector], NodeVector] = jacobians.graph.on_nodes
    fixed = jax.tree.map(without_tangents, jacobians)
    conductance = fixed.conductance
    is_wide = jnp.where(conductance > TINY, conductance, jnp.inf).min() < WIDE_SPREAD * conductance.max()

    def completed(v: NodeVector) -> NodeVector:
        return on_nodes(jacobians.apply(on_nodes(v))) + v - on_nodes(v)

    def solve(_: Any, load: NodeVector) -> NodeVector:
        ready = backend.near(fixed)

        # A second solve, for the residual, sees the nodes that had too little of the first one's energy.
        def refine(rounds: Array, move: NodeVector) -> NodeVector:
            found = ready.solve_within(fixed, on_nodes(load - fixed.apply(move)), TIGHT)
            return move + jnp.where((found.residual <= WORST_RESIDUAL) | (rounds > 0), found.vector, jnp.nan)

        return jax.lax.fori_loop(0, 1 + is_wide, refine, 0 * load) + load - on_nodes(load)

    return jax.lax.custom_linear_solve(completed, on_nodes(force), solve, symmetric=True)
