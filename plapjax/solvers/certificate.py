"""An independent check that a vector is a critical point of Q_p."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, NodeVector, Scalar, check_p, require_float64, unit, without_tangents
from plapjax.graphs.graph import Graph
from plapjax.solvers.iterate import assess, duality_gap
from plapjax.solvers.linalg.backends import Backend, choose_backend
from plapjax.solvers.setup import as_arrays, checked_vector, connected_graph, unit_form
from plapjax.solvers.solution import describe


class Certificate(eqx.Module):
    """The evidence that a vector is an eigenvector; not that its eigenvalue is the second.

    Attributes:
        eigenvalue: Q_p of the vector.
        gradient_norm: the 2-norm of `jax.grad(Q_p)` at the unit vector. It is sharp for p >= 1.5;
            nearer 1, rounding keeps it large even at a solution.
        gap: the duality gap, which is scale free, quadratic in the error, and sharp for every p.
        critical: whether the gap is within the tolerance.
    """

    eigenvalue: Scalar
    gradient_norm: Scalar
    gap: Scalar
    critical: Bool[Array, ""]

    def __repr__(self) -> str:
        return describe(self, critical=self.critical, gap=self.gap, gradient_norm=self.gradient_norm)


def certify(
    graph: Any,
    p: Scalar,
    x: NodeVector,
    *,
    normalized: bool = False,
    tol: Scalar = 1e-6,
    a: Scalar | None = None,
    backend: Backend | None = None,
) -> Certificate:
    """Check whether `x`, of any norm and from any solver, is an eigenvector of the p-Laplacian.

    `a` shapes only the flow that the gap is measured with. Every value gives a valid bound; the
    solver's own gives the sharpest.
    """
    require_float64("certify")
    check_p(p)
    graph = connected_graph(graph)
    backend = choose_backend(backend, graph)
    p, tol, a = as_arrays((p * np.ones(()), tol, a))
    return _certify(graph, checked_vector("x", x, graph), p, tol, a, normalized, backend)


@eqx.filter_jit
def _certify(
    graph: Graph, x: NodeVector, p: Scalar, tol: Scalar, a: Scalar | None, normalized: bool, backend: Backend
) -> Certificate:
    graph, x, p = jax.tree.map(without_tangents, (graph, x.astype(float), p))
    form, scale = unit_form(graph, p, a, normalized)
    x = unit(x / abs(x).max())
    eigenvalue, gradient = jax.value_and_grad(form.quotient)(x)
    constant = jnp.ptp(x) == 0  # the first eigenvector, which carries no flow
    gap = jnp.where(constant, 0.0, duality_gap(form, assess(form, backend, x)))
    return Certificate(scale * eigenvalue, scale * jnp.linalg.norm(gradient), gap, gap <= tol)
