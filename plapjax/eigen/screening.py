"""Starts for the lowest eigenvalue: the best few of many cheap candidates."""

import numpy as np

from plapjax._arrays import Count, namespace, unit_rows
from plapjax.eigen.cuts import good_cuts
from plapjax.eigen.relaxation import Priced, Rows, relaxed
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.linalg.krylov import Effort
from plapjax.operators.base import AbstractOperator
from plapjax.problem.eigen import start_modes
from plapjax.problem.form1 import Form1

MIXED_MODES = 6
ROUGH_MODES = Effort(1e-2, 1000)
CANDIDATES = 8, 256  # the fewest and the most
WORK = 2**20  # for all candidates, in edges; a node costs as much as six
CUTS_PER_RELAXATION = 4  # which cost about the same
MOST_ALIKE = 0.9  # the cosine from which two starts would lead to the same minimum
SMOOTH_SHARE = 0.3  # of its mix, which is added to a step vector to break its ties


def _candidates(operator: AbstractOperator, nodes: Count) -> Count:
    """As many as the work allows, but a graph of up to 32 `nodes` has too few good cuts to need them all."""
    xp = namespace(nodes)
    count = int(np.clip(WORK // (operator.num_edges + 6 * operator.num_nodes), *CANDIDATES))
    if operator.ordinary_graph is None:
        return count
    return xp.minimum(count, xp.where(nodes <= 16, 32, xp.where(nodes <= 32, 128, count)))


def _mixes(goal: Form1, backend: Backend, used: Count) -> Rows:
    """Random mixes of the lowest linear modes. Padding makes room for more than are `used`, which then repeat."""
    xp = namespace(goal.measure)
    values, vectors = start_modes(goal, backend, MIXED_MODES, ROUGH_MODES)
    # The back ends give the modes different signs.
    signs = xp.sign(vectors @ seeded_noise(1, goal.graph.num_nodes)[0])
    room = int(_candidates(goal.graph, goal.graph.num_nodes))
    shares = xp.asarray(seeded_noise(room, MIXED_MODES))[xp.arange(room) % used, : len(values)] * values[0] / values
    return unit_rows(shares @ xp.where(xp.isfinite(values)[:, None], signs[:, None] * vectors, 0.0))


def screened_starts(goal: Form1, backend: Backend, wanted: int) -> Priced:
    """The lowest candidates that differ, in ascending order. Where there are too few, the last values are infinite.

    Near p = 1 a good cut is lower than any relaxed vector, and further up it is the other way round.
    """
    xp = namespace(goal.measure)
    used = _candidates(goal.graph, goal.graph.node_mask.sum())
    mixes = _mixes(goal, backend, used)
    graph = goal.graph.ordinary_graph
    few = len(mixes) // CUTS_PER_RELAXATION
    if graph is None:
        shapes, values = relaxed(goal, mixes[:few])
        starts = shapes
    else:
        cuts = good_cuts(graph, goal, mixes)
        smoothed = cuts.rows + SMOOTH_SHARE * mixes
        prices = xp.where(xp.arange(len(mixes)) < used, cuts.values, xp.inf)
        lowest = xp.argsort(prices, stable=True)[: few // 2]
        slid = relaxed(goal, xp.concatenate([mixes[: few // 2], smoothed[lowest]]))
        starts = xp.concatenate([slid.rows, smoothed])
        shapes = xp.concatenate([slid.rows, cuts.rows])
        counts = xp.tile(xp.arange(few // 2), 2) < used // CUTS_PER_RELAXATION // 2
        values = xp.concatenate([xp.where(counts, slid.values, xp.inf), prices])
    chosen = []
    for _ in range(wanted):
        best = xp.argmin(values)
        chosen.append((starts[best], values[best]))
        values = xp.where(xp.abs(shapes @ shapes[best]) >= MOST_ALIKE, xp.inf, values)
    return Priced(*map(xp.stack, zip(*chosen, strict=True)))
