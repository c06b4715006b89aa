"""What a mesh file holds, in terms that all formats share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax.errors import InputError

MAX_LABELS = 1000  # each region costs a mask, and some files give every cell a label of its own
SCOPE = 2**32  # a format whose parts number their points separately adds a multiple of this
_LABELLED = ("point", "curve", "surface", "volume")


class Kind(Enum):
    """The dimension of a cell, and how many corners it has. They come first among its nodes, in VTK's order."""

    POINT = 0, 1
    SEGMENT = 1, 2
    TRIANGLE = 2, 3
    QUADRILATERAL = 2, 4
    POLYGON = 2, None
    TETRAHEDRON = 3, 4
    PYRAMID = 3, 5
    PRISM = 3, 6
    HEXAHEDRON = 3, 8

    def __init__(self, dimension: int, corners: int | None) -> None:
        self.dimension = dimension
        self.corners = corners


class Block(NamedTuple):
    """Cells of one kind, and the place of each among all cells of the file. The pieces of a cell share its place."""

    kind: Kind
    corners: Int[np.ndarray, "count corners"]
    places: Int[np.ndarray, " count"]


@dataclass
class Contents:
    """Cells and `node_sets` name points by the file's own `numbers`, until `resolved`. `cell_sets` hold places.

    A `seam` is a construct that may mean repeated points as one. A `constraint` joins points, which may differ, and
    `periodic` pairs surely do.
    """

    points: Float[np.ndarray, "count space"] = field(default_factory=lambda: np.empty((0, 3)))
    numbers: Int[np.ndarray, " count"] = field(default_factory=lambda: np.empty(0, int))
    blocks: list[Block] = field(default_factory=list)
    num_cells: int = 0
    higher_order: int = 0
    cell_sets: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    node_sets: dict[str, list[Any]] = field(default_factory=lambda: defaultdict(list))
    node_fields: dict[str, np.ndarray] = field(default_factory=dict)
    cell_fields: dict[str, np.ndarray] = field(default_factory=dict)
    shares_points: bool = True  # STL does not: it lists a point again for each cell
    seam: str | None = None
    constraint: str | None = None
    periodic: bool = False
    notes: list[str] = field(default_factory=list)

    def set_points(self, points: Any, numbers: Any = 0) -> None:
        """`numbers` has one for each point, or is that of the first."""
        self.points = np.asarray(points, float)
        self.numbers = np.asarray(numbers, int) if np.ndim(numbers) else numbers + np.arange(len(points))

    def new_places(self, count: int) -> Int[np.ndarray, " count"]:
        self.num_cells += count
        return np.arange(self.num_cells - count, self.num_cells)

    def add(self, kind: Kind, nodes: np.ndarray, places: np.ndarray | None = None) -> Int[np.ndarray, " count"]:
        """Add cells with equally many nodes, and return their places."""
        places = self.new_places(len(nodes)) if places is None else places
        if not len(nodes):
            return places
        corners = kind.corners or max(3, nodes.shape[1])
        if nodes.shape[1] < corners:
            raise InputError(f"a {kind.name.lower()} has only {nodes.shape[1]} nodes.")
        if nodes.shape[1] > corners:
            self.higher_order += len(nodes)
        self.blocks.append(Block(kind, nodes[:, :corners].astype(int), places))
        return places

    def add_rows(self, kinds: Sequence[Kind] | Kind, rows: Sequence[Sequence[Any]]) -> Int[np.ndarray, " count"]:
        """Likewise for cells of mixed kinds and sizes, whose nodes may still be words."""
        places = self.new_places(len(rows))
        alike = defaultdict(list)
        for at, row in enumerate(rows):
            alike[kinds if isinstance(kinds, Kind) else kinds[at], len(row)].append(at)
        for (kind, _), members in alike.items():
            self.add(kind, np.array([rows[at] for at in members], int), places[members])
        return places

    @property
    def dimension(self) -> int:
        """The highest of any cell."""
        return max((block.kind.dimension for block in self.blocks), default=0)

    def _dimensions(self) -> Int[np.ndarray, " cells"]:
        dimensions = np.zeros(self.num_cells, int)
        for block in self.blocks:
            dimensions[block.places] = block.kind.dimension
        return dimensions

    def label(self, places: Any, labels: Any, names: Mapping[tuple[int, int], str] | None = None) -> None:
        """Make a set of the cells of each dimension and label other than 0. It is `curve_7`, say, if it has no name."""
        places, labels, names = np.asarray(places, int), np.asarray(labels, int), names or {}
        dimensions = self._dimensions()[places]
        for dimension, word in enumerate(_LABELLED):
            chosen = (dimensions == dimension) & (labels != 0)
            order = np.argsort(labels[chosen], kind="stable")
            distinct, starts = np.unique(labels[chosen][order], return_index=True)
            too_many = len(distinct) > MAX_LABELS
            if too_many:
                self.notes.append(f"made no regions of unnamed {word} labels, since there are over {MAX_LABELS:,}")
            for label, members in zip(distinct.tolist(), np.split(places[chosen][order], starts)[1:], strict=True):
                if (dimension, label) in names or not too_many:
                    self.cell_sets[names.get((dimension, label), f"{word}_{label}")].append(members)

    def resolved(self) -> "Contents":
        """With points named by their rows. A set may name points that do not exist, as a range of Abaqus does."""
        if self.points.ndim != 2 or not self.points.size:
            raise InputError("it has no points.")
        order = np.argsort(self.numbers, kind="stable")
        numbers = self.numbers[order]
        clashes = (np.diff(numbers) == 0) & np.diff(self.points[order], axis=0).any(axis=1)
        if clashes.any():
            raise InputError(f"two different points have the number {numbers[clashes.argmax()] % SCOPE}.")

        def rows(wanted: np.ndarray) -> np.ndarray:
            at = np.searchsorted(numbers, wanted).clip(max=len(numbers) - 1)
            return np.where(numbers[at] == wanted, order[at], -1)

        for at, block in enumerate(self.blocks):
            corners = rows(block.corners)
            if corners.min() < 0:
                missing = np.fmod(block.corners[corners < 0][0], SCOPE)
                raise InputError(f"a cell names the point {missing}, which is not among its {len(numbers)}.")
            self.blocks[at] = block._replace(corners=corners)
        for pieces in self.node_sets.values():
            found = rows(joined(pieces))
            pieces[:] = [found[found >= 0]]
        return self


def joined(pieces: Sequence[Any]) -> Int[np.ndarray, " count"]:
    return np.concatenate([np.empty(0, int), *(np.asarray(piece, int) for piece in pieces)])
