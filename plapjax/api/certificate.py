"""An independent check that a vector is a critical point of Q_p."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, Flag, NodeVector, Scalar, magnitude, namespace, resized
from plapjax._loops import cond
from plapjax._tracing import as_number, check_p, exportable, has_float64, is_unknown, without_tangents
from plapjax.api.arguments import checked_vector
from plapjax.api.domain import eigenproblem_domain
from plapjax.api.node_data import Boundary
from plapjax.data.objects import OperandLike
from plapjax.linalg.backend import Backend
from plapjax.linalg.choice import choose_backend
from plapjax.methods.scf import SCF
from plapjax.operators.base import AbstractOperator
from plapjax.problem.clipping import ClippedForm, scales, weight_range
from plapjax.problem.form1 import Form1
from plapjax.problem.iterate import assess
from plapjax.problem.scaling import unit_form
from plapjax.solve.driver import advance
from plapjax.solve.routes import run_check
from plapjax.solve.solution import describe
from plapjax.solve.state import begin
from plapjax.solve.transforms.sealed import sealed

POLISHING_STEPS = 8
SHARP_GAP = 1e-7  # what float32 resolves; a smaller gap gains nothing from polishing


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
    graph: OperandLike,
    p: Scalar,
    x: NodeVector,
    *,
    normalized: bool = False,
    measure: NodeVector | None = None,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    tol: Scalar = 1e-6,
    a: Scalar | None = None,
    backend: Backend | None = None,
) -> Certificate:
    """Check whether `x`, of any norm and from any solver, is an eigenvector of the p-Laplacian.

    Args:
        graph, p, normalized, measure: as in `eigenpair`.
        boundary, potential: as in `ground_state`. A vector that is not zero on the boundary has an infinite gap.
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
    domain = eigenproblem_domain(graph, normalized, measure, boundary, potential)
    backend = choose_backend(backend, domain.graph)
    rounded = bool(not has_float64() or getattr(x, "dtype", None) == np.float32)
    x = checked_vector("x", x, domain.operand).astype(float)
    strays = ((x != 0) & domain.operand.node_mask & ~domain.outward(domain.graph.free_nodes)).any()
    a = None if a is None else as_number(a)
    claim = _Claim(domain.graph, domain.inward(x), as_number(p), as_number(tol), a, domain.measure, strays)
    claim = jax.tree.map(without_tangents, claim)
    if is_unknown(claim):
        return run_check(_certificate, backend, claim.padded(), rounded)
    return jax.device_put(run_check(_certificate, backend, claim, rounded))


class _Claim(NamedTuple):
    """That x is an eigenvector. It `strays` if it was not zero on the boundary."""

    graph: AbstractOperator
    x: NodeVector
    p: Scalar
    tol: Scalar
    a: Scalar | None
    measure: NodeVector | None
    strays: Flag

    def padded(self) -> "_Claim":
        graph = self.graph.in_size_class()
        x, measure = jax.tree.map(lambda each: resized(each, graph.num_nodes), (self.x, self.measure))
        return self._replace(graph=graph, x=x, measure=measure)


def _certificate(backend: Backend, claim: _Claim, rounded: bool) -> Certificate:
    """If x was `rounded` to float32, its gap is also measured with the flow of a point beside it."""
    xp = namespace(claim.x)
    form, scale = unit_form(claim.graph, claim.p, claim.a, claim.measure)
    x = claim.graph.on_nodes(claim.x)
    x = xp.ldexp(x, -xp.frexp(magnitude(x).max())[1])  # any other scaling would round, and could break exact ties
    norm = xp.linalg.norm(x)
    eigenvalue = form.quotient(x)
    limits = weight_range(form, eigenvalue, scales(form.graph, form.measure, 1, False).ratios[0])
    clipped = ClippedForm.of(form, limits)
    gap = clipped.least_gap(assess(replace(clipped, a=form.a / norm), backend, x), x)
    if rounded:
        direct = gap
        sharp = direct <= xp.minimum(claim.tol, SHARP_GAP)
        gap = cond(xp, sharp, lambda: direct, lambda: xp.fmin(direct, _polished_gap(clipped, backend, x)))
    constant = form.graph.null_space.contains(x)  # the first eigenvector, which carries no flow
    invalid = claim.strays | (form.graph.weights < 0).any() | ~((form.measure >= 0) | ~form.graph.free_nodes).all()
    gap = xp.where(invalid, xp.inf, xp.where(constant, 0.0, gap))
    return Certificate(scale * eigenvalue, scale * norm * _gradient_norm(form, x), gap, gap <= claim.tol)


def _polished_gap(form: ClippedForm, backend: Backend, x: NodeVector) -> Scalar:
    """Float32 breaks ties, from which near p = 1 no sharp flow can be read. A few steps from x restore them."""
    solver = SCF(directions=("inverse", "newton"), max_steps=POLISHING_STEPS, tol=1e-8, dp=1.0, backend=backend)
    start = begin(solver, form, x, form.p, False, solver.init(form, x), record=False)
    beside = advance(solver, form, start).reached
    return form.least_gap(assess(form, backend, beside), x)


def _gradient_norm(form: Form1, x: NodeVector) -> Scalar:
    """By autodiff, which shares no formula with the solvers."""
    if namespace(x) is not np:
        return jnp.linalg.norm(form.graph.on_nodes(jax.grad(form.quotient)(x)))
    graph = form.graph.in_size_class()
    padded = Form1(graph, resized(form.measure, graph.num_nodes), form.p, form.a)
    return np.asarray(sealed(_gradient_norm, padded, resized(x, graph.num_nodes)))
