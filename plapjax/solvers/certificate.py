"""An independent check that a vector is a critical point of Q_p."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, NodeVector, Scalar, check_p, exportable, has_float64, resized
from plapjax.graphs.batch import in_size_class
from plapjax.graphs.graph import Graph, GraphLike, on_nodes
from plapjax.solvers.linalg.backend import Backend
from plapjax.solvers.paths.clipping import ClippedForm, scales, weight_range
from plapjax.solvers.paths.driver import advance, begin
from plapjax.solvers.setup import as_number, checked_vector, choose_backend, connected_graph, unit_form
from plapjax.solvers.solution import describe
from plapjax.solvers.steps.iterate import Iterate, assess
from plapjax.solvers.steps.scf import SCF
from plapjax.solvers.transforms.sealed import sealed

POLISHING_STEPS = 8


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
    graph: GraphLike,
    p: Scalar,
    x: NodeVector,
    *,
    normalized: bool = False,
    tol: Scalar = 1e-6,
    a: Scalar | None = None,
    backend: Backend | None = None,
) -> Certificate:
    """Check whether `x`, of any norm and from any solver, is an eigenvector of the p-Laplacian.

    Args:
        graph, p, normalized: as in `eigenpair`.
        x: the vector.
        tol: the duality gap up to which it is `critical`.
        a: shapes only the flow that the gap is measured with. Every value gives a valid bound; the solver's own gives
            the sharpest.
        backend: `Dense()` or `Sparse()`, for one linear solve. `None` chooses by size.

    Returns:
        A `Certificate`.

    Example:
        >>> bool(pl.certify(nx.path_graph(3), 1.5, [1, 0, -1]).critical)
        True
    """
    check_p(p)
    graph = connected_graph(graph)
    backend = choose_backend(backend, graph)
    rounded = not has_float64() or getattr(x, "dtype", None) == np.float32
    x, graph = checked_vector("x", x, graph).astype(float), in_size_class(graph)
    p, tol, a = as_number(p), as_number(tol), None if a is None else as_number(a)
    return _sealed_certificate(bool(normalized), bool(rounded), backend, graph, resized(x, graph.num_nodes), p, tol, a)


@eqx.filter_jit
def _sealed_certificate(normalized: bool, rounded: bool, backend: Backend, *arguments: object) -> Certificate:
    constants = jax.lax.stop_gradient(arguments)
    return sealed(partial(_certificate, normalized, rounded, backend), *constants, lockstep=backend.lockstep)


def _polished(form: ClippedForm, backend: Backend, x: NodeVector) -> Iterate:
    """A point beside x, for its flow. Float32 breaks ties, from which near p = 1 no sharp flow can be read."""
    solver = SCF(directions=("inverse", "newton"), max_steps=POLISHING_STEPS, tol=1e-8, dp=1.0, backend=backend)
    end = advance(solver, form, begin(solver, form, x, form.p, False, solver.init(form, x), record=False))
    return assess(form, backend, end.reached)


def _certificate(
    normalized: bool,
    rounded: bool,
    backend: Backend,
    graph: Graph,
    x: NodeVector,
    p: Scalar,
    tol: Scalar,
    a: Scalar | None,
) -> Certificate:
    form, scale = unit_form(graph, p, a, normalized)
    x = on_nodes(graph, x)
    x = jnp.ldexp(x, -jnp.frexp(jnp.abs(x).max())[1])  # any other scaling would round, and could break exact ties
    norm = jnp.linalg.norm(x)
    form = replace(form, a=form.a / norm)
    eigenvalue, gradient = jax.value_and_grad(form.quotient)(x)
    constant = ((x == x[0]) | ~graph.node_mask).all()  # the first eigenvector, which carries no flow
    clipped = ClippedForm.of(form, weight_range(form, eigenvalue, scales(form, 1, False).ratios[0]))
    gap = clipped.true_gap(assess(clipped, backend, x), x)
    if rounded:
        gap = jnp.fmin(gap, clipped.true_gap(_polished(replace(clipped, a=form.a * norm), backend, x), x))
    gap = jnp.where(constant, 0.0, gap)
    return Certificate(scale * eigenvalue, scale * norm * jnp.linalg.norm(gradient), gap, gap <= tol)
