"""Which directions of a repeated linear eigenvalue to follow. Only the critical points of dQ_p/dp there continue."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Count, NodeVector, magnitude, namespace, unit, unit_rows
from plapjax._loops import cond, while_loop
from plapjax.linalg.backend import Modes, seeded_noise
from plapjax.problem.eigen import SMALLEST_RELATIVE_GAP
from plapjax.problem.form1 import Form1

TRIES = 32
STEP_LENGTHS = np.geomspace(0.5, 0.01, 80)  # they shorten, since the curvature is unbounded where an entry vanishes


class _Descent(NamedTuple):
    mixes: Float[Array, "tries modes"]
    slopes: Float[Array, " tries"]
    steps: Count


def repeats(values: Float[Array, " modes"], rank: Count) -> Array:
    """Which of the linear eigenvalues equal the one of this rank."""
    return magnitude(values - values[rank]) <= SMALLEST_RELATIVE_GAP * values[rank]


def mode_to_follow(goal: Form1, modes: Modes, rank: Count, used: Float[Array, "starts nodes"]) -> NodeVector:
    """The mode of this rank or, if it is repeated, the lowest direction that is orthogonal to the `used` ones."""
    xp = namespace(modes.values)
    repeated = repeats(modes.values, rank).sum() > 1
    return unit(cond(xp, repeated, lambda: _lowest_direction(goal, modes, rank, used), lambda: modes.vectors[rank]))


def _lowest_direction(goal: Form1, modes: Modes, rank: Count, used: Float[Array, "starts nodes"]) -> NodeVector:
    """Where Q_p falls most on the way from 2 to the goal, by gradient descent from several random directions."""
    xp = namespace(modes.values)
    graph = goal.at(2.0).graph
    inside = repeats(modes.values, rank)
    basis = xp.where(inside[:, None], modes.vectors, 0.0)
    across = xp.stack([graph.differences(row) for row in basis])
    weights = graph.weights / modes.values[rank]
    # Earlier starts lie in this eigenspace or are orthogonal to it.
    taken = (used * goal.measure) @ basis.T
    lengths = xp.sqrt(used**2 @ goal.measure)
    taken = unit_rows(taken * (xp.linalg.norm(taken, axis=1) > 0.5 * lengths)[:, None])
    projector = xp.diag(1.0 * inside) - taken.T @ taken
    sign = xp.where(goal.p > 2, 1.0, -1.0)

    def entropy_gradient(mixes: Array, rows: Array, weights: Array, sizes: Callable[[Array], Array]) -> Array:
        values = xp.tensordot(mixes, rows, 1)
        factors = weights * xp.log(magnitude(sizes(values)) + TINY)
        terms = values.reshape(TRIES, -1, len(weights)) * factors[:, None]
        return terms.reshape(TRIES, -1) @ rows.reshape(len(rows), -1).T

    def descend(old: _Descent) -> _Descent:
        # Half the gradient of (dQ_p/dp) / Q_p at p = 2, whose product with the mix is that slope itself.
        on_edges = entropy_gradient(old.mixes, across, weights, graph.sizes)
        gradients = sign * (on_edges - entropy_gradient(old.mixes, basis, goal.measure, magnitude))
        slopes = (gradients * old.mixes).sum(axis=1)
        moves = xp.asarray(STEP_LENGTHS)[old.steps] * (slopes[:, None] * old.mixes - gradients)
        return _Descent(unit_rows((old.mixes + moves) @ projector), slopes, old.steps + 1)

    first = _Descent(unit_rows(seeded_noise(TRIES, len(basis)) @ projector), xp.zeros(TRIES), 0)
    end = while_loop(xp, lambda state: state.steps < len(STEP_LENGTHS), descend, first)
    return end.mixes[xp.argmin(end.slopes)] @ basis
