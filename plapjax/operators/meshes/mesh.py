"""The mesh that stands where a graph does."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, EdgeEnds, EdgeVector, NodeVector, Scalar, namespace, scatter_add
from plapjax._tracing import is_traced, known, to_host, without_tangents
from plapjax.errors import InputError, check_integer, suggest
from plapjax.operators.cells import CellOperator
from plapjax.operators.description import Description
from plapjax.operators.links import Links
from plapjax.operators.meshes import shapes
from plapjax.operators.meshes.elements import Elements
from plapjax.operators.meshes.folds import neighbours
from plapjax.operators.meshes.topology import CHILDREN, Faces, halved, rim
from plapjax.operators.operand import Operand
from plapjax.operators.weights import checked_coefficients, real_array

Points = Float[Array, "nodes space"]
Mask = Bool[Array, " nodes"]


class Mesh(Operand):
    """Linear elements with a lumped measure, for the energy `integral of w |grad u|^p`. It is a pytree.

    It stands where a graph does in the solvers. A measure, a potential and a source are then densities. Where nothing
    is held, the boundary condition is Neumann's. Results are differentiable in the points and the weights.

    Args:
        points: a row for each node. They may have more coordinates than the cells need, as on a surface in space.
        cells: a row of 2, 3 or 4 nodes for each segment, triangle or tetrahedron, in any order. A cell that is flat,
            repeated or folded over a neighbour is an error.
        weights: the coefficient w, as one number or one for each cell. The default is 1.
        regions: from names to masks of nodes.

    Attributes:
        boundary: the mask of the whole rim, which is the nodes of the faces that only one cell has.

    Example:
        >>> mesh = pl.Mesh.rectangle(24)
        >>> round(float(pl.ground_state(mesh, 3, boundary=mesh.boundary).eigenvalue), 1)
        62.7
    """

    points: Points
    cells: Int[Array, "cells corners"]
    weights: EdgeVector
    boundary: Mask
    regions: dict[str, Mask]
    _edges: Faces
    num_nodes: int = eqx.field(static=True)
    _description: Description | None

    _has_positive_ground_state: ClassVar[bool] = True
    _advice_on_names: ClassVar[str] = (
        "On a mesh, pass mesh.boundary for the whole rim, or mesh.regions[name] for a named part."
    )

    def __init__(self, points: Any, cells: Any, weights: Any = None, regions: Mapping[str, Any] | None = None) -> None:
        self.points = _checked_points(points)
        self.num_nodes = len(self.points)
        self.cells = _checked_cells(cells, *self.points.shape)
        self.weights = checked_coefficients(weights, len(self.cells))
        self.regions = {
            str(name): _checked_region(name, mask, self.num_nodes) for name, mask in (regions or {}).items()
        }
        self._edges = Faces.of(self.cells, 2)
        self.boundary = rim(self.cells, self._edges, self.num_nodes)
        self._description = None
        _check_domain(self.points, self.cells)

    @classmethod
    def _of(cls, shape: shapes.Shape) -> Self:
        return cls(shape.points, shape.cells, None, shape.regions)

    @classmethod
    def interval(cls, steps: int, size: float = 1.0) -> Self:
        """From 0 to `size` in equal steps, with the regions "left" and "right"."""
        return cls._of(shapes.lattice(steps, size, 1))

    @classmethod
    def rectangle(cls, steps: int | Sequence[int], size: float | Sequence[float] = 1.0) -> Self:
        """From the origin, in boxes cut along their rising diagonals. It adds the regions "bottom" and "top"."""
        return cls._of(shapes.lattice(steps, size, 2))

    @classmethod
    def box(cls, steps: int | Sequence[int], size: float | Sequence[float] = 1.0) -> Self:
        """Likewise, with six tetrahedra in each box. It adds the regions "front" and "back", on the third axis."""
        return cls._of(shapes.lattice(steps, size, 3))

    @classmethod
    def disc(cls, steps: int) -> Self:
        """The unit disc, in this many rings."""
        return cls._of(shapes.disc(steps))

    @classmethod
    def l_shape(cls, steps: int) -> Self:
        """The square (0, 2)^2 without [1, 2]^2, in this many steps to the unit length."""
        return cls._of(shapes.l_shape(steps))

    def _changed(self, **fields: Any) -> Self:
        changed = copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        return changed

    def with_points(self, points: Any) -> Self:
        """The same cells on other points. Traceable; a flat cell or a fold then makes a solve `INVALID`."""
        points = _checked_points(points)
        if len(points) != self.num_nodes or points.shape[1] < self.dimension:
            raise InputError(f"Got points of shape {points.shape} for a mesh whose points have {self.points.shape}.")
        _check_domain(points, self.cells)
        return self._changed(points=points)

    def with_weights(self, weights: Any) -> Self:
        """The same mesh with other coefficients: one number, or one for each cell. Traceable."""
        return self._changed(weights=checked_coefficients(weights, self.num_cells))

    def refined(self, times: int = 1) -> Self:
        """With every edge halved at its midpoint, so a curved rim stays a polygon. The old nodes come first.

        Cells keep their weights. A midpoint joins a region that has both its ends, unless the region lies on the rim
        and the midpoint does not.
        """
        check_integer("times", times, 0)
        if times == 0:
            return self
        cells, edges, boundary, regions = to_host((self.cells, self._edges, self.boundary, self.regions))
        xp = namespace(self.points, self.weights)
        points = xp.concatenate([self.points, self.points[edges.corners].mean(axis=1)])
        weights = xp.repeat(self.weights, 2**self.dimension)
        finer = type(self)(points, halved(np.asarray(cells), edges, self.num_nodes), weights)
        grown = {}
        for name, mask in regions.items():
            on_the_rim = boundary[mask].all() and not mask.all()
            grown[name] = np.append(mask, mask[edges.corners].all(axis=1)) & (finer.boundary | (not on_the_rim))
        return finer._changed(regions=grown, _description=self._description).refined(times - 1)

    @property
    def num_cells(self) -> int:
        return self.cells.shape[-2]

    @property
    def dimension(self) -> int:
        """That of the cells."""
        return self.cells.shape[-1] - 1

    @property
    def cell_volumes(self) -> EdgeVector:
        """Their lengths, areas or volumes."""
        return Elements.of(self.points, self.cells).volumes

    @property
    def node_volumes(self) -> NodeVector:
        """The lumped measure: each corner has an equal share of a cell. `node_volumes @ x` is the integral of x."""
        corners = self.dimension + 1
        volumes = self.cell_volumes
        return scatter_add(self.cells.ravel(), namespace(volumes).repeat(volumes / corners, corners), self.num_nodes)

    def _named_nodes(self, names: Sequence[str]) -> Mask:
        """The union of these regions. "all" is the whole rim, even if a region has that name."""
        masks = self.regions | {"all": self.boundary}
        for name in names:
            if name not in masks:
                raise InputError(f"The mesh has no region {name!r}. {suggest(name, masks)}")
            if not masks[name].any():
                raise InputError(f"The boundary {name!r} is empty." + " The mesh is closed." * (name == "all"))
        return np.any([masks[name] for name in names], axis=0)

    def _links_between_nodes(self) -> tuple[EdgeEnds, EdgeEnds, EdgeVector]:
        tails, heads = self._edges.corners.T
        slots = self._edges.slots
        return tails, heads, np.bincount(slots.ravel(), np.tile(self.weights, len(slots)))

    def _part(self, kept: Bool[np.ndarray, " nodes"], notes: tuple[str, ...]) -> Self:
        points, cells, weights, regions = known((self.points, self.cells, self.weights, self.regions))
        inside = kept[cells].all(axis=1)
        shape = shapes.without_unused(shapes.Shape(points, cells[inside], regions))
        piece = type(self)(shape.points, shape.cells, weights[inside], shape.regions)
        return piece._changed(_description=Description(None, notes))

    @property
    def _node_volumes(self) -> NodeVector:
        return self.node_volumes

    def _nan_if_folded(self) -> Scalar:
        """An optimizer can move the points of this pytree without `with_points`, so a solve checks them again."""
        if known((self.points, self.cells)) is not None:
            _check_domain(self.points, self.cells)
            return 1.0
        folded = neighbours(without_tangents(self.points), self.cells).folded.any()
        return jnp.where(folded, np.nan, 1.0)  # where an error cannot be raised, NaN makes the solve INVALID

    def _operator(self) -> CellOperator:
        elements = Elements.of(self.points, self.cells)
        numbers = np.arange(self.num_cells, dtype=np.int32)
        shares = Elements(*map(without_tangents, elements)).couplings()
        tails, heads = self._edges.corners.T
        links = Links(tails, heads, self._edges.slots.ravel(), np.tile(numbers, len(shares)), shares.ravel())
        return CellOperator.of(
            elements.gradients.reshape(self.dimension, -1),
            np.repeat(numbers, self.dimension + 1),
            self.cells.ravel(),
            self.weights * elements.volumes * self._nan_if_folded(),
            self.num_nodes,
            np.ones(self.num_nodes),
            links,
        )

    def __repr__(self) -> str:
        kind = ("segments", "triangles", "tetrahedra")[self.dimension - 1]
        return f"Mesh(nodes={self.num_nodes}, {kind}={self.num_cells}, regions={list(self.regions)})"


def _checked_points(points: Any) -> Points:
    points = jnp.asarray(points, float) if is_traced(points) else real_array(points, "Points").copy()
    points = points[:, None] if points.ndim == 1 else points
    if points.ndim != 2:
        raise InputError(f"points must have a row for each node, not the shape {points.shape}.")
    values = known(points)
    if values is not None and not np.isfinite(values).all():
        raise InputError(f"Point {np.argmin(np.isfinite(values).all(axis=1))} has a missing or infinite coordinate.")
    return points


def _checked_cells(cells: Any, size: int, space: int) -> Int[np.ndarray, "cells corners"]:
    if is_traced(cells):
        raise InputError("The cells cannot be traced. Build the mesh outside jit, and move it by with_points.")
    cells = real_array(cells, "Cells")
    if cells.ndim != 2 or cells.shape[1] not in CHILDREN or not len(cells) or (cells % 1).any():
        raise InputError(f"cells must be rows of 2, 3 or 4 node numbers, but its shape is {cells.shape}.")
    if cells.shape[1] > space + 1:
        raise InputError(
            f"Cells of {cells.shape[1]} corners need points of {cells.shape[1] - 1} coordinates, not {space}. "
            "Split quadrilaterals into triangles, and give points and cells as rows."
        )
    if cells.min() < 0 or cells.max() >= size:
        raise InputError(f"Node numbers must lie in 0..{size - 1}, but they span {cells.min():g}..{cells.max():g}.")
    cells = cells.astype(np.int32)
    unused = np.bincount(cells.ravel(), minlength=size) == 0
    if unused.any():
        raise InputError(f"Point {np.argmax(unused)} is in no cell ({unused.sum()} in all). Leave such points out.")
    return cells


def _checked_region(name: Any, mask: Any, size: int) -> Mask:
    mask = np.asarray(mask)
    if mask.dtype != bool or mask.shape != (size,):
        raise InputError(f"The region {name!r} must be a mask of {size} booleans.")
    return mask


def _check_domain(points: Points, cells: Array) -> None:
    values = known((points, cells))
    if values is None:
        return
    points, cells = values[0].astype(float), values[1]

    def named(cell: int) -> str:
        return f"Cell {cell}, of the points {cells[cell].tolist()},"

    with np.errstate(all="ignore"):
        flat = ~(Elements.of(points, cells).volumes > 0)
    if flat.any():
        raise InputError(f"{named(int(np.argmax(flat)))} is flat ({flat.sum()} in all).")
    pairs = neighbours(points, cells)
    ends = np.stack([pairs.one[pairs.folded], pairs.other[pairs.folded]])
    if not ends.size:
        return
    # A cell that has turned over overlaps all its neighbours, and each of those overlaps only it.
    cell = int(np.bincount(ends.ravel()).argmax())
    overlapping = ends[::-1][ends == cell]
    twins = overlapping[(np.sort(cells[overlapping]) == np.sort(cells[cell])).all(axis=1)]
    if len(twins):
        raise InputError(f"{named(cell)} is repeated as cell {twins[0]}. List each cell once.")
    raise InputError(
        f"{named(cell)} is folded over cell {overlapping[0]}: both lie on one side of their common face, "
        "so the mesh is no domain. If an optimizer moved the points, take a shorter step."
    )
