"""The ground state by an interior point method, which no well of the potential can hide from.

The energy is convex in `u = x^p`. So minimize `E(x) - tau sum log u` at `sum mu u = 1`, and lower tau. The barrier
gives every node an energy of about tau. On that path the local quotients `h = Delta_p x / (mu x^(p-1))` are at most
`n tau` below the quotient, and the least of them is a lower bound.

For the relative change `s = dx / x`, Newton's matrix is a graph Laplacian plus a positive diagonal.
"""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import EPS, TINY, Count, Flag, NodeVector, Scalar, magnitude, namespace, unit
from plapjax._loops import while_loop
from plapjax.eigen.ground.bracket import CLOSED, coefficients
from plapjax.linalg.backend import Backend
from plapjax.linalg.pencil import Pencil
from plapjax.operators.paths import distances
from plapjax.problem.clipping import ClippedForm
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
    """`x` has `sum mu x^p = 1`. `excess` is the dual variable, which stands for `mu (h - multiplier)`."""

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


def _newton_pencil(form: ClippedForm, x: NodeVector, diagonal: NodeVector) -> Pencil:
    """Where cells have more than two nodes, the energy is only nearly convex in x^p. This is then the matrix of the
    continuous problem."""
    xp = namespace(x)
    operator = form.graph
    slopes = operator.differences(x)
    size = xp.maximum(magnitude(operator.sizes(slopes)), LEAST_RATIO * operator.cell_sum(x) + TINY**0.5)
    jacobian = operator.linearized(operator.weights * size ** (form.p - 2), slopes, (form.p - 1) * xp.ones_like(size))
    relative = jacobian.operator.of_relative_changes(x, jacobian.conductance).holding(np.zeros(len(x), bool), diagonal)
    return Pencil(relative, relative.weights, form.measure * x**form.p)


def _local_quotients(form: ClippedForm, x: NodeVector) -> NodeVector:
    """On a graph the least of them is a proved bound, and elsewhere an estimate."""
    graph = form.graph.ordinary_graph
    loads = x ** (form.p - 1)
    if graph is None:
        return apply_laplacian(form.graph, form.p, x) / namespace(x).maximum(form.measure * loads, TINY)
    return coefficients(graph, form, exact_flow(graph, form.p, graph.differences(x)), loads)


def _positive_start(form: ClippedForm, backend: Backend) -> NodeVector:
    graph = form.graph.ordinary_graph
    if graph is not None:
        # The distance to the held nodes is the ground state in the limit of high p, where a poor start costs the most.
        return distances(graph, graph.weights ** (-1 / form.p))
    torsion = magnitude(backend.solve(form.linear, form.measure, SOLVE_ACCURACY))
    return torsion + FLOOR * torsion.max()


def _newton(form: ClippedForm, backend: Backend, old: InteriorPoint) -> _Direction:
    p = form.p
    x = old.x
    mass = form.measure * x**p
    pencil = _newton_pencil(form, x, p * old.excess * form.graph.on_nodes(x**p))
    # Except on a graph the entries of B change with x, so no step can keep the factor of the last.
    backend = (backend.for_graph(pencil.graph) if form.graph.ordinary_graph is None else backend).near(pencil)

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
    shared = backend.for_graph(form.graph.holding(~free, 1.0 * free))

    def normalized(x: NodeVector) -> NodeVector:
        return x / (form.measure @ x**p) ** (1 / p)

    def step(old: InteriorPoint) -> InteriorPoint:
        direction = _newton(form, shared, old)
        length = _step_length(form, old, direction)
        x = normalized(old.x * (1 + length * direction.growth) ** (1 / p))
        centred = old.tau / xp.where(free, old.x**p, 1.0)
        excess = xp.maximum(centred - old.excess * direction.growth, (1 - TO_BOUNDARY) * old.excess)

        bound = xp.fmax(old.bound, xp.where(free, _local_quotients(form, x), np.inf).min())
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

    start = form.graph.on_nodes(_positive_start(form, backend))
    start = normalized(start / start.max())
    tau = form.quotient(start) / count
    first = InteriorPoint(start, tau / xp.where(free, start**p, 1.0), 0 * tau, tau)
    end = while_loop(xp, unfinished, step, first)
    return unit(end.x), end.bound
