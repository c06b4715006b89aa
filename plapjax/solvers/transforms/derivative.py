"""The derivative of an eigenpair by the implicit function theorem, whichever solver found it."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from plapjax._arrays import Array, EdgeVector, Flag, NodeVector, Scalar, magnitude, without_tangents
from plapjax.graphs.graph import Graph, on_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.linalg.backend import Backend, seeded_noise
from plapjax.solvers.linalg.krylov import Effort, Hessian
from plapjax.solvers.paths.driver import SMALLEST_RELATIVE_GAP
from plapjax.solvers.setup import unit_form

Pair: TypeAlias = tuple[Scalar, NodeVector]

TIGHT = Effort(1e-10, 2000)
WORST_RESIDUAL = 1e-7


class DerivativeWarning(RuntimeWarning):
    """A derivative does not exist or cannot be trusted, and is NaN."""


def _hessian(form: Form1, x: NodeVector) -> Hessian:
    return Hessian(form.jacobians(x), form.quotient(x), x, form.pencil(x).mass * x)


def _is_isolated(backend: Backend, hessian: Hessian) -> Flag:
    # One inverse iteration from noise is dominated by a direction in which the Hessian vanishes, if there is one.
    stiffness, noise = hessian.jacobians, seeded_noise(1, len(hessian.x))[0]
    probe, residual, _ = backend.solve_hessian(hessian, jnp.sqrt(stiffness.mass) * noise, TIGHT)
    curved = magnitude(probe @ hessian.apply(probe)) >= SMALLEST_RELATIVE_GAP * (probe @ stiffness.apply(probe))
    return (curved & (residual <= WORST_RESIDUAL)) | (stiffness.graph.node_mask.sum() == 2)


def _warn_now(converged: Flag, simple: Flag) -> None:
    if not np.all(converged):
        warnings.warn("The solve did not converge, so its derivative is NaN.", DerivativeWarning, stacklevel=1)
    if not np.all(simple):
        message = "The eigenvalue is multiple, or too nearly so, so its derivative is NaN."
        warnings.warn(message, DerivativeWarning, stacklevel=1)


@jax.custom_batching.custom_vmap
def _throughout(flags: Array) -> Array:
    """The flags or, under `vmap`, whether each holds for the whole batch: JAX would unroll a batched callback."""
    return flags


_throughout.def_vmap(lambda size, batched, flags: (_throughout(flags.all(axis=0) if batched[0] else flags), False))


def _vector_tangent(backend: Backend, hessian: Hessian, force: NodeVector) -> NodeVector:
    """Solve `(H - lambda S) dx = -force` with `x . dx = 0`, where H and S are the Jacobians of N x and R x."""
    jacobians, x, fixed = hessian.jacobians, hessian.x, jax.tree.map(without_tangents, hessian)
    graph, size = jacobians.graph, jacobians.graph.node_mask.sum()
    shape = on_nodes(graph, x - x.sum() / size)

    def off_null(v: NodeVector) -> NodeVector:
        v = on_nodes(graph, v)
        return on_nodes(graph, v - v.sum() / size) - shape * (shape @ v) / (shape @ shape)

    # Acting as the identity on the null space makes the system invertible, as custom_linear_solve requires.
    def completed(v: NodeVector) -> NodeVector:
        return off_null(hessian.apply(off_null(v))) + v - off_null(v)

    def solve(_: Any, load: NodeVector) -> NodeVector:
        found = backend.solve_hessian(fixed, jnp.where(size > 2, off_null(load), 0.0), TIGHT)
        return jnp.where(found.residual <= WORST_RESIDUAL, off_null(found.vector), jnp.nan) + load - off_null(load)

    move = jax.lax.custom_linear_solve(completed, -off_null(jacobians.balanced(force)), solve, symmetric=True)
    # The constants are the one direction that the solve leaves out. The sum of the equations gives their share.
    tangent = jacobians.centred(move) + force.sum() / (hessian.eigenvalue * jacobians.mass.sum())
    return on_nodes(graph, tangent - x * (x @ tangent))


def _nan_unless_zero(tangent: Array) -> Array:
    """In reverse mode too. So a result that the loss does not use adds nothing, not NaN, to a shared gradient."""
    return jax.lax.custom_linear_solve(lambda v: v, tangent, lambda _, v: jnp.where(v == 0, v, jnp.nan), symmetric=True)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def attach_derivative(
    backend: Backend,
    normalized: bool,
    graph: Graph,
    p: Scalar,
    a: Scalar | None,
    pair: Pair,
    converged: Flag,
    single: Flag,
) -> Pair:
    """The solution `pair` as a differentiable function of the weights and p. `single` says that its branch is."""
    return pair


@attach_derivative.defjvp
def _implicit_jvp(backend: Backend, normalized: bool, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    graph, p, a, _, converged, single = primals
    eigenvalue, x = attach_derivative(backend, normalized, *primals)
    hessian = _hessian(unit_form(graph, p, a, normalized)[0], x)
    simple = single & _is_isolated(backend, jax.tree.map(without_tangents, hessian))
    jax.debug.callback(_warn_now, *_throughout(jnp.stack([converged, simple | ~converged])))

    def at_fixed_vector(weights: EdgeVector, p: Scalar) -> Pair:
        moved, scale = unit_form(replace(graph, weights=weights), p, a, normalized)
        value, pencil = moved.quotient(x), moved.pencil(x)
        return scale * value, pencil.apply(x) - value * pencil.mass * x

    trusted = converged & simple
    change = jnp.append(jnp.where(graph.edge_mask, tangents[0].weights, 0.0), tangents[1])
    sound = jnp.where(trusted, change, 0.0)
    # Q_p is stationary in x, so the eigenvalue's derivative needs no solve.
    eigenvalue_dot, force = jax.jvp(at_fixed_vector, (graph.weights, p), (sound[:-1], sound[-1]))[1]
    found = jnp.append(_vector_tangent(backend, hessian, force), eigenvalue_dot)
    unsound = _nan_unless_zero(jnp.where(trusted, 0.0, change)).sum()
    found = jnp.where(trusted, found, _nan_unless_zero(jnp.broadcast_to(unsound, found.shape)))
    return (eigenvalue, x), (found[-1], on_nodes(graph, found[:-1]))
