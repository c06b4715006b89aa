"""The corrector: Newton's direction from one rough linear solve, with the flow as an unknown of its own.

Softabs starts blunt and sharpens as the steps shrink, since a sharp problem at a poor iterate only wastes factors.
"""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import TINY, Count, Flag, NodeVector, Scalar, inner, magnitude, namespace
from plapjax.linalg.factors import is_large
from plapjax.linalg.kept import KeptFactor
from plapjax.linalg.krylov import Effort
from plapjax.operators.base import Slopes
from plapjax.problem.base import Imbalance, Problem
from plapjax.problem.iterate import centring_tolerance

LEAST_BLUNTNESS = 1e-7  # below this, softabs is left as it is
SHARP_RTOL = 3e-3  # of the linear solve, once no further sharpening will spoil its result
SMALL_RTOL = 1e-6  # the same on a small graph, where a step costs far more than the iterations that save one
MOST_ITERATIONS = 40  # of the linear solve. The next step, with a new factor, gains more than further ones would.
WEAK_TIES_P = 3.0  # above it, regions of small entries can still gain much when the step shows none
CONCAVE_SIZE = 0.03  # the least that a step along negative curvature counts as, since no solution is near


HEAVY_REGULARIZATION = 1e-2


def trusts_newton(value: Scalar, slack: Scalar) -> Flag:
    """The Hessian assumes scale invariance, which heavy regularization breaks."""
    return slack < HEAVY_REGULARIZATION * magnitude(value)


class Target(NamedTuple):
    """What a kind of solution needs. The bluntness starts at `bluntest`, and then follows a `share` of the step.

    The linear solve ends at the relative residual `rtol`.
    """

    descend: bool
    bluntest: float
    share: float
    rtol: float


# The line search judges a step toward a minimum, however rough it is. Nothing judges one toward a saddle.
# Pairs that differ only in how a nodal line passes the nodes would merge under a blunter softabs.
MINIMUM = Target(descend=True, bluntest=1e-2, share=0.03, rtol=0.05)
SADDLE = Target(descend=False, bluntest=3e-3, share=0.1, rtol=0.1)


class Guess(NamedTuple):
    """What one step hands to the next: the `flow` and the `load` that it predicts, or zeros, and its relative `size`.

    `error` is a lower bound on the relative size of the inverse step. Softabs had this `bluntness`, and may have no
    more than the `ceiling` next, unless it is held at a `floor`.
    """

    flow: Slopes
    load: NodeVector
    size: Scalar
    error: Scalar
    bluntness: Scalar
    ceiling: Scalar
    floor: Scalar = 0.0

    @classmethod
    def fresh(cls, form: Problem, ceiling: Scalar, cold: Flag = True) -> "Guess":
        """An iterate that is not `cold` may be a solution already, so its first test is sharp."""
        xp = namespace(form.measure)
        size = xp.where(cold, np.inf, 0.0)
        return cls(xp.zeros(form.graph.slopes_shape), 0 * form.measure, size, 1.0, 0.0, xp.asarray(ceiling, float))

    def next_bluntness(self, target: Target) -> Scalar:
        """One step sharpens by no more than the share, which keeps the next within reach of Newton's method."""
        xp = namespace(self.flow)
        bluntness = xp.minimum(target.share * xp.maximum(self.size, self.bluntness / 3), self.ceiling)
        return xp.maximum(xp.where(bluntness > LEAST_BLUNTNESS, bluntness, 0.0), self.floor)

    def hurried(self, stuck: Flag) -> "Guess":
        """Steps that are `stuck` do not shrink, so softabs must sharpen without them."""
        return self._replace(ceiling=self.ceiling / namespace(self.flow).where(stuck, 10, 1))


