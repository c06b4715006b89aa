"""What the runner asks of an eigenproblem: its last check, its sign, and its derivative."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import jax

from plapjax._arrays import Array, NodeVector, Scalar, from_words, map_rows, namespace, scatter_add, without_tangents
from plapjax.eigen.checks.entries import settled
from plapjax.eigen.checks.sensitivity import (
    RIDGE,
    hessian_at,
    is_isolated,
    is_resolved,
    vanishes_on_an_edge,
    vector_tangent,
)
from plapjax.eigen.checks.separation import Pieces
from plapjax.eigen.checks.sizes import sized
from plapjax.eigen.ground.search import on_part
from plapjax.eigen.morse import VANISHING
from plapjax.linalg.backend import Backend
from plapjax.methods.solver import Solver
from plapjax.operators.base import AbstractOperator
from plapjax.operators.restriction import GroundedGraph, component_labels
from plapjax.problem.clipping import ClippedForm, WeightRange
from plapjax.problem.eigen import SMALLEST_RELATIVE_GAP
from plapjax.problem.form1 import Form1
from plapjax.solve.job import Anchor, Inputs, Plan, Posed
from plapjax.solve.solution import Status, fix_sign, node_tolerance


class _Support(NamedTuple):
    """The problem on the nodes that a vector lives on, and the ways there and back."""

    form: Form1
    inward: Callable[[Array], Array] = lambda x: x
    outward: Callable[[Array], Array] = lambda x: x


@singledispatch
def _support(operator: AbstractOperator, form: Form1, x: NodeVector) -> _Support:
    return _Support(form)


@_support.register
def _(graph: GroundedGraph, form: Form1, x: NodeVector) -> _Support:
    """A ground can split the free nodes. The components on which x vanishes stay so, and would only be singular."""
    labels = component_labels(graph, without_tangents(graph.weights) > 0)
    sizes = scatter_add(labels, without_tangents(x) ** 2, len(labels))
    form, part = on_part(form, sizes[labels] > VANISHING**2)
    return _Support(form, part.inward, part.outward)


class EigenData(NamedTuple):
    """A `ProblemData`. An eigenproblem has no arrays beside the operator and the measure."""

    def on_nodes(self, change: Callable[[Array], Array]) -> "EigenData":
        return self

    def on_edges(self, change: Callable[[Array], Array]) -> "EigenData":
        return self

    def checked(self, inputs: Inputs, result: Any) -> Any:
        """With each converged vector's faint entries and pieces settled; where they cannot be, it is `UNCERTIFIED`."""
        solver = inputs.solver
        form = Posed.of(inputs).unit_form()[0]
        xp = namespace(form.measure)
        tol = solver.settled_tol if solver.tol is None else xp.maximum(solver.tol, Solver.settled_tol)
        values, vectors = result._pairs()
        converged = result.converged.reshape(-1)

        def settle(row: Array) -> Array:
            x, success = settled(form, row[:-1], tol)
            x, right = sized(form, x, tol / Solver.settled_tol * node_tolerance(form.p))
            return xp.append(x, success & right)

        rows = map_rows(settle, xp.column_stack([vectors, 0 * values]), converged)
        status = xp.where(converged & (rows[:, -1] == 0), int(Status.UNCERTIFIED), result.status.reshape(-1))
        result = result._with_pairs(values, xp.where(converged[:, None], rows[:, :-1], vectors))
        return result._with_status(status.reshape(result.status.shape))

    def in_standard_form(self, vectors: Array) -> Array:
        return fix_sign(vectors)

    def isolated(
        self, backend: Backend, plan: Plan, posed: Posed, x: Array, limits: WeightRange, wanted: Array
    ) -> Array:
        xp = namespace(x)
        least = RIDGE if plan.project else SMALLEST_RELATIVE_GAP
        whole = posed.unit_form()[0]

        def test(row: Array) -> Array:
            form, inward, _ = _support(whole.graph, whole, row[2:])
            hessian = hessian_at(ClippedForm.of(form, WeightRange(*row[:2])), inward(row[2:]))
            pieces = Pieces.of(form, hessian.x)
            isolated = is_isolated(backend.for_graph(form.graph), pieces.held_together(hessian), least)
            if plan.project:  # otherwise the eigenvalue would lose its derivative along with the vector
                isolated &= is_resolved(hessian, form.p) & xp.logical_not(pieces.separated)
            return xp.full_like(row, isolated)

        return map_rows(test, xp.column_stack([*limits, x]), wanted)[:, 0] > 0

    def tangent(
        self, backend: Backend, plan: Plan, posed: Posed, change: Any, x: NodeVector, anchor: Anchor
    ) -> tuple[Scalar, NodeVector]:
        limits = jax.tree.map(from_words, anchor.limits)
        whole = posed.unit_form()[0]
        form, inward, outward = _support(whole.graph, whole, x)
        inner = inward(x)

        def at_fixed_vector(moving: Posed) -> tuple[Scalar, NodeVector]:
            moved, scale = posed.moved(moving).unit_form()
            clipped = ClippedForm.of(_support(moved.graph, moved, x).form, limits)
            pencil = clipped.pencil(inner)
            return scale * moved.quotient(x), pencil.apply(inner) - clipped.quotient(inner) * pencil.mass * inner

        # Q_p is stationary in x, so the eigenvalue's derivative needs no solve.
        eigenvalue_dot, force = jax.jvp(at_fixed_vector, (posed.moving,), (change,))[1]
        hessian = hessian_at(ClippedForm.of(form, limits), inner)
        isolated = anchor.isolated if plan.project else None
        resolved = is_resolved(hessian, form.p)
        if isolated is not None:
            # Where the vector vanishes, softabs alone sets the curvature, and blurs the null directions.
            resolved &= isolated | (form.p == 2) | ~vanishes_on_an_edge(hessian)
            return eigenvalue_dot, outward(vector_tangent(backend, hessian, force, isolated, resolved))
        pieces = Pieces.of(form, inner)
        vector_dot = vector_tangent(backend, pieces.held_together(hessian), force, None, resolved)
        # A change of p keeps the symmetry that parts the pieces.
        at_fixed_p = jax.jvp(lambda moving: at_fixed_vector(moving._replace(p=None)), (posed.moving,), (change,))
        return eigenvalue_dot, outward(vector_dot + pieces.nan_if_unbalanced(at_fixed_p[1][1]))
