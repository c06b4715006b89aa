"""The p-Laplace equation with held values and a source."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import TINY, Array, Flag, NodeVector, Scalar, magnitude, namespace
from plapjax._tracing import exportable, host_array, is_staging, is_traced, known, without_tangents
from plapjax._work import Work
from plapjax.api.arguments import checked_inputs
from plapjax.api.domain import Domain, checked_operand, checked_potential, holding, integrated
from plapjax.api.node_data import Boundary, boundary_mask, boundary_values, node_values, refuse_entries
from plapjax.data.objects import OperandLike
from plapjax.errors import InputError
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver, check_solver
from plapjax.operators.base import AbstractOperator
from plapjax.operators.null_spaces import Line
from plapjax.operators.operand import Operand
from plapjax.poisson.data import SourceData
from plapjax.poisson.passes import solve_in_passes
from plapjax.poisson.scaling import source_problem
from plapjax.problem.clipping import WeightRange
from plapjax.problem.laplacian import energy
from plapjax.problem.scalar import abs_power
from plapjax.solve.job import Inputs, Outcome, Plan, Posed, UnitProblem
from plapjax.solve.pace import Pace
from plapjax.solve.runner import Watch, checked, run
from plapjax.solve.solution import Result, Status, describe, listed, node_tolerance
from plapjax.solve.transforms.watching import cusps

# The problem is convex, so the levels of p can be far apart.
DEFAULT_SOLVER = SCF(dp="auto", gap_tol=1e-8)
# Of the source's size: what rounding may leave of its sum. Centring in float32 errs in proportion to the old mean.
BALANCE = 1e-6
BALANCE_IN_FLOAT32 = 1e-3


class PoissonSolution(Result):
    """The minimizer of `sum w |Bx|^p / p + sum V |x|^p / p - f . x`. Columns of values add a last axis to each field.

    Attributes:
        x: on all nodes, the held ones too. It is the last finite iterate, if the solve did not converge.
        energy: that of x.
        excess: the duality gap. The least energy is at most this much lower.
        gap: `excess` over the sum of the terms in `|.|^p`, which makes it scale free.
        status: a `Status`, as an integer.
        steps: those of all levels of p.
        error_bound: for each node, the most by which x can differ from the solution. If the solve converged, that is
            within 1e-3 of the solution's range, and at p = 2 within 1e-4.
        in_doubt: the nodes at which it is not.
        work: as in `Solution`.
    """

    x: Float[Array, "nodes *columns"]
    energy: Float[Array, "*columns"]
    excess: Float[Array, "*columns"]
    gap: Float[Array, "*columns"]
    status: Int[Array, "*columns"]
    steps: Int[Array, "*columns"]
    error_bound: Float[Array, "nodes *columns"] | float = np.inf
    in_doubt: Bool[Array, "nodes *columns"] | bool = False
    work: Work | None = None

    @property
    def message(self) -> str:
        """The status in words, with advice."""
        status = Status(int(self.status.max()))
        doubtful = np.asarray(self.in_doubt)
        nodes = np.flatnonzero(doubtful.reshape(len(doubtful), -1).any(axis=1)) if doubtful.any() else np.empty(0)
        if not len(nodes) or status == Status.INVALID:
            return status.advice
        doubt = f"The values of {len(nodes):,} nodes are in doubt, at the positions {listed(nodes)}. See error_bound."
        return doubt if status == Status.UNCERTIFIED else f"{status.advice} {doubt}"

    def __repr__(self) -> str:
        return describe(self, energy=self.energy, status=self.status, steps=self.steps, gap=self.gap)

    def _pairs(self) -> tuple[Array, Array]:
        return namespace(self.x).asarray(self.energy)[None], self.x[None]

    def _with_pairs(self, values: Array, vectors: Array) -> Self:
        return replace(self, energy=values[0], x=vectors[0])

    def _on_nodes(self, change: Callable[[Array], Array]) -> Self:
        changed: dict[str, Any] = {name: change(getattr(self, name)) for name in ("x", "error_bound", "in_doubt")}
        return replace(self, **changed)

    def _without_nan(self) -> Self:
        return self


exportable(PoissonSolution)


def solve_poisson(
    graph: OperandLike,
    p: Scalar,
    *,
    boundary: Boundary | None = None,
    values: Float[Array, "nodes *columns"] | float | None = None,
    source: Float[Array, "nodes *columns"] | float | None = None,
    potential: NodeVector | None = None,
    solver: Solver | None = None,
    throw: bool = False,
    progress: bool | None = None,
) -> PoissonSolution:
    """Solve `B'(w Phi_p(Bx)) + V Phi_p(x) = f` on the free nodes, with x given on the boundary.

    It works under `jit` and `vmap`, and is differentiable in the weights, `p`, the values, the source and the
    potential. With no boundary and no potential, the source must sum to zero, and the solution has mean zero.

    Args:
        graph: as in `eigenpair`. On a `Mesh`, the source and the potential are densities.
        p: in (1, 10].
        boundary: the nodes that are held, as a mask or a list of names. A dict from names to numbers also gives
            their values, unless `values` does.
        values: one number, an entry for each node, or several columns of them. Only those on the boundary are read.
            The default is 0.
        source: f, likewise. Only the entries off the boundary move x.
        potential: V, not negative.
        solver: `SCF`, a `Gradient`, or your own. The default is `SCF(dp="auto", gap_tol=1e-8)`.
        throw, progress: as in `eigenpair`.

    Returns:
        A `PoissonSolution`.

    Example:
        >>> found = pl.solve_poisson(nx.path_graph(5), 1.5, boundary=[0, 4], values=[0, 0, 0, 0, 2])
        >>> [round(value, 4) for value in found.x.tolist()]
        [0.0, 0.5, 1.0, 1.5, 2.0]
    """
    graph, operator = checked_operand(graph)
    solver = DEFAULT_SOLVER if solver is None else solver
    check_solver(solver)
    if not solver._solves_sources:
        raise InputError("InversePower and level_shift are for eigenproblems. Use SCF() or a Gradient.")
    held = boundary_mask(graph, boundary) & graph.node_mask
    values = boundary_values(graph, boundary) if values is None else values
    unheld = ~held.any() & (values is not None and source is None)
    if known(unheld) or (values is not None and boundary is None):
        raise InputError("values are held on the boundary, so give one that holds some node.")
    narrow = getattr(source, "dtype", None) == np.float32
    potential = checked_potential(graph, potential)
    values = _checked_columns("values", values, graph, held)
    source = integrated(graph, _checked_columns("source", source, graph, graph.node_mask))

    def one(values: NodeVector, source: NodeVector) -> PoissonSolution:
        if is_traced(unheld):  # NaN makes the solve INVALID
            source = jnp.where(unheld, np.nan, source)
        balance = BALANCE_IN_FLOAT32 if narrow or source.dtype == np.float32 else BALANCE
        return _one_column(_Column(graph, operator, held, values, source, potential), p, balance, solver, progress)

    found = one(values, source) if values.ndim == source.ndim == 1 else _each_column(one, values, source)
    if not is_traced(found):
        found = jax.device_put(found)
    return checked(found) if throw else found


def _checked_columns(name: str, given: Any, graph: Operand, used: Array) -> Array:
    """With zeros where it is not `used`, and the nodes along the last axis."""
    given = node_values(name, 0.0 if given is None else given, graph, columns=True)
    xp = namespace(given, used)
    given = xp.where(used, given.T, 0.0)
    refuse_entries(name, "finite", given.T, ~xp.isfinite(given.T), graph)
    return given


def _each_column(one: Callable[..., PoissonSolution], values: Array, source: Array) -> PoissonSolution:
    if values.ndim == source.ndim and len(values) != len(source):
        raise InputError(f"values has {len(values)} columns, but source has {len(source)}.")
    columns = namespace(values, source).broadcast_arrays(values, source)
    if is_staging():  # one program for all
        return jax.vmap(one, out_axes=-1)(*columns)
    found = [one(*column) for column in zip(*columns, strict=True)]
    return jax.tree.map(lambda *fields: namespace(*fields).stack(fields, axis=-1), *found)


class _Column(NamedTuple):
    """One column of the user's problem."""

    graph: Operand
    operator: AbstractOperator
    held: Bool[Array, " nodes"]
    values: NodeVector
    source: NodeVector
    potential: NodeVector | None

    @property
    def null_space(self) -> Line:
        """What the held nodes and the potential leave of the operator's."""
        null = without_tangents(self.operator.null_space.vector)
        pinned = self.held if self.potential is None else self.held | (self.potential != 0)
        vector = null * ~(pinned & (null != 0)).any()
        return Line(self.operator.node_mask, vector if known(vector) is None else known(vector))

    @property
    def is_level(self) -> Flag:
        """One held value and nothing else, so that a solution with no range but its rounding is right."""
        xp = namespace(self.held, self.values, self.source)
        values = without_tangents(self.values)
        alike = xp.where(self.held, values, -np.inf).max() == xp.where(self.held, values, np.inf).min()
        return alike & ~without_tangents(self.source).any() & (self.potential is None)

    @property
    def volumes(self) -> NodeVector:
        return integrated(self.graph, 1.0 * self.graph.node_mask)