class Newton(NamedTuple):
    """The `direction` from x in the blunt `form`, whose equation has this `imbalance` there.

    `gain` is the relative change in the value to first order, or 1 where the value is `concave`. Changes within the
    `slack` mean nothing.
    """

    form: Problem
    x: NodeVector
    imbalance: Imbalance
    direction: NodeVector
    gain: Scalar
    concave: Flag
    slack: Scalar
    factor: KeptFactor
    guess: Guess

    @property
    def bounded(self) -> NodeVector:
        """The direction, no larger than x. Far above p = 2 it can be more so than a line search could halve."""
        return self.direction / namespace(self.x).maximum(self.guess.size, 1.0)

    @property
    def is_trusted(self) -> Flag:
        return trusts_newton(self.imbalance.value, self.slack)

    def is_failing(self, idle: Count) -> Flag:
        """After so many `idle` steps. Among weak ties, a step along negative curvature only creeps."""
        return namespace(self.x).greater(idle, 0) | ~self.is_trusted | (self.concave & (self.form.p > WEAK_TIES_P))


def _predictions(
    form: Problem, state: Imbalance, load: NodeVector, old: Guess, target: Target, sharp: Flag
) -> tuple[Slopes | None, NodeVector | None]:
    """The flow and the load that temper the Jacobians. The iterate's own leave them as they are."""
    xp = namespace(load)
    # They were made before x got its norm and its sign.
    overlap = inner(old.flow, state.across)
    known = overlap != 0
    scale = state.work / xp.where(known, overlap, np.inf)
    below_two = form.p < 2
    if not target.descend:
        # Without a predicted load, entries near zero make the steps cycle.
        return xp.where(known, scale * old.flow, state.flow), xp.where(known & below_two, scale * old.load, load)
    # Below p = 2 a flow of zero gives N itself, which is safe. Above, a rough guess is worse than none.
    predicted = below_two | (known & sharp)
    if xp is np:
        return scale * old.flow if predicted else None, None
    return xp.where(predicted, scale * old.flow, state.flow), None


def newton(goal: Problem, x: NodeVector, factor: KeptFactor, old: Guess, target: Target, tol: Scalar) -> Newton:
    """It solves no further than an error of `tol` needs."""
    xp = namespace(x)
    bluntness = old.next_bluntness(target)
    form = goal.blunted(bluntness, x)
    x = form.centre(x, centring_tolerance(old.size / 10))
    state = form.imbalance(x)
    work = xp.maximum(state.work, TINY)
    load = state.pencil.mass * x
    predictions = _predictions(form, state, load, old, target, bluntness == 0)
    jacobians, flow_of = form.linearized(x, state.pencil, *predictions, across=state.across)

    factor = factor.ready_for(jacobians)
    backend = factor.backend
    # Above p = 2, regions of small entries hardly show in the residual, and only a line search would notice them.
    rough = (bluntness > 0) & (target.descend | (form.p < 2))
    rtol = xp.where(rough, target.rtol, SHARP_RTOL if is_large(form.graph) else SMALL_RTOL)
    rtol = xp.maximum(rtol, backend.rtol)
    effort = Effort(rtol, min(backend.max_iterations, MOST_ITERATIONS), (tol / 100) ** 2 * work + TINY)
    solved = form.solve_newton(backend, x, state, jacobians, old.error, effort, target.descend)

    direction = solved.vector
    change = form.graph.differences(direction)
    size = xp.sqrt(inner(state.pencil.conductance * change, change) / work)
    decrement = magnitude(state.residual @ direction) / work
    guess = Guess(
        flow=state.flow + flow_of(change),
        load=load + jacobians.mass * direction,
        size=xp.maximum(size, CONCAVE_SIZE * solved.broke_down),
        error=decrement / xp.maximum(size, TINY),
        bluntness=bluntness,
        ceiling=xp.where(old.size == 0, old.ceiling, bluntness),
        floor=old.floor,
    )
    gain = xp.where(solved.broke_down, 1.0, form.p * decrement)
    slack = form.noise_floor(x, state.across, state.value, state.pencil)
    return Newton(form, x, state, direction, gain, solved.broke_down, slack, factor.after(solved), guess)
