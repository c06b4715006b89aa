"""Follow a higher eigenvector from p = 2. It is a saddle of Q_p, so nothing descends to it: Newton's method corrects.

The path leads through the levels of p with a blunt softabs, which lets entries pass through zero, and then sharpens it.
Where the branch folds or runs into another, damped SCF steps toward one mode of the pencil jump to a new one.
"""

from dataclasses import replace
from enum import IntEnum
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
    first_true,
    magnitude,
    namespace,
    paused_loop,
    select,
    set_at,
    unit,
    while_loop,
)
from plapjax.problem.form1 import Form1
from plapjax.problem.scalar import phi
from plapjax.solvers.base import Solver
from plapjax.solvers.linalg.backend import Backend, Guess, seeded_noise
from plapjax.solvers.linalg.krylov import Effort
from plapjax.solvers.paths.stopping import RUNNING, Tolerances
from plapjax.solvers.problems.clipping import ClippedForm
from plapjax.solvers.problems.eigen import toward_mode
from plapjax.solvers.problems.iterate import assess
from plapjax.solvers.solution import Status
from plapjax.solvers.spectra.morse import hessian_pencil
from plapjax.solvers.spectra.starts import SAME_VECTOR
from plapjax.solvers.steps.newton import Newton, newton

BLUNT = 1e3  # times the root of the number of nodes: the sharpness on the way
SOFTENED = 3.0  # widths of softabs, within which the equation is linear in x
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
SEARCH_RELAXATIONS = 60  # a search starts far from any pair, and Newton's method would take it to one of any index
RELAXED = 1e-2
MODE_EFFORT = Effort(1e-4, 30)  # modes after the first get its square root, which is `RELAXED`
GUARD_MODES = 2  # above the wanted one, without which LOBPCG is slow among close eigenvalues
RANK_SHIFTS = (0, 1, -1, 2)  # the modes that jumps aim at, from the pair's own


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
        return min(len(self.taken), self.goal.graph.most_modes)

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


def _moved(form: ClippedForm, x: NodeVector, step: NodeVector) -> NodeVector:
    """Below p = 2, Newton's step overshoots a zero of x. Entries that shrink take it in `Phi_p(x)` instead."""
    xp = namespace(x)
    ratio = 1 + (form.p - 1) * step / x
    shrinks = (form.p < 2) & (magnitude(ratio) < 1) & (magnitude(x) * form.a > SOFTENED)
    return xp.where(shrinks, x * phi(ratio, form.p / (form.p - 1)), x + step)


def _correct(
    form: ClippedForm, backend: Backend, x: NodeVector, tol: Scalar, most: int, last: Flag
) -> tuple[AssessedVector, Count]:
    """Newton steps, of which the best iterate is returned. Up to p = 2, only the `last` position needs its gap."""
    xp = namespace(x)
    # Below 2, full steps cycle about ties. Above, any region near zero has a small error, which must rise as it grows.
    damped = form.p <= 2

    def attempt(old: _Correction) -> _Correction:
        x = form.centre(old.x)
        point = assess(form, backend, x, form.accuracy)
        gap = cond(xp, last | ~damped, lambda: form.least_gap(point, form.levelled(x)), lambda: xp.asarray(np.inf))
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
        moved = _moved(form, base.x, length * ray.direction)
        return _Correction(moved, best, base, ray, length, old.steps + going, idle, going)

    nothing = AssessedVector(x, xp.inf, xp.inf, xp.inf)
    first = _Correction(x, nothing, nothing, Newton(0 * x, 0 * form.across(x), 0.0), 1.0, 0, 0, True)
    end = while_loop(xp, lambda state: state.going, attempt, first)
    return end.best, end.steps


class _Relaxation(NamedTuple):
    x: NodeVector
    distance: Scalar
    steps: Count


