"""Fiduccia-Mattheyses moves among k clusters: move the best node, even uphill, and keep the best partition seen.

Each search starts from one node and spreads to the neighbours of those that it moves. The kernels are the hot loop,
hence plain loops over preallocated arrays.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.heap import Integers, Reals, drop_first, push
from plapjax.clustering.discrete.kernel import inner_kernel, kernel, new_seed, shuffle
from plapjax.clustering.discrete.objective import BALANCED, COUNT, RATIO_SUM, Cut, Objective, cost_of, totals_of
from plapjax.clustering.discrete.pricing import (
    ALL_NODES_BELOW,
    UNIT,
    Move,
    RunningTotals,
    cheapest_move,
    refresh,
    running_totals,
    transfer,
)

PATIENCE = 300  # arcs that a search may read without a gain: enough to carry a few nodes over a ridge
RATING_ARCS = 4  # what rating a node costs beside its arcs
STEEPEST_START = 0.5  # a search does not begin with a move that cuts more of its node's edges than this
MAX_PASSES = 4  # the next level of a V-cycle gains more than a fifth pass would
LEAST_GAIN = 1e-11  # above the rounding of the running totals


class _Workspace(NamedTuple):
    """The heap of rated nodes with each one's newest key; the moves of a search; and the pass each node moved in."""

    keys: Reals
    waiting: Integers
    newest: Reals
    moved: Integers
    came_from: Integers
    changes: Float[np.ndarray, "nodes 3"]
    moved_in: Integers


@inner_kernel
def _undo(
    objective: Objective, csr: CsrGraph, labels: Labels, state: RunningTotals, space: _Workspace, made: int, kept: int
) -> None:
    for at in range(made - 1, kept - 1, -1):
        node, changes = space.moved[at], space.changes
        back = Move(space.came_from[at], -changes[at, 2], -changes[at, 1], -changes[at, 0], 0.0)
        transfer(objective, csr, state, node, labels[node], back)
        labels[node] = back.target


@inner_kernel
def _search_from(
    objective: Objective,
    csr: CsrGraph,
    labels: Labels,
    state: RunningTotals,
    space: _Workspace,
    first: int,
    turn: int,
    patience: int,
) -> int:
    """One search. Gives the number of moves that it kept, which are the first in `space.moved`."""
    starts, keys, heap, newest = csr.starts, space.keys, space.waiting, space.newest
    absolute = objective.kind == RATIO_SUM or (objective.kind < BALANCED and len(state.clusters) == 2)
    least_gain = LEAST_GAIN * (state.sums[UNIT] if absolute else 1.0)
    keys[0], heap[0], newest[first], waiting = -np.inf, first, -np.inf, 1
    made, kept, change, best_change, work = 0, 0, 0.0, 0.0, 0
    arc_at, arc_end = 0, 0  # the neighbours of the last move, which are rated before the next is chosen
    while waiting > 0 or arc_at < arc_end:
        choosing = arc_at == arc_end
        if choosing:
            node, key, waiting = heap[0], keys[0], waiting - 1
            drop_first(keys, heap, waiting)
            if key != newest[node]:
                continue
        else:
            node, arc_at = int(csr.neighbours[arc_at]), arc_at + 1
            if starts[node + 1] - starts[node] > patience - work:
                continue
        own = labels[node]
        if space.moved_in[node] == turn or state.clusters[own, COUNT] - csr.counts[node] < objective.min_size:
            continue
        move = cheapest_move(objective, csr, labels, state, node, made == 0)
        work += starts[node + 1] - starts[node] + RATING_ARCS
        if move.target < 0:
            continue
        if not choosing or (waiting > 0 and move.price > keys[0] + least_gain):
            if waiting < len(heap):
                push(keys, heap, waiting, move.price, node)
                newest[node], waiting = move.price, waiting + 1
            continue
        steep = made == 0 and move.left + move.entered > STEEPEST_START * move.degree and len(labels) > ALL_NODES_BELOW
        if change + move.price >= best_change - least_gain and (work > patience or steep):
            break
        transfer(objective, csr, state, node, own, move)
        space.moved[made], space.came_from[made] = node, own
        space.changes[made, 0], space.changes[made, 1], space.changes[made, 2] = move.left, move.entered, move.price
        labels[node], space.moved_in[node], made, change = move.target, turn, made + 1, change + move.price
        if change < best_change - least_gain:
            kept, best_change, work = made, change, 0
        if patience > 0:
            arc_at, arc_end = starts[node], starts[node + 1]
    _undo(objective, csr, labels, state, space, made, kept)
    return kept


@inner_kernel
def _list_seeds(objective: Objective, csr: CsrGraph, labels: Labels, due: Integers, turn: int, seeds: Integers) -> int:
    """The nodes on a border that are due in this pass."""
    count = 0
    for node in range(len(labels)):
        if due[node] == turn:
            isolated = csr.starts[node] == csr.starts[node + 1]
            wanted = len(labels) <= ALL_NODES_BELOW or (objective.kind == BALANCED and isolated)
            for arc in range(csr.starts[node], csr.starts[node + 1]):
                wanted = wanted or labels[csr.neighbours[arc]] != labels[node]
            if wanted:
                seeds[count] = node
                count += 1
    return count


@kernel
def _refine(csr: CsrGraph, labels: Labels, k: int, objective: Objective, patience: int, seed: int) -> float:
    """Improve `labels` in place. Each pass searches from the nodes beside those that the last one moved."""
    size, state = len(labels), running_totals(csr, labels, k)
    room = 2 * size + ALL_NODES_BELOW
    space = _Workspace(
        np.empty(room),
        np.empty(room, np.int64),
        np.empty(size),
        np.empty(size, np.int64),
        np.empty(size, np.int64),
        np.empty((size, 3)),
        np.full(size, -1),
    )
    due, seeds = np.zeros(size, np.int64), np.empty(size, np.int64)
    for turn in range(MAX_PASSES):
        refresh(objective, state)
        count, gained = _list_seeds(objective, csr, labels, due, turn, seeds), False
        shuffle(seeds, count, seed + turn)
        for at in range(count):
            if space.moved_in[seeds[at]] != turn:
                for kept in range(_search_from(objective, csr, labels, state, space, seeds[at], turn, patience)):
                    node = space.moved[kept]
                    due[node], gained = turn + 1, True
                    for arc in range(csr.starts[node], csr.starts[node + 1]):
                        due[csr.neighbours[arc]] = turn + 1
        if not gained:
            break
    return cost_of(objective, totals_of(csr, labels, k))


def improve_by_moves(
    objective: Objective, csr: CsrGraph, labels: Labels, k: int, rng: np.random.Generator, patience: int = PATIENCE
) -> Cut:
    """With no `patience`, only single moves that gain are made.

    The running sums lose light edges among heavy ones, so the cost is computed anew at the end.
    """
    labels = labels.astype(np.int64)
    return Cut(_refine(csr, labels, k, objective, patience, new_seed(rng)), labels)
