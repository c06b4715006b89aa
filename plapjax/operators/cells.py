"""An operator given by the entries of B, as signed graphs, meshes and the user's own matrices are solved."""

from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from plapjax._arrays import (
    TINY,
    Array,
    EdgeVector,
    NodeVector,
    Scalar,
    gather,
    magnitude,
    namespace,
    scatter_add,
    scatter_max,
)
from plapjax._tracing import without_tangents
from plapjax._work import Work, add_work
from plapjax.operators.base import AbstractOperator, Cover, Linearized, Slopes
from plapjax.operators.components import linked_labels
from plapjax.operators.links import Links
from plapjax.operators.null_spaces import Line, NullSpace, Trivial


def _norms(rows: Float[Array, "*batch width count"]) -> Float[Array, "*batch count"]:
    """With a derivative of zero, rather than NaN, at zero."""
    xp = namespace(rows)
    squares = (rows * rows).sum(axis=-2)
    return np.sqrt(squares) if xp is np else xp.where(squares > 0, xp.sqrt(xp.where(squares > 0, squares, 1.0)), 0.0)


class CellOperator(AbstractOperator):
    """Column k of `entries` has the rows of cell `cells[k]` at the node `columns[k]`. `cells` is sorted.

    Cell c begins at `starts[c]`.
    """

    entries: Float[Array, "width stored"]
    cells: Int[Array, " stored"]
    columns: Int[Array, " stored"]
    starts: Int[Array, " edges+1"]
    weights: EdgeVector
    free: Bool[Array, " nodes"]
    null: NodeVector | None
    links: Links | None
    num_nodes: int = eqx.field(static=True)
    scale: EdgeVector | None = None

    def __hash__(self) -> int:
        return id(self)

    @classmethod
    def of(
        cls,
        entries: Array,
        cells: Array,
        columns: Array,
        weights: EdgeVector,
        size: int,
        null: Any,
        links: Links | None,
    ) -> Self:
        xp = namespace(cells)
        starts = xp.searchsorted(cells, np.arange(len(weights) + 1)).astype(np.int32)
        indices = cells.astype(np.int32), columns.astype(np.int32), starts
        return cls(entries, *indices, weights, np.ones(size, bool), null, links, size)

    @property
    def node_mask(self) -> Bool[Array, " nodes"]:
        return np.ones(self.num_nodes, bool)

    @property
    def edge_mask(self) -> Bool[Array, " edges"]:
        return np.ones(self.num_edges, bool)

    @property
    def null_space(self) -> NullSpace:
        return Trivial(self.free) if self.null is None else Line(self.free, self.null)

    @property
    def width(self) -> int:
        return len(self.entries)

    @property
    def slope_scale(self) -> EdgeVector:
        if self.scale is not None:
            return self.scale
        squares = self._by_cell((without_tangents(self.entries) ** 2).sum(axis=0))
        return namespace(squares).where(squares > 0, squares / 2, 1.0) ** 0.5

    def reweighted(self, weights: EdgeVector) -> Self:
        return replace(self, weights=weights)

    def prepared(self, xp: Any) -> Self:
        """Rounding in the caller's precision leaves B z slightly off zero, so each cell is made orthogonal to z."""
        ready = replace(self, entries=xp.asarray(self.entries, float), weights=xp.asarray(self.weights, float))
        if self.null is not None:
            null = xp.asarray(self.null, float)
            local = gather(null, self.columns) * (without_tangents(ready.entries) != 0).any(axis=0)
            lengths = ready._by_cell(local**2)
            excess = ready.differences(null) / xp.where(lengths > 0, lengths, 1.0)
            ready = replace(ready, entries=ready.entries - excess[:, self.cells] * local, null=null)
        return replace(ready, scale=ready.slope_scale)

    def holding(self, held: Bool[Array, " nodes"], potential: NodeVector | None = None) -> Self:
        xp = namespace(held, self.free, self.weights, self.entries, potential)
        pinned = held if potential is None else held | (potential > 0)
        null = None if self.null is None else self.null * ~(pinned & (self.null != 0)).any()
        whole = self if potential is None else self._with_potential(potential)
        free = self.free & ~held
        alive = whole.cell_sum(1.0 * free) > 0
        if isinstance(null, np.ndarray) and not null.any():
            null = None
        return replace(whole, weights=xp.where(alive, whole.weights, 0.0), free=free, null=null)

    @property
    def _column_lengths(self) -> NodeVector:
        """With every cell scaled to unit length. They show the units of the unknowns, and are 1 for an empty column."""
        lengths = without_tangents(self.diagonal((self.weights > 0) / self.slope_scale**2)) ** 0.5
        return namespace(lengths).where(lengths > 0, lengths, 1.0)

    @property
    def spread_of_units(self) -> Scalar:
        if self.links is not None:
            return 1.0
        lengths = self._column_lengths
        return lengths.max() / lengths.min()

    def equilibrated(self) -> Self:
        lengths = self._column_lengths
        null = None if self.null is None else self.null * lengths
        return replace(self, entries=self.entries / gather(lengths, self.columns), null=null, scale=None)

    def comparison(self) -> Self:
        xp = namespace(self.entries)
        squares = (self.entries**2).sum(axis=0)
        sums = (self._by_cell(self.entries) ** 2).sum(axis=0)
        adds = (self._by_cell(1.0 * (squares > 0)) == 2) & (sums > self._by_cell(squares))
        last = scatter_max(np.zeros(self.num_edges, np.int32), self.cells, self.columns * (squares > 0))
        flipped = gather(adds, self.cells) & (self.columns == gather(last, self.cells))
        links = self.links and self.links._replace(negative=None)
        return replace(self, entries=xp.where(flipped, -self.entries, self.entries), null=None, links=links)

    def of_relative_changes(self, x: NodeVector, conductance: EdgeVector) -> Self:
        xp = namespace(self.entries, x)
        entries = self.entries * gather(x, self.columns)
        shares = xp.sqrt(_norms(entries))
        shares = shares / gather(self._by_cell(shares) + TINY, self.cells)
        entries = entries - gather(self._by_cell(entries), self.cells) * shares
        return replace(
            self, entries=entries, weights=conductance, links=self.links and self.links.scaled(x), scale=None
        )

    def _with_potential(self, potential: NodeVector) -> Self:
        nodes = np.arange(self.num_nodes, dtype=np.int32)
        first_row = np.eye(len(self.entries), 1) * np.ones(self.num_nodes)

        def joined(one: Array, other: Array) -> Array:
            return namespace(one, other).concatenate([one, other], axis=-1)

        return replace(
            self,
            entries=joined(self.entries, first_row),
            cells=joined(self.cells, self.num_edges + nodes),
            columns=joined(self.columns, nodes),
            starts=joined(self.starts, len(self.cells) + 1 + nodes),
            weights=joined(self.weights, potential),
            links=self.links and self.links.with_ground(self.num_nodes, self.num_edges),
            scale=None,
        )

    def _by_cell(self, values: Float[Array, " stored"]) -> EdgeVector:
        return scatter_add(self.cells, values, self.num_edges)

    def _by_node(self, values: Float[Array, " stored"]) -> NodeVector:
        return scatter_add(self.columns, values, self.num_nodes)

    def _row_matrices(self) -> list[scipy.sparse.csr_array]:
        """B in SciPy, one row of each cell at a time. They share the memory of the arrays."""
        shape = self.num_edges, self.num_nodes
        return [scipy.sparse.csr_array((row, self.columns, self.starts), shape) for row in self.entries]

    def _is_on_host(self, array: Array) -> bool:
        return namespace(self.entries, self.columns, array) is np

    def differences(self, x: NodeVector) -> Slopes:
        add_work(Work(products=np.size(x) // self.num_nodes))
        if self._is_on_host(x):
            return np.stack([(matrix @ x.T).T for matrix in self._row_matrices()], axis=-2)
        values = gather(x, self.columns)
        return jnp.stack([self._by_cell(row * values) for row in jnp.asarray(self.entries)], axis=-2)

    def divergence(self, flow: Slopes) -> NodeVector:
        rows = [flow[..., at, :] for at in range(self.width)]
        if self._is_on_host(flow):
            return reduce(add, ((matrix.T @ row.T).T for matrix, row in zip(self._row_matrices(), rows, strict=True)))
        return self._by_node(reduce(add, (self.entries[at] * gather(row, self.cells) for at, row in enumerate(rows))))

    def cell_sum(self, values: NodeVector) -> EdgeVector:
        return self._by_cell(_norms(without_tangents(self.entries)) * gather(values, self.columns))

    def incident_sum(self, values: EdgeVector) -> NodeVector:
        return self._by_node(_norms(without_tangents(self.entries)) * gather(values, self.cells))

    def cell_max(self, values: NodeVector) -> EdgeVector:
        xp = namespace(values, self.columns, self.entries)
        least = xp.min(values)
        stored = xp.where((self.entries != 0).any(axis=0), gather(values, self.columns), least)
        return scatter_max(xp.full(self.num_edges, least), self.cells, stored)

    def component_labels(self, kept: Bool[Array, " nodes"], through: Bool[Array, " edges"]) -> Int[Array, " nodes"]:
        size = self.num_nodes
        joins = (self.entries != 0).any(axis=0) & gather(through, self.cells) & gather(kept, self.columns)
        return linked_labels(self.columns, size + self.cells, joins, size + self.num_edges)[:size]

    def loose_nodes(self) -> Bool[Array, " nodes"] | None:
        if self.links is None:
            return None
        loose, first = self.links.loose_parts(self.free, self.weights)
        return loose & ~((self.null_space.vector != 0) & (first != 0))

    def diagonal(self, conductance: EdgeVector) -> NodeVector:
        return self._by_node((self.entries**2).sum(axis=0) * gather(conductance, self.cells))

    def sparse_gram(self, conductance: EdgeVector) -> scipy.sparse.csr_array:
        """B' C B on the host."""
        return sum(matrix.T @ scipy.sparse.diags_array(conductance) @ matrix for matrix in self._row_matrices())

    def gram(self, conductance: EdgeVector) -> Float[Array, "nodes nodes"]:
        if self._is_on_host(conductance):
            return self.sparse_gram(conductance).toarray()
        blank = jnp.zeros((len(self.entries), self.num_edges, self.num_nodes))
        matrix = blank.at[:, self.cells, self.columns].add(self.entries)
        return jnp.einsum("wei,e,wej->ij", matrix, conductance, matrix)

    def cover(self, conductance: EdgeVector) -> Cover | None:
        return self.links and self.links.cover(self.free, conductance)

    @property
    def slopes_shape(self) -> tuple[int, ...]:
        return self.width, self.num_edges

    def sizes(self, slopes: Slopes) -> EdgeVector:
        return slopes[..., 0, :] if self.width == 1 else _norms(slopes)

    def scaled(self, slopes: Slopes, factors: EdgeVector) -> Slopes:
        return slopes * factors[..., None, :]

    def _directions(self, slopes: Slopes) -> Slopes:
        if self.width == 1:
            return namespace(slopes).ones_like(slopes)
        sizes = _norms(slopes)
        return slopes / namespace(sizes).where(sizes > 0, sizes, 1.0)

    def along(self, slopes: Slopes, other: Slopes) -> EdgeVector:
        return (self._directions(slopes) * other).sum(axis=0)

    def directed(self, slopes: Slopes, sizes: EdgeVector) -> Slopes:
        return self._directions(slopes) * sizes

    def linearized(self, conductance: EdgeVector, slopes: Slopes, ratio: EdgeVector) -> Linearized:
        """Each cell has the block `c (I + (ratio - 1) e e')`, which is c times the square of a stretch along e."""
        if self.width == 1:
            return super().linearized(conductance, slopes, ratio)
        directions = self._directions(slopes)
        stored = namespace(directions, self.cells).take(directions, self.cells, axis=1)
        stretch = gather(magnitude(ratio) ** 0.5 - 1, self.cells)
        stretched = replace(self, entries=self.entries + stored * (stretch * (stored * self.entries).sum(axis=0)))

        def flow(change: Slopes) -> Slopes:
            return conductance * (change + directions * ((ratio - 1) * (directions * change).sum(axis=0)))

        return Linearized(stretched, conductance, flow)
