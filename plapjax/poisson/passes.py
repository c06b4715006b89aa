"""Solve, hold the nodes whose error is small, and solve again for the rest, in their own units.

The driver's stopping test is a sum over the graph, so it is blind to a region that has almost none of the energy. Once
the other nodes are held, that region has all of it. Ordinary problems need one pass.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, Count, Flag, NodeVector, Scalar, namespace, while_loop
from plapjax.methods.solver import Solver
from plapjax.operators.base import Slopes
from plapjax.poisson.bounds import excess_energy
from plapjax.problem.source import SourceProblem
from plapjax.solve.driver import SolveState, advance, begin
from plapjax.solve.pace import Pace
from plapjax.solve.solution import Status
from plapjax.solve.stopping import RUNNING

HELD_ERROR = 1e-2  # of the tolerance: what a pass may add to the error of the nodes that later ones depend on
CONSTANT = 1e-6  # of its size: the range that stands in for that of a solution which is constant within its errors


class Passes(NamedTuple):
    """`errors` bounds that of x, and the nodes in `doubt` are left for the next pass. `status` is the first pass's."""

    x: NodeVector
    errors: NodeVector
    flow: Slopes
    doubt: Bool[Array, " nodes"]
    status: Count
    steps: Count = 0
    going: Flag = True

    def followed_by(self, end: SolveState, x: NodeVector, errors: NodeVector, flow: Slopes, doubt: Array) -> "Passes":
        """After one more pass, in which the driver came to this `end`."""
        status = namespace(x).where(self.status == RUNNING, end.status, self.status)
        going = (status != int(Status.MAX_STEPS)) & doubt.any() & (doubt != self.doubt).any()
        return Passes(x, errors, flow, doubt, status, self.steps + end.steps, going)


def run_driver(solver: Solver, goal: SourceProblem, start: NodeVector, pace: Pace) -> tuple[NodeVector, SolveState]:
    """From the solution at p = 2 to a finite vector at the goal."""
    state = begin(solver, goal, start, 2.0, False, pace.initial_state(solver, goal, start), record=False, cold=True)
    end = pace.to_end(advance, solver, goal, state)
    return namespace(start).nan_to_num(end.reached, posinf=0.0, neginf=0.0), end


def solve_in_passes(
    solver: Solver, form: SourceProblem, one_pass: Callable[[Passes], Passes], valid: Flag
) -> tuple[Passes, Scalar]:
    """Their end, and its excess energy."""
    xp = namespace(form.load)
    free = xp.asarray(form.graph.free_nodes)
    unknown = xp.where(free, np.inf, 0.0)
    status = xp.where(valid, RUNNING, int(Status.INVALID))
    first = Passes(
        form.graph.on_nodes(xp.where(valid, 0 * form.load, np.nan)), unknown, 0 * form.offset, free, status, 0, valid
    )
    end = while_loop(xp, lambda state: state.going, one_pass, first)
    excess = excess_energy(form, end.x, end.flow, end.errors)
    # Where the first pass stalled among weak ties, the later ones may have proved all that the caller asked for.
    proved = valid & (excess <= solver.gap_tol * form.work(end.x)) & (solver.tol is None)
    proved &= end.status != int(Status.MAX_STEPS)
    status = xp.where(proved, int(Status.CONVERGED), end.status)
    status = xp.where(end.doubt.any() & (status == int(Status.CONVERGED)), int(Status.UNCERTIFIED), status)
    status = xp.where(valid & ~xp.isfinite(end.x).all(), int(Status.NONFINITE), status)
    return end._replace(status=status), excess
