"""What the solvers ask of an operator: its matrix B, its null space, and a graph to precondition it with.

B has a few rows for each cell, and a cell has a weight. In a graph the cells are the edges, and lend the others their
words: `num_edges` counts cells, and a vector on the edges has an entry for each.
"""

import abc
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias

import equinox as eqx
from jaxtyping import Bool, Float

from plapjax._arrays import Array, Count, EdgeVector, NodeVector, Scalar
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

    @property
    def most_modes(self) -> int:
        """A bound on `num_modes` that is known under a trace."""
        return self.num_nodes

    @property
    def most_free(self) -> int:
        """Likewise for the free nodes."""
        return self.num_nodes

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
    def diagonal(self, conductance: EdgeVector) -> NodeVector:
        """That of B' C B."""

    @abc.abstractmethod
    def gram(self, conductance: EdgeVector) -> Float[Array, "nodes nodes"]:
        """B' C B, dense."""

    @abc.abstractmethod
    def cover(self, conductance: EdgeVector) -> Cover | None:
        """Without one, the sparse back end factors B' C B exactly."""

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