def _balanced(column: _Column, null_space: Line, balance: float) -> NodeVector:
    """The source without the rounding in its sum along the null vector; or NaN, which makes the solve INVALID."""
    terms = null_space.vector * column.source
    refused = magnitude(terms.sum()) > balance * magnitude(terms).sum()
    if known(refused):
        raise InputError(
            "With no boundary or potential, the source times the null vector must sum to zero, "
            f"not to {float(known(terms.sum())):g}. For a graph that vector is all ones."
        )
    balanced = null_space.balanced(column.source, column.volumes)
    return namespace(balanced, refused).where(refused, np.nan, balanced)


def _one_column(column: _Column, p: Scalar, balance: float, solver: Solver, progress: bool | None) -> PoissonSolution:
    null_space = column.null_space
    pinned = column.held
    if not known(null_space.dimension == 0):
        # Where nothing holds the graph, a node that much flows through is held, and the mean is taken off afterwards.
        column = column._replace(source=_balanced(column, null_space, balance))
        sizes = magnitude(without_tangents(column.source))
        busiest = (magnitude(null_space.vector) * (sizes + (sizes.max() == 0))).argmax()
        busiest = busiest if known(busiest) is None else known(busiest)
        pinned = pinned | ((null_space.dimension > 0) & (np.arange(len(pinned)) == busiest))
    domain = holding(Domain(column.graph, column.operator), pinned, column.potential, have_values=True)
    data = SourceData(domain.inward(column.source), domain.taken(column.values), domain.taken(pinned))
    inputs = checked_inputs(domain.graph, None, p, solver, data)
    found = run(_solve, inputs, Plan(), Watch(progress=progress))
    found = jax.tree.map(lambda field: field if is_traced(field) else host_array(field), found)
    return _on_all_nodes(found._on_nodes(domain.outward), column, inputs.p, null_space)


