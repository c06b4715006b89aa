"""Form 1: the eigenproblem as the symmetric pencil N(x) x = lambda R(x) x."""

import abc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import EPS, TINY, Array, EdgeVector, NodeVector, Scalar, namespace, unit
from plapjax._tracing import check_p
from plapjax.data.objects import OperandLike
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.problem.laplacian import quotient, shift_free_quotient, with_measure
from plapjax.problem.scalar import blunt_abs, centre_shift, slope_ratio, soft_power


class Blur(NamedTuple):
    """The widths by which softabs is made blunt in the cells and at the nodes, if it is."""

    cells: Scalar | EdgeVector | None = None
    nodes: Scalar | None = None


class Form(eqx.Module):
    """The regularized operator `N(x) x` at one p, which the eigenproblem and the source problem share."""

    graph: AbstractOperator
    measure: NodeVector
    p: Scalar
    a: Scalar

    def __hash__(self) -> int:
        return hash(self.graph)  # so that `jax.jit` takes its bound methods

    def at(self, p: Scalar) -> Self:
        """The same problem at another p."""
        return replace(self, p=p)

    def holding(self, held: Bool[Array, " nodes"] | None) -> Self:
        """The same problem with these nodes held too."""
        if held is None:
            return self
        operator = self.graph.holding(held)
        return replace(self, graph=operator, measure=operator.on_nodes(self.measure))

    @property
    def _blur(self) -> Blur:
        return Blur()

    @property
    def linear(self) -> Pencil:
        """The pencil at p = 2."""
        return Pencil(self.graph, self.graph.weights, self.measure)

    def across(self, x: NodeVector) -> Slopes:
        """B x: for a graph, the difference on each edge."""
        return self.graph.differences(x)

    def sharpness(self, x: NodeVector, across: Slopes) -> Scalar:
        """That of softabs in the cells, at an x whose differences are given."""
        return self.a / self.graph.slope_scale

    def mass(self, x: NodeVector) -> NodeVector:
        """The diagonal of R(x)."""
        return self.measure * soft_power(x, self.p - 2, self.a, self._blur.nodes)

    def mass_jacobian(self, x: NodeVector, mass: NodeVector, load: NodeVector | None = None) -> NodeVector:
        """That of R(x) x, given R(x). A predicted `load` at the solution tempers it."""
        blur = self._blur.nodes
        heading = None if load is None else load / namespace(load).where(mass > TINY, mass, 1.0)
        return mass * slope_ratio(x, blunt_abs(x, self.a, blur), self.p, self.a, heading, blur)

    def frozen(self, x: NodeVector) -> tuple[Pencil, Slopes]:
        """The pencil at x, and the differences that it was made from."""
        across = self.across(x)
        powers = soft_power(self.graph.sizes(across), self.p - 2, self.sharpness(x, across), self._blur.cells)
        return Pencil(self.graph, self.graph.weights * powers, self.mass(x)), across

    def pencil(self, x: NodeVector) -> Pencil:
        """N(x) and R(x)."""
        return self.frozen(x)[0]

    def jacobians(self, x: NodeVector, heading: NodeVector | None = None, flow: Slopes | None = None) -> Pencil:
        """The Jacobians of N(x) x and R(x) x.

        A predicted `flow` at the solution, or a vector `heading` whose flow in N(x) that is, tempers the first one.
        """
        pencil, across = self.frozen(x)
        if heading is not None and flow is None:
            flow = pencil.conductance * self.across(heading)
        return self.linearized(x, pencil, flow, across=across)[0]

    def linearized(
        self,
        x: NodeVector,
        pencil: Pencil,
        flow: Slopes | None,
        load: NodeVector | None = None,
        across: Slopes | None = None,
    ) -> tuple[Pencil, Callable[[Slopes], Slopes]]:
        """`jacobians` from the pencil at x, and the change in the flow for a change in B x."""
        operator = self.graph
        across = self.across(x) if across is None else across
        blur = self._blur.cells
        a = self.sharpness(x, across)
        sizes = operator.sizes(across)
        ahead = None
        if flow is not None:  # XLA merges divisions, so a tiny divisor for edges of weight 0 would underflow
            ahead = operator.along(
                across, flow / namespace(flow).where(pencil.conductance > TINY, pencil.conductance, 1.0)
            )
        ratio = slope_ratio(sizes, blunt_abs(sizes, a, blur), self.p, a, ahead, blur)
        jacobian = operator.linearized(pencil.conductance, across, ratio)
        return Pencil(jacobian.operator, jacobian.conductance, self.mass_jacobian(x, pencil.mass, load)), jacobian.flow

    @abc.abstractmethod
    def centre(self, x: NodeVector, rtol: Scalar = 64 * EPS) -> NodeVector:
        """The vector that stands for x, among those that the problem does not tell apart."""

    @abc.abstractmethod
    def objective(self, x: NodeVector) -> Scalar:
        """What is minimized, as a function of any vector."""


class Form1(Form):
    """Form 1 at one p, with softabs of sharpness `a` in place of the absolute value.

    `a = inf` is the unregularized form. The regularized one is not scale invariant, so vectors are
    taken at unit 2-norm.

    Args:
        graph: a `Graph`.
        measure: mu, for each node.
        p: in (1, 10].
        a: the sharpness.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> float(pl.problem.form1(graph, 3).quotient(x))
        4.0
    """

    __hash__ = Form.__hash__

    def centre(self, x: NodeVector, rtol: Scalar = 64 * EPS) -> NodeVector:
        """x at unit norm, shifted along the null vector until R(x) x is orthogonal to it."""
        return unit(self._shifted(x, rtol))

    def _shifted(self, x: NodeVector, rtol: Scalar) -> NodeVector:
        a = self.a / namespace(x).sqrt(x @ x)
        shift = partial(centre_shift, x, self.measure, self.p, a, rtol, blur=self._blur.nodes)
        return self.graph.null_space.shifted(x, shift)

    def quotient(self, x: NodeVector) -> Scalar:
        """Q_p(x)."""
        return quotient(self.graph, self.measure, self.p, x)

    def objective(self, x: NodeVector) -> Scalar:
        """F_p(x), which is Q_p(x) if there is no null vector."""
        return shift_free_quotient(self.graph, self.measure, self.p, x)


def form1(graph: OperandLike, p: Scalar, *, a: Scalar = np.inf, normalized: bool = False) -> Form1:
    """Form 1 of a graph, mesh or operator; regularized if `a` is finite.

    Args:
        graph: as in `eigenpair`.
        p: in (1, 10].
        a: the sharpness of softabs.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> pl.problem.form1(graph, 3).pencil(x).matrix().tolist()
        [[2.0, -2.0], [-2.0, 2.0]]
    """
    operator, measure = with_measure(graph, normalized)
    check_p(p)
    return Form1(operator, measure, p, a)
