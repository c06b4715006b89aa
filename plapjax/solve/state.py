"""The state of the driver's loop with the rows that it records, from a start to the solution."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Count, Flag, NodeVector, Scalar, dots, namespace, set_at
from plapjax.linalg.kept import KeptFactor, no_factor_yet
from plapjax.methods.newton import MINIMUM, Guess
from plapjax.methods.solver import HISTORY_ROWS, Solver
from plapjax.problem.base import Problem
from plapjax.problem.clipping import ClippedForm
from plapjax.problem.form1 import Form
from plapjax.problem.laplacian import apply_laplacian
from plapjax.problem.scalar import phi
from plapjax.solve.continuation import SolvedLevels, first_level, ladder
from plapjax.solve.solution import COLUMNS, History, Solution
from plapjax.solve.stopping import RUNNING, LevelProgress, Rival, bluntest

_SCALED_COLUMNS = np.isin(COLUMNS, ("eigenvalue", "delta"))


def _relative_residual(left: NodeVector, right: NodeVector, x: NodeVector) -> Scalar:
    xp = namespace(x)
    work, load = dots(x, left, right)
    return xp.linalg.norm(left - work / load * right) / xp.maximum(xp.linalg.norm(left), TINY)


class HistoryRows(NamedTuple):
    rows: Float[Array, "rows columns"]
    used: Count

    @classmethod
    def empty(cls, like: NodeVector, rows: int) -> "HistoryRows":
        return cls(namespace(like).full((min(HISTORY_ROWS, rows), len(COLUMNS)), np.nan), 0)

    def extended(self, goal: Form, x: NodeVector, **row: Scalar) -> "HistoryRows":
        """One more row, with the paper's two residuals of x. When the table is full, the last is overwritten."""
        xp = namespace(x)
        pencil = goal.pencil(x)
        exact = goal.graph.on_nodes(apply_laplacian(goal.graph, goal.p, x))
        row["residual"] = _relative_residual(exact, goal.measure * phi(x, goal.p), x)
        row["regularized_residual"] = _relative_residual(goal.graph.on_nodes(pencil.apply(x)), pencil.mass * x, x)
        values = xp.asarray([row[name] for name in COLUMNS], float)
        return HistoryRows(set_at(self.rows, xp.minimum(self.used, len(self.rows) - 1), values), self.used + 1)


class NextIterate(NamedTuple):
    """The vector that is tested next, and how it came about. `state` is the solver's own, `guess` the corrector's."""

    x: NodeVector
    level: LevelProgress
    state: Any
    guess: Guess | None
    step_error: Scalar = np.nan
    delta: Scalar = np.nan


class SolveState(NamedTuple):
    """The state of the loop. `reached` is the last finite iterate, and `gap` its duality gap.

    Only a solver that corrects keeps a `factor`, and gives way to a `rival`. `single` is false if the start was one of
    several Fiedler vectors. With `dp="auto"`, `long_steps` holds until one has failed.
    """

    move: NextIterate
    reached: NodeVector
    solved: SolvedLevels
    table: HistoryRows | None
    needs_start: Flag
    factor: KeptFactor | None
    rival: Rival | None = None
    gap: Scalar = np.inf
    status: Count = RUNNING
    steps: Count = 0
    single: Flag = True
    long_steps: Flag = True

    @property
    def levels_done(self) -> Count:
        return self.solved.used


def begin(
    solver: Solver,
    goal: Problem,
    x: NodeVector,
    start_p: Scalar,
    linear: Flag,
    state: Any,
    record: bool = True,
    cold: Flag = False,
) -> SolveState:
    """A solve from x or, if `linear`, from the Fiedler vector. `state` gives only the shape of the solver's.

    A `cold` start is known to be far from any solution.
    """
    p = first_level(start_p, goal.p)
    x = goal.at(p).normalized(x, x)
    levels = len(ladder(solver)) + 1
    table = HistoryRows.empty(x, levels * solver.rows_per_level) if record else None
    first = NextIterate(x, LevelProgress(p), state, fresh_guess(solver, goal, cold | linear))
    factor = no_factor_yet(solver.linear_algebra, goal.linear) if solver._corrects else None
    return SolveState(first, x, SolvedLevels.empty(x, levels), table, linear, factor)


def fresh_guess(solver: Solver, goal: Problem, cold: Flag = True) -> Guess | None:
    return Guess.fresh(goal, bluntest(solver, goal, MINIMUM), cold) if solver._corrects else None


def conclude(goal: ClippedForm, run: SolveState, scale: Scalar) -> Solution:
    """The solution at the end, with its eigenvalues multiplied by `scale`. The runner fixes the signs."""
    assert run.table is not None
    xp = namespace(run.reached)
    table = run.table.rows * xp.where(_SCALED_COLUMNS, scale, 1.0)
    return Solution(
        eigenvalue=scale * goal.true_quotient(run.reached),
        eigenvector=run.reached,
        status=xp.asarray(run.status),
        steps=xp.asarray(run.steps),
        gap=xp.asarray(run.gap),
        history=History(table, run.solved.p, run.solved.vectors),
        projected=xp.asarray(False),
    )
