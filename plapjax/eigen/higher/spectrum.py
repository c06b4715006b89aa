"""The lowest eigenpairs: follow a branch from each linear mode, and more while the Morse indices show a gap."""

from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from plapjax._arrays import TINY, Array, Count, Flag, NodeVector, Scalar, namespace, resized, set_at, unit
from plapjax._loops import cond, first_true, select, switch, while_loop
from plapjax.eigen.higher.branches import AssessedVector, Branch, Continuation, follow
from plapjax.eigen.higher.eigenspaces import mode_to_follow, repeats
from plapjax.eigen.higher.jumps import pencil_modes
from plapjax.eigen.morse import SAME_EIGENVALUE, Census, MorseIndex, morse_index
from plapjax.eigen.starts import SAME_VALUE, Attempt
from plapjax.linalg.backend import Backend, Modes
from plapjax.linalg.kept import no_factor_yet
from plapjax.methods.solver import Solver
from plapjax.problem.clipping import ClippedForm, StiffenedForm, WeightRange, weight_range
from plapjax.problem.eigen import start_modes
from plapjax.problem.form1 import Form1
from plapjax.solve.continuation import levels_to
from plapjax.solve.job import UnitProblem
from plapjax.solve.pace import Pace
from plapjax.solve.solution import Status
from plapjax.solve.stopping import RUNNING, SAME_VECTOR

SPARE_BRANCHES = 5
SEARCHES = 3
SAME_MODE_VALUE = 0.05  # relative
SAME_MODE_VECTOR = 0.9  # a cosine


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
        """How many pairs the graph has that are finite and not null."""
        return self.problem.form.graph.finite_modes(self.problem.form.measure)

    @property
    def wanted(self) -> Count:
        return namespace(self.problem.lowest).minimum(self.pairs, self.available)

    def census(self, found: Candidate) -> Census:
        ranks = found.morse_index - self.problem.form.graph.null_space.dimension
        return Census.of(found.value, found.status == int(Status.CONVERGED), ranks, found.conclusive)


class _Progress(NamedTuple):
    """`starts` has each candidate's vector at p = 2, and `modes` are the linear ones for the `limits`."""

    found: Candidate
    starts: Float[Array, "candidates nodes"]
    modes: Modes
    limits: WeightRange
    searched: Bool[Array, " candidates"]
    branches: Count = 0
    searches: Count = 0


class _Need(NamedTuple):
    """Whether to follow another `branch`, or to `search` below the candidate `above` for a pair of this `rank`."""

    branch: Flag
    search: Flag
    above: Count
    rank: Count


def _need(task: _Task, state: _Progress) -> _Need:
    xp = namespace(state.starts)
    found = state.found
    census = task.census(found)
    doubtful = census.skipped(found.value) & (census.first_rank < task.pairs) & (found.status == int(Status.CONVERGED))
    unsettled = doubtful.any() | ~census.covers(task.wanted)
    # At p = 2 the modes are the pairs. If the first failed, the others would for the same reason.
    worthwhile = unsettled & (task.problem.form.p != 2) & task.first.solution.converged
    most = xp.minimum(xp.where(worthwhile, task.pairs + SPARE_BRANCHES, task.pairs), task.available)
    branch = (state.branches < most) & task.problem.valid
    # The same search again would end the same way.
    untried = census.gap & census.index_is_reliable & doubtful.any() & worthwhile
    # Below p = 2, a nodal line through nodes is a saddle between two that pass beside them.
    untried |= census.gap & ~census.index_is_reliable & (census.first_rank < task.pairs) & (task.problem.form.p < 2)
    # A search that left the doubt standing has found another place to start from.
    by_search = (found.status == int(Status.CONVERGED)) & ~state.starts.any(axis=1)
    untried |= by_search & doubtful.any()
    untried &= ~state.searched
    search = untried.any() & task.first.solution.converged & (state.searches < SEARCHES)
    above = xp.argmin(xp.where(untried, found.value, xp.inf))
    first_gap = xp.where(doubtful & census.gap, census.first_rank, census.first_rank[above]).min()
    return _Need(branch, search, above, xp.where(by_search[above], first_gap, census.first_rank[above]))


