"""The p-Laplacian and its quotients, without regularization. Each edge counts once."""

from plapjax._arrays import NodeVector, Scalar, check_p, namespace, without_tangents
from plapjax.graphs.graph import Graph, GraphLike, as_graph, differences, divergence, node_measure
from plapjax.problem.scalar import abs_power, centre_shift, phi


def apply_laplacian(graph: Graph, p: Scalar, x: NodeVector) -> NodeVector:
    return divergence(graph, graph.weights * phi(differences(graph, x), p))


def energy(graph: Graph, p: Scalar, x: NodeVector) -> Scalar:
    return graph.weights @ abs_power(differences(graph, x), p)


def quotient(graph: Graph, measure: NodeVector, p: Scalar, x: NodeVector) -> Scalar:
    return energy(graph, p, x) / (measure @ abs_power(x, p))


def shift_free_quotient(graph: Graph, measure: NodeVector, p: Scalar, x: NodeVector) -> Scalar:
    # The quotient is stationary in the shift, so holding the shift fixed leaves the gradient exact.
    values = without_tangents(x)
    resolution = 1e20 / namespace(x).max(abs(values))
    shift = centre_shift(values, without_tangents(measure), without_tangents(p), resolution)
    return quotient(graph, measure, p, x - shift)


def p_laplacian(graph: GraphLike, p: Scalar, x: NodeVector, *, normalized: bool = False) -> NodeVector:
    """Delta_p(x) = B' (w Phi_p(Bx)), divided by the degrees if `normalized`.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        x: a value for each node.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> pl.problem.p_laplacian(graph, 3, x).tolist()
        [4.0, -4.0]
    """
    graph = as_graph(graph)
    check_p(p)
    return apply_laplacian(graph, p, x) / (node_measure(graph, normalized) + ~graph.node_mask)


def rayleigh_quotient(graph: GraphLike, p: Scalar, x: NodeVector, *, normalized: bool = False) -> Scalar:
    """Q_p(x), whose critical points are the eigenvectors.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        x: a value for each node.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> float(pl.problem.rayleigh_quotient(graph, 3, x))
        4.0
    """
    graph = as_graph(graph)
    check_p(p)
    return quotient(graph, node_measure(graph, normalized), p, x)


def centred_quotient(graph: GraphLike, p: Scalar, x: NodeVector, *, normalized: bool = False) -> Scalar:
    """F_p(x), the largest Q_p(x - c) over constants c. Its minimum is the second eigenvalue.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        x: a value for each node.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> round(float(pl.problem.centred_quotient(graph, 3, x + 5)), 9)
        4.0
    """
    graph = as_graph(graph)
    check_p(p)
    return shift_free_quotient(graph, node_measure(graph, normalized), p, x)
