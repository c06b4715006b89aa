"""The starts of a search, of which some are screened from many cheap candidates, and which result it keeps."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, magnitude, namespace, scrambled, unit_rows
from plapjax._loops import cond, select
from plapjax.eigen.cuts import good_cuts
from plapjax.eigen.relaxation import Priced, Rows, relaxed
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.linalg.krylov import Effort
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import AbstractOperator
from plapjax.problem.clipping import WeightRange
from plapjax.problem.eigen import start_modes
from plapjax.problem.form1 import Form1
from plapjax.solve.job import SCREENED_STARTS, Inputs, Plan, Start
from plapjax.solve.solution import History, Solution
from plapjax.solve.stopping import SAME_VECTOR

MIXED_MODES = 6
ROUGH_MODES = Effort(1e-2, 1000)
CANDIDATES = 8, 256  # the fewest and the most
WORK = 2**20  # for all candidates, in edges; a node costs as much as six
CUTS_PER_RELAXATION = 4  # which cost about the same
MOST_ALIKE = 0.9  # the cosine from which two starts would lead to the same minimum
SMOOTH_SHARE = 0.3  # of its mix, which is added to a step vector to break its ties
FURTHER_P = 1.05  # or the target, if higher; nearer 2, most starts would slide back to the Fiedler vector
SAME_VALUE = 1e-9  # relative, beside the two duality gaps
PLAINLY = 1e-3
SAME_MINIMUM = 1 - 1e-7  # the cosine from which a lower value shows only a more accurate solve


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


class Attempt(NamedTuple):
    """`single` is false if the branch that was followed is one of several from a multiple eigenvalue."""

    solution: Solution
    single: Flag
    limits: WeightRange


def node_noise(goal: Form1, index: Count) -> NodeVector:
    """Uniform in [-1, 1), for a traced index too, or for a column of them. It does not depend on the padding."""
    xp = namespace(goal.measure)
    size = goal.graph.num_nodes
    state = (xp.arange(1, size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)) ^ xp.asarray(index, np.uint64)
    return (scrambled(state) >> np.uint64(11)) / 2.0**52 - 1


def random_start(goal: Form1, backend: Backend, index: Count) -> Start:
    """Smoothed noise: a random mix of the low eigenvectors that does not depend on their basis."""
    xp = namespace(goal.measure)
    noise = node_noise(goal, index)
    x = backend.solve(Pencil(goal.graph, goal.at(2.0).graph.weights, goal.measure), xp.sqrt(goal.measure) * noise)
    return Start(x, xp.asarray(FURTHER_P), xp.asarray(False))


def _with_linear_level(history: History, earlier: History) -> History:
    """A start that did not come from p = 2 gets that level from the `earlier` one, if that did."""
    xp = namespace(history.level_p)
    # Where there is no room, it takes the place of the first level.
    shift = xp.where(xp.isnan(history.level_p[-1]), 1, 0)
    places = xp.arange(1, len(history.level_p)) - shift
    level_p = xp.concatenate([earlier.level_p[:1], history.level_p[places]])
    vectors = xp.concatenate([earlier.level_vectors[:1], history.level_vectors[places]])
    lacking = (earlier.level_p[0] == 2) & (history.level_p[0] != 2)
    return select(xp, lacking, History(history.table, level_p, vectors), history)


def with_linear_level(later: Attempt, earlier: Attempt) -> Attempt:
    history = _with_linear_level(later.solution.history, earlier.solution.history)
    return later._replace(solution=replace(later.solution, history=history))


def better_of(earlier: Attempt, later: Attempt, centred: bool) -> Attempt:
    """A certified eigenvalue beats one that is not, unless that is plainly lower. The earlier attempt wins a tie.

    Only a `centred` vector has the quotient F_p even if its solve failed, which shows that the other is not lowest.
    A tie between two different vectors is a multiple eigenvalue.
    """
    old = earlier.solution
    new = later.solution
    xp = namespace(old.eigenvector)
    margin = (SAME_VALUE + old.gap + new.gap) * old.eigenvalue
    cosine = magnitude(old.eigenvector @ new.eigenvector)
    lower = (new.eigenvalue < old.eigenvalue - margin) & (cosine < SAME_MINIMUM)
    twins = old.converged & new.converged & (new.eigenvalue <= old.eigenvalue + margin) & (cosine < SAME_VECTOR)
    kept = earlier._replace(single=earlier.single & ~twins)
    wins = new.converged & (lower | ~old.converged)
    if centred:
        plainly_lower = new.eigenvalue < (1 - PLAINLY) * old.eigenvalue
        plainly_higher = old.eigenvalue < (1 - PLAINLY) * new.eigenvalue
        wins = xp.where(plainly_higher, False, wins | plainly_lower)
    return select(xp, wins, with_linear_level(later, earlier), kept)


def listed_starts(inputs: Inputs, plan: Plan, goal: Form1, valid: Flag) -> tuple[Count, Callable[[Count], Start]]:
    """Their number, and each by its index: the user's columns first, and then the screened or the random ones."""
    xp = namespace(goal.measure)
    if plan.starts == 1:
        return 1, lambda _: inputs.first
    backend = inputs.solver.linear_algebra
    # At p = 2 the linear start is the lowest.
    searching = valid & ~((goal.p == 2) & inputs.first.linear)
    count = xp.where(searching, plan.starts, 1)
    listed = [inputs.first.x[None]] if plan.given == 1 or inputs.columns is None else [inputs.columns]
    if plan.screened:
        # Where Python paces the solve it runs in NumPy, which takes less time than compiling it would ever save.
        none = Priced(xp.zeros((SCREENED_STARTS, goal.graph.num_nodes)), xp.zeros(SCREENED_STARTS))
        screened = cond(xp, searching, partial(screened_starts, goal, backend, SCREENED_STARTS), lambda: none)
        count -= xp.isinf(screened.values).sum()
        listed.append(screened.rows)
    rows = xp.concatenate(listed)

    def from_rows(index: Count) -> Start:
        p = xp.where(index < plan.given, inputs.first.p, goal.p)
        return Start(rows[xp.minimum(index, len(rows) - 1)], p, inputs.first.linear & xp.equal(index, 0))

    def at(index: Count) -> Start:
        random = partial(random_start, goal, backend, index - len(rows) + 1)
        return cond(xp, index < len(rows), partial(from_rows, index), random)

    return count, from_rows if plan.starts == len(rows) else at