def _linear_modes(backend: Backend, goal: Form1, count: int) -> Modes:
    """Exactly `count`, with infinite values where the graph has fewer."""
    values, vectors = start_modes(goal, backend, count)
    xp = namespace(values)
    return Modes(xp.concatenate([values, np.full(count - len(values), np.inf)]), resized(vectors.T, count).T)


def _linear_level(first: Attempt) -> NodeVector:
    """The vector at p = 2 that the first pair came from, or zero. A further start has only borrowed that level."""
    history = first.solution.history
    return namespace(history.level_p).where(history.p[0] == 2, history.level_vectors[0], 0.0)


def _own_rank(goal: Form1, modes: Modes, passed: NodeVector, x: NodeVector) -> Count:
    """Of the linear mode that the first pair stands for: the one it came from, or else the most alike."""
    xp = namespace(x)
    nearest = xp.argmax(xp.abs(modes.vectors @ (goal.measure * xp.where(passed.any(), passed, x))))
    return xp.argmax(repeats(modes.values, nearest))


def _overlaps_if_mix(found: Candidate, value: Scalar, x: NodeVector, within: float, cosine: float) -> Array:
    """Those with the pairs `within` this share of its value, if x lies in their span to this `cosine`; else zeros."""
    xp = namespace(x)
    alike = (found.status == int(Status.CONVERGED)) & (xp.abs(found.value - value) <= within * value)
    rows = xp.where(alike[:, None], found.x, 0.0)
    overlaps = rows @ x
    is_mix = overlaps @ xp.linalg.solve(rows @ rows.T + 1e-9 * xp.eye(len(rows)), overlaps) > cosine**2
    return xp.where(is_mix, xp.abs(overlaps), 0.0)


def _one_of_each_mode(found: Candidate, new: Candidate) -> tuple[Candidate, Candidate]:
    """A mesh splits each mode of the continuous problem into several pairs, by how its nodal line passes the nodes.

    The lowest of them stands for the mode.
    """
    xp = namespace(found.x)
    overlaps = _overlaps_if_mix(found, new.value, new.x, SAME_MODE_VALUE, SAME_MODE_VECTOR)
    is_copy = overlaps.any() & (new.status == int(Status.CONVERGED))
    nearest = xp.argmax(overlaps)
    replaces = is_copy & (new.value < (1 - SAME_VALUE) * found.value[nearest])
    replaced = replaces & (xp.arange(len(overlaps)) == nearest)
    found = found._replace(status=xp.where(replaced, int(Status.DUPLICATE), found.status))
    return found, new._replace(status=xp.where(is_copy & ~replaces, int(Status.DUPLICATE), new.status))


class Origin(IntEnum):
    """Where a candidate comes from. The first pair opens, branches follow, and searches come last."""

    FIRST_PAIR = 0  # the driver has solved it already
    USERS_START = 1  # corrected at the target p
    LINEAR_MODE = 2  # followed from p = 2
    SEARCH = 3  # one jump, into a gap that the Morse indices show


def _origin(task: _Task, state: _Progress, need: _Need) -> Count:
    slot = state.branches + state.searches
    xp = namespace(state.starts)
    rules = {
        Origin.FIRST_PAIR: slot == 0,
        Origin.SEARCH: xp.logical_not(need.branch),
        Origin.USERS_START: task.warm & (slot < task.pairs),
    }
    return first_true(xp, rules, Origin.LINEAR_MODE)


