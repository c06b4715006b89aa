"""The linear system behind an eigenvector's derivative: whether it is regular, and its solution."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool

from plapjax._arrays import EPS, TINY, Array, Flag, NodeVector, Scalar, magnitude, namespace
from plapjax._loops import cond
from plapjax._tracing import without_tangents
from plapjax.eigen.morse import VANISHING, vanishes
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.linalg.krylov import TIGHT, WORST_RESIDUAL, Hessian
from plapjax.problem.clipping import ClippedForm, stiffness_if_steepest

# With r = RIDGE / (c + RIDGE), the sum of FILTER[i] r^(i + 1) / RIDGE is 1 / c to third order in r, and has a triple
# zero at c = 0. So it inverts a curvature c well above the ridge, and leaves out the null directions. The ridge is
# above the curvature of about 1e-5 that softabs lends to those.
RIDGE = 5e-4
FILTER = (1.0, 1.0, 1.0, -19.0, 26.0, -10.0)
NO_FLOW = 1e-8  # of the largest, in a solve that is accurate to 1e-10
SOFTEST = 1e-10  # of the stiffest node: rounding, divided by any less, would show in the derivative
MOST_GROWTH = 2.0  # of the squared terms, from the first to the last


def _dead_ends(backend: Backend, form: ClippedForm) -> Bool[Array, " edges"]:
    """The cells that no flow between the nodes with a measure can pass through, such as the edge to a bare leaf."""
    linear = jax.tree.map(without_tangents, form.linear)
    graph = linear.graph
    linear = linear._replace(conductance=(graph.weights > 0) / graph.slope_scale**2)
    response = backend.solve(linear, (linear.mass > 0) * seeded_noise(1, graph.num_nodes)[0])
    slopes = magnitude(graph.sizes(graph.differences(response))) * linear.conductance**0.5
    return slopes <= NO_FLOW * slopes.max()


def hessian_at(backend: Backend, form: ClippedForm, x: NodeVector) -> Hessian:
    """Above p = 2 a dead end has neither stiffness nor mass. It only follows its neighbour, as a stiff one does."""
    xp = namespace(x, form.measure)
    jacobians = form.jacobians(x)
    stiffness = stiffness_if_steepest(without_tangents(form.graph.weights), without_tangents(jacobians.conductance))
    may_have_some = (form.p > 2) & form.graph.massless(form.measure).any()
    dead = cond(xp, may_have_some, lambda: _dead_ends(backend, form), lambda: xp.zeros(len(stiffness), bool))
    jacobians = jacobians._replace(conductance=jacobians.conductance + xp.where(dead, stiffness, 0.0))
    return Hessian(jacobians, form.quotient(x), x, form.pencil(x).mass * x)


def is_resolved(hessian: Hessian, p: Scalar) -> Flag:
    """Well above p = 2, a region on which a sign-changing vector vanishes has a stiffness that is lost in rounding.

    So has a node without measure where the vector is nearly flat.
    """
    jacobians = hessian.jacobians
    x = hessian.x
    stiffness = jacobians.graph.diagonal(jacobians.conductance)
    zero = jacobians.graph.free_nodes & vanishes(x)
    lost = zero & (stiffness < EPS * stiffness.max())
    loose = jacobians.graph.massless(jacobians.mass) & (stiffness < SOFTEST * stiffness.max())
    return ~((p > 2) & (loose.any() | (lost.any() & (x.min() * x.max() < -VANISHING))))


def vanishes_on_an_edge(hessian: Hessian) -> Flag:
    graph = hessian.jacobians.graph
    zero = graph.free_nodes & vanishes(hessian.x)
    return ((graph.cell_sum(1.0 * ~zero) == 0) & (graph.weights > 0)).any()


def is_isolated(backend: Backend, hessian: Hessian, least: float) -> Flag:
    # One inverse iteration from noise is dominated by a direction in which the Hessian vanishes, if there is one.
    stiffness = hessian.jacobians
    noise = seeded_noise(1, len(hessian.x))[0]
    probe, residual, *_ = backend.solve_hessian(hessian, stiffness.mass**0.5 * noise, TIGHT)
    curved = magnitude(probe @ hessian.apply(probe)) >= least * (probe @ stiffness.apply(probe))
    return (curved & (residual <= WORST_RESIDUAL)) | (stiffness.graph.num_modes == 1)


class _Series(NamedTuple):
    total: NodeVector
    force: NodeVector
    first_size: Scalar
    last_size: Scalar


def _across_null_directions(backend: Backend, hessian: Hessian, load: NodeVector, isolated: Flag) -> NodeVector:
    """The solution if the Hessian is regular, and else that for the part of the load which it can meet."""
    ridge = jnp.where(isolated, 0.0, RIDGE)
    stiffness = hessian.jacobians
    ridged = hessian._replace(eigenvalue=hessian.eigenvalue / (1 + ridge))

    def add_term(index: Array, old: _Series) -> _Series:
        found = backend.solve_hessian(ridged, old.force, TIGHT)
        move = jnp.where(found.residual <= WORST_RESIDUAL, found.vector, 0.0) / (1 + ridge)
        force = ridge * stiffness.apply(hessian.across(move))
        size = force @ move
        first_size = jnp.where(index == 0, size, old.first_size)
        return _Series(old.total + jnp.asarray(FILTER)[index] * move, force, first_size, size)

    end = jax.lax.fori_loop(0, jnp.where(isolated, 1, len(FILTER)), add_term, _Series(0 * load, load, 0.0, 0.0))
    # A curvature just below zero is near the filter's pole, and its terms grow. No direction can then be trusted.
    return jnp.where(end.last_size <= MOST_GROWTH * end.first_size, end.total, 0.0)


def vector_tangent(
    backend: Backend, hessian: Hessian, force: NodeVector, isolated: Flag | None, resolved: Flag
) -> NodeVector:
    """Solve `(H - lambda S) dx = -force` with `x . dx = 0`, where H and S are the Jacobians of N x and R x.

    Unless `isolated` is `None`, a singular system is solved across its null directions. One that is not `resolved`
    gives zero then, and otherwise NaN.
    """
    jacobians = hessian.jacobians
    x = hessian.x
    fixed = jax.tree.map(without_tangents, hessian)
    graph = jacobians.graph
    null_space = graph.null_space

    def off_constants(v: NodeVector) -> NodeVector:
        return null_space.orthogonal(v, 1.0 * graph.free_nodes)

    shape = off_constants(x)

    def off_null(v: NodeVector) -> NodeVector:
        return off_constants(v) - shape * (shape @ v) / (shape @ shape)

    # Acting as the identity on the null space makes the system invertible, as custom_linear_solve requires.
    def completed(v: NodeVector) -> NodeVector:
        return off_null(hessian.apply(off_null(v))) + v - off_null(v)

    def solve(_: Any, load: NodeVector) -> NodeVector:
        inner = jnp.where(graph.num_modes > 1, off_null(load), 0.0)
        largest = jnp.maximum(abs(inner).max(), TINY)  # a light weight's tangent is huge, and its square overflows
        if isolated is None:
            found = backend.solve_hessian(fixed, inner / largest, TIGHT)
            solved = (found.residual <= WORST_RESIDUAL) & (resolved | ~inner.any())
            move: NodeVector = jnp.where(solved, found.vector, jnp.nan)
        else:
            move = _across_null_directions(backend.near(fixed.jacobians), fixed, inner / largest, isolated)
        return largest * off_null(move) + load - off_null(load)

    move = jax.lax.custom_linear_solve(completed, -off_null(jacobians.balanced(force)), solve, symmetric=True)
    tangent = jacobians.centred(move)
    # The solve leaves out the null vector, and the sum of the equations along it gives its share.
    null = null_space.vector
    tangent += null * (null @ force) / (hessian.eigenvalue * (jacobians.mass @ null**2 + (1 - null_space.dimension)))
    tangent = graph.on_nodes(tangent - x * (x @ tangent))
    return tangent if isolated is None else jnp.where(resolved, tangent, 0.0)
