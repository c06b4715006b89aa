"""Several eigenpairs of the p-Laplacian."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, NodeVector, Scalar, namespace
from plapjax._loops import select
from plapjax._tracing import as_arrays, as_number, check_p, exportable, is_traced, known
from plapjax._work import Work
from plapjax.api.arguments import Degenerate, checked_inputs, checked_plan, default_starts
from plapjax.api.domain import checked_measure, checked_operand, eigenproblem_domain
from plapjax.api.node_data import Boundary, node_values
from plapjax.data.objects import OperandLike, as_graph, as_operand
from plapjax.eigen.checks.data import EigenData
from plapjax.eigen.ground.search import ground_pair
from plapjax.eigen.higher.components import by_components, without_absent
from plapjax.eigen.higher.spectrum import lowest_pairs
from plapjax.eigen.morse import counted
from plapjax.errors import InputError, check_integer
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver, for_graph, may_change_graph
from plapjax.operators.base import AbstractOperator, may_be_grounded
from plapjax.operators.canonical import canonical
from plapjax.operators.graph import Graph
from plapjax.operators.held import Numbering
from plapjax.problem.clipping import WeightRange
from plapjax.solve.job import Inputs, Outcome, Plan, Start, UnitProblem, varies
from plapjax.solve.pace import Pace
from plapjax.solve.runner import Watch, checked, run
from plapjax.solve.solution import Result, Status

MOST_RENUMBERED = 257  # nodes, of which one may be held


class Eigenpairs(Result):
    """Eigenpairs in increasing order. Each array has an entry for each pair, along its last axis.

    Attributes:
        eigenvalues: Q_p of each vector.
        eigenvectors: the columns, with the norm and sign of `Solution.eigenvector`. One that is not `converged`
            is the best finite vector that was found.
        status: a `Status`. A pair is `converged` if it is certified, and distinct from the other certified ones.
        gap: the duality gap.
        morse_index: the directions in which Q_p curves downward. It is 1 for the second eigenpair, and 0 for a
            ground state.
        origin: the eigenvector at p = 2 that the pair was followed from: 0 for the Fiedler vector, and so on.
        jumped: whether its branch folded or merged on the way, so that it was continued on a nearby one.
        steps: the Newton and SCF steps.
        p: the exponent.
        projected: as in `Solution`.
        skipped: whether the Morse indices show that a pair may be missing below this one, which no search found.
        complete: whether it is proved that none is missing below this one. That takes p = 2, or a graph whose free
            nodes form a forest, where the eigenvalues can be counted. Elsewhere it is false.
        work: as in `Solution`, for all pairs together.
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
    skipped: Bool[Array, " count"] | bool = False
    complete: Bool[Array, " count"] | bool = False
    work: Work | None = None

    @property
    def message(self) -> str:
        """The statuses in words, with advice, and whether a pair may be missing."""
        if np.ndim(self.skipped) != 1 or not np.any(self.skipped):
            return super().message
        return f"{super().message} A pair may be missing below column {np.argmax(self.skipped)}."

    @property
    def mask(self) -> Bool[Array, " count"]:
        """Which columns exist. With `any_graph`, the others are zero."""
        return self.status != int(Status.ABSENT)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.eigenvalues) != 1:
            return f"Eigenpairs(shape={np.shape(self.eigenvectors)})"
        values = np.array2string(np.asarray(self.eigenvalues), precision=6, separator=", ", threshold=8)
        certified = (np.asarray(self.status) == Status.CONVERGED).sum()
        counts = f"converged={certified} of {len(self.status)}"
        if np.any(self.skipped):
            counts += f", skipped below column {np.argmax(self.skipped)}"
        return f"Eigenpairs(p={float(self.p):g}, eigenvalues={values}, {counts})"

    def _with_status(self, status: Int[Array, " count"]) -> Self:
        """Nothing is proved from a pair that fails upward."""
        failures = namespace(status).cumsum(status != int(Status.CONVERGED), axis=-1)
        return replace(self, status=status, complete=self.complete & (failures == 0))

    def _pairs(self) -> tuple[Array, Array]:
        return self.eigenvalues, self.eigenvectors.T

    def _with_pairs(self, values: Array, vectors: Array) -> Self:
        return replace(self, eigenvalues=values, eigenvectors=vectors.T)

    def _on_nodes(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, eigenvectors=change(self.eigenvectors.T).T)

    def _without_nan(self) -> Self:
        return self


