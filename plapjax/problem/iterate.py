"""An iterate, with everything that the stopping test and the step rules read from it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import EPS, TINY, Array, Count, EdgeVector, NodeVector, Scalar, inner, magnitude, namespace
from plapjax.linalg.backend import Backend
from plapjax.linalg.krylov import Effort
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.problem.base import Gap, Problem
from plapjax.problem.scalar import quick_power


class Iterate(NamedTuple):
    """A unit vector `x` and its pencil.

    `eigenvalue` is `x'Nx / x'Rx` and `residual` is `eigenvalue R x - N x`. `correction` is `N^+ residual`,
    the inverse step, and `error` is its size relative to x in the norm of N. The level ends at an error of `tol`,
    and has gained nothing in the last `idle` steps. `backend` is ready for pencils near this one.
    `flow` is the regularized one on the edges. With a source f, x has any norm, `residual` is `f - N x`, and
    `eigenvalue` is the energy.
    """

    x: NodeVector
    pencil: Pencil
    eigenvalue: Scalar
    residual: NodeVector
    correction: NodeVector
    error: Scalar
    backend: Backend
    flow: Slopes
    tol: Scalar = 0.0
    idle: Count = 0

    def eigenvectors(self, count: int = 1) -> Float[Array, "count nodes"]:
        """The pencil's eigenvectors after the constant one, as rows of unit norm. The first is the SCF vector.

        Each has the sign that agrees with x, so that the two can be mixed.
        """
        xp = namespace(self.x)
        effort = Effort(xp.clip(1e-3 * self.error, 1e-12, 1e-6), 500)
        vectors = self.backend.lowest(self.pencil, count, effort, self.x).vectors
        signs = xp.where(vectors @ self.x < 0, -1.0, 1.0)
        return vectors * (signs / xp.linalg.norm(vectors, axis=1))[:, None]

    def solve(self, load: NodeVector) -> NodeVector:
        """The solution d of `N d = load` that is R-orthogonal to constants, once the load is made to sum to zero."""
        return self.backend.solve(self.pencil, load)

    @property
    def balanced_flow(self) -> EdgeVector:
        """The regularized flow, corrected to balance at the nodes."""
        return self.flow + self.pencil.conductance * self.pencil.graph.differences(self.correction)


def assess(form: Problem, backend: Backend, x: NodeVector, accuracy: Scalar = 0.0) -> Iterate:
    xp = namespace(x)
    state = form.imbalance(x)
    backend = backend if xp is np else backend.near(state.pencil)
    correction = backend.solve(state.pencil, state.residual, accuracy)
    squared = magnitude(state.residual @ correction) / xp.maximum(state.work, TINY)
    error = xp.sqrt(squared + form.hidden_error(x, state.pencil))
    return Iterate(x, state.pencil, state.value, state.residual, correction, error, backend, state.flow)


def centring_tolerance(error: Scalar) -> Scalar:
    """An iterate needs centring no more exactly than its own error warrants."""
    return namespace(error).clip(1e-2 * error, 64 * EPS, 1e-3)


def _norm(values: EdgeVector, weights: EdgeVector, exponent: Scalar) -> Scalar:
    # Scaling first keeps the powers finite when the exponent is in the hundreds.
    largest = namespace(values).maximum(magnitude(values).max(), TINY)
    return largest * (weights @ quick_power(magnitude(values) / largest, exponent)) ** (1 / exponent)


def duality_gap(
    graph: AbstractOperator, weights: EdgeVector, measure: NodeVector, p: Scalar, x: NodeVector, flow: EdgeVector
) -> Gap:
    """The slack in two Hoelder inequalities, which vanishes just when x is an eigenvector.

    Any edge flow gives a valid upper bound. At a node without measure the flow must balance, and what is left there
    counts in full, as work against the largest entry of x.
    """
    xp = namespace(x)
    q = p / (p - 1)
    across = graph.differences(x)
    work = inner(flow, across)
    rise = _norm(graph.sizes(across), weights, p)
    size = _norm(x, measure, p)
    on_edges = rise * _norm(graph.sizes(flow / xp.maximum(weights, TINY)), weights, q)
    load = graph.on_nodes(graph.divergence(flow))
    unbalanced = xp.where(measure == 0, load, 0.0)
    at_nodes = size * _norm((load - unbalanced) / xp.maximum(measure, TINY), measure, q)
    at_nodes += magnitude(x).max() * magnitude(unbalanced).sum()
    in_cells, at_nodes = (xp.where(work > 0, bound / work - 1, xp.inf) for bound in (on_edges, at_nodes))
    return Gap(in_cells, at_nodes, (rise / size) ** p)
