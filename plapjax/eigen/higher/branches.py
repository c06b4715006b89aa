"""Follow a higher eigenvector from p = 2. It is a saddle of Q_p, so nothing descends to it: Newton's method corrects.

Each level of p gets a few rough steps with a blunt softabs, which lets entries pass through zero.
Where the last level ends at no new pair, the vector jumps, and the steps begin again.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Array, Count, Flag, NodeVector, Scalar, magnitude, namespace, unit
from plapjax._loops import cond, first_true, paused_loop, select
from plapjax.eigen.higher.jumps import JUMPS, Jump, jumped
from plapjax.linalg.backend import Backend
from plapjax.linalg.kept import KeptFactor
from plapjax.methods.newton import SADDLE, Guess, Newton, newton
from plapjax.methods.solver import Solver
from plapjax.problem.clipping import ClippedForm
from plapjax.problem.iterate import assess
from plapjax.problem.laplacian import energy
from plapjax.solve.continuation import extrapolated
from plapjax.solve.solution import Status
from plapjax.solve.stopping import RUNNING, SAME_VECTOR, Tolerances, bluntest

LEVEL_SIZE = 0.1  # of the Newton step that ends a level on the way
LEVEL_STEPS = 10
LONGEST_STRIDE = 0.3  # in p
LONGEST_MOVE = 0.3  # of the unit vector, in one Newton step
PATIENCE = 20
SPARE_PATIENCE = 3
BLUNTER = 30.0
# Among ties and nearly equal eigenvalues the error falls slowly. The duality gap must be met all the same.
SETTLED_TOL = 1e-3
# Between close eigenvalues it can also stall far from any pair. Then Newton's step stays long.
SHARP_TOL = 1e-5
EXACT_GAP = 1e-14


class Continuation(NamedTuple):
    """The path of a pair: the first `levels` values of `p`. `taken` has the pairs that it must not repeat, or zeros.

    Enough pairs are known up to the `ceiling`. If they are `covered`, none above it is needed for its Morse index.
    """

    goal: ClippedForm
    p: Float[Array, " positions"]
    levels: Count
    taken: Float[Array, "pairs nodes"]
    ceiling: Scalar
    covered: Flag

    @property
    def most_modes(self) -> int:
        """How many a pencil on this path may be asked for."""
        return min(len(self.taken), self.goal.graph.most_modes)

    def p_at(self, position: Scalar) -> Scalar:
        xp = namespace(self.p)
        return xp.interp(position, xp.arange(len(self.p)), self.p)

    def after(self, position: Scalar) -> Scalar:
        """Far above p = 2 the levels are too far apart for a saddle, so there are even stops between them."""
        xp = namespace(self.p)
        level = xp.floor(position) + 1
        stops = xp.ceil(magnitude(self.p_at(level) - self.p_at(position)) / LONGEST_STRIDE)
        return xp.where(stops > 1, position + (level - position) / stops, level)

    def repeats(self, x: NodeVector) -> Flag:
        return magnitude(self.taken @ x).max() > SAME_VECTOR


class AssessedVector(NamedTuple):
    x: NodeVector
    error: Scalar = np.inf
    gap: Scalar = np.inf
    status: Count = int(Status.STALLED)


class _Leg(NamedTuple):
    """The steps at one p since the last jump. The `best` iterate had this `error`, and a step of this `distance`."""

    guess: Guess
    best: NodeVector
    direction: NodeVector
    error: Scalar = np.inf
    distance: Scalar = np.inf
    damping: Scalar = 1.0
    steps: Count = 0
    idle: Count = 0

    @classmethod
    def of(cls, ceiling: Scalar, goal: ClippedForm, x: NodeVector, cold: Flag = True) -> "_Leg":
        return cls(Guess.fresh(goal, ceiling, cold), x, 0 * x)


class Branch(NamedTuple):
    """The state of the loop for pair number `rank`. `reached` is the best end that it has come to.

    `earlier` is the vector at the stop before the last, which lies at `earlier_p`. A search has one jump, at its start.
    A branch has `folded` once a level has used up its steps.
    """

    rank: Count
    x: NodeVector
    position: Scalar
    factor: KeptFactor
    leg: _Leg
    reached: AssessedVector
    earlier: NodeVector
    earlier_p: Scalar
    searching: Flag
    jumping: Flag
    folded: Flag = False
    jumps: Count = 0
    steps: Count = 0
    status: Count = RUNNING

    @classmethod
    def of(
        cls,
        solver: Solver,
        path: Continuation,
        factor: KeptFactor,
        rank: Count,
        x: NodeVector,
        position: Scalar,
        searching: Flag,
        cold: Flag,
    ) -> "Branch":
        leg = _Leg.of(bluntest(solver, path.goal, SADDLE), path.goal, x, cold)
        return cls(rank, x, position, factor, leg, AssessedVector(x), x, 2.0, searching, searching)

    @property
    def levels_done(self) -> Scalar:
        return self.position


def _ceiling(solver: Solver, goal: ClippedForm, troubled: Flag) -> Scalar:
    """A branch that has folded or failed goes on far blunter, which smooths most folds away."""
    return bluntest(solver, goal, SADDLE) * namespace(goal.measure).where(troubled & (goal.p < 2), BLUNTER, 1.0)


def _corrected(form: ClippedForm, factor: KeptFactor, x: NodeVector, leg: _Leg, tol: Scalar) -> Newton:
    xp = namespace(x)
    guess = leg.guess.hurried((leg.idle > 0) & (leg.guess.size < LEVEL_SIZE**2))

    def balanced_flow() -> Array:
        blunt = form.blunted(guess.next_bluntness(SADDLE), x)
        return assess(blunt, factor.backend, blunt.centre(x), form.accuracy).balanced_flow

    # Above p = 2 a cell near a tie has no stiffness to hold a step back, unless the flow that it must bear is known.
    flow = cond(xp, (form.p > 2) & xp.isfinite(factor.excess), balanced_flow, lambda: guess.flow)
    return newton(form, x, factor, guess._replace(flow=flow), SADDLE, tol)


def _moved(old: _Leg, step: Newton) -> tuple[NodeVector, _Leg]:
    """The next iterate, and the leg after this step."""
    xp = namespace(step.x)
    form = step.form
    state = step.imbalance
    direction = step.direction
    distance = xp.linalg.norm(direction)
    before = xp.linalg.norm(old.direction)
    # At a fold the steps swing to and fro along one soft direction.
    swings = (direction @ old.direction < -0.7 * distance * before) & (distance > before / 2)
    damping = xp.where(swings, xp.maximum(old.damping / 2, 0.1), xp.minimum(1.5 * old.damping, 1.0))
    # At high p, a step that is short in x can still multiply the energy.
    stretch = (energy(form.graph, form.p, direction) / state.work) ** (1 / form.p)
    length = xp.minimum(damping, 1 / xp.maximum(distance / LONGEST_MOVE, 2 * stretch))
    x = unit(step.x + length * direction)

    load = state.pencil.mass * step.x
    guess = step.guess._replace(
        flow=state.flow + length * (step.guess.flow - state.flow),
        load=load + length * (step.guess.load - load),
        size=xp.maximum(step.guess.size, distance * (form.p < 2)),
    )
    # Errors at different widths of softabs do not compare.
    lowest = xp.where(guess.bluntness < old.guess.bluntness / 2, np.inf, old.error)
    best, best_error, best_distance = select(
        xp, guess.error < lowest, (unit(step.x), guess.error, distance), (old.best, old.error, old.distance)
    )
    idle = xp.where(guess.error < 0.8 * lowest, 0, old.idle + 1)
    leg = _Leg(guess, best, direction, best_error, best_distance, damping, old.steps + 1, idle)
    return xp.where(xp.isfinite(x.sum()), x, old.best), leg


def _assessed(solver: Solver, path: Continuation, backend: Backend, leg: _Leg) -> AssessedVector:
    """The best iterate of the leg, by the inverse step and the duality gap."""
    xp = namespace(leg.best)
    form = path.goal
    point = assess(form, backend, leg.best, form.accuracy)
    gap = form.least_gap(point, form.levelled(leg.best))
    # A gap at the level of rounding leaves no doubt, even where N is too singular to measure the error in.
    overruled = (gap < EXACT_GAP) & ~(point.error <= SHARP_TOL)
    error = xp.where(overruled, gap**0.5, point.error)
    accurate = error <= (SETTLED_TOL if solver.tol is None else solver.tol)
    accurate &= (error <= SHARP_TOL) | (leg.distance <= SETTLED_TOL)
    repeated = path.repeats(leg.best)
    failures = {Status.DUPLICATE: repeated, Status.STALLED: ~accurate, Status.UNCERTIFIED: ~(gap <= solver.gap_tol)}
    # A copy of another pair is of the least use.
    error = xp.where(repeated | ~xp.isfinite(error), 1 / EXACT_GAP, error)
    return AssessedVector(leg.best, error, gap, first_true(xp, failures, Status.CONVERGED))


def _onward(solver: Solver, path: Continuation, old: Branch) -> Branch:
    """At the next stop, if this one has had its steps."""
    xp = namespace(old.x)
    position = path.after(old.position)
    p = path.p_at(old.position)
    x = unit(extrapolated(old.earlier_p, old.earlier, p, old.x, path.p_at(position)))
    staying = old.x, old.position, old.leg, old.earlier, old.earlier_p
    spent = old.leg.steps >= LEVEL_STEPS
    old = old._replace(folded=old.folded | spent)
    leaving = x, position, _Leg.of(_ceiling(solver, path.goal, old.folded), path.goal, x), old.x, p
    done = (old.leg.guess.size < LEVEL_SIZE) | spent
    x, position, leg, earlier, earlier_p = select(xp, done, leaving, staying)
    return old._replace(x=x, position=position, leg=leg, earlier=earlier, earlier_p=earlier_p, steps=old.steps + 1)


def _at_goal(solver: Solver, path: Continuation, old: Branch, step: Newton) -> Branch:
    """It goes on, jumps or ends."""
    xp = namespace(old.x)
    leg = old.leg
    size = leg.guess.size
    solved = (step.guess.error <= Tolerances.of(solver, True).tol) & (leg.guess.bluntness == 0)
    stuck = (leg.idle >= PATIENCE) | (leg.steps > solver.max_steps) | ~xp.isfinite(step.guess.error)
    ending = solved | stuck | (path.repeats(old.x) & (size < LEVEL_SIZE**2))
    end = cond(xp, ending, partial(_assessed, solver, path, old.factor.backend, leg), lambda: old.reached)
    failed = ending & (end.status != int(Status.CONVERGED))
    reached = select(xp, (ending & ~failed) | (end.error < old.reached.error), end, old.reached)
    jumping = failed & ~old.searching & (old.jumps < JUMPS)
    status = xp.where(ending & ~jumping, reached.status, RUNNING)

    # A spare branch that lies above all the wanted pairs is worth no trouble.
    value = step.imbalance.value
    troubled = (value > path.ceiling) & (failed | (leg.idle > SPARE_PATIENCE))
    needless = path.covered & (size < LEVEL_SIZE) & (value > (1 + LEVEL_SIZE) * path.ceiling)
    status = xp.where((troubled | needless) & ~old.searching, int(Status.DUPLICATE), status)
    return old._replace(reached=reached, jumping=jumping, steps=old.steps + ~ending, status=status)


def _round(solver: Solver, path: Continuation, old: Branch) -> Branch:
    xp = namespace(old.x)
    goal = path.goal
    ceiling = _ceiling(solver, goal, xp.logical_not(old.searching))

    def jump() -> tuple[NodeVector, Count]:
        form = goal.blunted(ceiling, old.x)
        at_fold = ~old.searching & xp.equal(old.jumps, 0) & ~path.repeats(old.x)
        wanted = Jump(old.rank, old.jumps, old.searching, at_fold, old.leg.direction)
        return jumped(form, solver.linear_algebra, old.x, wanted, path.most_modes)

    x, relaxations = cond(xp, old.jumping, jump, lambda: (old.x, 0))
    leg = select(xp, old.jumping, _Leg.of(ceiling, goal, x), old.leg)
    step = _corrected(goal.at(path.p_at(old.position)), old.factor, x, leg, Tolerances.of(solver, True).tol)
    x, leg = _moved(leg, step)
    jumps = xp.add(old.jumps, old.jumping)
    new = old._replace(x=x, factor=step.factor, leg=leg, jumping=False, jumps=jumps, steps=old.steps + relaxations)
    last = old.position == path.levels - 1
    return cond(xp, last, partial(_at_goal, solver, path, new, step), partial(_onward, solver, path, new))


def follow(solver: Solver, path: Continuation, branch: Branch, rounds: Scalar = np.inf) -> Branch:
    """Follow the branch to its end, or pause after this many rounds."""
    xp = namespace(path.p)
    return paused_loop(xp, lambda state: state.status == RUNNING, partial(_round, solver, path), branch, rounds)
