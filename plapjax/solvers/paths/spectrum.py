"""The lowest eigenpairs: follow a branch from each linear mode, and more while the Morse indices show a gap."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from plapjax._arrays import Array, Count, Flag, NodeVector, Scalar, cond, namespace, resized, set_at, unit, while_loop
from plapjax.graphs.graph import on_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.job import UnitProblem
from plapjax.solvers.linalg.backend import Backend, Modes
from plapjax.solvers.paths.branches import (
    JUMP,
    SAME_VECTOR,
    AssessedVector,
    Branch,
    Continuation,
    RankedAttempt,
    follow,
    pencil_mode,
)
from plapjax.solvers.paths.clipping import ClippedForm, WeightRange, weight_range
from plapjax.solvers.paths.continuation import levels_to, start_modes
from plapjax.solvers.paths.eigenspaces import linear_start, repeats
from plapjax.solvers.paths.morse import SAME_EIGENVALUE, Census, morse_index
from plapjax.solvers.paths.starts import Attempt
from plapjax.solvers.paths.stopping import RUNNING
from plapjax.solvers.solution import Status
from plapjax.solvers.transforms.pacing import Pace

SPARE_BRANCHES = 5
SEARCHES = 3


class Candidate(NamedTuple):
    """One pair or, with a leading axis, all. The last three are as in `Outcome`."""

    value: Array
    x: Array
    status: Array
    gap: Array
    morse_index: Array
    conclusive: Array
    origin: Array
    jumped: Array
    steps: Array
    single: Array
    flow: Array
    floor: Array

    @classmethod
    def none_of(cls, count: int, like: NodeVector) -> "Candidate":
        xp = namespace(like)
        vectors = xp.full((count, len(like)), np.nan)
        fills = np.nan, int(Status.INVALID), np.inf, -1, False, -1, False, 0, False, 1.0, 0.0
        values, *others = (xp.full(count, fill, type(fill)) for fill in fills)
        return cls(values, vectors, *others)


class _Task(NamedTuple):
    """What all candidates share. `given` has the user's starts, which apply if `warm`."""

    solver: Solver
    problem: UnitProblem
    first: Attempt
    given: Float[Array, "count nodes"] | None
    warm: Flag
    pairs: int

    @property
    def available(self) -> Count:
        """How many pairs the graph has after the constant one."""
        return self.problem.form.graph.node_mask.sum() - 1

    @property
    def wanted(self) -> Count:
        return namespace(self.problem.lowest).minimum(self.pairs, self.available)

    def census(self, found: Candidate) -> Census:
        ranks = found.morse_index - 1 + self.problem.form.graph.grounds
        return Census.of(found.value, found.status == int(Status.CONVERGED), ranks, found.conclusive)


class _Progress(NamedTuple):
    """`taken` has each candidate's vector at each position, `starts` that at p = 2, and `modes` those of `limits`."""

    found: Candidate
    taken: Float[Array, "candidates positions nodes"]
    starts: Float[Array, "candidates nodes"]
    modes: Modes
    limits: WeightRange
    searched: Bool[Array, " candidates"]
    branches: Count = 0
    searches: Count = 0


class _Need(NamedTuple):
    """Whether to follow another `branch`, or to `search` below the candidate `above`."""

    branch: Flag
    search: Flag
    above: Count


def _need(task: _Task, state: _Progress) -> _Need:
    xp = namespace(state.starts)
    found = state.found
    census = task.census(found)
    doubtful = census.skipped(found.value) & (census.below < task.pairs) & (found.status == int(Status.CONVERGED))
    unsettled = doubtful.any() | ~census.covers(task.wanted)
    # At p = 2 the modes are the pairs. If the first failed, the others would for the same reason.
    worthwhile = unsettled & (task.problem.form.p != 2) & task.first.solution.converged
    most = xp.minimum(xp.where(worthwhile, task.pairs + SPARE_BRANCHES, task.pairs), task.available)
    branch = (state.branches < most) & task.problem.valid
    # The same search again would end the same way.
    untried = census.gap & ~state.searched
    search = worthwhile & doubtful.any() & untried.any() & (state.searches < SEARCHES)
    return _Need(branch, search, xp.argmin(xp.where(untried, found.value, xp.inf)))


def _linear_modes(backend: Backend, goal: Form1, count: int) -> Modes:
    """Exactly `count`, with infinite values where the graph has fewer."""
    values, vectors = start_modes(goal, backend, count)
    xp = namespace(values)
    return Modes(xp.concatenate([values, np.full(count - len(values), np.inf)]), resized(vectors.T, count).T)


def _passed(first: Attempt, ps: Float[Array, " positions"], levels: Count) -> Float[Array, "positions nodes"]:
    """The first pair's vector at each position that it came by."""
    xp = namespace(ps)
    solution = first.solution
    history = solution.history
    came_by = xp.abs(ps[:, None] - history.level_p) < 1e-9
    passed = came_by @ xp.nan_to_num(history.level_vectors)
    return set_at(passed, levels, xp.where(solution.converged, solution.eigenvector, 0.0))


def _own_rank(goal: Form1, modes: Modes, passed: NodeVector, x: NodeVector) -> Count:
    """Of the linear mode that the first pair stands for: the one it came from, or else the most alike."""
    xp = namespace(x)
    nearest = xp.argmax(xp.abs(modes.vectors @ (goal.measure * xp.where(passed.any(), passed, x))))
    return xp.argmax(repeats(modes.values, nearest))


