"""The mesh that stands where a graph does."""

import operator
from collections.abc import Mapping, Sequence
from copy import copy
from functools import reduce
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Int

from plapjax._arrays import Array, EdgeEnds, EdgeVector, NodeVector, Scalar, namespace, scatter_add
from plapjax._tracing import known, to_host, without_tangents
from plapjax.errors import InputError, check_integer, suggest
from plapjax.operators.cells import CellOperator
from plapjax.operators.description import Description
from plapjax.operators.links import Links
from plapjax.operators.meshes import shapes
from plapjax.operators.meshes.checks import (
    Points,
    check_domain,
    checked_cells,
    checked_faces,
    checked_masks,
    checked_points,
)
from plapjax.operators.meshes.elements import Elements
from plapjax.operators.meshes.folds import neighbours
from plapjax.operators.meshes.marks import halved_marks, marked_facets, nodes_of, outer_facets
from plapjax.operators.meshes.topology import Faces, halved, rim
from plapjax.operators.operand import Operand
from plapjax.operators.weights import checked_coefficients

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
        cell_regions: from names to masks of cells.
        face_regions: from names to faces, as rows of node numbers: segments on a surface, or triangles in a solid.

    Attributes:
        regions: the masks of nodes. A region of cells or faces has that of their corners, unless another was given.
        cell_regions: the masks of cells, for coefficients.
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
    cell_regions: dict[str, Bool[Array, " cells"]]
    _face_marks: dict[str, Int[Array, " cells"]]

    _has_positive_ground_state: ClassVar[bool] = True
    _advice_on_names: ClassVar[str] = (
        "On a mesh, pass mesh.boundary for the whole rim, or mesh.regions[name] for a named part."
    )

    def __init__(
        self,
        points: Any,
        cells: Any,
        weights: Any = None,
        regions: Mapping[str, Any] | None = None,
        *,
        cell_regions: Mapping[str, Any] | None = None,
        face_regions: Mapping[str, Any] | None = None,
    ) -> None:
        self.points = checked_points(points)
        self.num_nodes = len(self.points)
        self.cells = cells = checked_cells(cells, *self.points.shape)
        self.weights = checked_coefficients(weights, len(cells))
        inside = checked_masks(cell_regions, len(cells), "cell")
        self.cell_regions = dict(inside)
        marks = {str(name): checked_faces(name, faces, cells) for name, faces in (face_regions or {}).items()}
        self._face_marks = dict(marks)
        masks = checked_masks(regions, self.num_nodes, "node")
        for name in inside | marks:
            if name not in masks:
                masks[name] = nodes_of(cells, self.num_nodes, inside.get(name), marks.get(name))
        self.regions = dict(masks)
        self._edges = Faces.of(cells, 2)
        self.boundary = rim(cells, self._edges, self.num_nodes)
        self._description = None
        check_domain(self.points, cells)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of 0.5.0 has only regions of nodes."""
        vars(self).update({"cell_regions": {}, "_face_marks": {}} | state)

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
        points = checked_points(points)
        if len(points) != self.num_nodes or points.shape[1] < self.dimension:
            raise InputError(f"Got points of shape {points.shape} for a mesh whose points have {self.points.shape}.")
        check_domain(points, self.cells)
        return self._changed(points=points)

    def with_weights(self, weights: Any) -> Self:
        """The same mesh with other coefficients: one number, or one for each cell. Traceable."""
        return self._changed(weights=checked_coefficients(weights, self.num_cells))

    def refined(self, times: int = 1) -> Self:
        """With every edge halved at its midpoint, so a curved rim stays a polygon. The old nodes come first.

        Cells keep their weights, and a region of cells or faces keeps its extent. A midpoint joins a region of nodes
        that has both its ends, unless the region lies on the rim and the midpoint does not.
        """
        check_integer("times", times, 0)
        if times == 0:
            return self
        cells, edges, boundary = to_host((self.cells, self._edges, self.boundary))
        regions, inside, marks = to_host((self.regions, self.cell_regions, self._face_marks))
        children = 2**self.dimension
        xp = namespace(self.points, self.weights)
        points = xp.concatenate([self.points, self.points[edges.corners].mean(axis=1)])
        finer = type(self)(points, halved(np.asarray(cells), edges, self.num_nodes), xp.repeat(self.weights, children))
        finer_inside = {name: np.repeat(inside[name], children) for name in self.cell_regions}
        finer_marks = {name: halved_marks(np.asarray(each), self.dimension + 1) for name, each in marks.items()}

        def grown(name: str) -> Mask:
            mask = regions[name]
            if (mask == nodes_of(cells, self.num_nodes, inside.get(name), marks.get(name))).all():
                return nodes_of(finer.cells, finer.num_nodes, finer_inside.get(name), finer_marks.get(name))
            on_the_rim = boundary[mask].all() and not mask.all()
            return np.append(mask, mask[edges.corners].all(axis=1)) & (finer.boundary | (not on_the_rim))

        masks = {name: grown(name) for name in self.regions}
        finer = finer._changed(regions=masks, cell_regions=finer_inside, _face_marks=finer_marks)
        return finer._changed(_description=self._description).refined(times - 1)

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
        return self._lumped(self.cell_volumes)

    def _lumped(self, volumes: EdgeVector) -> NodeVector:
        corners = self.dimension + 1
        return scatter_add(self.cells.ravel(), namespace(volumes).repeat(volumes / corners, corners), self.num_nodes)

    def surface_density(self, *names: str) -> NodeVector:
        """The density at the nodes that turns an integral over the mesh into one over its rim. Traceable.

        As a potential it states Robin's condition, as a measure Steklov's, and as a source a given flux. Each corner
        of a face has an equal share of it, so `node_volumes @ surface_density()` is the length or area of the rim.

        Args:
            names: regions, to integrate over their faces alone. Those may lie inside the mesh. A region that has only
                nodes stands for the faces of the rim that have all their corners in it.

        Example:
            >>> mesh = pl.Mesh.rectangle(4, (2, 1))
            >>> round(float(mesh.node_volumes @ mesh.surface_density("left", "top")), 9)
            3.0
        """
        chosen = reduce(operator.or_, map(self._facets, names or ("all",)))
        elements = Elements.of(self.points, self.cells)
        xp = namespace(elements.volumes, chosen)
        # A facet measures `dimension` times the cell's volume over its height, and has that many corners.
        shares = chosen * elements.volumes[:, None] * xp.sqrt((elements.gradients**2).sum(axis=0))
        at_corners = shares @ (1 - np.eye(self.dimension + 1))
        return scatter_add(self.cells.ravel(), at_corners.ravel(), self.num_nodes) / self._lumped(elements.volumes)

    def _facets(self, name: str) -> Bool[Array, "cells corners"]:
        """Whether the facet opposite each corner is in this region."""
        mask = self._nodes_of(name)
        made_of = (None, None) if name == "all" else (self.cell_regions.get(name), self._face_marks.get(name))
        parts = (self.cells, mask, *made_of)
        values = known(parts)
        cells, mask, inside, marks = values or parts
        if marks is not None:
            chosen = marked_facets(marks, self.dimension + 1)
        elif values and inside is not None and (mask == nodes_of(cells, len(mask), inside, None)).all():
            raise InputError(f"{name!r} is a region of cells, which has no surface density. Name one of faces.")
        else:
            corners = namespace(cells, mask).asarray(mask)[cells]
            chosen = outer_facets(cells) & (corners.sum(axis=1, keepdims=True) - corners == self.dimension)
        if values and not chosen.any():
            kind = ("end point", "segment", "triangle")[self.dimension - 1]
            raise InputError(f"The region {name!r} holds no whole {kind} of the rim, so its surface density is 0.")
        return chosen

    def _nodes_of(self, name: str) -> Mask:
        """Those of a region. "all" is the whole rim, even if a region has that name."""
        masks = self.regions | {"all": self.boundary}
        if not isinstance(name, str):
            raise InputError(f"A region is given by its name, not by a {type(name).__name__}.")
        if name not in masks:
            raise InputError(f"The mesh has no region {name!r}. {suggest(name, masks)}")
        if known(~masks[name].any()):
            raise InputError(f"The boundary {name!r} is empty." + " The mesh is closed." * (name == "all"))
        return masks[name]

    def _named_nodes(self, names: Sequence[str]) -> Mask:
        return np.any([self._nodes_of(name) for name in names], axis=0)

    def _links_between_nodes(self) -> tuple[EdgeEnds, EdgeEnds, EdgeVector]:
        tails, heads = self._edges.corners.T
        slots = self._edges.slots
        return tails, heads, np.bincount(slots.ravel(), np.tile(self.weights, len(slots)))

    def _part(self, kept: Bool[np.ndarray, " nodes"], notes: tuple[str, ...]) -> Self:
        points, cells, weights, regions = known((self.points, self.cells, self.weights, self.regions))
        inside = kept[cells].all(axis=1)
        shape = shapes.without_unused(shapes.Shape(points, cells[inside], regions))
        piece = type(self)(shape.points, shape.cells, weights[inside], shape.regions)
        on_cells = jax.tree.map(lambda each: each[inside], known((self.cell_regions, self._face_marks)))
        return piece._changed(cell_regions=on_cells[0], _face_marks=on_cells[1], _description=Description(None, notes))

    @property
    def _node_volumes(self) -> NodeVector:
        return self.node_volumes

    def _nan_if_folded(self) -> Scalar:
        """An optimizer can move the points of this pytree without `with_points`, so a solve checks them again."""
        if known((self.points, self.cells)) is not None:
            check_domain(self.points, self.cells)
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
