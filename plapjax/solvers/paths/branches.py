"""Follow a higher eigenvector from p = 2. It is a saddle of Q_p, so nothing descends to it: Newton's method corrects.

The path leads through the levels of p with a blunt softabs, which lets entries pass through zero, and then sharpens it.
Where the branch folds or runs into another, damped SCF steps toward one mode of the pencil jump to a new one.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import (
    Array,
    Count,
    Flag,
    NodeVector,
    Scalar,
    cond,
    magnitude,
    namespace,
    paused_loop,
    select,
    set_at,
    unit,
    while_loop,
)
from plapjax.graphs.graph import free_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.linalg.backend import Backend
from plapjax.solvers.linalg.krylov import Effort
from plapjax.solvers.paths.clipping import ClippedForm
from plapjax.solvers.paths.stopping import RUNNING, Tolerances
from plapjax.solvers.solution import Status
from plapjax.solvers.steps.iterate import assess
from plapjax.solvers.steps.newton import Newton, newton
from plapjax.solvers.steps.scf import toward_mode

BLUNT = 1e3  # times the root of the number of nodes: the sharpness on the way
LEVEL_TOL = 3e-4
# Among ties and nearly equal eigenvalues the error falls slowly. The duality gap must be met all the same.
SETTLED_TOL = 1e-3
# Between close eigenvalues it can also stall far from any pair. Then Newton's step stays long.
SHARP_TOL = 1e-5
SETTLED_DISTANCE = 1e-3
EXACT_GAP = 1e-14
LONGEST_MOVE = 0.3  # of the unit vector, in one Newton step
LONGEST_RELAXATION = 0.1
SHORTEST_STRIDE = 0.2  # in levels
JUMP = 0.3
MOST_CORRECTIONS = 30
PATIENCE = 12
MOST_RELAXATIONS = 15
RELAXED = 1e-2
RANK_SHIFTS = (0, 1, -1, 2)  # the modes that jumps aim at, from the pair's own
SAME_VECTOR = 0.999  # the cosine from which two vectors count as one


class Continuation(NamedTuple):
    """The path of a pair. Position i < `levels` is the level `p[i]`; position `levels` is the last one, sharpened.

    `taken[j, i]` is the vector that pair j reached at position i, or zero.
    """

    goal: ClippedForm
    p: Float[Array, " positions"]
    levels: Count
    taken: Float[Array, "pairs positions nodes"]

    @property
    def modes(self) -> int:
        """How many modes of a pencil a jump may aim at."""
        return min(len(self.taken), self.goal.graph.num_nodes - 1)

    def form_at(self, position: Scalar) -> ClippedForm:
        xp = namespace(self.p)
        goal = self.goal
        p = xp.interp(position, xp.arange(len(self.p)), self.p)
        blunt = xp.minimum(goal.a, BLUNT * xp.sqrt(goal.graph.node_mask.sum()))
        sharpened = xp.maximum(position - (self.levels - 1), 0.0)
        return replace(goal.at(p), a=xp.where(sharpened == 1, goal.a, blunt * (goal.a / blunt) ** sharpened))


class AssessedVector(NamedTuple):
    x: NodeVector
    error: Scalar
    gap: Scalar
    distance: Scalar  # the length of the last Newton step from it


class _Correction(NamedTuple):
    x: NodeVector
    best: AssessedVector
    base: AssessedVector
    ray: Newton
    length: Scalar
    steps: Count
    idle: Count
    going: Flag


def _correct(
    form: ClippedForm, backend: Backend, x: NodeVector, tol: Scalar, most: int
) -> tuple[AssessedVector, Count]:
    """Newton steps, of which the best iterate is returned."""
    xp = namespace(x)
    # Below 2, full steps cycle about ties. Above, any region near zero has a small error, which must rise as it grows.
    damped = form.p <= 2

    def attempt(old: _Correction) -> _Correction:
        x = form.centre(old.x)
        point = assess(form, backend, x, form.accuracy)
        gap = form.least_gap(point, form.levelled(x))
        # A gap at the level of rounding leaves no doubt, even where N is too singular to measure the error in.
        overruled = (gap < EXACT_GAP) & ~(point.error <= SHARP_TOL)
        error = xp.where(overruled, gap**0.5, point.error)
        found = AssessedVector(x, xp.where(xp.isfinite(error), error, xp.inf), gap, 0.0)
        idle = xp.where(found.error < 0.8 * old.best.error, 0, old.idle + 1)
        going = (found.error > tol) & (idle < PATIENCE) & (old.steps < most)
        accepted = found.error < xp.where(damped, 1.5 * old.base.error, xp.inf)
        anew = partial(newton, form, point.backend, x, point.balanced_flow, point.error, tol, descend=False)
        ray = cond(xp, accepted & going, anew, lambda: old.ray)
        found = found._replace(distance=xp.linalg.norm(ray.direction))
        longest = xp.minimum(1 / (1 + 0.3 * idle * damped), LONGEST_MOVE / found.distance)
        base, length = select(xp, accepted, (found, longest), (old.base, old.length / 3))
        best = select(xp, found.error < old.best.error, found, old.best)
        return _Correction(base.x + length * ray.direction, best, base, ray, length, old.steps + going, idle, going)

    nothing = AssessedVector(x, xp.inf, xp.inf, xp.inf)
    first = _Correction(x, nothing, nothing, Newton(0 * x, 0 * form.graph.weights, 0.0), 1.0, 0, 0, True)
    end = while_loop(xp, lambda state: state.going, attempt, first)
    return end.best, end.steps


class _Relaxation(NamedTuple):
    x: NodeVector
    distance: Scalar
    steps: Count


def pencil_mode(backend: Backend, form: Form1, x: NodeVector, rank: Count, modes: int) -> NodeVector:
    """Mode number `rank` of the pencil at x."""
    pencil = form.pencil(x)
    # Far above p = 2 the masses span more than eigh resolves.
    least = 1e-8 * pencil.mass.max() * free_nodes(form.graph) * (form.p > 2)
    return unit(backend.lowest(pencil._replace(mass=pencil.mass + least), modes, Effort(1e-6, 30)).vectors[rank])


def _relax(form: Form1, backend: Backend, x: NodeVector, rank: Count, modes: int) -> _Relaxation:
    """Damped SCF steps toward mode number `rank` of the pencil."""
    xp = namespace(x)

    def step(old: _Relaxation) -> _Relaxation:
        x = old.x
        pencil = form.pencil(old.x)
        toward = toward_mode(pencil, x, pencil_mode(backend, form, x, rank, modes))
        length = xp.minimum(0.7 / xp.maximum(1.0, form.p - 1), LONGEST_RELAXATION / xp.linalg.norm(toward))
        moved = form.centre(x + length * toward)
        distance = xp.sqrt((pencil.mass @ toward**2) / (pencil.mass @ x**2))
        return _Relaxation(xp.where(xp.isfinite(distance), moved, x), distance, old.steps + 1)

    return while_loop(
        xp, lambda state: (state.distance > RELAXED) & (state.steps < MOST_RELAXATIONS), step, _Relaxation(x, 1.0, 0)
    )


class RankedAttempt(NamedTuple):
    found: AssessedVector
    merit: Scalar = np.inf
    status: Count = RUNNING


class Branch(NamedTuple):
    """The state of the loop for pair number `rank`. `drift` is how its vector moved with the position last time.

    `fallback` is the best of the tries at the position `tried`. With `one_try`, it ends at a jump that fails.
    """

    rank: Count
    reached: AssessedVector
    fallback: RankedAttempt
    drift: NodeVector
    vectors: Float[Array, "positions nodes"]
    position: Scalar = 0.0
    tried: Scalar = 0.0
    stride: Scalar = 1.0
    failures: Count = 0
    jumped: Flag = False
    steps: Count = 0
    status: Count = RUNNING
    one_try: Flag = False

    @property
    def levels_done(self) -> Scalar:
        return self.position


def _stride(solver: Solver, path: Continuation, old: Branch) -> Branch:
    """Try one stride. After a failure try a shorter one, then the jumps, and then give up the level."""
    xp = namespace(path.p)
    backend = solver.linear_algebra
    target = Tolerances.of(solver, True)
    jumping = old.stride < SHORTEST_STRIDE
    stop = xp.floor(old.position) + 1
    sharpening = stop == path.levels
    position = xp.minimum(old.position + xp.where(jumping, JUMP + sharpening, old.stride), stop)
    form = path.form_at(position)
    last = position == path.levels
    at = stop.astype(int)
    modes = path.modes
    rank = old.rank + xp.asarray(RANK_SHIFTS)[old.failures]
    rank = xp.clip(rank, 0, xp.minimum(modes, path.goal.graph.node_mask.sum() - 1) - 1)
    predicted = _Relaxation(old.reached.x + (position - old.position) * old.drift * ~sharpening, 0.0, 0)
    start = cond(xp, jumping, lambda: _relax(form, backend, old.reached.x, rank, modes), lambda: predicted)
    found, steps = _correct(
        form, backend, start.x, xp.where(last, target.tol, LEVEL_TOL), min(MOST_CORRECTIONS, solver.max_steps)
    )

    accurate = found.error <= xp.where(last, SETTLED_TOL if solver.tol is None else solver.tol, SETTLED_TOL)
    accurate &= ~last | (found.error <= SHARP_TOL) | (found.distance <= SETTLED_DISTANCE)
    solved = accurate & (~last | (found.gap <= target.gap_tol))
    repeated = (position == stop) & (magnitude(path.taken[:, at] @ found.x).max() > SAME_VECTOR)
    near = jumping | (xp.linalg.norm(found.x - old.reached.x) <= LONGEST_MOVE) | (old.position == 0)
    succeeded = solved & near & ~repeated
    moves_on = succeeded | (jumping & (old.failures + 1 == len(RANK_SHIFTS)))

    status = xp.where(accurate, int(Status.UNCERTIFIED), int(Status.STALLED))
    status = xp.where(solved, xp.where(repeated, int(Status.DUPLICATE), int(Status.CONVERGED)), status)
    # If every jump fails, the best try stands; a copy of another pair is of the least use.
    this = RankedAttempt(found, xp.where(repeated, 1e3, found.error), status)
    better = succeeded | (this.merit < old.fallback.merit) | (position != old.tried)
    found, _, status = fallback = select(xp, better, this, old.fallback)
    smooth = succeeded & ~jumping & (old.position > 0)
    onward = old._replace(
        reached=found,
        drift=xp.where(smooth, (found.x - old.reached.x) / (position - old.position), 0.0),
        vectors=set_at(xp.array(old.vectors), at, xp.where(succeeded, found.x, 0.0)),
        position=position,
        stride=xp.where(jumping, 0.5, xp.minimum(2 * old.stride, 1.0)),
        failures=0,
        jumped=old.jumped | jumping,
        status=xp.where(last, status, RUNNING),
    )
    shorter = xp.where(jumping | (solved & near), 0.0, (position - old.position) / 2)
    again = old._replace(stride=shorter, failures=old.failures + jumping, fallback=fallback)
    again = again._replace(status=xp.where(old.one_try & jumping, int(Status.STALLED), RUNNING))
    return select(xp, moves_on, onward, again)._replace(steps=old.steps + start.steps + steps, tried=position)


def follow(solver: Solver, path: Continuation, branch: Branch, strides: Scalar = np.inf) -> Branch:
    """Follow the branch to its end, or pause after this many strides."""
    return paused_loop(
        namespace(path.p),
        lambda state: state.status == RUNNING,
        lambda state: _stride(solver, path, state),
        branch,
        strides,
    )
