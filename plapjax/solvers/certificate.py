"""An independent check that a vector is a critical point of Q_p."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Bool

from plapjax._arrays import (
    Array,
    NodeVector,
    Scalar,
    check_p,
    exportable,
    require_float64,
    resized,
    unit,
    without_tangents,
)
from plapjax.graphs.batch import in_size_class
from plapjax.graphs.graph import Graph, on_nodes
from plapjax.solvers.linalg.backend import Backend
from plapjax.solvers.setup import as_number, checked_vector, choose_backend, connected_graph, unit_form
from plapjax.solvers.solution import describe
from plapjax.solvers.steps.iterate import assess, duality_gap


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


exportable(Certificate)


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
    x, graph = checked_vector("x", x, graph).astype(float), in_size_class(graph)
    p, tol, a = as_number(p), as_number(tol), None if a is None else as_number(a)
    return _certify(graph, resized(x, graph.num_nodes), p, tol, a, bool(normalized), backend)


@eqx.filter_jit
def _certify(
    graph: Graph, x: NodeVector, p: Scalar, tol: Scalar, a: Scalar | None, normalized: bool, backend: Backend
) -> Certificate:
    graph, x, p = jax.tree.map(without_tangents, (graph, on_nodes(graph, x), p))
    form, scale = unit_form(graph, p, a, normalized)
    x = unit(x / abs(x).max())
    eigenvalue, gradient = jax.value_and_grad(form.quotient)(x)
    constant = ((x == x[0]) | ~graph.node_mask).all()  # the first eigenvector, which carries no flow
    gap = jnp.where(constant, 0.0, duality_gap(form, assess(form, backend, x)))
    return Certificate(scale * eigenvalue, scale * jnp.linalg.norm(gradient), gap, gap <= tol)
