"""The deepest well of an operator that is no graph, as a start for its ground state.

The solver can end in a wrong well, or on a wrong piece, since the others have too little energy to show in its error.
The barrier method sees all of them. It works on sizes, so it takes the comparison operator, and the signs come after.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from plapjax._arrays import Flag, NodeVector, Scalar, cond, magnitude, namespace, scatter_add, unit
from plapjax.eigen.checks.separation import joined
from plapjax.eigen.ground.barrier import follow_barrier
from plapjax.linalg.backend import Backend
from plapjax.linalg.krylov import Effort
from plapjax.operators.cells import CellOperator
from plapjax.problem.clipping import ClippedForm
from plapjax.problem.eigen import linear_modes
from plapjax.problem.scalar import SATURATION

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


def _has_wells(comparison: CellOperator) -> Flag:
    """Where nothing is held, as in a bare signed graph, the sizes cost least if they are all equal."""
    constant = 1.0 * comparison.free
    slopes = magnitude(comparison.sizes(comparison.differences(constant)))
    return ((comparison.weights > 0) & (slopes > ROUNDING * comparison.cell_sum(constant))).any()


def _signs(goal: ClippedForm, backend: Backend, size: NodeVector) -> NodeVector:
    """Those of the lowest linear mode that lives where the `size` is."""
    mass = goal.measure * (size**2 + LEAST_MASS)
    return namespace(size).where(linear_modes(goal.graph, mass, backend, 1, SIGNS).vectors[0] < 0, -1.0, 1.0)


def deepest_well(goal: ClippedForm, backend: Backend, found: NodeVector, converged: Flag) -> Well:
    """For an operator without a null vector, on which the solver has `found` this vector."""
    xp = namespace(found)
    operator = cast(CellOperator, goal.graph)
    comparison = operator.comparison()

    def searched() -> Well:
        size = _barrier_vector(goal, comparison, backend, goal.quotient(found))
        labels = joined(operator, operator.free, operator.weights > 0)
        masses = scatter_add(labels, goal.measure * size**goal.p, len(size))
        size = xp.where(labels == xp.argmax(masses), size, 0.0)
        has_signs = (comparison.entries != operator.entries).any()
        x = cond(xp, has_signs, lambda: size * _signs(goal, backend.for_graph(operator), size), lambda: size)
        return Well(xp.nan_to_num(unit(x)), (masses > RIVAL_SHARE * masses.sum()).sum() < 2)

    doubtful = _has_wells(comparison) & ~(converged & _is_lowest(replace(goal, graph=comparison), found))
    return cond(xp, doubtful, searched, lambda: Well(xp.zeros_like(found), xp.asarray(True)))


def _barrier_vector(goal: ClippedForm, comparison: CellOperator, backend: Backend, estimate: Scalar) -> NodeVector:
    # A potential in proportion to the measure moves no eigenvector, and holds a piece that nothing else does.
    shifted = comparison.holding(np.zeros(comparison.num_nodes, bool), estimate * goal.measure)
    form = replace(goal, graph=replace(shifted, scale=None))
    return follow_barrier(form, backend.for_graph(shifted), np.inf)[0]
