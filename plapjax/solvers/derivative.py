"""The derivative of an eigenpair by the implicit function theorem, whichever solver found it."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, NodeVector, Scalar, without_tangents
from plapjax.problem.form1 import Form1
from plapjax.solvers.continuation import linear_modes
from plapjax.solvers.linalg.backends import Backend
from plapjax.solvers.linalg.krylov import Effort, Hessian
from plapjax.solvers.linalg.sparse import seeded_noise

TIGHT = Effort(1e-10, 2000)
WORST_RESIDUAL = 1e-7
SMALLEST_RELATIVE_GAP = 1e-7


class DerivativeWarning(RuntimeWarning):
    """A derivative does not exist or cannot be trusted, and is NaN."""


def _hessian(form: Form1, eigenvalue: Scalar, x: NodeVector) -> Hessian:
    return Hessian(form.jacobians(x), eigenvalue, x, form.pencil(x).mass * x)


def _is_simple(backend: Backend, from_linear: bool, form: Form1, eigenvalue: Scalar, x: NodeVector) -> Bool[Array, ""]:
    """Whether the eigenpair is isolated and, if it was followed from p = 2, on the only branch from there."""
    hessian = _hessian(form, eigenvalue, x)
    stiffness, mass = hessian.jacobians, hessian.jacobians.mass
    # One inverse iteration from noise is dominated by a direction in which the Hessian vanishes, if there is one.
    noise = seeded_noise(1, len(x))[0]
    probe, residual, _ = backend.solve_hessian(hessian, jnp.sqrt(mass) * noise, TIGHT)
    image = stiffness.apply(probe)
    curved = abs(probe @ hessian.apply(probe)) >= SMALLEST_RELATIVE_GAP * (probe @ image)
    simple = (curved & (residual <= WORST_RESIDUAL)) | (len(x) == 2)
    if from_linear:
        modes = linear_modes(form.graph, form.measure, backend)
        simple &= modes.spectral_gap > SMALLEST_RELATIVE_GAP * modes.values[0]
    return simple


def _warn(converged: Any, simple: Any) -> None:
    if not np.all(converged):
        warnings.warn("The solve did not converge, so its derivative is NaN.", DerivativeWarning, stacklevel=1)
    elif not np.all(simple):
        message = "The second eigenvalue is multiple, or too nearly so, so its derivative is NaN."
        warnings.warn(message, DerivativeWarning, stacklevel=1)


def _vector_tangent(backend: Backend, hessian: Hessian, force: NodeVector) -> NodeVector:
    """Solve `(H - lambda S) dx = -force` with `x . dx = 0`, where H and S are the Jacobians of N x and R x."""
    jacobians, x = hessian.jacobians, hessian.x
    null = jnp.linalg.qr(jnp.stack([jnp.ones_like(x), x], axis=1))[0]
    fixed = jax.tree.map(without_tangents, hessian)

    def off_null(v: NodeVector) -> NodeVector:
        return v - null @ (null.T @ v)

    # Acting as the identity on the null space makes the system invertible, as custom_linear_solve requires.
    def completed(v: NodeVector) -> NodeVector:
        return off_null(hessian.apply(off_null(v))) + v - off_null(v)

    def solve(_: Any, load: NodeVector) -> NodeVector:
        found = backend.solve_hessian(fixed, off_null(load), TIGHT) if len(x) > 2 else (jnp.zeros(2), 0.0)
        return jnp.where(found[1] <= WORST_RESIDUAL, off_null(found[0]), jnp.nan) + load - off_null(load)

    shape = jax.lax.custom_linear_solve(completed, -off_null(jacobians.balanced(force)), solve, symmetric=True)
    # The constants are the one negative direction. The sum of the equations gives their share.
    tangent = jacobians.centred(shape) + force.sum() / (hessian.eigenvalue * jacobians.mass.sum())
    return tangent - x * (x @ tangent)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def attach_derivative(
    backend: Backend, from_linear: bool, form: Form1, x: NodeVector, converged: Bool[Array, ""]
) -> tuple[Scalar, NodeVector]:
    """The eigenpair at the solution x, as a differentiable function of the problem."""
    return form.quotient(x), x


@attach_derivative.defjvp
def _implicit_jvp(backend: Backend, from_linear: bool, primals: tuple, tangents: tuple) -> tuple:
    (form, _, converged), form_dot = primals, tangents[0]
    eigenvalue, x = attach_derivative(backend, from_linear, *primals)
    simple = _is_simple(backend, from_linear, *jax.tree.map(without_tangents, (form, eigenvalue, x)))
    jax.debug.callback(_warn, converged, simple)

    def at_fixed_vector(weights: Array, measure: NodeVector, p: Scalar) -> tuple[Scalar, NodeVector]:
        moved = replace(form, graph=replace(form.graph, weights=weights), measure=measure, p=p)
        value, pencil = moved.quotient(x), moved.pencil(x)
        return value, pencil.apply(x) - value * pencil.mass * x

    # Q_p is stationary in x, so the eigenvalue's derivative needs no solve.
    inputs, changes = ((each.graph.weights, each.measure, each.p) for each in (form, form_dot))
    eigenvalue_dot, force = jax.jvp(at_fixed_vector, inputs, changes)[1]
    x_dot = _vector_tangent(backend, _hessian(form, eigenvalue, x), force)
    trust = jnp.where(converged & simple, 1.0, jnp.nan)
    return (eigenvalue, x), (trust * eigenvalue_dot, trust * x_dot)
