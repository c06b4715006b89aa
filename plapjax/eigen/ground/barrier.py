"""The ground state by an interior point method, which no well of the potential can hide from.

The energy is convex in `u = x^p`. So minimize `E(x) - tau sum log u` at `sum mu u = 1`, and lower tau. The barrier
gives every node an energy of about tau. On that path the local quotients `h = Delta_p x / (mu x^(p-1))` are at most
`n tau` below the quotient, and the least of them is a lower bound.

For the relative change `s = dx / x`, Newton's matrix is a graph Laplacian plus a positive diagonal.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from plapjax._arrays import EPS, TINY, Count, Flag, NodeVector, Scalar, magnitude, namespace, unit, while_loop
from plapjax.eigen.ground.bracket import CLOSED, coefficients
from plapjax.linalg.backend import Backend
from plapjax.operators.graph import Graph
from plapjax.operators.paths import distances
from plapjax.operators.restriction import with_potential
from plapjax.problem.clipping import ClippedForm
from plapjax.problem.form1 import Pencil
from plapjax.problem.laplacian import apply_laplacian, exact_flow

MOST_STEPS = 300
PATIENCE = 15  # steps at the least tau that do not narrow the bracket by a tenth
SHRINKAGE = 5.0  # of tau, once Newton's decrement is below `CENTRED` times n tau
CENTRED = 0.1
TO_BOUNDARY = 0.9  # the share of the way to zero that one step may go
MOST_HALVINGS = 40
SOLVE_ACCURACY = 1e-6
FLOOR = 1e-2  # of its largest entry, added to a start that may vanish somewhere
LEAST_RATIO = 1e-13  # of a difference to its ends' values, below which it is rounding


class InteriorPoint(NamedTuple):
    """`x` has `sum mu x^p = 1`. `excess` is the dual variable, which stands for `h - multiplier`."""

    x: NodeVector
    excess: NodeVector
    multiplier: Scalar
    tau: Scalar
    bound: Scalar = 0.0
    width: Scalar = np.inf
    steps: Count = 0
    idle: Count = 0


class _Direction(NamedTuple):
    """`growth` is the relative change of x^p."""

    growth: NodeVector
    multiplier: Scalar
    decrement: Scalar


class _Landscape(NamedTuple):
    """What the method asks of a kind of operator.

    `pencil` gives Newton's matrix from x and the diagonal, and `quotients` the local ones from x. `backend` gives
    one for that matrix, and the `start` is positive.
    """

    pencil: Callable[[NodeVector, NodeVector], Pencil]
    quotients: Callable[[NodeVector], NodeVector]
    backend: Callable[[Pencil], Backend]
    start: NodeVector


@singledispatch
def _landscape(operator: Any, form: ClippedForm, backend: Backend) -> _Landscape:
    """For a `CellOperator`. Where its cells have more than two nodes, the energy is only nearly convex in x^p.

    Newton's matrix is then that of the continuous problem, and the least local quotient is an estimate.
    """
    xp = namespace(form.measure)
    p = form.p
    nothing = np.zeros(operator.num_nodes, bool)

    def pencil(x: NodeVector, diagonal: NodeVector) -> Pencil:
        slopes = operator.differences(x)
        size = xp.maximum(magnitude(operator.sizes(slopes)), LEAST_RATIO * operator.cell_sum(x) + TINY**0.5)
        jacobian = operator.linearized(operator.weights * size ** (p - 2), slopes, (p - 1) * xp.ones_like(size))
        relative = jacobian.operator.of_relative_changes(x).reweighted(jacobian.conductance).holding(nothing, diagonal)
        return Pencil(relative, relative.weights, form.measure * x**p)

    def quotients(x: NodeVector) -> NodeVector:
        return apply_laplacian(operator, p, x) / xp.maximum(form.measure * x ** (p - 1), TINY)

    torsion = magnitude(backend.solve(Pencil(operator, operator.weights, form.measure), form.measure, SOLVE_ACCURACY))
    # The entries change with x, so no step can keep the factor of the last.
    return _Landscape(pencil, quotients, lambda made: backend.for_graph(made.graph), torsion + FLOOR * torsion.max())


@_landscape.register
def _(graph: Graph, form: ClippedForm, backend: Backend) -> _Landscape:
    xp = namespace(form.measure)
    p = form.p
    with_diagonal = with_potential(graph, form.measure)
    shared = backend.for_graph(with_diagonal)

    def pencil(x: NodeVector, diagonal: NodeVector) -> Pencil:
        size = xp.maximum(magnitude(graph.differences(x)), LEAST_RATIO * graph.cell_sum(x) + TINY**0.5)
        conductance = (p - 1) * graph.weights * size ** (p - 2) * x[graph.tails] * x[graph.heads]
        return Pencil(with_diagonal, xp.concatenate([conductance, diagonal[1:]]), form.measure * x**p)

    def quotients(x: NodeVector) -> NodeVector:
        return coefficients(form, exact_flow(graph, p, graph.differences(x)), x ** (p - 1))

    # The distance to the ground is the ground state in the limit of high p, where a poor start costs the most.
    return _Landscape(pencil, quotients, lambda _: shared, distances(graph, graph.weights ** (-1 / p)))


def _newton(form: ClippedForm, landscape: _Landscape, old: InteriorPoint) -> _Direction:
    p = form.p
    x = old.x
    mass = form.measure * x**p
    pencil = landscape.pencil(x, p * old.excess * mass)
    backend = landscape.backend(pencil).near(pencil)

    residual = form.graph.on_nodes(old.tau + old.multiplier * mass - x * apply_laplacian(form.graph, p, x))
    pushed = backend.solve(pencil, residual, SOLVE_ACCURACY)
    pulled = backend.solve(pencil, mass, SOLVE_ACCURACY)
    change = -(mass @ pushed) / (mass @ pulled)
    step = pushed + change * pulled
    return _Direction(p * step, change, p * (residual @ step))


def _step_length(form: ClippedForm, old: InteriorPoint, direction: _Direction) -> Scalar:
    """The first of 1, 1/2, ... that keeps x positive and lowers the barrier function enough."""
    xp = namespace(old.x)
    energy = form.quotient(old.x)

    def too_long(state: tuple[Scalar, Count]) -> Flag:
        length, halvings = state
        factors = 1 + length * direction.growth
        change = form.quotient(old.x * factors ** (1 / form.p)) - energy - old.tau * xp.log(factors).sum()
        return ~(change <= 64 * EPS * energy - length * direction.decrement / 4) & (halvings < MOST_HALVINGS)

    longest = TO_BOUNDARY / xp.maximum(-direction.growth.min(), TO_BOUNDARY)
    return while_loop(xp, too_long, lambda state: (state[0] / 2, state[1] + 1), (longest, 0))[0]


def follow_barrier(form: ClippedForm, backend: Backend, enough: Scalar) -> tuple[NodeVector, Scalar]:
    """A positive unit vector, and the least local quotient. It ends early once that is `enough`."""
    xp = namespace(form.measure)
    p = form.p
    free = form.graph.free_nodes
    count = free.sum()
    landscape = _landscape(form.graph, form, backend)

    def normalized(x: NodeVector) -> NodeVector:
        return x / (form.measure @ x**p) ** (1 / p)

    def step(old: InteriorPoint) -> InteriorPoint:
        direction = _newton(form, landscape, old)
        length = _step_length(form, old, direction)
        x = normalized(old.x * (1 + length * direction.growth) ** (1 / p))
        centred = old.tau / xp.where(free, form.measure * old.x**p, 1.0)
        excess = xp.maximum(centred - old.excess * direction.growth, (1 - TO_BOUNDARY) * old.excess)

        bound = xp.fmax(old.bound, xp.where(free, landscape.quotients(x), np.inf).min())
        energy = form.quotient(x)
        least = CLOSED / SHRINKAGE * energy / count
        tau = xp.where(direction.decrement < CENTRED * count * old.tau, old.tau / SHRINKAGE, old.tau)
        width = 1 - bound / xp.minimum(energy, enough)
        idle = xp.where((tau > least) | (width < 0.9 * old.width), 0, old.idle + 1)
        sound = xp.isfinite(energy)
        return InteriorPoint(
            x=xp.where(sound, x, old.x),
            excess=excess,
            multiplier=old.multiplier + direction.multiplier,
            tau=xp.maximum(tau, least),
            bound=bound,
            width=xp.where(idle == 0, width, old.width),
            steps=old.steps + 1,
            idle=xp.where(sound, idle, PATIENCE),
        )

    def unfinished(state: InteriorPoint) -> Flag:
        return (state.width > CLOSED) & (state.steps < MOST_STEPS) & (state.idle < PATIENCE)

    start = form.graph.on_nodes(landscape.start)
    start = normalized(start / start.max())
    tau = form.quotient(start) / count
    first = InteriorPoint(start, tau / xp.where(free, form.measure * start**p, 1.0), 0 * tau, tau)
    end = while_loop(xp, unfinished, step, first)
    return unit(end.x), end.bound
