"""What `cluster` returns."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plapjax._arrays import Labels
from plapjax.errors import InputError
from plapjax.solve.solution import Solution


class Split(NamedTuple):
    """Cluster `parent` gave off the new cluster `child`.

    `sizes` are theirs at that moment, and `score` is the whole partition's. `along_components` says
    that the cluster was in pieces, and no edge was cut.
    """

    parent: int
    child: int
    sizes: tuple[int, int]
    score: float
    along_components: bool


@dataclass(frozen=True, repr=False, eq=False)
class Partition:
    """k non-empty clusters, numbered from 0.

    Attributes:
        labels: the cluster of each node.
        score: the value of `cut` for these labels.
        stages: the best score after each stage that ran, in order.
        hierarchy: the k - 1 splits, in order. After refinement, they undo the cheapest merges of the clusters.
        names: the node names.
        notes: what the user should know, such as a split along components.
        lower_bound: for k = 2, a score that no cut can beat, from the eigenvalue at p = 2.
        solution: if certified, the eigenpair at the final p that is reached from this cut.
    """

    labels: Labels
    score: float
    cut: str
    stages: dict[str, float]
    hierarchy: tuple[Split, ...]
    names: Sequence[Hashable]
    notes: tuple[str, ...] = ()
    lower_bound: float | None = None
    solution: Solution | None = None

    @property
    def k(self) -> int:
        return len(self.hierarchy) + 1

    @property
    def sizes(self) -> list[int]:
        return np.bincount(self.labels).tolist()

    def communities(self) -> list[set[Hashable]]:
        """The clusters as sets of node names, as NetworkX's community functions take them."""
        found: list[set[Hashable]] = [set() for _ in range(self.k)]
        for name, label in zip(self.names, self.labels.tolist(), strict=True):
            found[label].add(name)
        return found

    def labels_at(self, k: int) -> Labels:
        """The labels with all but the first k - 1 splits undone.

        Args:
            k: from 1 to the partition's own.
        """
        if not 1 <= k <= self.k:
            raise InputError(f"k must lie in 1..{self.k}, not {k}.")
        merged = np.arange(self.k)
        for split in self.hierarchy[k - 1 :]:
            merged[split.child] = merged[split.parent]
        return merged[self.labels]

    def __repr__(self) -> str:
        sizes = ", ".join(map(str, self.sizes[:8])) + (", ..." if self.k > 8 else "")
        notes = "".join(f"\n  {note}" for note in self.notes)
        return f"Partition(k={self.k}, {self.cut}={self.score:.6g}, sizes=[{sizes}]){notes}"