def _least_known(task: _Task, found: Candidate, modes: Float[Array, "modes nodes"], above: Count) -> NodeVector:
    """Of the `modes` below that candidate in its own pencil, the one that is least like any lower pair."""
    xp = namespace(modes)
    modes = modes / xp.maximum(xp.linalg.norm(modes, axis=1, keepdims=True), TINY)
    lower = (found.status == int(Status.CONVERGED)) & (found.value < (1 - SAME_EIGENVALUE) * found.value[above])
    likeness = xp.abs(xp.where(lower[:, None], found.x, 0.0) @ modes.T).max(axis=0)
    below = xp.arange(len(modes)) < found.morse_index[above] - task.problem.form.graph.null_space.dimension
    return modes[xp.argmin(xp.where(below, likeness, xp.inf))]


class _Departure(NamedTuple):
    """The vector that a branch starts from, where on the path, and whether it is the only one of its `rank`."""

    x: NodeVector
    rank: Count
    position: Scalar
    single: Flag


def _departure(
    task: _Task, pace: Pace, old: _Progress, path: Continuation, origin: Count, rank: Count, above: Count
) -> _Departure:
    """`old` has the linear modes for this path. A search looks below the candidate `above`."""
    xp = namespace(old.starts)
    first = task.first.solution.eigenvector
    own = _own_rank(path.goal, old.modes, _linear_level(task.first), first)

    def departure(x: NodeVector, rank: Count, position: Scalar, single: Flag) -> _Departure:
        return _Departure(x, xp.asarray(rank, int), xp.asarray(position, float), xp.asarray(single))

    def is_simple(rank: Count) -> Flag:
        return repeats(old.modes.values, rank).sum() == 1

    def first_pair() -> _Departure:
        return departure(first, xp.where(task.warm, rank, own), 0, task.first.single)

    def users_start() -> _Departure:
        x = first if task.given is None else unit(task.given[xp.minimum(rank, task.pairs - 1)])
        return departure(x, rank, path.levels - 1, True)

    def linear_mode() -> _Departure:
        other = xp.where(rank > own, rank, rank - 1)  # the first pair has taken its own mode
        return departure(
            mode_to_follow(path.goal, old.modes, other, old.starts),
            other,
            xp.minimum(1, path.levels - 1),
            is_simple(other),
        )

    def search() -> _Departure:
        """It begins between the pair above the gap and the missing mode, which a blunt pencil would not show."""
        upper = old.found.x[above]
        modes = pace.once(pencil_modes, task.solver.linear_algebra, path.goal, upper, path.most_modes)
        missing = _least_known(task, old.found, modes, above)
        return departure(unit(missing + upper), rank, path.levels - 1, is_simple(rank))

    return switch(xp, origin, [first_pair, users_start, linear_mode, search])


def _path(task: _Task, found: Candidate, limits: WeightRange) -> Continuation:
    xp = namespace(found.x)
    problem = task.problem
    certified = found.status == int(Status.CONVERGED)
    highest = xp.sort(xp.where(certified, found.value, np.inf))[task.pairs - 1]
    return Continuation(
        StiffenedForm.of(problem.form, limits),
        *levels_to(task.solver, problem.form.p),
        taken=xp.where(certified[:, None], found.x, 0.0),
        ceiling=highest / (problem.scale * limits.unit),
        covered=task.census(found).covers(task.wanted),
    )


