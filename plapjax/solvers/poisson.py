"""The p-Laplace equation with held values and a source."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import (
    TINY,
    Array,
    NodeVector,
    Scalar,
    exportable,
    is_staging,
    is_traced,
    magnitude,
    namespace,
    resized,
    to_host,
    without_tangents,
)
from plapjax.errors import InputError
from plapjax.graphs.graph import Graph, GraphLike, as_graph, bare, differences, on_nodes
from plapjax.problem.operator import energy
from plapjax.problem.scalar import abs_power
from plapjax.solvers.base import Solver
from plapjax.solvers.domain import (
    Boundary,
    boundary_mask,
    checked_potential,
    grounded,
    known,
    node_values,
    refuse_entries,
)
from plapjax.solvers.job import Inputs, Outcome, Plan, Source, UnitProblem, checked_inputs
from plapjax.solvers.paths.clipping import WeightRange
from plapjax.solvers.paths.driver import advance, begin
from plapjax.solvers.paths.lowest import initial_state
from plapjax.solvers.paths.source import WorkingSource, linear_start, proved_gap
from plapjax.solvers.paths.stopping import RUNNING
from plapjax.solvers.solution import Status, describe
from plapjax.solvers.steps.inverse_power import InversePower
from plapjax.solvers.steps.scf import SCF
from plapjax.solvers.transforms.pacing import Pace
from plapjax.solvers.transforms.precision import LARGEST_FLOAT32
from plapjax.solvers.transforms.runner import checked, run

# The problem is convex, so the levels of p can be far apart, and rough.
DEFAULT_SOLVER = SCF(dp="auto", level_tol=0.1, gap_tol=1e-8)
BALANCE = 1e-6  # of the source's size: what rounding to float32 may leave of its sum


class PoissonSolution(eqx.Module):
    """The minimizer of `sum w |Bx|^p / p + sum V |x|^p / p - f . x`. Columns of values add a last axis to each field.

    Attributes:
        x: on all nodes, the held ones too. It is the last finite iterate, if the solve did not converge.
        energy: that of x.
        excess: the duality gap. The least energy is at most this much lower.
        gap: `excess` over the sum of the terms in `|.|^p`, which makes it scale free.
        status: a `Status`, as an integer.
        steps: those of all levels of p.
    """

    x: Float[Array, "nodes *columns"]
    energy: Float[Array, "*columns"]
    excess: Float[Array, "*columns"]
    gap: Float[Array, "*columns"]
    status: Int[Array, "*columns"]
    steps: Int[Array, "*columns"]

    @property
    def converged(self) -> Bool[Array, "*columns"]:
        return self.status == int(Status.CONVERGED)

    @property
    def message(self) -> str:
        """The status in words, with advice."""
        return Status(int(self.status.max())).advice

    def __repr__(self) -> str:
        return describe(self, energy=self.energy, status=self.status, steps=self.steps, gap=self.gap)

    def _pairs(self) -> tuple[Array, Array]:
        return namespace(self.x).asarray(self.energy)[None], self.x[None]

    def _with_pairs(self, values: Array, vectors: Array) -> Self:
        return replace(self, energy=values[0], x=vectors[0])

    def _on_nodes(self, change: Callable[[Array], Array]) -> Self:
        return replace(self, x=change(self.x))

    def _without_nan(self) -> Self:
        return self


exportable(PoissonSolution)


def solve_poisson(
    graph: GraphLike,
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
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        boundary: the nodes that are held, as a mask or a list of names.
        values: one number, an entry for each node, or several columns of them. Only those on the boundary are read.
            The default is 0.
        source: f, likewise. Only the entries off the boundary move x.
        potential: V, not negative.
        solver: `SCF`, a `Gradient`, or your own. The default is `SCF(dp="auto", level_tol=0.1, gap_tol=1e-8)`.
        throw, progress: as in `eigenpair`.

    Returns:
        A `PoissonSolution`.

    Example:
        >>> found = pl.solve_poisson(nx.path_graph(5), 1.5, boundary=[0, 4], values=[0, 0, 0, 0, 2])
        >>> [round(value, 4) for value in found.x.tolist()]
        [0.0, 0.5, 1.0, 1.5, 2.0]
    """
    graph = as_graph(graph)
    solver = DEFAULT_SOLVER if solver is None else solver
    if isinstance(solver, InversePower) or getattr(solver, "level_shift", None) is not None:
        raise InputError("InversePower and level_shift are for eigenproblems. Use SCF() or a Gradient.")
    if boundary is None and values is not None:
        raise InputError("values are held on the boundary, so give one.")
    held = boundary_mask(graph, boundary) & graph.node_mask
    potential = checked_potential(graph, potential)
    values = _checked_columns("values", values, graph, held)
    source = _checked_columns("source", source, graph, graph.node_mask)

    def one(values: NodeVector, source: NodeVector) -> PoissonSolution:
        return _one_column(graph, p, held, values, source, potential, solver, progress)

    found = one(values, source) if values.ndim == source.ndim == 1 else _each_column(one, values, source)
    if not is_traced(found):
        found = jax.device_put(found)
    return checked(found) if throw else found