def pencil_modes(backend: Backend, form: Form1, x: NodeVector, count: int, guess: Guess | None = None) -> Guess:
    pencil = hessian_pencil(form, x)
    # Far above p = 2 the masses span more than eigh resolves.
    least = 1e-8 * pencil.mass.max() * form.graph.free_nodes * (form.p > 2)
    return backend.lowest(pencil._replace(mass=pencil.mass + least), count, MODE_EFFORT, guess).vectors


def _relax(form: Form1, backend: Backend, x: NodeVector, rank: Count, modes: int, most: Count) -> _Relaxation:
    """Damped SCF steps toward mode number `rank` of the pencil. Each eigensolve starts from the last one's modes."""
    xp = namespace(x)
    # Compiled, the rank cannot set the size of the search.
    count = min(modes, int(rank) + 1 + GUARD_MODES) if xp is np else modes

    def step(state: tuple[_Relaxation, Guess]) -> tuple[_Relaxation, Guess]:
        old, guess = state
        x = old.x
        pencil = form.pencil(x)
        vectors = pencil_modes(backend, form, x, count, guess)
        toward = toward_mode(pencil, x, unit(vectors[rank]))
        length = xp.minimum(0.7 / xp.maximum(1.0, form.p - 1), LONGEST_RELAXATION / xp.linalg.norm(toward))
        moved = form.centre(x + length * toward)
        distance = xp.sqrt((pencil.mass @ toward**2) / (pencil.mass @ x**2))
        return _Relaxation(xp.where(xp.isfinite(distance), moved, x), distance, old.steps + 1), vectors

    def unfinished(state: tuple[_Relaxation, Guess]) -> Flag:
        return (state[0].distance > RELAXED) & (state[0].steps < most)

    return while_loop(xp, unfinished, step, (_Relaxation(x, 1.0, 0), xp.asarray(seeded_noise(count, len(x)))))[0]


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


class Transition(IntEnum):
    """Where a branch goes after a try. It takes strides until they are too short, and then tries each jump in turn."""

    ADVANCE = 0  # the try is accepted
    SHORTEN = 1  # half the stride, from the same place
    START_JUMPS = 2  # the stride ran into another pair, which a shorter one would too
    NEXT_JUMP = 3
    GIVE_UP_LEVEL = 4  # every jump failed, so the best try stands


class _Try(NamedTuple):
    """One stride or `jump` to a `position`. It is `near` if it can be on the same branch."""

    position: Scalar
    found: AssessedVector
    status: Count
    jump: Flag
    near: Flag
    repeated: Flag
    steps: Count

    @property
    def solved(self) -> Flag:
        return (self.status == int(Status.CONVERGED)) | (self.status == int(Status.DUPLICATE))

    @property
    def succeeded(self) -> Flag:
        return (self.status == int(Status.CONVERGED)) & self.near


def _next_stop(branch: Branch) -> Array:
    return namespace(branch.reached.x).floor(branch.position) + 1


def _status(solver: Solver, found: AssessedVector, last: Flag, repeated: Flag) -> Count:
    """Only the `last` position needs a certificate."""
    xp = namespace(found.x)
    accurate = found.error <= xp.where(last, SETTLED_TOL if solver.tol is None else solver.tol, SETTLED_TOL)
    accurate &= ~last | (found.error <= SHARP_TOL) | (found.distance <= SETTLED_DISTANCE)
    certified = ~last | (found.gap <= solver.gap_tol)
    failures = {Status.STALLED: ~accurate, Status.UNCERTIFIED: ~certified, Status.DUPLICATE: repeated}
    return first_true(xp, failures, Status.CONVERGED)


