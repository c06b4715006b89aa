"""The lowest pair that is not constant, by the driver from each start."""

from plapjax._arrays import Count, namespace, select
from plapjax.solvers.job import SCREENED_STARTS, Inputs, Plan, Start, UnitProblem
from plapjax.solvers.paths.driver import advance, begin, conclude
from plapjax.solvers.paths.pace import Pace
from plapjax.solvers.paths.stopping import RUNNING
from plapjax.solvers.problems.clipping import ClippedForm, WeightRange, weight_range
from plapjax.solvers.solution import Status
from plapjax.solvers.spectra.screening import screened_starts
from plapjax.solvers.spectra.starts import Attempt, lowest_of, random_start


def lowest_pair(inputs: Inputs, plan: Plan, problem: UnitProblem, pace: Pace) -> tuple[Attempt, WeightRange]:
    """Run the driver from each start, and keep the lowest."""
    solver = inputs.solver
    xp = namespace(problem.form.measure)
    estimate = problem.lowest[0]
    # Weights far from the eigenvalue's scale cannot move the solution, and would ruin the conditioning.
    limits = weight_range(problem.form, estimate, estimate)
    goal = ClippedForm.of(problem.form, limits)

    def attempt(start: Start) -> Attempt:
        x = goal.graph.on_nodes(start.x)
        state = begin(solver, goal, x, start.p, start.linear & problem.valid, pace.initial_state(solver, goal, x))
        # Invalid input, for which a trace could raise no error, ends before it begins.
        status = xp.where(problem.valid, RUNNING, int(Status.INVALID))
        reached = goal.graph.on_nodes(xp.where(problem.valid, state.reached, xp.nan))
        end = pace.to_end(advance, solver, goal, state._replace(status=status, reached=reached))
        return Attempt(conclude(goal, end, problem.scale * limits.unit), xp.asarray(end.single))

    # The user's other columns come next, and then the screened or the random starts.
    listed = [] if plan.given == 1 or inputs.columns is None else [inputs.columns[1:]]
    if plan.screened:
        listed.append(pace.once(screened_starts, goal.graph, goal, solver.linear_algebra, SCREENED_STARTS))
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

    return lowest_of(attempt, inputs.first, further, plan.starts), limits
