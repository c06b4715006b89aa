"""What the solvers ask of an operator: its matrix B, its held nodes, its null space, and a graph that resembles it.

B has a few rows for each cell, and a cell has a weight. In a graph the cells are the edges, and lend the others their
words: `num_edges` counts cells, and a vector on the edges has an entry for each.
"""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import equinox as eqx
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, Count, EdgeVector, NodeVector, Scalar
from plapjax._tracing import known
from plapjax.operators.null_spaces import NullSpace, masked

# B x, or a flow. A leading axis holds the rows of each cell, so that arrays on the cells broadcast against it.
Slopes: TypeAlias = Float[Array, "*width edges"]


class Cover(NamedTuple):
    """A graph whose Laplacian, between `lift` and `restrict`, is close to B' C B. A lifted load sums to zero."""

    graph: Any
    conductance: EdgeVector
    lift: Callable[[NodeVector], NodeVector] = lambda load: load
    restrict: Callable[[NodeVector], NodeVector] = lambda x: x


class Linearized(NamedTuple):
    """A Jacobian, as B' C B of this `operator` and `conductance`. `flow` gives its flow for a change in B x."""

    operator: "AbstractOperator"
    conductance: EdgeVector
    flow: Callable[[Slopes], Slopes]


class AbstractOperator(eqx.Module):
    """The methods work on NumPy and on JAX arrays. Those with a body suit cells of one row.

    `differences`, `divergence`, `diagonal`, `sizes` and `scaled` also take several vectors, as rows.
    """

    # Equinox makes a module of each bound method, which on the host costs more than a small graph's arithmetic.
    __getattribute__ = object.__getattribute__

    if TYPE_CHECKING:  # a type checker would take abstract fields for the constructor's first arguments

        @property
        def weights(self) -> EdgeVector: ...
        @property
        def num_nodes(self) -> int: ...

    @property
    def num_edges(self) -> int:
        return self.weights.shape[-1]

    @property
    @abc.abstractmethod
    def node_mask(self) -> Bool[Array, " nodes"]:
        """Which nodes are real."""

    @property
    @abc.abstractmethod
    def edge_mask(self) -> Bool[Array, " edges"]:
        """Which cells are real."""

    @property
    @abc.abstractmethod
    def null_space(self) -> NullSpace:
        """That of B on the free nodes."""

    @property
    def free_nodes(self) -> Bool[Array, " nodes"]:
        """Those that are neither spare nor held."""
        free = self.null_space.free
        return self.node_mask if free is None else free

    @property
    def num_modes(self) -> Count:
        """How many eigenpairs of a pencil are not null."""
        return self.free_nodes.sum() - self.null_space.dimension

    def finite_modes(self, mass: NodeVector | None) -> Count:
        """How many of those are finite: each node without mass has an infinite one."""
        return self.num_modes if mass is None else self.num_modes - self.massless(mass).sum()

    def massless(self, mass: NodeVector) -> Bool[Array, " nodes"]:
        return self.free_nodes & (mass == 0)

    @property
    def most_modes(self) -> int:
        """A bound on `num_modes` that is known under a trace."""
        return self.num_nodes

    @property
    def most_free(self) -> int:
        """Likewise for the free nodes."""
        return self.num_nodes

    @property
    def front(self) -> Self:
        """Without the last nodes, if those are known to be held."""
        return self

    @property
    def width(self) -> int:
        """The rows of B in each cell."""
        return 1

    @property
    def slopes_shape(self) -> tuple[int, ...]:
        """That of B x."""
        return (self.num_edges,)

    @property
    def slope_scale(self) -> Scalar | EdgeVector:
        """The size of B x in each cell, where its nodes differ by 1."""
        return 1.0

    @property
    def spread_of_units(self) -> Scalar:
        """How many times larger one unknown's unit is than another's."""
        return 1.0

    def on_nodes(self, x: NodeVector) -> NodeVector:
        """x with zeros where it is not free."""
        return masked(self.null_space.free, x)

    @abc.abstractmethod
    def reweighted(self, weights: EdgeVector) -> Self:
        """With other weights, unchecked."""

    @abc.abstractmethod
    def prepared(self, xp: Any) -> Self:
        """As a solve in float64 takes it, with its arrays in the namespace `xp`."""

    @abc.abstractmethod
    def differences(self, x: NodeVector) -> Slopes:
        """B x."""

    @abc.abstractmethod
    def divergence(self, flow: Slopes) -> NodeVector:
        """B' f."""

    @abc.abstractmethod
    def cell_sum(self, values: NodeVector) -> EdgeVector:
        """|B| v, where |B| has the size of each node's entries in each cell."""

    @abc.abstractmethod
    def incident_sum(self, values: EdgeVector) -> NodeVector:
        """|B|' v."""

    @abc.abstractmethod
    def cell_max(self, values: NodeVector) -> EdgeVector:
        """The largest value among each cell's nodes."""

    @abc.abstractmethod
    def component_labels(self, kept: Bool[Array, " nodes"], through: Bool[Array, " edges"]) -> Int[Array, " nodes"]:
        """Of the groups that the cells `through` join the `kept` nodes into. Each is below the number of nodes."""

    @abc.abstractmethod
    def diagonal(self, conductance: EdgeVector) -> NodeVector:
        """That of B' C B."""

    @abc.abstractmethod
    def gram(self, conductance: EdgeVector) -> Float[Array, "nodes nodes"]:
        """B' C B, dense."""

    @abc.abstractmethod
    def cover(self, conductance: EdgeVector) -> Cover | None:
        """Without one, the sparse back end factors B' C B exactly."""

    def holding(self, held: Bool[Array, " nodes"], potential: NodeVector | None = None) -> Self:
        """With these nodes held at 0 too, and a further cell on each node for the potential. Nodes keep their numbers.

        A cell with no free node weighs 0. A graph must first be `trimmed`, which gives the potential a node to lead to.
        """
        raise NotImplementedError

    @property
    def ordinary_graph(self) -> Any:
        """Itself, if B is an incidence matrix. Cuts, the maximum principle and the proved bounds need that."""
        return None

    def in_size_class(self) -> Self:
        """Padded, if its kind comes in such numbers that they must share programs."""
        return self

    def loose_nodes(self) -> Bool[Array, " nodes"] | None:
        """Those on which an undeclared null vector lives, if its links can tell."""
        return None

    def equilibrated(self) -> Self:
        """In units of the unknowns that give the columns one length."""
        return self

    def comparison(self) -> Self:
        """With every cell of two nodes made a difference. At |x| its energy is at most this operator's at x."""
        return self

    @abc.abstractmethod
    def of_relative_changes(self, x: NodeVector, conductance: EdgeVector) -> Self:
        """From s to B (x s), less the part that only scales each cell's slope, and weighted by the conductance.

        For an edge that is `sqrt(x_i x_j) (s_i - s_j)`, and on a fine mesh x times the gradient of s.
        """

    def host_matrix(self) -> Any:
        """B in SciPy, if products with it repay making it."""
        return None

    def sizes(self, slopes: Slopes) -> EdgeVector:
        """|B x| in each cell, up to its sign."""
        return slopes

    def scaled(self, slopes: Slopes, factors: EdgeVector) -> Slopes:
        """Each cell's slopes times its factor, for several vectors too."""
        return slopes * factors

    def along(self, slopes: Slopes, other: Slopes) -> EdgeVector:
        """The part of `other` in the direction of the slopes, with the sign that `sizes` gives those."""
        return other

    def directed(self, slopes: Slopes, sizes: EdgeVector) -> Slopes:
        """What has the direction of the slopes, and these sizes."""
        return sizes

    def linearized(self, conductance: EdgeVector, slopes: Slopes, ratio: EdgeVector) -> Linearized:
        """For a flow that grows `ratio` times as fast along the slopes as the conductance says."""
        conductance = conductance * ratio
        return Linearized(self, conductance, lambda change: conductance * change)


def may_be_grounded(operator: AbstractOperator) -> bool:
    """False if it is known to have a null vector, so that its program needs no barrier method."""
    return not known(operator.null_space.dimension)
