"""The pair of matrices that the back ends solve with."""

from typing import NamedTuple

from jaxtyping import Float

from plapjax._arrays import Array, EdgeVector, NodeVector, Scalar, namespace
from plapjax.operators.base import AbstractOperator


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

    graph: AbstractOperator
    conductance: EdgeVector
    mass: NodeVector

    def apply(self, x: NodeVector) -> NodeVector:
        """N x. Taking differences first keeps it accurate however widely the conductances range."""
        return self.graph.divergence(self.conductance * self.graph.differences(x))

    def centred(self, x: NodeVector) -> NodeVector:
        """The part of x that is R-orthogonal to the null space: for a graph, to the constants."""
        return self.graph.null_space.orthogonal(x, self.mass)

    def balanced(self, load: NodeVector) -> NodeVector:
        """`load`, projected into the range of N: for a graph, along R 1 to sum zero."""
        return self.graph.null_space.balanced(load, self.mass)

    def matrix(self) -> Float[Array, "nodes nodes"]:
        """N, dense."""
        return self.graph.gram(self.conductance)


class LevelShift(NamedTuple):
    """Saunders and Hillier's, which widens the gap above the wanted eigenvectors and so shortens a step.

    It raises the spectrum of a pencil with the diagonal `mass` by `amount`, except on the `kept` vectors. Those are
    rows, and orthonormal in the mass.
    """

    amount: Scalar
    kept: Float[Array, "count n"]
    mass: Float[Array, " n"]

    def apply(self, x: Float[Array, " n"]) -> Float[Array, " n"]:
        """What it adds to the matrix, times x."""
        return self.amount * self.mass * (x - (self.kept @ (self.mass * x)) @ self.kept)

    def matrix(self) -> Float[Array, "n n"]:
        loads = self.kept * self.mass
        return self.amount * (namespace(loads).diag(self.mass) - loads.T @ loads)