exportable(Eigenpairs)


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    """Where a branch splits or ends, rounding and seeded noise choose the way. So the graph numbers its own nodes."""
    graph = inputs.graph.ordinary_graph
    if graph is None or graph.num_nodes > MOST_RENUMBERED or not may_change_graph(inputs.solver):
        return _solve_as_numbered(inputs, plan, pace)
    graph, numbering = canonical(graph, inputs.measure)
    inputs = inputs._replace(solver=for_graph(inputs.solver, graph), graph=graph).on_nodes(numbering.inward)
    outcome = _solve_as_numbered(inputs, plan, pace)
    return outcome._replace(result=outcome.result._on_nodes(numbering.outward))


def _solve_as_numbered(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    problem = UnitProblem.of(inputs, plan)
    xp = namespace(problem.form.measure)
    first = ground_pair(inputs, plan, problem, pace)[0]
    # Only the solver's options matter from here on, so every kind of solver shares one program.
    options = {name: getattr(inputs.solver, name) for name in ("tol", "gap_tol", "max_steps", "a", "backend", "dp")}
    solver = as_arrays(SCF(**options))
    warm = xp.logical_not(inputs.first.linear)
    found, skipped = lowest_pairs(solver, problem, first, inputs.columns, warm, plan.pairs, pace)
    complete, missing = pace.once(counted, problem, found.value, found.status, found.morse_index)
    status = found.status
    if plan.masked:
        status = xp.where(xp.arange(plan.pairs) < inputs.graph.finite_modes(inputs.measure), status, int(Status.ABSENT))
    pairs = Eigenpairs(
        eigenvalues=found.value,
        eigenvectors=found.x.T,
        status=status,
        gap=found.gap,
        morse_index=found.morse_index,
        origin=found.origin,
        jumped=found.jumped,
        steps=found.steps,
        p=inputs.p,
        projected=xp.zeros(plan.pairs, bool),
        skipped=skipped | missing,
        complete=complete,
    )
    return Outcome(pairs, found.single, WeightRange(found.flow, found.floor))


def eigenpairs(
    graph: OperandLike,
    count: int,
    p: Scalar,
    normalized: bool = False,
    solver: Solver | None = None,
    *,
    measure: NodeVector | None = None,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    start: Float[Array, "nodes count"] | Eigenpairs | None = None,
    starts: int | Literal["auto"] | None = None,
    any_graph: bool = False,
    degenerate: Degenerate = "nan",
    throw: bool = False,
    progress: bool | None = None,
) -> Eigenpairs:
    """The lowest `count` eigenpairs that are found from those at p = 2, without the constant one.

    They are certified eigenpairs, but not provably the variational ones: branches fold, swap and merge. Check
    `converged` and `skipped`. It works under `jit` and `vmap`, and is differentiable in the weights, `p`, the measure
    and the potential.

    Args:
        graph: a connected `Graph` or NetworkX graph. One from a `stack` that has too few nodes gets NaN pairs of
            the status `INVALID`. A `SignedGraph`, `Mesh` or `Operator` will do too, but not with `any_graph`.
        count: the number of pairs.
        p: in (1, 10].
        normalized: weigh the nodes by their degrees.
        solver: finds the first pair, as in `eigenpair`. The others are saddles, which Newton's method follows with
            this solver's back end, levels, `a` and tolerances.
        boundary, potential: as in `ground_state`. With either, no pair is constant, and the first is the ground state.
        start: earlier `Eigenpairs`, or their vectors, to correct at `p` itself. Where columns are zero, as before a
            first step of training, the pairs are followed from p = 2.
        starts: for the first pair, as in `eigenpair`.
        any_graph: take disconnected graphs, as `PSpectralEmbedding` does, and give zero columns of the status `ABSENT`
            where a graph has too few nodes. `mask` marks the others.
        measure, degenerate, throw, progress: as in `eigenpair`.

    Returns:
        `Eigenpairs`.

    Example:
        >>> pairs = pl.eigenpairs(nx.path_graph(6), 3, 3.0)
        >>> [round(value, 4) for value in pairs.eigenvalues.tolist()]
        [0.1283, 1.0, 4.0]
    """
    check_integer("count", count, 1)
    is_held = boundary is not None or potential is not None
    graph = as_graph(graph) if any_graph else as_operand(graph)
    if starts is None:
        starts = 1 if is_held and graph._has_positive_ground_state else default_starts(solver, start)
    plan = checked_plan(degenerate, starts)._replace(pairs=int(count), masked=bool(any_graph))
    columns = None if start is None else _checked_start(start, graph, count)

    def solve(operator: AbstractOperator, measure: NodeVector | None, columns: Array | None) -> Eigenpairs:
        inputs = checked_inputs(operator, measure, p, solver, EigenData())
        inputs = inputs if columns is None else _from_columns(inputs, columns)
        rescue = (plan.screened or is_held) and may_be_grounded(operator)
        return run(_solve, inputs, plan._replace(rescue=rescue), Watch(progress=progress))

    if any_graph and not is_held:
        check_p(p)  # no component may need a solve
        graph, operator = checked_operand(graph)
        measure = checked_measure(graph, measure, normalized, graph.node_mask)

        def on_component(part: Graph, numbering: Numbering) -> Eigenpairs:
            return solve(part, *jax.tree.map(numbering.inward, (measure, columns)))

        fields = by_components(operator.ordinary_graph, measure, count, on_component)
        pairs = Eigenpairs(**fields | {"eigenvectors": fields["eigenvectors"].T}, p=as_number(p))
        pairs = pairs._with_status(pairs.status)
    else:
        domain = eigenproblem_domain(graph, normalized, measure, boundary, potential, plan.project)
        _check_count(domain.graph, domain.measure, plan, is_held)
        pairs = domain.restored(solve(domain.graph, domain.measure, jax.tree.map(domain.inward, columns)))
    if any_graph:
        pairs = jax.tree.map(lambda field: field if is_traced(field) else jax.device_put(field), without_absent(pairs))
    return checked(pairs) if throw else pairs


def _check_count(graph: AbstractOperator, measure: NodeVector | None, plan: Plan, is_held: bool) -> None:
    if is_held and graph.ordinary_graph is not None and plan.starts > 1:
        raise InputError("With a boundary or a potential the first pair is proved lowest, so leave out starts.")
    # A graph from a stack that is too small gets a status.
    modes = known(graph.finite_modes(measure)) if known(graph.node_mask.all()) else None
    modes = graph.most_modes if modes is None else int(modes)
    if plan.pairs > modes and not plan.masked:
        raise InputError(f"count is {plan.pairs}, but this problem has {modes} to follow. See any_graph.")


def _checked_start(start: Any, graph: Any, count: int) -> Float[Array, "count nodes"]:
    vectors = start.eigenvectors if isinstance(start, Eigenpairs) else start
    if np.shape(vectors) != (graph.num_nodes, count):
        raise InputError(f"start has shape {np.shape(vectors)}, not {(graph.num_nodes, count)} for nodes and pairs.")
    vectors = node_values("start", vectors, graph, columns=True)
    if known(vectors) is not None and not np.isfinite(known(vectors)).all():
        raise InputError("start must be finite.")
    return jax.lax.stop_gradient(vectors.T) if is_traced(vectors) else vectors.T


def _from_columns(inputs: Inputs, columns: Float[Array, "count nodes"]) -> Inputs:
    """The columns that vary come first. They are the starts if there is one for each pair."""
    graph = inputs.graph
    xp = namespace(columns, graph.free_nodes, graph.null_space.vector, inputs.p)
    columns = graph.on_nodes(xp.asarray(columns))
    usable = xp.stack([varies(graph, column) for column in columns])
    columns = columns[xp.argsort(~usable, stable=True)]
    warm = usable.sum() >= xp.minimum(len(columns), graph.finite_modes(inputs.measure))
    first = select(xp, warm, Start(columns[0], inputs.p, np.asarray(False)), inputs.first)
    return inputs._replace(first=first, columns=columns)
