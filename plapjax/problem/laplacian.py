"""The p-Laplacian and its quotients, without regularization. Each edge counts once."""

from collections.abc import Callable

import numpy as np

from plapjax._arrays import Array, EdgeVector, NodeVector, Scalar, magnitude, namespace
from plapjax._tracing import check_p, without_tangents
from plapjax.data.objects import OperandLike, as_operand
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.problem.scalar import abs_power, centre_shift, phi


def exact_flow(operator: AbstractOperator, p: Scalar, slopes: Slopes) -> Slopes:
    """w Phi_p(slopes), where Phi_p keeps the direction in each cell."""
    sizes = operator.sizes(slopes)
    flow = operator.directed(slopes, operator.weights * phi(sizes, p))
    return _linear_at_ties(operator, p, sizes, flow, lambda: operator.weights * slopes)


def powers(operator: AbstractOperator, p: Scalar, slopes: Slopes) -> EdgeVector:
    """The size of each cell's slopes, to the power p."""
    sizes = operator.sizes(slopes)
    return _linear_at_ties(operator, p, sizes, abs_power(sizes, p), lambda: (slopes**2).sum(axis=0))


def _linear_at_ties(
    operator: AbstractOperator, p: Scalar, sizes: EdgeVector, values: Array, linear: Callable[[], Array]
) -> Array:
    """The norm of several rows has no derivative at zero. At p = 2 the `linear` problem's formula needs none."""
    xp = namespace(values)
    return values if xp is np or operator.width == 1 else xp.where((sizes == 0) & (p == 2), linear(), values)


def apply_laplacian(operator: AbstractOperator, p: Scalar, x: NodeVector) -> NodeVector:
    return operator.divergence(exact_flow(operator, p, operator.differences(x)))


def energy(operator: AbstractOperator, p: Scalar, x: NodeVector) -> Scalar:
    return operator.weights @ powers(operator, p, operator.differences(x))


def quotient(operator: AbstractOperator, measure: NodeVector, p: Scalar, x: NodeVector) -> Scalar:
    return energy(operator, p, x) / (measure @ abs_power(x, p))


def shift_free_quotient(operator: AbstractOperator, measure: NodeVector, p: Scalar, x: NodeVector) -> Scalar:
    def shift(null: NodeVector | float) -> Scalar:
        return centre_shift(x, measure, p, 1e20 / without_tangents(magnitude(x).max()), null=null)

    return quotient(operator, measure, p, operator.null_space.shifted(x, shift))


def with_measure(graph: OperandLike, normalized: bool) -> tuple[AbstractOperator, NodeVector]:
    """The operator of the user's graph or mesh, and the measure that the solvers give it."""
    graph = as_operand(graph)
    measure = graph._normalizing_measure if normalized else graph._node_volumes
    return graph._operator(), 1.0 * graph.node_mask if measure is None else measure


def p_laplacian(graph: OperandLike, p: Scalar, x: NodeVector, *, normalized: bool = False) -> NodeVector:
    """Delta_p(x) = B' (w Phi_p(Bx)), divided by the degrees if `normalized`, and on a mesh by the nodes' volumes.

    Args:
        graph: as in `eigenpair`.
        p: in (1, 10].
        x: a value for each node.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> pl.problem.p_laplacian(graph, 3, x).tolist()
        [4.0, -4.0]
    """
    operator, measure = with_measure(graph, normalized)
    check_p(p)
    return apply_laplacian(operator, p, x) / (measure + ~operator.node_mask)


def rayleigh_quotient(graph: OperandLike, p: Scalar, x: NodeVector, *, normalized: bool = False) -> Scalar:
    """Q_p(x), whose critical points are the eigenvectors.

    Args:
        graph: as in `eigenpair`.
        p: in (1, 10].
        x: a value for each node.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> float(pl.problem.rayleigh_quotient(graph, 3, x))
        4.0
    """
    operator, measure = with_measure(graph, normalized)
    check_p(p)
    return quotient(operator, measure, p, x)


def centred_quotient(graph: OperandLike, p: Scalar, x: NodeVector, *, normalized: bool = False) -> Scalar:
    """F_p(x), the largest Q_p(x - c) over constants c. Its minimum is the second eigenvalue.

    Args:
        graph: as in `eigenpair`.
        p: in (1, 10].
        x: a value for each node.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> round(float(pl.problem.centred_quotient(graph, 3, x + 5)), 9)
        4.0
    """
    operator, measure = with_measure(graph, normalized)
    check_p(p)
    return shift_free_quotient(operator, measure, p, x)