def _on_all_nodes(found: PoissonSolution, column: _Column, p: Scalar, null_space: Line) -> PoissonSolution:
    """With what the solve did not see: the held nodes, their energy, and the rounding to the caller's precision."""
    graph = column.graph
    xp = namespace(found.x, column.held, column.values, p)
    eps = float(np.finfo(found.x.dtype).eps)
    x = xp.where(column.held, column.values, found.x)
    invalid = found.status == int(Status.INVALID)
    x = null_space.orthogonal(x, column.volumes) + _nan_where(invalid & graph.node_mask)
    work = _held_work(column, p) / p + _nan_where(invalid)
    terms = magnitude(found.energy) + work + magnitude(column.source) @ magnitude(column.values)
    excess = found.excess * (1 + eps) + without_tangents(8 * eps * terms)

    fixed = without_tangents(x)
    extent = xp.where(graph.node_mask, fixed, -np.inf).max() - xp.where(graph.node_mask, fixed, np.inf).min()
    rounding = eps / 2 * magnitude(without_tangents(found.x))
    coarse = (rounding > node_tolerance(without_tangents(p)) * extent) & column.held.any() & (extent > 0)
    coarse &= ~column.is_level
    errors = found.error_bound + rounding + xp.where(null_space.dimension > 0, xp.max(found.error_bound), 0.0)
    status = xp.where(found.converged & coarse.any(), int(Status.UNCERTIFIED), found.status)
    energy = found.energy + work - column.source @ column.values
    in_doubt = found.in_doubt | coarse
    return PoissonSolution(
        x, energy, excess, found.gap, status, found.steps, column.operator.on_nodes(errors), in_doubt, found.work
    )


def _nan_where(flags: Array) -> Array:
    return namespace(flags).where(flags, np.float32(np.nan), np.float32(0))


def _held_work(column: _Column, p: Scalar) -> Scalar:
    operator = column.operator
    all_held = operator.cell_sum(1.0 * ~column.held) == 0
    work = energy(operator.reweighted(operator.weights * all_held), p, column.values)
    if is_traced(column.values):
        slopes = operator.differences(column.values)
        work += cusps(slopes, all_held & (operator.weights > 0) & (operator.sizes(slopes) == 0) & (p < 2))
    return work if column.potential is None else work + column.potential @ abs_power(column.values, p)


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    form = source_problem(Posed.of(inputs))
    xp = namespace(form.measure)
    valid = UnitProblem.of(inputs, plan).valid & xp.isfinite(form.load).all() & xp.isfinite(form.offset).all()
    end, excess = solve_in_passes(inputs.solver, form, inputs.data, valid, pace)
    gap = excess / xp.maximum(form.work(end.x), TINY)
    fields = end.x, form.value(end.x), excess, gap, end.status, end.steps, end.errors, end.doubt
    return Outcome.of_one(PoissonSolution(*map(xp.asarray, fields)), xp.asarray(True), WeightRange(1.0, 0.0))