def _checked_columns(name: str, given: Any, graph: Graph, used: Array) -> Array:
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


def _balanced(graph: Graph, source: NodeVector, floating: Any) -> NodeVector:
    """If nothing holds the graph, the source without the rounding in its sum; or NaN, which makes it INVALID."""
    xp = namespace(source, floating)
    total = source.sum()
    refused = floating & (magnitude(total) > BALANCE * magnitude(source).sum())
    if known(refused):
        raise InputError(f"With no boundary or potential, the source must sum to zero, not to {float(known(total)):g}.")
    return xp.where(refused, xp.nan, on_nodes(graph, source - floating * total / graph.node_mask.sum()))


def _one_column(
    graph: Graph,
    p: Scalar,
    held: Array,
    values: NodeVector,
    source: NodeVector,
    potential: NodeVector | None,
    solver: Solver,
    progress: bool | None,
) -> PoissonSolution:
    # Where nothing holds the graph, its first node is held, and the mean is taken off afterwards.
    floating = ~held.any() if potential is None else ~held.any() & ~(on_nodes(graph, potential) != 0).any()
    floating = floating if known(floating) is None else known(floating)
    source = _balanced(graph, source, floating)
    pinned = held | (floating & (np.arange(graph.num_nodes) == 0))
    domain = grounded(graph, pinned, potential)
    assert domain.part is not None

    # The ground is at the mean of the held values, so that a large common part costs no digits.
    xp = namespace(values, held)
    level = without_tangents(values.sum() / xp.maximum(held.sum(), 1)) if potential is None else 0.0
    values = xp.where(held, values - level, 0.0)
    offset = namespace(values, graph.tails).take(differences(graph, values), domain.part.edges)
    offset = resized(offset, domain.graph.num_edges) * domain.graph.edge_mask
    inputs = checked_inputs(domain, p, solver)._replace(source=Source(domain.inward(source), offset))
    found = run(_solve, inputs, Plan(False, False), False, progress)
    found = jax.tree.map(lambda field: field if is_traced(field) else to_host(field), found)

    x = domain.part.outward(found.x) + values + level
    x = on_nodes(graph, x - floating * x.sum() / graph.node_mask.sum())
    # The solve saw neither the terms on the held nodes, nor the level.
    total = found.energy + _held_energy(bare(graph), inputs.p, held, values, level, source, potential)
    overflowed = found.converged & (found.x.dtype == np.float32) & (magnitude(found.x).max() >= LARGEST_FLOAT32)
    status = namespace(overflowed).where(overflowed, int(Status.NONFINITE), found.status)
    return replace(found, x=x, energy=total, status=status)


def _held_energy(
    graph: Graph, p: Scalar, held: Array, values: NodeVector, level: Scalar, source: NodeVector, potential: Any
) -> Scalar:
    both = namespace(held, graph.tails).take(held, graph.tails) & namespace(held, graph.heads).take(held, graph.heads)
    work = energy(replace(graph, weights=graph.weights * both), p, values)
    if potential is not None:
        work += potential @ abs_power(values, p)
    return work / p - source @ (values + level)


def _solve(inputs: Inputs, plan: Plan, pace: Pace) -> Outcome:
    assert inputs.source is not None
    solver = inputs.solver
    backend = solver.linear_algebra
    problem = UnitProblem.of(inputs, plan)
    xp = namespace(problem.form.measure)
    load = inputs.source.load / problem.scale
    offset = inputs.source.offset
    valid = problem.valid & xp.isfinite(load).all() & xp.isfinite(offset).all()

    x, unit = pace.once(linear_start, problem.form, backend, load, offset)
    goal = WorkingSource.of(problem.form, load, offset, unit)
    state = begin(solver, goal.at(2.0), x, 2.0, False, initial_state(solver, goal, x, pace), record=False)
    state = state._replace(status=xp.where(valid, RUNNING, int(Status.INVALID)), reached=xp.where(valid, x, xp.nan))
    end = pace.to_end(advance, solver, goal, state)

    converged = end.status == int(Status.CONVERGED)
    gap = xp.asarray(pace.once(proved_gap, goal, backend, end.reached, xp.asarray(end.gap), converged))
    x = unit * end.reached
    scale = problem.scale * unit**goal.p
    status = xp.where(valid & ~xp.isfinite(x).all(), int(Status.NONFINITE), end.status)
    excess = scale * gap * xp.maximum(goal.work(end.reached), TINY)
    found = PoissonSolution(x, scale * goal.quotient(end.reached), excess, gap, status, xp.asarray(end.steps))
    return Outcome.of_one(found, xp.asarray(True), WeightRange(1.0, 0.0))
