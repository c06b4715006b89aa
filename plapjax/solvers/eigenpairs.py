"""Several eigenpairs of the p-Laplacian."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import (
    Array,
    Count,
    Module,
    NodeVector,
    Scalar,
    exportable,
    is_staging,
    is_traced,
    magnitude,
    namespace,
    require_float64,
    resized,
    set_at,
    to_host,
    varying_like,
    while_loop,
    without_tangents,
)
from plapjax._callbacks import on_host
from plapjax._progress import Progress
from plapjax.errors import InputError, check_integer
from plapjax.graphs.batch import in_size_class
from plapjax.graphs.graph import Graph, on_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.eigenpair import eigenpair
from plapjax.solvers.linalg.backend import Backend, Modes
from plapjax.solvers.linalg.dense import orthonormal
from plapjax.solvers.linalg.factors import sharing_factors
from plapjax.solvers.paths.branches import AssessedVector, Branch, Continuation, RankedAttempt, follow
from plapjax.solvers.paths.continuation import linear_modes
from plapjax.solvers.paths.driver import RUNNING, SMALLEST_RELATIVE_GAP
from plapjax.solvers.setup import as_arrays, as_number, connected_graph, unit_form, with_backend
from plapjax.solvers.solution import Solution, Status, fix_sign
from plapjax.solvers.steps.scf import SCF
from plapjax.solvers.transforms import runner as execution
from plapjax.solvers.transforms.derivative import attach_derivative

SAME_EIGENVALUE = 1e-4  # an eigenvalue of the pencil this near, relatively, is not below the pair's own


class Eigenpairs(Module):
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


exportable(Eigenpairs)


class _Row(NamedTuple):
    """One pair or, with a leading axis, all. `single` is false if it has no derivative."""

    value: Array
    x: Array
    status: Array
    gap: Array
    morse_index: Array
    jumped: Array
    steps: Array
    single: Array


class _PairsSoFar(NamedTuple):
    rows: _Row
    taken: Float[Array, "pairs positions nodes"]
    done: Count


def _starts(backend: Backend, goal: Form1, fiedler: NodeVector, count: int) -> Modes:
    """The modes at p = 2, the first being `fiedler`. In a multiple eigenspace the others are orthogonal to that."""
    xp = namespace(fiedler)
    values, vectors = linear_modes(goal.graph, goal.measure, backend, count + 1)
    root = xp.sqrt(xp.where(goal.graph.node_mask, goal.measure, 1.0))
    vectors = on_nodes(goal.graph, orthonormal(xp.concatenate([fiedler[None], vectors[1:count]]) * root) / root)
    return Modes(values, vectors / xp.linalg.norm(vectors, axis=1, keepdims=True))


def _morse_index(backend: Backend, goal: Form1, x: NodeVector, count: int) -> Count:
    return backend.count_below(goal.pencil(x), (1 - SAME_EIGENVALUE) * goal.quotient(x), count + 1)


class _Work(NamedTuple):
    """The three costly steps, which outside `jit` are compiled one by one."""

    starts: Callable[..., Modes]
    follow: Callable[[Solver, Continuation, Branch], Branch]
    morse_index: Callable[..., Count]


@sharing_factors()
def _solve(solver: Solver, graph: Graph, p: Scalar, first: Solution, count: int, normalized: bool, work: _Work) -> _Row:
    """The first pair is given. Each later one is kept apart from those before it, level by level."""
    goal, scale = unit_form(graph, p, solver.a, normalized)
    xp, backend, trail = namespace(graph.weights), solver.linear_algebra, first.history
    x, levels = first.eigenvector, xp.isfinite(trail.level_p).sum()
    passed = xp.nan_to_num(trail.level_vectors)
    modes = work.starts(backend, goal, passed[0], count)
    passed = set_at(xp.concatenate([passed, 0 * passed[:1]]), levels, xp.where(first.converged, x, 0.0))
    ps = xp.append(trail.level_p, xp.nan)

    def add_pair(old: _PairsSoFar) -> _PairsSoFar:
        rank, opening = old.done, old.done == 0
        exists = (rank + 1 < graph.node_mask.sum()) & (levels > 0)
        start = AssessedVector(xp.where(opening, x, modes.vectors[rank]), 0 * first.gap, first.gap)
        status = xp.where(opening, first.status, xp.where(exists, RUNNING, int(Status.INVALID)))
        branch = Branch(
            rank, start, RankedAttempt(start), 0 * x, passed * opening, steps=first.steps * opening, status=status
        )
        end = work.follow(solver, Continuation(goal, ps, levels, old.taken), branch)
        found, own = on_nodes(graph, xp.where(exists, end.reached.x, xp.nan)), modes.values[rank]
        single = (magnitude(modes.values - own) <= SMALLEST_RELATIVE_GAP * own).sum() == 1
        single &= end.reached.error <= Solver.settled_tol  # a degenerate pair converges no further
        index = xp.where(exists, work.morse_index(backend, goal, found, count), -1)
        gap = xp.where(exists, end.reached.gap, xp.inf)
        row = scale * goal.quotient(found), fix_sign(found), end.status, gap, index, end.jumped, end.steps, single
        rows = _Row(*(set_at(column, rank, value) for column, value in zip(old.rows, row, strict=True)))
        return _PairsSoFar(rows, set_at(old.taken, rank, end.vectors), rank + 1)

    blank = _PairsSoFar(_blank(count, x), xp.zeros((count, *passed.shape)), 0)
    return while_loop(xp, lambda tally: tally.done < count, add_pair, varying_like(blank, x)).rows


def _blank(count: int, x: NodeVector) -> _Row:
    zeros = partial(namespace(x).zeros, count)
    vectors = namespace(x).zeros((count, len(x)))
    return _Row(zeros(), vectors, zeros(int), zeros(), zeros(int), zeros(bool), zeros(int), zeros(bool))


def _sorted(rows: _Row, p: Scalar, size: int) -> Eigenpairs:
    order = namespace(rows.value).argsort(rows.value, stable=True)
    value, x, status, gap, index, jumped, steps, _ = (column[order] for column in rows)
    return Eigenpairs(value, x[:, :size].T, status, gap, index, order, jumped, steps, p)


_PLAIN = _Work(_starts, follow, _morse_index)
_COMPILED = _Work(execution.compiled(_starts), execution.compiled(follow), execution.compiled(_morse_index))


def _solve_now(solver: Solver, graph: Graph, p: Scalar, first: Solution, count: int, normalized: bool) -> _Row:
    """Outside every transform, where the solve can show its progress and Ctrl-C can stop it."""
    work = _PLAIN if solver.linear_algebra.prefers_host else _COMPILED

    def follow_in_stretches(solver: Solver, way: Continuation, branch: Branch) -> Branch:
        def resume(old: Branch, strides: np.ndarray) -> Branch:
            new: Branch = to_host(cast(Any, work.follow)(solver, *execution.strongly_typed((way, old)), strides))
            progress.advance(float((new.position - old.position) / way.levels))
            return new

        strides = 1.0 if work is _PLAIN else max(1.0, execution.first_stretch(graph) / 10)
        return execution.in_stretches(resume, branch, lambda state: bool(state.status == RUNNING), strides)

    with Progress("eigenpairs", count - 1) as progress, execution.quietly(solver.linear_algebra, graph):
        on_numpy = _Work(
            lambda *given: to_host(work.starts(*given)),
            follow_in_stretches,
            lambda *given: to_host(work.morse_index(*given)),
        )
        return _solve(solver, graph, p, first, count, normalized, on_numpy)


@eqx.filter_jit
def _solve_traced(solver: Solver, graph: Graph, p: Scalar, first: Solution, count: int, normalized: bool) -> _Row:
    solve, backend = partial(_solve, count=count, normalized=normalized, work=_PLAIN), solver.linear_algebra
    if backend.prefers_host:
        rows = on_host(solve, _blank(count, jnp.zeros(graph.num_nodes)), solver, graph, p, first)
    else:
        rows = execution.one_by_one(solve, solver, graph, p, first)
    attach = partial(attach_derivative, backend, normalized, *varying_like((graph, p), rows.value), solver.a)
    values, vectors = jax.vmap(attach)((rows.value, rows.x), rows.status == int(Status.CONVERGED), rows.single)
    return rows._replace(value=jnp.asarray(values), x=vectors)


def eigenpairs(graph: Any, count: int, p: Scalar, normalized: bool = False, solver: Solver | None = None) -> Eigenpairs:
    """The `count` eigenpairs that continue the lowest non-constant ones at p = 2, sorted by eigenvalue.

    They are certified eigenpairs, but not provably the variational ones: branches fold, swap and merge. Check
    `converged`. It works under `jit` and `vmap`, and is differentiable in the weights and in `p`.

    Args:
        graph: a connected `Graph` or NetworkX graph. One from a `stack` that has too few nodes gets NaN pairs of
            the status `INVALID`.
        p: in (1, 10].
        normalized: weigh the nodes by their degrees.
        solver: finds the pair from the Fiedler vector, as in `eigenpair`. The others are saddles, which Newton's
            method follows with this solver's back end, levels, `a` and tolerances.
    """
    require_float64("eigenpairs")
    check_integer("count", count, 1)
    graph = connected_graph(graph)
    if count >= graph.num_nodes:
        raise InputError(
            f"count is {count}, but a graph of {graph.num_nodes} nodes has {graph.num_nodes - 1} to follow."
        )
    solver = with_backend(SCF() if solver is None else solver, graph)
    constants: Any = jax.tree.map(without_tangents, (graph, p))
    first = eigenpair(*constants, solver=solver, normalized=normalized)
    # Only the solver's options matter from here on, so every kind of solver shares one program.
    shared = SCF(**{name: getattr(solver, name) for name in ("tol", "gap_tol", "max_steps", "a", "backend")})
    traced, size = is_traced((solver, graph, p)) or is_staging(), graph.num_nodes
    graph = in_size_class(graph) if traced or not execution.belongs_on_host(shared) else graph
    first = first if traced else to_host(first)
    history = replace(first.history, level_vectors=resized(first.history.level_vectors, graph.num_nodes))
    first = replace(first, eigenvector=resized(first.eigenvector, graph.num_nodes), history=history)
    arguments = as_arrays(shared), graph, as_number(p), first
    if traced:
        return _sorted(_solve_traced(*arguments, int(count), bool(normalized)), arguments[2], size)
    return jax.device_put(_sorted(_solve_now(*to_host(arguments), int(count), normalized), to_host(arguments[2]), size))
