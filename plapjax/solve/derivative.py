"""The derivative of a solution by the implicit function theorem, whichever solver found it."""

import warnings
from functools import partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float

from plapjax._arrays import Array, Flag, NodeVector, Scalar, namespace, resized
from plapjax._tracing import from_words, is_staging, is_traced, is_unknown, nan_unless_zero, without_tangents
from plapjax.linalg.backend import Backend
from plapjax.solve.job import Anchor, Inputs, Outcome, Plan, Posed
from plapjax.solve.routes import run_check
from plapjax.solve.transforms.sealed import sealed, varying_like
from plapjax.solve.transforms.watching import DerivativeWarning, watched

Flags: TypeAlias = Bool[Array, " count"]
Pairs: TypeAlias = tuple[Float[Array, " count"], Float[Array, "count nodes"]]

UNDEFINED = (
    "The solution has no derivative in this direction, or none that float64 resolves, so it is NaN. "
    "Equal values or zeros cut it into pieces, or some nodes are held too weakly."
)


def regular_pairs(inputs: Inputs, plan: Plan, outcome: Outcome) -> tuple[Flags, Flags]:
    """Which pairs are isolated, and which are simple."""
    result, single, limits = outcome
    x = result._pairs()[1]
    converged = namespace(single).reshape(result.converged, -1)
    isolated = inputs.data.isolated(inputs.solver.linear_algebra, plan, Posed.of(inputs), x, limits, converged)
    return isolated, isolated & single & ~limits.joins_components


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


def _pair_tangent(
    backend: Backend, plan: Plan, problem: Posed, change: Array, pair: tuple[NodeVector, Anchor]
) -> tuple[Scalar, NodeVector]:
    """`change` is that of all that moves, as one vector."""
    rounded, anchor = pair
    # The digits come from the anchor, and the higher derivatives from the vector that the caller holds.
    x = from_words(anchor.x) + (rounded - without_tangents(rounded))
    trusted = anchor.converged & (anchor.simple | plan.project)
    sound = ravel_pytree(problem.moving)[1](jnp.where(trusted, change, 0.0))
    unsound = nan_unless_zero(jnp.where(trusted, 0.0, change)).sum()
    value_dot, vector_dot = (
        jnp.where(trusted, each, nan_unless_zero(jnp.broadcast_to(unsound, jnp.shape(each))))
        for each in problem.data.tangent(backend, plan, problem, sound, x, anchor)
    )
    return value_dot, problem.graph.on_nodes(vector_dot)


def _anchor_is_isolated(backend: Backend, plan: Plan, problem: Posed, anchor: Anchor) -> Flags:
    x = resized(from_words(anchor.x), problem.graph.num_nodes)
    limits = jax.tree.map(from_words, anchor.limits)
    return problem.data.isolated(backend, plan, problem, x, limits, anchor.converged)


def _tested(backend: Backend, plan: Plan, problem: Posed, anchor: Anchor) -> Anchor:
    """The anchor with `simple` settled, and a warning for each derivative that will be NaN."""
    problem = jax.tree.map(without_tangents, problem)
    simple = anchor.simple & run_check(_anchor_is_isolated, backend, plan, problem, anchor)
    flags = anchor.converged | anchor.absent, simple | ~anchor.converged
    if is_unknown(flags):
        jax.debug.callback(_warn_now, *_throughout(jnp.stack(flags).all(axis=1)))
    else:
        _warn_now(*flags)
    return anchor._replace(simple=simple)


def _tangents(backend: Backend, plan: Plan, problem: Posed, x: Array, anchor: Anchor, moved: Any) -> Pairs:
    size = problem.graph.num_nodes
    anchor = anchor._replace(x=resized(anchor.x.mT, size).mT)
    weights = jnp.where(problem.graph.edge_mask, moved.graph.weights, 0.0)
    change = ravel_pytree(moved._replace(graph=moved.graph.reweighted(weights)))[0]
    return jax.lax.map(partial(_pair_tangent, backend, plan, problem, change), (x, anchor))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _attached(backend: Backend, plan: Plan, problem: Posed, pairs: Pairs, anchor: Anchor) -> Pairs:
    return pairs


@_attached.defjvp
def _implicit_jvp(backend: Backend, plan: Plan, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    problem, _, anchor = primals
    pairs = _attached(backend, plan, *primals)
    moved = eqx.filter(tangents[0]._replace(a=None), jax.tree.map(eqx.is_inexact_array, problem._replace(a=None)))
    linear = partial(sealed, _tangents, backend, plan, problem, pairs[1], lockstep=backend.lockstep)
    if plan.project:
        return pairs, linear(anchor, moved)
    anchor = _tested(backend, plan, problem, anchor)
    watch = partial(watched, message=UNDEFINED, quiet=~(anchor.converged & anchor.simple | anchor.absent).all())
    return pairs, watch(linear(anchor, watch(moved)))


def differentiable(inputs: Inputs, plan: Plan, pairs: Pairs, anchor: Anchor) -> Pairs:
    """The pairs as functions of the input. The graph may have more spare nodes than they have."""
    values, vectors = pairs
    padded = resized(vectors, inputs.graph.num_nodes)
    problem = varying_like(Posed.of(inputs), anchor)
    if is_staging():  # `vmap` hands NumPy arrays on as they are, which `custom_jvp` cannot stage in forward mode
        problem = jax.tree.map(lambda leaf: jnp.copy(leaf) if is_traced(leaf) else leaf, problem)
    values, padded = _attached(inputs.solver.linear_algebra, plan, problem, (values, padded), anchor)
    return values, resized(padded, vectors.shape[-1])
