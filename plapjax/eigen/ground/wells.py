"""The deepest well of an operator that is no graph, as a start for its ground state.

The solver can end in a wrong well, or on a wrong piece, since the others have too little energy to show in its error.
The barrier method sees all of them. It works on sizes, so it takes the comparison operator, and the signs come after.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plapjax._arrays import Flag, NodeVector, Scalar, magnitude, namespace, scatter_add, unit
from plapjax._loops import cond, select
from plapjax.eigen.ground.barrier import follow_barrier
from plapjax.eigen.lowest import Arena, Notes, Review, was_limited
from plapjax.eigen.starts import Attempt, better_of
from plapjax.linalg.backend import Backend
from plapjax.linalg.krylov import Effort
from plapjax.operators.base import AbstractOperator
from plapjax.problem.clipping import ClippedForm
from plapjax.problem.eigen import linear_modes
from plapjax.problem.scalar import SATURATION
from plapjax.solve.job import Start
from plapjax.solve.stopping import SAME_VECTOR

BALANCED = 1e-4  # of each node's own load
RIVAL_SHARE = 1e-2  # of the sum of mu x^p, which the barrier leaves on another piece only if that is as low
LEAST_MASS = 1e-8  # of the largest, as `eigh` needs
ROUNDING = 1e-12
SIGNS = Effort(1e-6, 1000)


class Well(NamedTuple):
    """A unit vector to start from, or zero if none is needed. It is `single` unless another piece is as low."""

    x: NodeVector
    single: Flag


def _is_lowest(comparison: ClippedForm, x: NodeVector) -> Flag:
    """A vector that solves every node's own equation, and vanishes nowhere, is the ground state (Barta's test)."""
    size = magnitude(x)
    state = comparison.imbalance(size)
    balanced = magnitude(state.residual) <= BALANCED * state.value * state.pencil.mass * size
    return (balanced & (size * comparison.a > SATURATION) | ~comparison.graph.free_nodes).all()


def _has_wells(comparison: AbstractOperator) -> Flag:
    """Where nothing is held, as in a bare signed graph, the sizes cost least if they are all equal."""
    constant = 1.0 * comparison.free_nodes
    slopes = magnitude(comparison.sizes(comparison.differences(constant)))
    return ((comparison.weights > 0) & (slopes > ROUNDING * comparison.cell_sum(constant))).any()


def _signs(goal: ClippedForm, backend: Backend, size: NodeVector) -> NodeVector:
    """Those of the lowest linear mode that lives where the `size` is."""
    mass = goal.measure * (size**2 + LEAST_MASS)
    return namespace(size).where(linear_modes(goal.graph, mass, backend, 1, SIGNS).vectors[0] < 0, -1.0, 1.0)


def _deepest_well(goal: ClippedForm, backend: Backend, found: NodeVector, converged: Flag) -> Well:
    """For an operator without a null vector, on which the solver has `found` this vector."""
    xp = namespace(found)
    operator = goal.graph
    comparison = operator.comparison()

    def searched() -> Well:
        size = _barrier_vector(goal, comparison, backend, goal.quotient(found))
        labels = operator.component_labels(operator.free_nodes, operator.weights > 0)
        masses = scatter_add(labels, goal.measure * size**goal.p, len(size))
        size = xp.where(labels == xp.argmax(masses), size, 0.0)
        has_signs = (comparison.differences(xp.ones_like(size)) != operator.differences(xp.ones_like(size))).any()
        x = cond(xp, has_signs, lambda: size * _signs(goal, backend.for_graph(operator), size), lambda: size)
        return Well(xp.nan_to_num(unit(x)), (masses > RIVAL_SHARE * masses.sum()).sum() < 2)

    doubtful = _has_wells(comparison) & ~(converged & _is_lowest(replace(goal, graph=comparison), found))
    return cond(xp, doubtful, searched, lambda: Well(xp.zeros_like(found), xp.asarray(True)))


def _barrier_vector(goal: ClippedForm, comparison: AbstractOperator, backend: Backend, estimate: Scalar) -> NodeVector:
    # A potential in proportion to the measure moves no eigenvector, and holds a piece that nothing else does.
    shifted = comparison.holding(np.zeros(comparison.num_nodes, bool), estimate * goal.measure)
    form = replace(goal, graph=shifted)
    return follow_barrier(form, backend.for_graph(shifted), np.inf)[0]


class WellReview(Review):
    """Solve again from the deepest well, if the result may lie in another."""

    asks_for_more = True

    def start(self, notes: Notes, arena: Arena, listed: Start) -> Start:
        xp = namespace(listed.x)
        return select(xp, notes.due, Start(notes.restart, arena.goal.p, xp.asarray(False)), listed)

    def after(self, notes: Notes, arena: Arena, earlier: Attempt, latest: Attempt) -> tuple[Attempt, Notes]:
        xp = namespace(notes.restart)
        solver = arena.solver
        goal = arena.goal
        solution = latest.solution
        applies = arena.valid & (goal.p != 2) & (goal.graph.null_space.dimension == 0)
        search = partial(_deepest_well, goal, solver.linear_algebra, solution.eigenvector, solution.converged)
        wanted = applies & ~notes.due & ~was_limited(solver, solution)
        well = cond(xp, wanted, search, lambda: Well(xp.zeros_like(notes.restart), xp.asarray(True)))
        due: Flag = well.x.any()
        if not solver._is_safeguarded:
            # Another method is being studied, so its own steps are reported wherever it found the right well.
            due &= ~(solution.converged & (magnitude(well.x @ solution.eigenvector) > SAME_VECTOR))
        best = cond(xp, notes.due, lambda: better_of(earlier, latest, centred=True), lambda: latest)
        single = notes.single & well.single
        return best._replace(single=best.single & single), notes._replace(due=due, restart=well.x, single=single)
