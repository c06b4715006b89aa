"""Form 1: the eigenproblem as the symmetric pencil N(x) x = lambda R(x) x."""

from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from plapjax._arrays import (
    EPS,
    TINY,
    Array,
    EdgeVector,
    NodeVector,
    Scalar,
    check_p,
    namespace,
    scatter_add,
    set_at,
    unit,
)
from plapjax.graphs.graph import Graph, GraphLike, as_graph, differences, divergence, node_measure, on_nodes
from plapjax.problem.operator import quotient, shift_free_quotient
from plapjax.problem.scalar import centre_shift, slope_ratio, softabs


class Pencil(NamedTuple):
    """The Laplacian N = B' diag(conductance) B and the diagonal R = diag(mass), given by their action.

    Args:
        graph: a `Graph`.
        conductance: for each edge.
        mass: for each node.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> pl.problem.form1(graph, 3).pencil(x).apply(x).tolist()
        [4.0, -4.0]
    """

    graph: Graph
    conductance: EdgeVector
    mass: NodeVector

    def apply(self, x: NodeVector) -> NodeVector:
        """N x. Taking differences first keeps it accurate however widely the conductances range."""
        return divergence(self.graph, self.conductance * differences(self.graph, x))

    def centred(self, x: NodeVector) -> NodeVector:
        """The part of x that is R-orthogonal to constants. A ground counts as a node of infinite mass."""
        if self.graph.grounds:
            return on_nodes(self.graph, x - x[0]) if self.graph.is_padded else x - x[0]
        return on_nodes(self.graph, x - (self.mass @ x) / self.mass.sum())

    def balanced(self, load: NodeVector) -> NodeVector:
        """`load`, projected along R 1 to sum zero, and so into the range of N."""
        if self.graph.grounds:
            return set_at(namespace(load).array(load), 0, -load[1:].sum())
        return load - self.mass * (load.sum() / self.mass.sum())

    def matrix(self) -> Float[Array, "nodes nodes"]:
        """N, dense."""
        graph = self.graph
        xp = namespace(self.conductance)
        size = self.graph.num_nodes
        upper = scatter_add(graph.tails.astype(int) * size + graph.heads, self.conductance, size**2).reshape(size, size)
        links = upper + upper.T
        return xp.where(xp.eye(size, dtype=bool), links.sum(axis=1), -links)


class Form1(eqx.Module):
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

    graph: Graph
    measure: NodeVector
    p: Scalar
    a: Scalar

    has_source: ClassVar[bool] = False

    def __hash__(self) -> int:
        return hash(self.graph)  # so that `jax.jit` takes its bound methods

    def at(self, p: Scalar) -> Self:
        """The same problem at another p."""
        return replace(self, p=p)

    def across(self, x: NodeVector) -> EdgeVector:
        """The difference on each edge."""
        return differences(self.graph, x)

    def sharpness(self, x: NodeVector, across: EdgeVector) -> Scalar:
        """That of softabs at x, whose differences are given."""
        return self.a

    def pencil(self, x: NodeVector) -> Pencil:
        """N(x) and R(x)."""
        graph = self.graph
        p = self.p
        a = self.a
        conductance = graph.weights * softabs(differences(graph, x), a) ** (p - 2)
        return Pencil(graph, conductance, self.measure * softabs(x, a) ** (p - 2))

    def jacobians(self, x: NodeVector, heading: NodeVector | None = None, flow: EdgeVector | None = None) -> Pencil:
        """The Jacobians of N(x) x and R(x) x.

        A predicted `flow` at the solution, or a vector `heading` whose flow in N(x) that is, tempers the first one.
        """
        graph = self.graph
        p = self.p
        pencil = self.pencil(x)
        across = self.across(x)
        a = self.sharpness(x, across)
        ahead = None if heading is None else self.across(heading)
        if flow is not None:  # XLA merges divisions, so a tiny divisor for edges of weight 0 would underflow
            ahead = flow / namespace(flow).where(pencil.conductance > TINY, pencil.conductance, 1.0)
        conductance = pencil.conductance * slope_ratio(across, softabs(across, a), p, a, ahead)
        return Pencil(graph, conductance, pencil.mass * slope_ratio(x, softabs(x, a), p, a))

    def centre(self, x: NodeVector, rtol: Scalar = 64 * EPS) -> NodeVector:
        """x, shifted so that R(x) x sums to zero, at unit norm. With a ground, nothing is shifted."""
        if self.graph.grounds:
            return unit(on_nodes(self.graph, x))
        shift = centre_shift(x, self.measure, self.p, self.a / namespace(x).sqrt(x @ x), rtol)
        return unit(on_nodes(self.graph, x - shift))

    def quotient(self, x: NodeVector) -> Scalar:
        """Q_p(x)."""
        return quotient(self.graph, self.measure, self.p, x)

    def objective(self, x: NodeVector) -> Scalar:
        """F_p(x) or, with a ground, Q_p(x)."""
        if self.graph.grounds:
            return self.quotient(on_nodes(self.graph, x))
        return shift_free_quotient(self.graph, self.measure, self.p, x)


def form1(graph: GraphLike, p: Scalar, *, a: Scalar = np.inf, normalized: bool = False) -> Form1:
    """Form 1 of a graph; regularized if `a` is finite.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        a: the sharpness of softabs.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> pl.problem.form1(graph, 3).pencil(x).matrix().tolist()
        [[2.0, -2.0], [-2.0, 2.0]]
    """
    graph = as_graph(graph)
    check_p(p)
    return Form1(graph, node_measure(graph, normalized), p, a)