def _is_mix_of_others(found: Candidate, value: Scalar, x: NodeVector) -> Flag:
    """Twin leaves give a continuum of eigenvectors, of which only independent ones count."""
    xp = namespace(x)
    alike = (found.status == int(Status.CONVERGED)) & (xp.abs(found.value - value) <= SAME_EIGENVALUE**2 * value)
    rows = xp.where(alike[:, None], found.x, 0.0)
    overlaps = rows @ x
    return overlaps @ xp.linalg.solve(rows @ rows.T + 1e-9 * xp.eye(len(rows)), overlaps) > SAME_VECTOR**2


def _add_candidate(task: _Task, pace: Pace, old: _Progress) -> _Progress:
    solver = task.solver
    problem = task.problem
    first = task.first.solution
    xp = namespace(old.starts)
    backend = solver.linear_algebra
    graph = problem.form.graph
    ps, levels = levels_to(solver, problem.form.p)
    need = _need(task, old)
    slot = old.branches + old.searches
    opening = slot == 0
    searching = xp.logical_not(need.branch)
    warm = task.warm & (slot < task.pairs)

    rank = xp.where(searching, task.census(old.found).below[need.above], old.branches)
    limits = weight_range(problem.form, problem.lowest[xp.minimum(rank, task.pairs - 1)], problem.lowest[0])
    goal = ClippedForm.of(problem.form, limits)
    path = Continuation(goal, ps, levels, old.taken)
    stale = (limits.flow != old.limits.flow) | (limits.floor != old.limits.floor)
    anew = partial(pace.once, _linear_modes, backend, goal, len(old.modes.values))
    modes = cond(xp, stale, anew, lambda: old.modes)

    passed = _passed(task.first, ps, levels)
    own = _own_rank(goal, modes, passed[0], first.eigenvector)
    rank = xp.where(searching | warm | (rank > own), rank, xp.where(opening, own, rank - 1))
    x = cond(
        xp, opening | searching | warm, lambda: first.eigenvector, partial(linear_start, goal, modes, rank, old.starts)
    )
    if task.given is not None:
        x = xp.where(warm & (slot > 0), unit(task.given[xp.minimum(slot, task.pairs - 1)]), x)
    # A search begins between the pair above the gap and the missing mode of its pencil, as a jump to the last level.
    below = partial(
        pace.once, pencil_mode, backend, path.form_at(levels - 1.0), old.found.x[need.above], rank, path.modes
    )
    x = cond(xp, searching, lambda: unit(below() + old.found.x[need.above]), lambda: x)

    start = AssessedVector(x, 0 * first.gap, first.gap, 0 * first.gap)
    branch = Branch(
        rank,
        start,
        RankedAttempt(start),
        0 * x,
        passed * opening,
        position=xp.where(searching, levels - 1 - JUMP / 2, xp.where(warm, levels - 1.0, 0.0)),
        stride=xp.where(searching, 0.0, 1.0),
        steps=first.steps * opening,
        status=xp.where(opening, first.status, RUNNING),
        one_try=searching,
    )
    end = pace.to_end(follow, solver, path, branch)

    reached = goal.levelled(on_nodes(graph, end.reached.x))
    value = problem.scale * limits.unit * goal.true_quotient(reached)
    fruitless = _is_mix_of_others(old.found, value, reached) | (searching & (end.status != int(Status.CONVERGED)))
    status = xp.where(fruitless, int(Status.DUPLICATE), end.status)
    index = pace.once(morse_index, backend, goal, reached, task.pairs + SPARE_BRANCHES // 2)
    single = xp.where(opening, task.first.single, warm | (repeats(modes.values, rank).sum() == 1))
    single &= end.reached.error <= Solver.settled_tol  # a degenerate pair converges no further
    new = (value, reached, status, end.reached.gap, *index, rank, end.jumped, end.steps, single, *limits)
    found = Candidate(*(set_at(column, slot, entry) for column, entry in zip(old.found, new, strict=True)))
    starts = set_at(old.starts, slot, xp.where(searching, 0.0, x))
    taken = set_at(old.taken, slot, end.vectors)
    searched = old.searched | (searching & (xp.arange(len(starts)) == need.above))
    return _Progress(found, taken, starts, modes, limits, searched, old.branches + ~searching, old.searches + searching)


def lowest_pairs(
    solver: Solver, problem: UnitProblem, first: Attempt, given: Array | None, warm: Flag, count: int, pace: Pace
) -> tuple[Candidate, Array]:
    """The lowest `count` in order, and whether a pair may be missing below each."""
    task = _Task(solver, problem, first, given, warm, count)
    like = first.solution.eigenvector
    xp = namespace(like)
    room = count + SPARE_BRANCHES + SEARCHES
    positions = len(levels_to(solver, problem.form.p)[0])
    modes = count + SPARE_BRANCHES + 1
    nothing = _Progress(
        Candidate.none_of(room, like),
        xp.zeros((room, positions, len(like))),
        xp.zeros((room, len(like))),
        Modes(xp.zeros(modes), xp.zeros((modes, len(like)))),
        WeightRange(np.nan, np.nan),
        xp.zeros(room, bool),
    )

    def unfinished(state: _Progress) -> Flag:
        need = _need(task, state)
        return need.branch | need.search

    found = while_loop(xp, unfinished, partial(_add_candidate, task, pace), nothing).found
    census = task.census(found)
    skipped = census.skipped(found.value)
    # A candidate that failed keeps its place, unless the indices show that no pair is missing there.
    testified = (census.testifies & (found.value >= found.value[:, None])).any(axis=1)
    needless = (found.status == int(Status.DUPLICATE)) | (testified & ~skipped)
    needless &= found.status != int(Status.CONVERGED)
    chosen = xp.lexsort((found.value, needless | xp.isnan(found.value)))[:count]
    order = chosen[xp.argsort(found.value[chosen], stable=True)]
    found = Candidate(*(column[order] for column in found))
    return found._replace(x=on_nodes(problem.form.graph, found.x)), skipped[order]
