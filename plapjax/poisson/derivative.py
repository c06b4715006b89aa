"""The derivative of a source problem's solution: one solve with the Jacobian of N x."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Bool

from plapjax._arrays import TINY, Array, EdgeVector, NodeVector
from plapjax._tracing import nan_unless_zero, without_tangents
from plapjax.linalg.backend import Backend
from plapjax.linalg.krylov import TIGHT, WORST_RESIDUAL
from plapjax.linalg.pencil import Pencil
from plapjax.operators.components import Components
from plapjax.poisson.estimates import TIED, WIDE_SPREAD
from plapjax.poisson.scaling import Scaling, WorkingSource, source_problem
from plapjax.poisson.ties import in_chains, undefined_beside_ties, undefined_on_graph
from plapjax.problem.scalar import slope_ratio, softabs
from plapjax.problem.source import LEAST_CONDUCTANCE
from plapjax.solve.job import Posed


def _guarded(tangent: Array, undefined: Array) -> Array:
    return jnp.where(undefined, nan_unless_zero(tangent), tangent)


def _solved(backend: Backend, jacobians: Pencil, force: NodeVector) -> NodeVector:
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


def _secants(form: WorkingSource, x: NodeVector) -> EdgeVector:
    """The flow over the slope. From p = 2 on it is that of the true problem, down to the width of softabs."""
    sizes = jnp.maximum(jnp.abs(form.graph.sizes(form.across(x))), 1 / form.a)
    return jnp.where(form.p < 2, form.pencil(x).conductance, form.graph.weights * sizes ** (form.p - 2))


def _jacobians(form: WorkingSource, parts: Components, x: NodeVector) -> tuple[Pencil, Bool[Array, " edges"]]:
    """Those of the true problem, and the cells that are too weak to keep their conductance."""
    operator = form.graph
    p = form.p
    across = form.across(x)
    sizes = jnp.abs(operator.sizes(across))
    a = form.sharpness(x, across)
    ratio = jnp.where(p < 2, slope_ratio(sizes, softabs(sizes, a), p, a), p - 1)
    jacobian = operator.linearized(_secants(form, x), across, ratio)
    largest = without_tangents(parts.max_of_edges(operator.weights * sizes ** (p - 1)))
    least = LEAST_CONDUCTANCE * jnp.where(largest > 0, largest, 1.0)[parts.of_edges] * (operator.weights > 0)
    tied = (p > 2) & (sizes < TIED / form.a)
    weak = tied | (jacobian.conductance < least) | (form.true_weights < operator.weights)
    conductance = jnp.maximum(jacobian.conductance, least)
    if operator.ordinary_graph is not None:
        # Along a chain the differences go as w^(-1/(p-1)), however small they are, and so do their changes.
        chained = (operator.weights > 0) & operator.cell_max(in_chains(form, weak))
        in_chain = jnp.maximum(least, (TIED / form.a) ** (p - 2)) * operator.weights ** (1 / (p - 1))
        conductance = jnp.where(chained, without_tangents(in_chain), conductance)
    return Pencil(jacobian.operator, conductance, form.measure), weak


def source_tangent(backend: Backend, posed: Posed, change: Posed, x: NodeVector) -> NodeVector:
    whole = source_problem(posed)
    fixed, values, solution = jax.tree.map(without_tangents, (whole, posed.data.values, x))
    scaling = Scaling.of(fixed, values)
    if fixed.graph.ordinary_graph is None:
        scaling = scaling.moved_to(fixed, solution)
    parts = scaling.parts
    scaling = scaling._replace(unit=jnp.maximum(scaling.spread, parts.max_of_nodes(jnp.abs(solution - scaling.origin))))
    inner = whole.graph.on_nodes(scaling.inward(x))
    jacobians, weak = _jacobians(scaling.scaled(whole), parts, inner)

    at_rest = scaling.scaled(fixed)
    graph = at_rest.graph.ordinary_graph
    if graph is None:
        undefined = undefined_beside_ties(at_rest, backend)
    else:
        solve = partial(_solved, backend, jax.tree.map(without_tangents, jacobians))
        undefined = undefined_on_graph(graph, at_rest, scaling, without_tangents(inner), weak, solve)

    def residual(moving: Posed) -> NodeVector:
        """It is zero, so its own scale may change with p."""
        moved = scaling.scaled(source_problem(posed.moved(moving)))
        return moved.load - moved.graph.divergence(_secants(moved, inner) * moved.across(inner))

    # The held values act through the Jacobian's own conductances, which differ from the secants' slopes at ties.
    others = posed.moving._replace(data=posed.moving.data._replace(values=None))
    others_dot = change._replace(
        data=change.data._replace(values=None, load=_guarded(change.data.load, undefined.loads))
    )
    force = jax.jvp(residual, (others,), (others_dot,))[1]
    shift = _guarded(jacobians.graph.differences(change.data.values), undefined.cells) / scaling.divisor[parts.of_edges]
    move = _solved(backend, jacobians, force - jacobians.graph.divergence(jacobians.conductance * shift))
    return _guarded(scaling.divisor[parts.of_nodes] * move, undefined.nodes)