def _try(solver: Solver, path: Continuation, old: Branch) -> _Try:
    xp = namespace(path.p)
    backend = solver.linear_algebra
    jump = xp.less(old.stride, SHORTEST_STRIDE)
    stop = _next_stop(old)
    sharpening = stop == path.levels
    position = xp.minimum(old.position + xp.where(jump, JUMP + sharpening, old.stride), stop)
    form = path.form_at(position)
    last = position == path.levels

    rank = old.rank + xp.asarray(RANK_SHIFTS)[old.failures]
    rank = xp.clip(rank, 0, xp.minimum(path.modes, path.goal.graph.num_modes) - 1)
    predicted = _Relaxation(old.reached.x + (position - old.position) * old.drift * ~sharpening, 0.0, 0)
    most = xp.where(old.one_try, SEARCH_RELAXATIONS, MOST_RELAXATIONS)
    start = cond(xp, jump, lambda: _relax(form, backend, old.reached.x, rank, path.modes, most), lambda: predicted)
    tol = xp.where(last, Tolerances.of(solver, True).tol, LEVEL_TOL)
    found, steps = _correct(form, backend, start.x, tol, min(MOST_CORRECTIONS, solver.max_steps), last)

    repeated = (position == stop) & (
        magnitude(xp.take(path.taken, stop.astype(int), axis=1) @ found.x).max() > SAME_VECTOR
    )
    near = jump | (xp.linalg.norm(found.x - old.reached.x) <= LONGEST_MOVE) | (old.position == 0)
    return _Try(position, found, _status(solver, found, last, repeated), jump, near, repeated, start.steps + steps)


def _transition(old: Branch, attempt: _Try) -> Count:
    rules = {
        Transition.ADVANCE: attempt.succeeded,
        Transition.GIVE_UP_LEVEL: attempt.jump & (old.failures + 1 == len(RANK_SHIFTS)),
        Transition.NEXT_JUMP: attempt.jump,
        Transition.START_JUMPS: attempt.solved & attempt.near,
    }
    return first_true(namespace(attempt.found.x), rules, Transition.SHORTEN)


def _best_try(old: Branch, attempt: _Try) -> RankedAttempt:
    """Among those at this position. A copy of another pair is of the least use."""
    xp = namespace(attempt.found.x)
    this = RankedAttempt(attempt.found, xp.where(attempt.repeated, 1e3, attempt.found.error), attempt.status)
    better = attempt.succeeded | (this.merit < old.fallback.merit) | (attempt.position != old.tried)
    return select(xp, better, this, old.fallback)


def _moved_on(path: Continuation, old: Branch, attempt: _Try, best: RankedAttempt) -> Branch:
    xp = namespace(path.p)
    x = best.found.x
    smooth = attempt.succeeded & ~attempt.jump & (old.position > 0)
    return old._replace(
        reached=best.found,
        drift=xp.where(smooth, (x - old.reached.x) / (attempt.position - old.position), 0.0),
        vectors=set_at(xp.array(old.vectors), _next_stop(old).astype(int), xp.where(attempt.succeeded, x, 0.0)),
        position=attempt.position,
        stride=xp.where(attempt.jump, 0.5, xp.minimum(2 * old.stride, 1.0)),
        failures=0,
        jumped=old.jumped | attempt.jump,
        status=xp.where(attempt.position == path.levels, best.status, RUNNING),
    )


def _stride(solver: Solver, path: Continuation, old: Branch) -> Branch:
    xp = namespace(path.p)
    attempt = _try(solver, path, old)
    best = _best_try(old, attempt)
    onward = _moved_on(path, old, attempt, best)
    stayed = old._replace(stride=0.0, fallback=best)
    after = {
        Transition.SHORTEN: stayed._replace(stride=(attempt.position - old.position) / 2),
        Transition.START_JUMPS: stayed,
        Transition.NEXT_JUMP: stayed._replace(
            failures=old.failures + 1, status=xp.where(old.one_try, int(Status.STALLED), RUNNING)
        ),
    }
    transition = _transition(old, attempt)
    new = onward  # after ADVANCE and GIVE_UP_LEVEL
    for name, state in after.items():
        new = select(xp, transition == int(name), state, new)
    return new._replace(steps=old.steps + attempt.steps, tried=attempt.position)


def follow(solver: Solver, path: Continuation, branch: Branch, strides: Scalar = np.inf) -> Branch:
    """Follow the branch to its end, or pause after this many strides."""
    return paused_loop(
        namespace(path.p),
        lambda state: state.status == RUNNING,
        lambda state: _stride(solver, path, state),
        branch,
        strides,
    )