def _add_candidate(task: _Task, pace: Pace, old: _Progress) -> _Progress:
    solver = task.solver
    problem = task.problem
    first = task.first.solution
    xp = namespace(old.starts)
    need = _need(task, old)
    origin = _origin(task, old, need)
    opening = origin == int(Origin.FIRST_PAIR)
    searching = origin == int(Origin.SEARCH)

    rank = xp.where(searching, need.rank, old.branches)
    rank = xp.minimum(rank, len(old.modes.values) - 1)  # searches can have found more pairs than there are modes
    limits = weight_range(problem.form, problem.lowest[xp.minimum(rank, task.pairs - 1)], problem.lowest[0])
    goal = ClippedForm.of(problem.form, limits)
    path = _path(task, old.found, limits)
    stale = (limits.flow != old.limits.flow) | (limits.floor != old.limits.floor)
    anew = partial(pace.once, _linear_modes, solver.linear_algebra, goal, len(old.modes.values))
    old = old._replace(modes=cond(xp, stale, anew, lambda: old.modes), limits=limits)

    departure = _departure(task, pace, old, path, origin, rank, need.above)
    factor = pace.once(no_factor_yet, solver.linear_algebra, path.goal.linear)
    cold = origin != int(Origin.USERS_START)
    branch = Branch.of(solver, path, factor, departure.rank, departure.x, departure.position, searching, cold)
    solved = AssessedVector(departure.x, 0 * first.gap, first.gap), first.steps, first.status
    reached, steps, status = select(xp, opening, solved, (branch.reached, 0, RUNNING))
    branch = branch._replace(reached=reached, steps=steps, status=status)
    end = pace.to_end(follow, solver, path, branch)

    slot = old.branches + old.searches
    new = _candidate(task, pace, old, goal, end, departure.single)
    found, new = (old.found, new) if goal.graph.width == 1 else _one_of_each_mode(old.found, new)
    return old._replace(
        found=Candidate(*(set_at(column, slot, entry) for column, entry in zip(found, new, strict=True))),
        starts=set_at(old.starts, slot, xp.where(searching, 0.0, departure.x)),
        searched=old.searched | (searching & (xp.arange(len(old.starts)) == need.above)),
        branches=old.branches + ~searching,
        searches=old.searches + searching,
    )


def _candidate(task: _Task, pace: Pace, old: _Progress, goal: ClippedForm, end: Branch, single: Flag) -> Candidate:
    """From the end of its branch."""
    xp = namespace(old.starts)
    x = goal.levelled(goal.graph.on_nodes(end.reached.x))
    value = task.problem.scale * old.limits.unit * goal.true_quotient(x)
    # Twin leaves give a continuum of eigenvectors, of which only independent ones count.
    is_mix = _overlaps_if_mix(old.found, value, x, SAME_EIGENVALUE**2, SAME_VECTOR).any()
    fruitless = is_mix | (end.searching & (end.status != int(Status.CONVERGED)))
    status = xp.where(fruitless, int(Status.DUPLICATE), end.status)
    backend = task.solver.linear_algebra
    count = partial(pace.once, morse_index, backend, goal, x, task.pairs + SPARE_BRANCHES // 2, xp.asarray(end.rank))
    index = cond(xp, status == int(Status.DUPLICATE), lambda: MorseIndex(xp.asarray(-1), xp.asarray(False)), count)
    single = single & (end.reached.error <= Solver.settled_tol)  # a degenerate pair converges no further
    fields = (
        value,
        x,
        status,
        end.reached.gap,
        *index,
        end.rank,
        end.folded | (end.jumps > 0),
        end.steps,
        single,
        *old.limits,
    )
    return Candidate._make(fields)


def lowest_pairs(
    solver: Solver, problem: UnitProblem, first: Attempt, given: Array | None, warm: Flag, count: int, pace: Pace
) -> tuple[Candidate, Array]:
    """The lowest `count` in order, and whether a pair may be missing below each."""
    task = _Task(solver, problem, first, given, warm, count)
    like = first.solution.eigenvector
    xp = namespace(like)
    room = count + SPARE_BRANCHES + SEARCHES
    modes = count + SPARE_BRANCHES + 1
    nothing = _Progress(
        Candidate.none_of(room, like),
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
    covered = (census.index_is_reliable & (found.value >= found.value[:, None])).any(axis=1)
    needless = (found.status == int(Status.DUPLICATE)) | (covered & ~skipped)
    needless &= found.status != int(Status.CONVERGED)
    chosen = xp.lexsort((found.value, needless | xp.isnan(found.value)))[:count]
    order = chosen[xp.argsort(found.value[chosen], stable=True)]
    found = Candidate(*(column[order] for column in found))
    return found._replace(x=problem.form.graph.on_nodes(found.x)), skipped[order]
