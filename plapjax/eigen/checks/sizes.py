"""The sizes of the pieces of an eigenvector that nearly vanishes at nodes between them, below p = 2.

A piece is then almost an eigenvector by itself, so its size hardly shows in the error or the gap. The sizes are set by
the small entries' equations, in which `|x|^(p-1)` is far from small: at p = 1.1, an entry of 1e-10 has a load of 0.1.

If the pieces' own eigenvalues agree to rounding, those entries are zero, and the flows across them must balance.
Otherwise they are not, and the sizes count only if what is left in each piece's equation could not move them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from plapjax._arrays import (
    EPS,
    TINY,
    Array,
    Count,
    EdgeVector,
    Flag,
    NodeVector,
    Scalar,
    gather,
    magnitude,
    namespace,
    scatter_add,
    unit,
)
from plapjax._loops import cond, while_loop
from plapjax.linalg.krylov import Effort, conjugate_gradients
from plapjax.problem.form1 import Form1
from plapjax.problem.scalar import softabs

# Of the unit vector. Softabs acts under the first, and from the second on the solver's own test sees the sizes.
SMALL = (1e-8, 1e-4)
PRESENT = 1e-3  # the norm of the least piece that counts
ROUNDING = 16 * EPS
BALANCED = 1e-4  # of the flows at a node
LEAST_FACTOR = 0.5  # of a piece's flows. Where they cannot balance, the least squares take them toward zero.
POLISHES = 2
DAMPING = 1e-6  # of the eigenvalue, so that rounding cannot move a piece along its own vector
POLISHING = Effort(1e-6, 200)
BALANCING = Effort(1e-12, 200)


class _Parts(NamedTuple):
    """The piece of each node that is `inside` one, and of each cell that is `touching` one.

    Sums over the pieces have an entry for each label, of which those of the pieces are `present`.
    """

    labels: Int[Array, " nodes"]
    inside: Bool[Array, " nodes"]
    present: Bool[Array, " nodes"]
    cell_labels: Int[Array, " edges"]
    touching: Bool[Array, " edges"]

    @classmethod
    def of(cls, form: Form1, x: NodeVector, small: Scalar) -> "_Parts":
        operator = form.graph
        used = operator.weights > 0
        labels = operator.component_labels(magnitude(x) > small, used)
        present = scatter_add(labels, x**2, len(x)) > PRESENT**2
        inside = gather(present, labels)
        return cls(labels, inside, present, operator.cell_max(inside * labels) * used, used & operator.cell_max(inside))

    def of_nodes(self, values: NodeVector) -> NodeVector:
        return scatter_add(self.labels, values * self.inside, len(self.labels))

    def of_cells(self, values: EdgeVector) -> NodeVector:
        return scatter_add(self.cell_labels, values * self.touching, len(self.labels))


def _own_vectors(form: Form1, parts: _Parts, x: NodeVector) -> NodeVector:
    """Each piece as an eigenvector by itself, with the small entries held at zero, after a few Newton steps."""
    xp = namespace(x)
    operator = form.graph

    def step(state: tuple[NodeVector, Count]) -> tuple[NodeVector, Count]:
        x, done = state
        pencil, slopes = form.frozen(x)
        outflow = operator.divergence(pencil.conductance * slopes)
        load = pencil.mass * x
        masses = parts.of_nodes(x * load) + TINY
        own = gather(parts.of_nodes(x * outflow) / masses, parts.labels)
        jacobians = form.linearized(x, pencil, None, across=slopes)[0]
        diagonal = jacobians.graph.diagonal(jacobians.conductance) + TINY

        def across(v: NodeVector) -> NodeVector:
            return parts.inside * v - x * gather(parts.of_nodes(load * v) / masses, parts.labels)

        def precondition(force: NodeVector) -> NodeVector:
            force = force - load * gather(parts.of_nodes(x * force) / masses, parts.labels)
            return across(force / diagonal)

        def hessian(v: NodeVector) -> NodeVector:
            return parts.inside * (jacobians.apply(v) - (1 - DAMPING) * own * jacobians.mass * v)

        residual = parts.inside * (own * load - outflow)
        return x + conjugate_gradients(hessian, precondition, residual, POLISHING).vector, done + 1

    first: tuple[NodeVector, Count] = x * parts.inside, 0
    return while_loop(xp, lambda state: state[1] < POLISHES, step, first)[0]


def _own_eigenvalues_agree(form: Form1, parts: _Parts, x: NodeVector) -> Flag:
    """In Young's form the energy errs only to second order, even where softabs has made ties."""
    xp = namespace(x)
    operator = form.graph
    p = form.p
    pencil, slopes = form.frozen(x)
    flow = pencil.conductance * slopes
    work = operator.sizes(slopes) * operator.along(slopes, flow)
    dual = operator.weights * magnitude(operator.sizes(flow / xp.maximum(operator.weights, TINY))) ** (p / (p - 1))
    masses = parts.of_nodes(form.measure * magnitude(x) ** p)
    own = parts.of_cells(p * work - (p - 1) * dual) / xp.maximum(masses, TINY)
    return xp.where(parts.present, own, -np.inf).max() <= (1 + ROUNDING) * xp.where(parts.present, own, np.inf).min()


