"""What the runner asks of an eigenproblem: its last check, its sign, and its derivative."""

from typing import Any, NamedTuple

import jax
from jaxtyping import Bool

from plapjax._arrays import Array, NodeVector, Scalar, namespace, scatter_add
from plapjax._loops import map_rows
from plapjax._tracing import from_words, without_tangents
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
from plapjax.eigen.morse import SAME_EIGENVALUE, VANISHING
from plapjax.linalg.backend import Backend
from plapjax.methods.solver import Solver
from plapjax.operators.base import AbstractOperator, may_be_grounded
from plapjax.problem.clipping import ClippedForm, WeightRange
from plapjax.problem.eigen import SMALLEST_RELATIVE_GAP
from plapjax.solve.job import Anchor, Inputs, Plan, Posed
from plapjax.solve.solution import Status, fix_sign, node_tolerance
from plapjax.solve.stopping import SAME_VECTOR


def _vanishing(operator: AbstractOperator, x: NodeVector) -> Bool[Array, " nodes"] | None:
    """Held nodes can split the free ones. The components on which x vanishes stay so, and would only be singular."""
    if not may_be_grounded(operator):
        return None
    labels = operator.component_labels(operator.free_nodes, without_tangents(operator.weights) > 0)
    return scatter_add(labels, without_tangents(x) ** 2, len(labels))[labels] <= VANISHING**2


def _copies(values: Array, vectors: Array, certified: Array) -> Bool[Array, " count"]:
    """The certified pairs that repeat an earlier one. The vectors are rows of norm 1."""
    xp = namespace(vectors)
    alike = (xp.abs(vectors @ vectors.T) > SAME_VECTOR) & (xp.abs(values - values[:, None]) <= SAME_EIGENVALUE * values)
    return certified & xp.tril(alike & certified, -1).any(axis=1)


class EigenData(NamedTuple):
    """A `ProblemData`. An eigenproblem has no arrays beside the operator and the measure."""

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
        vectors = xp.where(converged[:, None], rows[:, :-1], vectors)
        if len(values) > 1:  # settling can take two vectors to the same one
            status = xp.where(_copies(values, vectors, status == int(Status.CONVERGED)), int(Status.DUPLICATE), status)
        return result._with_pairs(values, vectors)._with_status(status.reshape(result.status.shape))

    def in_standard_form(self, vectors: Array) -> Array:
        return fix_sign(vectors)

    def isolated(
        self, backend: Backend, plan: Plan, posed: Posed, x: Array, limits: WeightRange, wanted: Array
    ) -> Array:
        xp = namespace(x)
        least = RIDGE if plan.project else SMALLEST_RELATIVE_GAP
        whole = posed.unit_form()[0]

        def test(row: Array) -> Array:
            form = whole.holding(_vanishing(whole.graph, row[2:]))
            linear_algebra = backend.for_graph(form.graph)
            hessian = hessian_at(
                linear_algebra, ClippedForm.of(form, WeightRange(*row[:2])), form.graph.on_nodes(row[2:])
            )
            pieces = Pieces.of(form, hessian.x)
            isolated = is_isolated(linear_algebra, pieces.held_together(hessian), least)
            if plan.project:  # otherwise the eigenvalue would lose its derivative along with the vector
                isolated &= is_resolved(hessian, form.p) & xp.logical_not(pieces.separated)
            return xp.full_like(row, isolated)

        return map_rows(test, xp.column_stack([*limits, x]), wanted)[:, 0] > 0

    def tangent(
        self, backend: Backend, plan: Plan, posed: Posed, change: Any, x: NodeVector, anchor: Anchor
    ) -> tuple[Scalar, NodeVector]:
        limits = jax.tree.map(from_words, anchor.limits)
        whole = posed.unit_form()[0]
        vanishing = _vanishing(whole.graph, x)
        form = whole.holding(vanishing)
        inner = form.graph.on_nodes(x)

        def at_fixed_vector(moving: Posed) -> tuple[Scalar, NodeVector]:
            moved, scale = posed.moved(moving).unit_form()
            clipped = ClippedForm.of(moved.holding(vanishing), limits)
            pencil = clipped.pencil(inner)
            return scale * moved.quotient(x), pencil.apply(inner) - clipped.quotient(inner) * pencil.mass * inner

        # Q_p is stationary in x, so the eigenvalue's derivative needs no solve.
        eigenvalue_dot, force = jax.jvp(at_fixed_vector, (posed.moving,), (change,))[1]
        hessian = hessian_at(backend, ClippedForm.of(form, limits), inner)
        isolated = anchor.isolated if plan.project else None
        resolved = is_resolved(hessian, form.p)
        if isolated is not None:
            # Where the vector vanishes, softabs alone sets the curvature, and blurs the null directions.
            resolved &= isolated | (form.p == 2) | ~vanishes_on_an_edge(hessian)
            return eigenvalue_dot, vector_tangent(backend, hessian, force, isolated, resolved)
        pieces = Pieces.of(form, inner)
        vector_dot = vector_tangent(backend, pieces.held_together(hessian), force, None, resolved)
        # A change of p keeps the symmetry that parts the pieces.
        at_fixed_p = jax.jvp(lambda moving: at_fixed_vector(moving._replace(p=None)), (posed.moving,), (change,))
        return eigenvalue_dot, form.graph.on_nodes(vector_dot + pieces.nan_if_unbalanced(at_fixed_p[1][1]))
