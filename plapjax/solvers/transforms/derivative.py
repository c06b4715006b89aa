"""The derivative of an eigenpair by the implicit function theorem, whichever solver found it."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, UInt32

from plapjax._arrays import (
    Array,
    EdgeVector,
    Flag,
    NodeVector,
    Scalar,
    is_staging,
    is_traced,
    map_rows,
    namespace,
    resized,
    scatter_add,
    to_host,
    without_tangents,
)
from plapjax.graphs.graph import Graph, on_nodes
from plapjax.graphs.restriction import component_labels
from plapjax.problem.form1 import Form1
from plapjax.solvers.job import Inputs, Outcome, Plan, Source
from plapjax.solvers.linalg.backend import Backend
from plapjax.solvers.paths.clipping import ClippedForm, WeightRange
from plapjax.solvers.paths.driver import SMALLEST_RELATIVE_GAP
from plapjax.solvers.paths.lowest import on_part
from plapjax.solvers.paths.morse import VANISHING
from plapjax.solvers.paths.source import WorkingSource
from plapjax.solvers.setup import unit_form
from plapjax.solvers.steps.iterate import imbalance
from plapjax.solvers.transforms.precision import from_words
from plapjax.solvers.transforms.sealed import sealed, varying_like
from plapjax.solvers.transforms.sensitivity import (
    RIDGE,
    TIGHT,
    WORST_RESIDUAL,
    hessian_at,
    is_isolated,
    is_resolved,
    vanishes_on_an_edge,
    vector_tangent,
)

Flags: TypeAlias = Bool[Array, " count"]
Pairs: TypeAlias = tuple[Float[Array, " count"], Float[Array, "count nodes"]]


class DerivativeWarning(RuntimeWarning):
    """A derivative does not exist or cannot be trusted, and is NaN.

    Example:
        >>> import warnings
        >>> warnings.simplefilter("error", pl.DerivativeWarning)
    """


class Anchor(NamedTuple):
    """For each pair, what its derivative is taken at, with the floats as words so that they keep all their digits.

    A pair is `isolated` if its Hessian is regular, and `simple` if its branch is single as well. Only a solve that
    projects tests that; otherwise `simple` says just that the branch is single.
    """

    x: UInt32[Array, "count nodes 2"]
    limits: WeightRange
    converged: Flags
    isolated: Flags
    simple: Flags
    absent: Flags


class _Problem(NamedTuple):
    graph: Graph
    p: Scalar
    a: Scalar | None
    measure: NodeVector | None
    source: Source | None

    @classmethod
    def of(cls, inputs: Inputs) -> "_Problem":
        return cls(inputs.graph, inputs.p, inputs.solver.a, inputs.measure, inputs.source)

    @property
    def moving(self) -> tuple[Any, ...]:
        """What has a derivative."""
        return self.graph.weights, self.p, self.measure, self.source

    def moved(self, weights: EdgeVector, p: Scalar, measure: Any, source: Any) -> "_Problem":
        graph = replace(self.graph, weights=namespace(weights).where(self.graph.edge_mask, weights, 0.0))
        return _Problem(graph, p, self.a, measure, source)

    def unit_form(self, plan: Plan) -> tuple[Form1, Scalar]:
        return unit_form(self.graph, self.p, self.a, plan.normalized, self.measure)


class _Support(NamedTuple):
    """The problem on the nodes that a vector lives on, and the ways there and back."""

    form: Form1
    inward: Callable[[Array], Array] = lambda x: x
    outward: Callable[[Array], Array] = lambda x: x


def _support(form: Form1, x: NodeVector) -> _Support:
    """A ground can split the free nodes. The components on which x vanishes stay so, and would only be singular."""
    if not form.graph.grounds:
        return _Support(form)
    labels = component_labels(form.graph, without_tangents(form.graph.weights) > 0)
    sizes = scatter_add(labels, without_tangents(x) ** 2, len(labels))
    form, part = on_part(form, sizes[labels] > VANISHING**2)
    return _Support(form, part.inward, part.outward)


def _isolated(
    backend: Backend, plan: Plan, problem: _Problem, x: Array, limits: WeightRange, converged: Flags
) -> Flags:
    xp = namespace(x)
    least = RIDGE if plan.project else SMALLEST_RELATIVE_GAP

    def test(row: Array) -> Array:
        form, inward, _ = _support(problem.unit_form(plan)[0], row[2:])
        hessian = hessian_at(ClippedForm.of(form, WeightRange(*row[:2])), inward(row[2:]))
        isolated = is_isolated(backend.for_graph(form.graph), hessian, least)
        return xp.full_like(row, isolated & is_resolved(hessian, form.p) if plan.project else isolated)

    return map_rows(test, xp.column_stack([*limits, x]), converged)[:, 0] > 0


def regular_pairs(inputs: Inputs, plan: Plan, outcome: Outcome) -> tuple[Flags, Flags]:
    """Which pairs are isolated, and which are simple."""
    result, single, limits = outcome
    x = result._pairs()[1]
    converged = namespace(single).reshape(result.converged, -1)
    isolated = _isolated(inputs.solver.linear_algebra, plan, _Problem.of(inputs), x, limits, converged)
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


def _nan_unless_zero(tangent: Array) -> Array:
    """In reverse mode too. So a result that the loss does not use adds nothing, not NaN, to a shared gradient."""
    return jax.lax.custom_linear_solve(lambda v: v, tangent, lambda _, v: jnp.where(v == 0, v, jnp.nan), symmetric=True)


def _eigenpair_tangent(
    backend: Backend, plan: Plan, problem: _Problem, change: Any, x: NodeVector, anchor: Anchor
) -> tuple[Scalar, NodeVector]:
    limits = jax.tree.map(from_words, anchor.limits)
    form, inward, outward = _support(problem.unit_form(plan)[0], x)
    inner = inward(x)

    def at_fixed_vector(*moving: Any) -> tuple[Scalar, NodeVector]:
        whole, scale = problem.moved(*moving).unit_form(plan)
        clipped = ClippedForm.of(_support(whole, x).form, limits)
        pencil = clipped.pencil(inner)
        return scale * whole.quotient(x), pencil.apply(inner) - clipped.quotient(inner) * pencil.mass * inner

    # Q_p is stationary in x, so the eigenvalue's derivative needs no solve.
    eigenvalue_dot, force = jax.jvp(at_fixed_vector, problem.moving, change)[1]
    hessian = hessian_at(ClippedForm.of(form, limits), inner)
    isolated = anchor.isolated if plan.project else None
    resolved = is_resolved(hessian, form.p)
    if isolated is not None:
        # Where the vector vanishes, softabs alone sets the curvature, and blurs the null directions.
        resolved &= isolated | (form.p == 2) | ~vanishes_on_an_edge(hessian)
    return eigenvalue_dot, outward(vector_tangent(backend, hessian, force, isolated, resolved))


def _source_tangent(
    backend: Backend, plan: Plan, problem: _Problem, change: Any, x: NodeVector, anchor: Anchor
) -> tuple[Scalar, NodeVector]:
    """Solve `H dx = force`, where H is the Jacobian of N x. The energy is stationary in x."""
    assert problem.source is not None
    graph = problem.graph
    unit = without_tangents(jnp.maximum(jnp.abs(x).max(), jnp.abs(problem.source.offset).max()))
    unit = jnp.where(unit > 0, unit, 1.0)

    def posed(*moving: Any) -> tuple[WorkingSource, Scalar]:
        form, scale = problem.moved(*moving).unit_form(plan)
        load, offset = moving[-1]
        return WorkingSource.of(form, load / scale, offset, unit), scale * unit**form.p

    def at_fixed_vector(*moving: Any) -> tuple[Scalar, NodeVector]:
        form, scale = posed(*moving)
        # The residual is zero, so its own scale may change with p.
        return scale * form.quotient(x / unit), imbalance(form, x / unit).residual

    energy_dot, force = jax.jvp(at_fixed_vector, problem.moving, change)[1]
    jacobians = posed(*problem.moving)[0].jacobians(x / unit)
    fixed = jax.tree.map(without_tangents, jacobians)

    def completed(v: NodeVector) -> NodeVector:
        return on_nodes(graph, jacobians.apply(on_nodes(graph, v))) + v - on_nodes(graph, v)

    def solve(_: Any, load: NodeVector) -> NodeVector:
        found = backend.solve_within(fixed, on_nodes(graph, load), TIGHT)
        return jnp.where(found.residual <= WORST_RESIDUAL, found.vector, jnp.nan) + load - on_nodes(graph, load)

    return energy_dot, unit * jax.lax.custom_linear_solve(completed, on_nodes(graph, force), solve, symmetric=True)


def _pair_tangent(
    backend: Backend, plan: Plan, problem: _Problem, change: Array, pair: tuple[NodeVector, Anchor]
) -> tuple[Scalar, NodeVector]:
    """`change` is that of all that moves, as one vector."""
    rounded, anchor = pair
    # The digits come from the anchor, and the higher derivatives from the vector that the caller holds.
    x = from_words(anchor.x) + (rounded - without_tangents(rounded))
    trusted = anchor.converged & (anchor.simple | plan.project)
    sound = ravel_pytree(problem.moving)[1](jnp.where(trusted, change, 0.0))
    tangent = _eigenpair_tangent if problem.source is None else _source_tangent
    unsound = _nan_unless_zero(jnp.where(trusted, 0.0, change)).sum()
    value_dot, vector_dot = (
        jnp.where(trusted, each, _nan_unless_zero(jnp.broadcast_to(unsound, jnp.shape(each))))
        for each in tangent(backend, plan, problem, sound, x, anchor)
    )
    return value_dot, on_nodes(problem.graph, vector_dot)


def _anchor_is_isolated(backend: Backend, plan: Plan, problem: _Problem, anchor: Anchor) -> Flags:
    if problem.source is not None:  # the energy is strictly convex
        return anchor.converged
    x = resized(from_words(anchor.x), problem.graph.num_nodes)
    limits = jax.tree.map(from_words, anchor.limits)
    return _isolated(backend, plan, problem, x, limits, anchor.converged)


def _tested(backend: Backend, plan: Plan, problem: _Problem, anchor: Anchor) -> Anchor:
    """The anchor with `simple` settled, and a warning for each derivative that will be NaN."""
    problem = jax.tree.map(without_tangents, problem)
    if is_traced((problem, anchor)) or is_staging():
        simple = anchor.simple & sealed(_anchor_is_isolated, backend, plan, problem, anchor, lockstep=backend.lockstep)
        flags = jnp.stack([anchor.converged | anchor.absent, simple | ~anchor.converged]).all(axis=1)
        jax.debug.callback(_warn_now, *_throughout(flags))
        return anchor._replace(simple=simple)
    # With the values known, one solve on the host costs less than compiling it, and the warning needs no callback.
    problem, anchor = to_host((problem, anchor))
    with np.errstate(all="ignore"):
        simple = anchor.simple & _anchor_is_isolated(backend, plan, problem, anchor)
    _warn_now(anchor.converged | anchor.absent, simple | ~anchor.converged)
    return anchor._replace(simple=simple)


def _tangents(backend: Backend, plan: Plan, problem: _Problem, x: Array, anchor: Anchor, moved: Any) -> Pairs:
    size = problem.graph.num_nodes
    anchor = anchor._replace(x=resized(anchor.x.mT, size).mT)
    change = ravel_pytree((jnp.where(problem.graph.edge_mask, moved[0], 0.0), *moved[1:]))[0]
    return jax.lax.map(partial(_pair_tangent, backend, plan, problem, change), (x, anchor))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _attached(backend: Backend, plan: Plan, problem: _Problem, pairs: Pairs, anchor: Anchor) -> Pairs:
    return pairs


@_attached.defjvp
def _implicit_jvp(backend: Backend, plan: Plan, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
    problem, _, anchor = primals
    pairs = _attached(backend, plan, *primals)
    if not plan.project:
        anchor = _tested(backend, plan, problem, anchor)
    moved = tangents[0].moving
    return pairs, sealed(_tangents, backend, plan, problem, pairs[1], anchor, moved, lockstep=backend.lockstep)


def differentiable(inputs: Inputs, plan: Plan, pairs: Pairs, anchor: Anchor) -> Pairs:
    """The pairs as functions of the input. The graph may have more spare nodes than they have."""
    values, vectors = pairs
    padded = resized(vectors, inputs.graph.num_nodes)
    problem = varying_like(_Problem.of(inputs), anchor)
    if is_staging():  # `vmap` hands NumPy arrays on as they are, which `custom_jvp` cannot stage in forward mode
        problem = jax.tree.map(lambda leaf: jnp.copy(leaf) if is_traced(leaf) else leaf, problem)
    values, padded = _attached(inputs.solver.linear_algebra, plan, problem, (values, padded), anchor)
    return values, resized(padded, vectors.shape[-1])
