"""The ground state by an interior point method, which no well of the potential can hide from.

The energy is convex in `u = x^p`. So minimize `E(x) - tau sum log u` at `sum mu u = 1`, and lower tau. The barrier
gives every node an energy of about tau. On that path the local quotients `h = Delta_p x / (mu x^(p-1))` are at most
`n tau` below the quotient, and the least of them is a lower bound.

For the relative change `s = dx / x`, Newton's matrix is a graph Laplacian plus a positive diagonal.
"""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import EPS, TINY, Count, Flag, NodeVector, Scalar, magnitude, namespace, unit, while_loop
from plapjax.graphs.graph import Graph
from plapjax.graphs.ground import distances
from plapjax.graphs.restriction import with_potential
from plapjax.problem.form1 import Pencil, graph_of
from plapjax.problem.scalar import phi
from plapjax.solvers.linalg.backend import Backend
from plapjax.solvers.problems.clipping import ClippedForm
from plapjax.solvers.spectra.bracket import CLOSED, coefficients

MOST_STEPS = 300
PATIENCE = 15  # steps at the least tau that do not narrow the bracket by a tenth
SHRINKAGE = 5.0  # of tau, once Newton's decrement is below `CENTRED` times n tau
CENTRED = 0.1
TO_BOUNDARY = 0.9  # the share of the way to zero that one step may go
MOST_HALVINGS = 40
SOLVE_ACCURACY = 1e-6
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


def _newton(form: ClippedForm, with_diagonal: Graph, backend: Backend, old: InteriorPoint) -> _Direction:
    xp = namespace(old.x)
    graph = graph_of(form)
    p = form.p
    x = old.x
    across = graph.differences(x)
    size = xp.maximum(magnitude(across), LEAST_RATIO * (x[graph.tails] + x[graph.heads]) + TINY**0.5)
    conductance = (p - 1) * graph.weights * size ** (p - 2) * x[graph.tails] * x[graph.heads]
    mass = form.measure * x**p
    diagonal = p * old.excess * mass
    pencil = Pencil(with_diagonal, xp.concatenate([conductance, diagonal[1:]]), mass)
    backend = backend.near(pencil)

    work = x * graph.divergence(graph.weights * phi(across, p))
    residual = graph.on_nodes(old.tau + old.multiplier * mass - work)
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
    """A positive unit vector, and a lower bound. It ends early once that is `enough`."""
    xp = namespace(form.measure)
    graph = graph_of(form)
    p = form.p
    free = graph.free_nodes
    count = free.sum()
    with_diagonal = with_potential(graph, form.measure)
    backend = backend.for_graph(with_diagonal)

    def normalized(x: NodeVector) -> NodeVector:
        return x / (form.measure @ x**p) ** (1 / p)

    def step(old: InteriorPoint) -> InteriorPoint:
        direction = _newton(form, with_diagonal, backend, old)
        length = _step_length(form, old, direction)
        x = normalized(old.x * (1 + length * direction.growth) ** (1 / p))
        centred = old.tau / xp.where(free, form.measure * old.x**p, 1.0)
        excess = xp.maximum(centred - old.excess * direction.growth, (1 - TO_BOUNDARY) * old.excess)

        local = coefficients(form, graph.weights * phi(graph.differences(x), p), x ** (p - 1))
        bound = xp.fmax(old.bound, xp.where(free, local, np.inf).min())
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

    # The distance to the ground is the ground state in the limit of high p, where a poor start costs the most.
    start = graph.on_nodes(distances(graph, graph.weights ** (-1 / p)))
    start = normalized(start / start.max())
    tau = form.quotient(start) / count
    first = InteriorPoint(start, tau / xp.where(free, form.measure * start**p, 1.0), 0 * tau, tau)
    end = while_loop(xp, unfinished, step, first)
    return unit(end.x), end.bound
