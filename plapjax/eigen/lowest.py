"""The lowest pair that is not constant, by the driver from each start. Those after the first race against the best."""

from functools import partial

import numpy as np

from plapjax._arrays import Count, Flag, cond, namespace, select
from plapjax.eigen.relaxation import Priced
from plapjax.eigen.screening import screened_starts
from plapjax.eigen.starts import Attempt, lowest_of, random_start
from plapjax.problem.clipping import ClippedForm, WeightRange, weight_range
from plapjax.solve.driver import advance, begin, conclude
from plapjax.solve.job import SCREENED_STARTS, Inputs, Plan, Start, UnitProblem, is_safeguarded
from plapjax.solve.pace import Pace
from plapjax.solve.race import Rival
from plapjax.solve.solution import Status
from plapjax.solve.stopping import RUNNING


def lowest_pair(
    inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace, first_alone: Flag = False
) -> tuple[Attempt, WeightRange]:
    """Run the driver from each start, or from the `first_alone`, and keep the lowest."""
    solver = inputs.solver
    xp = namespace(problem.form.measure)
    estimate = problem.lowest[0]
    # Weights far from the eigenvalue's scale cannot move the solution, and would ruin the conditioning.
    limits = weight_range(problem.form, estimate, estimate)
    goal = ClippedForm.of(problem.form, limits)

    scale = problem.scale * limits.unit

    def attempt(start: Start, best: Attempt | None = None, cold: Flag = False) -> Attempt:
        x = goal.graph.on_nodes(start.x)
        initial = pace.initial_state(solver, goal, x)
        state = begin(solver, goal, x, start.p, start.linear & problem.valid, initial, cold=cold)
        rival = Rival(np.inf, x)
        if best is not None:
            leader = best.solution
            rival = Rival(
                xp.where(leader.converged & (leader.eigenvalue > 0), leader.eigenvalue / scale, np.inf),
                leader.eigenvector,
            )
        # Invalid input, for which a trace could raise no error, ends before it begins.
        status = xp.where(problem.valid, RUNNING, int(Status.INVALID))
        reached = goal.graph.on_nodes(xp.where(problem.valid, state.reached, xp.nan))
        end = pace.to_end(advance, solver, goal, state._replace(status=status, reached=reached, rival=rival))
        return Attempt(conclude(goal, end, scale), xp.asarray(end.single))

    if plan.starts == 1:
        return attempt(inputs.first), limits

    # At p = 2 the linear start is the lowest.
    searching = problem.valid & xp.logical_not(first_alone) & ~((goal.p == 2) & inputs.first.linear)
    count = xp.where(searching, plan.starts, 1)
    # The user's other columns come next, and then the screened or the random starts.
    listed = [] if plan.given == 1 or inputs.columns is None else [inputs.columns[1:]]
    if plan.screened:
        # Where Python paces the solve it runs in NumPy, which takes less time than compiling it would ever save.
        screen = partial(screened_starts, goal, solver.linear_algebra, SCREENED_STARTS)
        none = Priced(xp.zeros((SCREENED_STARTS, goal.graph.num_nodes)), xp.zeros(SCREENED_STARTS))
        screened = cond(xp, searching, screen, lambda: none)
        count -= xp.isinf(screened.values).sum()
        listed.append(screened.rows)
    rows = xp.concatenate(listed) if listed else None

    def further(index: Count) -> Start:
        if rows is None:
            return random_start(goal, solver.linear_algebra, index)
        p = xp.where(index < plan.given, inputs.first.p, goal.p)
        start = Start(rows[xp.minimum(index, len(rows)) - 1], p, xp.asarray(False))
        if plan.starts == len(rows) + 1:
            return start
        random = random_start(goal, solver.linear_algebra, xp.maximum(index - len(rows), 0))
        return select(xp, index < plan.given, start, random)

    return lowest_of(attempt, inputs.first, further, count, plan.given, centred=is_safeguarded(solver)), limits
