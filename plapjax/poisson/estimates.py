"""The error at each node where there is no maximum principle, and so no proof.

The estimate is Newton's step for the unregularized equation. It counts only at the nodes where the same linear solve
recovers a known vector, which it does not where they are held by too little stiffness.
"""

import numpy as np
from jaxtyping import Bool

from plapjax._arrays import TINY, Array, EdgeVector, NodeVector, magnitude, namespace
from plapjax._loops import cond
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.linalg.pencil import Pencil
from plapjax.poisson.bounds import NodeErrors
from plapjax.poisson.scaling import LIGHTEST, WorkingSource
from plapjax.problem.laplacian import exact_flow

RECOVERED = 1e-2  # the error up to which a solve has recovered a vector of about 1 at a node
ESTIMATE_ACCURACY = 1e-8
WIDE_SPREAD = 1e-8  # of the conductances, from which one solve can be blind to a part of the nodes
TIED = 10.0  # widths of softabs, within which a difference counts as zero


def _seen(
    form: WorkingSource, backend: Backend, x: NodeVector, jacobians: Pencil, step: EdgeVector
) -> Bool[Array, " nodes"]:
    """The nodes at which a solve with the Jacobian shows an error of this `step`."""
    xp = namespace(x)
    operator = form.graph
    across = form.across(x)
    regularized = form.pencil(x).conductance
    sizes = magnitude(operator.sizes(across)) + step * operator.slope_scale
    true = xp.where(
        form.p > 2, form.true_weights * sizes ** (form.p - 2), regularized * (form.true_weights >= LIGHTEST)
    )
    share = xp.minimum(true / xp.maximum(regularized, TINY), 1.0)
    weakest = xp.where(operator.weights > 0, share * regularized, np.inf).min()

    def probe() -> Array:
        known = operator.on_nodes(1 + seeded_noise(1, len(x))[0] / 4)
        load = jacobians._replace(conductance=share * jacobians.conductance).apply(known)
        return magnitude(backend.solve(jacobians, load) - known) < RECOVERED

    return cond(xp, weakest < WIDE_SPREAD * regularized.max(), probe, lambda: xp.ones(len(x), bool))


def estimated_errors(form: WorkingSource, backend: Backend, x: NodeVector, step: EdgeVector) -> NodeErrors:
    xp = namespace(x)
    operator = form.graph
    state = form.imbalance(x)
    jacobians, flow_of = form.linearized(x, state.pencil, None, across=state.across)
    backend = backend.near(jacobians)
    # Below p = 2, float64 cannot hold the slopes of tied cells, whose regularized flow is the better guess.
    exact = exact_flow(operator.reweighted(form.true_weights), form.p, form.across(x))
    light = form.true_weights < operator.weights
    flow = xp.where((form.p > 2) | light, exact, state.flow)
    newton = backend.solve(jacobians, form.load - operator.divergence(flow), ESTIMATE_ACCURACY)
    # Toward a tie, Newton's step goes only 1 / (p - 1) of the way.
    errors = 2 * xp.maximum(form.p - 1, 1.0) * magnitude(newton)
    errors = xp.where(_seen(form, backend, x, jacobians, step) & (errors >= 0), errors, np.inf)
    balanced = flow + flow_of(operator.differences(newton))
    is_soft = magnitude(operator.sizes(form.across(x))) * form.sharpness(x, form.across(x)) < TIED
    return NodeErrors(errors, xp.where(light | (is_soft & (form.p > 2)), exact, balanced))
