"""The stopping test that all solvers share. It looks at the iterate, never at the length of a step."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, Scalar, magnitude, namespace
from plapjax.linalg.factors import is_large
from plapjax.methods.newton import WEAK_TIES_P, Newton, Target
from plapjax.methods.solver import Solver
from plapjax.problem.base import Problem
from plapjax.problem.iterate import Iterate
from plapjax.solve.solution import Status

RUNNING = -1
DEFAULT_TOL = 1e-10
DEFAULT_LEVEL_TOL = 1e-5
ROUGH_LEVEL_SIZE = 0.02  # of Newton's step. Among very many minima, a rougher path ends in a higher one.
MOST_ROUGH_STEPS = 30
ANNEALING = 0.3
REGULARIZED_TOL = 1e-5  # with an error this small, a large gap is the fault of `a`, not of the solver
SETTLED = 4  # stopping tests in a row without progress before `settled_tol` applies
PATIENCE = 25  # stopping tests in a row without progress before a solve counts as stalled
SAME_VECTOR = 0.999  # the cosine from which two vectors count as one
OPTIMISM = 10.0  # times the gain that Newton's step predicts
TIE = 1e-6  # relative; a start that may end this near goes on, to show whether the minimum is one of several


def takes_rough_levels(solver: Solver) -> bool:
    return solver._corrects and solver.level_tol is None and not solver.continues_as_printed


def level_tolerance(solver: Solver) -> Scalar:
    return DEFAULT_LEVEL_TOL if solver.level_tol is None else solver.level_tol


def bluntest(solver: Solver, goal: Problem, target: Target) -> Scalar:
    """A user's own `a` holds from the first step, and the linear problem has none."""
    return target.bluntest * (solver.a is None) * (goal.p != 2)


def bluntness_on_the_way(solver: Solver, goal: Problem) -> float:
    """On a large graph, levels that stay blunt pass over many shallow minima, and end at a lower one in fewer steps.

    On a small one they end higher nearly as often, and the dense back end keeps to the paper's path.
    """
    anneals = takes_rough_levels(solver) and solver.a is None and solver.linear_algebra.prefers_host
    return ANNEALING if anneals and is_large(goal.graph) and not goal.is_convex else 0.0


class Tolerances(NamedTuple):
    """When a level is done. `settled_tol` replaces `tol` once the error has not fallen in `settling` tests."""

    tol: Scalar
    gap_tol: Scalar
    settled_tol: Scalar
    settling: int
    max_steps: int

    @classmethod
    def of(cls, solver: Solver, last: Flag) -> "Tolerances":
        """For the `last` level of p, or for one on the way, which only has to give the next a good start."""
        xp = namespace(last, solver.tol, solver.level_tol, solver.gap_tol)
        tol = DEFAULT_TOL if solver.tol is None else solver.tol
        settled_tol = solver.settled_tol if solver.tol is None else solver.tol
        loosest = xp.where(last | solver.continues_as_printed, 0.0, level_tolerance(solver))
        gap_tol = xp.where(last, solver.gap_tol, np.inf)
        # The error of a rough solve is itself rough, and takes longer to show a trend.
        settling = 2 * SETTLED if solver._corrects else SETTLED
        return cls(xp.maximum(loosest, tol), gap_tol, xp.maximum(loosest, settled_tol), settling, solver.max_steps)


class LevelProgress(NamedTuple):
    """The progress at one value of p. `idle` counts the stopping tests since the last gain."""

    p: Scalar
    steps: Count = 0
    lowest_error: Scalar = np.inf
    lowest_eigenvalue: Scalar = np.inf
    idle: Count = 0

    def after(self, point: Iterate) -> "LevelProgress":
        xp = namespace(point.x)
        sharper = point.error < 0.9 * self.lowest_error
        # While an iterate slides off a saddle its error grows, and only the eigenvalue shows the progress.
        lower = point.eigenvalue < (1 - 1e-9 * xp.sign(self.lowest_eigenvalue)) * self.lowest_eigenvalue
        return self._replace(
            lowest_error=xp.where(sharper, point.error, self.lowest_error),
            lowest_eigenvalue=xp.where(lower, point.eigenvalue, self.lowest_eigenvalue),
            idle=xp.where(sharper | lower, 0, self.idle + 1),
        )


def judge(target: Tolerances, level: LevelProgress, error: Scalar, gap: Scalar) -> Count:
    """A `Status`, or `RUNNING`. Each line overrules those before it."""
    xp = namespace(error)
    spent = level.steps >= target.max_steps
    accurate = error <= xp.where((level.idle >= target.settling) | spent, target.settled_tol, target.tol)
    status = xp.where(spent, int(Status.MAX_STEPS), RUNNING)
    status = xp.where(level.idle >= PATIENCE, int(Status.STALLED), status)
    status = xp.where((status != RUNNING) & accurate & (error <= REGULARIZED_TOL), int(Status.UNCERTIFIED), status)
    status = xp.where(accurate & (gap <= target.gap_tol), int(Status.CONVERGED), status)
    return xp.where(xp.isfinite(error), status, int(Status.NONFINITE))


class Rival(NamedTuple):
    """The lowest certified solution so far, or an infinite value. Most further starts soon give up against it."""

    value: Scalar
    x: NodeVector

    def outruns(self, x: NodeVector, value: Scalar, step: Newton) -> Flag:
        """Whether the unit iterate x, of this value, has come to the same minimum or cannot catch up."""
        xp = namespace(x)
        p = step.form.p
        guess = step.guess
        hope = OPTIMISM * xp.maximum(step.gain, guess.size**2) + guess.bluntness ** xp.minimum(p, 2)
        behind = ((1 - hope) * value > (1 + TIE) * self.value) & (p <= WEAK_TIES_P)
        alike = (magnitude(x @ self.x) > SAME_VECTOR) & (value > (1 - TIE**2) * self.value)
        return behind | alike
