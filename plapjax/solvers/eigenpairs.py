"""Several eigenpairs of the p-Laplacian."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import (
    Array,
    Count,
    NodeVector,
    Scalar,
    cond,
    exportable,
    is_traced,
    magnitude,
    namespace,
    set_at,
    while_loop,
)
from plapjax.errors import InputError, check_integer
from plapjax.graphs.graph import GraphLike, on_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.eigenpair import Degenerate, checked_inputs, checked_plan, second_pair
from plapjax.solvers.job import Inputs, Outcome, Plan, UnitProblem
from plapjax.solvers.linalg.backend import Backend, Modes
from plapjax.solvers.linalg.dense import orthonormal
from plapjax.solvers.paths.branches import AssessedVector, Branch, Continuation, RankedAttempt, follow
from plapjax.solvers.paths.clipping import ClippedForm, WeightRange, weight_range
from plapjax.solvers.paths.continuation import start_modes
from plapjax.solvers.paths.driver import SMALLEST_RELATIVE_GAP
from plapjax.solvers.paths.stopping import RUNNING
from plapjax.solvers.setup import as_arrays
from plapjax.solvers.solution import Status
from plapjax.solvers.steps.scf import SCF
from plapjax.solvers.transforms.pacing import Pace
from plapjax.solvers.transforms.runner import run

SAME_EIGENVALUE = 1e-4  # an eigenvalue of the pencil this near, relatively, is not below the pair's own


class Eigenpairs(eqx.Module):
    """Eigenpairs in increasing order. Each array has an entry for each pair, along its last axis.

    Attributes:
        eigenvalues: Q_p of each vector.
        eigenvectors: the columns, with the norm and sign of `Solution.eigenvector`. One that is not `converged`
            is the best finite vector that was found.
        status: a `Status`.
        gap: the duality gap.
        morse_index: the eigenvalues of the pair's own pencil below its own. It is 1 for the second eigenpair.
        origin: the eigenvector at p = 2 that the pair was followed from: 0 for the Fiedler vector, and so on.
        jumped: whether its branch folded or merged on the way, so that it was continued on a nearby one.
        steps: the Newton and SCF steps.
        p: the exponent.
        projected: as in `Solution`.
    """

    eigenvalues: Float[Array, " count"]
    eigenvectors: Float[Array, "nodes count"]
    status: Int[Array, " count"]
    gap: Float[Array, " count"]
    morse_index: Int[Array, " count"]
    origin: Int[Array, " count"]
    jumped: Bool[Array, " count"]
    steps: Int[Array, " count"]
    p: Scalar
    projected: Bool[Array, " count"] | bool = False

    @property
    def converged(self) -> Bool[Array, " count"]:
        """Whether each pair is certified, and distinct from the other certified ones."""
        return self.status == int(Status.CONVERGED)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.eigenvalues) != 1:
            return f"Eigenpairs(shape={np.shape(self.eigenvectors)})"
        values = np.array2string(np.asarray(self.eigenvalues), precision=6, separator=", ", threshold=8)
        certified = (np.asarray(self.status) == Status.CONVERGED).sum()
        return f"Eigenpairs(p={float(self.p):g}, eigenvalues={values}, converged={certified} of {len(self.status)})"

    def _pairs(self) -> tuple[Array, Array]:
        return self.eigenvalues, self.eigenvectors.T

    def _with_pairs(self, values: Array, vectors: Array, projected: Array) -> Self:
        return replace(self, eigenvalues=values, eigenvectors=vectors.T, projected=projected)

    def _on_nodes(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, eigenvectors=change(self.eigenvectors.T).T)

    def _without_nan(self) -> Self:
        return self


exportable(Eigenpairs)


class _Row(NamedTuple):
    """One pair or, with a leading axis, all. The last three are as in `Outcome`."""

    value: Array
    x: Array
    status: Array
    gap: Array
    morse_index: Array
    jumped: Array
    steps: Array
    single: Array
    flow: Array
    floor: Array


class _PairsSoFar(NamedTuple):
    rows: _Row
    taken: Float[Array, "pairs positions nodes"]
    modes: Modes
    done: Count


def _starts(backend: Backend, goal: Form1, fiedler: NodeVector, count: int) -> Modes:
    """The modes at p = 2, the first being `fiedler`. In a multiple eigenspace the others are orthogonal to that."""
    xp = namespace(fiedler)
    values, vectors = start_modes(goal, backend, count + 1)
    root = xp.sqrt(xp.where(goal.graph.node_mask, goal.measure, 1.0))
    vectors = on_nodes(goal.graph, orthonormal(xp.concatenate([fiedler[None], vectors[1:count]]) * root) / root)
    return Modes(xp.append(values, xp.inf)[: count + 1], vectors / xp.linalg.norm(vectors, axis=1, keepdims=True))


def _morse_index(backend: Backend, goal: Form1, x: NodeVector, count: int) -> Count:
    return backend.count_below(goal.pencil(x), (1 - SAME_EIGENVALUE) * goal.quotient(x), count + 1)


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    """After the first pair, each is kept apart from those before it, level by level."""
    problem = UnitProblem.of(inputs, plan)
    graph = inputs.graph
    count = plan.pairs
    first = second_pair(inputs, plan, problem, pace)[0].solution
    # Only the solver's options matter from here on, so every kind of solver shares one program.
    solver = as_arrays(
        SCF(**{name: getattr(inputs.solver, name) for name in ("tol", "gap_tol", "max_steps", "a", "backend")})
    )
    xp = namespace(graph.weights)
    backend = solver.linear_algebra
    history = first.history
    x = first.eigenvector
    levels = xp.isfinite(history.level_p).sum()
    ps = xp.append(history.level_p, xp.nan)
    passed = xp.nan_to_num(history.level_vectors)
    passed = set_at(xp.concatenate([passed, 0 * passed[:1]]), levels, xp.where(first.converged, x, 0.0))

    def add_pair(old: _PairsSoFar) -> _PairsSoFar:
        rank = old.done
        opening = old.done == 0
        limits = weight_range(problem.form, problem.lowest[rank], problem.lowest[0])
        goal = ClippedForm.of(problem.form, limits)
        exists = (rank + 1 < graph.node_mask.sum()) & (levels > 0)
        clipped_anew = (limits.flow != old.rows.flow[rank - 1]) | (limits.floor != old.rows.floor[rank - 1])
        modes = cond(xp, clipped_anew, lambda: pace.once(_starts, backend, goal, passed[0], count), lambda: old.modes)
        start = AssessedVector(xp.where(opening, x, modes.vectors[rank]), 0 * first.gap, first.gap)
        status = xp.where(opening, first.status, xp.where(exists, RUNNING, int(Status.INVALID)))
        branch = Branch(
            rank, start, RankedAttempt(start), 0 * x, passed * opening, steps=first.steps * opening, status=status
        )
        end = pace.to_end(follow, solver, Continuation(goal, ps, levels, old.taken), branch)
        found = goal.levelled(on_nodes(graph, xp.where(exists, end.reached.x, xp.nan)))
        own = modes.values[rank]
        single = (magnitude(modes.values - own) <= SMALLEST_RELATIVE_GAP * own).sum() == 1
        single &= end.reached.error <= Solver.settled_tol  # a degenerate pair converges no further
        index = xp.where(exists, pace.once(_morse_index, backend, goal, found, count), -1)
        value = problem.scale * limits.unit * goal.true_quotient(found)
        gap = xp.where(exists, end.reached.gap, xp.inf)
        row = value, found, end.status, gap, index, end.jumped, end.steps, single, *limits
        rows = _Row(*(set_at(column, rank, value) for column, value in zip(old.rows, row, strict=True)))
        return _PairsSoFar(rows, set_at(old.taken, rank, end.vectors), modes, rank + 1)

    def zeros(kind: type = float) -> Array:
        return xp.zeros(count, kind)

    vectors = xp.zeros((count, len(x)))
    blank = _Row(
        zeros(), vectors, zeros(int), zeros(), zeros(int), zeros(bool), zeros(int), zeros(bool), zeros(), zeros()
    )
    nothing = _PairsSoFar(blank, xp.zeros((count, *passed.shape)), Modes(xp.zeros(count + 1), vectors), 0)
    rows = while_loop(xp, lambda state: state.done < count, add_pair, nothing).rows
    order = xp.argsort(rows.value, stable=True)
    value, x, status, gap, index, jumped, steps, single, *limits = (column[order] for column in rows)
    pairs = Eigenpairs(value, x.T, status, gap, index, order, jumped, steps, inputs.p, zeros(bool))
    return Outcome(pairs, single, WeightRange(*limits))


def eigenpairs(
    graph: GraphLike,
    count: int,
    p: Scalar,
    normalized: bool = False,
    solver: Solver | None = None,
    *,
    starts: int | Literal["auto"] = 1,
    degenerate: Degenerate = "nan",
    throw: bool = False,
    progress: bool | None = None,
) -> Eigenpairs:
    """The `count` eigenpairs that continue the lowest non-constant ones at p = 2, sorted by eigenvalue.

    They are certified eigenpairs, but not provably the variational ones: branches fold, swap and merge. Check
    `converged`. It works under `jit` and `vmap`, and is differentiable in the weights and in `p`.

    Args:
        graph: a connected `Graph` or NetworkX graph. One from a `stack` that has too few nodes gets NaN pairs of
            the status `INVALID`.
        count: the number of pairs.
        p: in (1, 10].
        normalized: weigh the nodes by their degrees.
        solver: finds the pair from the Fiedler vector, as in `eigenpair`. The others are saddles, which Newton's
            method follows with this solver's back end, levels, `a` and tolerances.
        starts: for the first pair, as in `eigenpair`.
        degenerate, throw, progress: as in `eigenpair`.

    Returns:
        `Eigenpairs`.

    Example:
        >>> pairs = pl.eigenpairs(nx.path_graph(6), 3, 3.0)
        >>> [round(value, 4) for value in pairs.eigenvalues.tolist()]
        [0.1283, 1.0, 4.0]
    """
    check_integer("count", count, 1)
    plan = checked_plan(normalized, degenerate, starts)._replace(pairs=int(count))
    inputs = checked_inputs(graph, p, solver, plan)
    size = inputs.graph.num_nodes
    if count >= size:
        raise InputError(f"count is {count}, but a graph of {size} nodes has {size - 1} to follow.")
    return run(_solve, inputs, plan, throw, progress)