def _balanced(form: Form1, parts: _Parts, pieces: NodeVector) -> tuple[NodeVector, Flag]:
    """The pieces at the nearest sizes whose flows cancel at every other node, and whether there are such."""
    xp = namespace(pieces)
    operator = form.graph
    pencil, slopes = form.frozen(pieces)
    flow = pencil.conductance * slopes
    between = operator.free_nodes & ~parts.inside
    rows = between / (operator.incident_sum(magnitude(operator.sizes(flow))) + TINY**0.5)

    def imbalance(factors: NodeVector) -> NodeVector:
        return rows * operator.divergence(flow * gather(factors, parts.cell_labels))

    def transposed(load: NodeVector) -> NodeVector:
        change = operator.differences(rows * load)
        return parts.of_cells(operator.sizes(change) * operator.along(change, flow))

    ones = xp.ones_like(pieces)
    normal = conjugate_gradients(
        lambda v: transposed(imbalance(v)), lambda v: v, transposed(imbalance(ones)), BALANCING
    )
    factors = ones - normal.vector
    found = (magnitude(imbalance(factors)).max() <= BALANCED) & (factors.min() > LEAST_FACTOR)
    factors = xp.where(found, factors / factors.max(), 1.0)
    return unit(pieces * gather(factors, parts.labels) ** (1 / (form.p - 1))), found


def _size_error(form: Form1, parts: _Parts, x: NodeVector, alike: Flag) -> Scalar:
    """The most that a piece's residual would move it, as a share of the largest entry.

    Softabs changes the pieces' equations too, unless they are `alike` and it changes them all the same.
    """
    xp = namespace(x)
    operator = form.graph
    p = form.p
    pencil, slopes = form.frozen(x)
    flow = pencil.conductance * slopes
    load = pencil.mass * x
    outflow = operator.divergence(flow)
    eigenvalue = (x @ outflow) / (x @ load)
    residuals = magnitude(parts.of_nodes(x * (eigenvalue * load - outflow)))

    # A piece that grows changes the loads of the small entries beside it, and they push back.
    between = operator.free_nodes & ~parts.inside
    flows = magnitude(operator.sizes(flow))
    diagonal = operator.diagonal(pencil.conductance) + eigenvalue * pencil.mass
    yielding = operator.cell_sum(between / xp.sqrt(diagonal + TINY))
    stiffness = (p - 1) * parts.of_cells((flows * yielding) ** 2 + flows * operator.cell_sum(between * magnitude(x)))

    sizes = magnitude(operator.sizes(slopes))
    widened = softabs(sizes, form.a / operator.slope_scale) - sizes
    blur = flows * (widened + operator.cell_sum(between * (softabs(x, form.a) - magnitude(x))))
    errors = (residuals + xp.where(alike, 0.0, parts.of_cells(blur))) / (stiffness + TINY)
    return (parts.inside * gather(errors, parts.labels) * magnitude(x)).max() / magnitude(x).max()


class _Sizing(NamedTuple):
    x: NodeVector
    right: Flag
    pieces: Count = 1
    level: Count = 0


def sized(form: Form1, x: NodeVector, tol: Scalar) -> tuple[NodeVector, Flag]:
    """The unit vector with its pieces at their sizes, and whether those are right to `tol` of its largest entry."""
    xp = namespace(x)

    def corrected(parts: _Parts, old: _Sizing) -> tuple[NodeVector, Flag]:
        pieces = _own_vectors(form, parts, x)
        alike = _own_eigenvalues_agree(form, parts, pieces)
        balanced, are_zero = _balanced(form, parts, pieces)
        are_zero &= alike
        right = are_zero | (old.right & (_size_error(form, parts, x, alike) <= tol))
        return xp.where(are_zero, balanced, old.x), right

    def at_level(old: _Sizing) -> _Sizing:
        parts = _Parts.of(form, x, xp.asarray(SMALL)[old.level])
        pieces = parts.present.sum()
        new, right = cond(xp, pieces > old.pieces, lambda: corrected(parts, old), lambda: (old.x, old.right))
        return _Sizing(new, right, pieces, old.level + 1)

    has_small = (form.p < 2) & (form.graph.free_nodes & (magnitude(x) <= SMALL[-1])).any()
    first = _Sizing(x, xp.asarray(True))
    end = while_loop(xp, lambda state: has_small & (state.level < len(SMALL)), at_level, first)
    return end.x, end.right
