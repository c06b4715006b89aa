"""Form 2, which allows ties but is not symmetric. It is for study: no solver uses it."""

from typing import Any

from jaxtyping import Float

from plapjax._arrays import Array, EdgeVector, NodeVector, Scalar, magnitude, namespace, scatter_add
from plapjax._tracing import check_p
from plapjax.data.objects import GraphLike, as_graph
from plapjax.errors import check_choice
from plapjax.operators.graph import Graph, node_measure
from plapjax.problem.scalar import abs_power


def sign_selector(graph: GraphLike, x: NodeVector, ties: str = "incidence") -> tuple[EdgeVector, EdgeVector]:
    """P(x), for which sign(Bx) = P(x) sign(x), as each row's entries at the tail and at the head.

    The paper's two definitions differ on tied edges: their row is that of B ("incidence"), or "zero".

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        x: a value for each node.
        ties: "incidence" or "zero".

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> at_tails, at_heads = pl.problem.sign_selector(graph, x)
        >>> float(at_tails[0] * x[0] + at_heads[0] * x[1])
        -1.0
    """
    graph = as_graph(graph)
    check_choice("ties", ties, ("incidence", "zero"))
    xp = namespace(x, graph.tails)
    tail = xp.asarray(x)[graph.tails]
    head = xp.asarray(x)[graph.heads]
    tied = tail == head
    tail_leads = magnitude(tail) > magnitude(head)
    on_ties = 1.0 if ties == "incidence" else 0.0
    return xp.where(tied, -on_ties, -1.0 * tail_leads), xp.where(tied, on_ties, 1.0 * ~tail_leads)


def _signed_matrix(graph: Graph, p: Scalar, x: NodeVector, ties: str) -> Float[Array, "nodes nodes"]:
    """N' = B' D^w diag(|Bx|)^(p-1) P(x)."""
    check_p(p)
    size = graph.num_nodes
    strength = graph.weights * abs_power(graph.differences(x), p - 1)
    flat: Any = sum(
        scatter_add(rows * size + columns, sign * strength * entries, size * size)
        for columns, entries in zip((graph.tails, graph.heads), sign_selector(graph, x, ties), strict=True)
        for rows, sign in ((graph.tails, -1), (graph.heads, 1))
    )
    return flat.reshape(size, size)


def form2(
    graph: GraphLike, p: Scalar, x: NodeVector, *, ties: str = "incidence", normalized: bool = False
) -> tuple[Float[Array, "nodes nodes"], NodeVector]:
    """The dense N(x) and the diagonal of R(x) in Form 2. No entry of x may be zero.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        x: a value for each node.
        ties: as in `sign_selector`.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> matrix, mass = pl.problem.form2(graph, 3, x)
        >>> (matrix @ x / mass).tolist()
        [4.0, -4.0]
    """
    graph = as_graph(graph)
    return _signed_matrix(graph, p, x, ties) / magnitude(x), node_measure(graph, normalized) * magnitude(x) ** (p - 2)


def signed_eigenvector_residual(
    graph: GraphLike, p: Scalar, x: NodeVector, eigenvalue: Scalar, *, ties: str = "incidence", normalized: bool = False
) -> Scalar:
    """The relative residual of N' y = lambda R' y at y = sign(x). By the paper's theorem, 0 at an eigenpair.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        x: a value for each node.
        eigenvalue: that of x.
        ties: as in `sign_selector`.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> graph, x = nx.path_graph(2), np.array([1.0, -1.0])
        >>> float(pl.problem.signed_eigenvector_residual(graph, 3, x, 4.0))
        0.0
    """
    graph = as_graph(graph)
    xp = namespace(x, graph.weights)
    left = _signed_matrix(graph, p, x, ties) @ xp.sign(x)
    right = eigenvalue * node_measure(graph, normalized) * abs_power(x, p - 1) * xp.sign(x)
    return xp.linalg.norm(left - right) / xp.linalg.norm(left)
