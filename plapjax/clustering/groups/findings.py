"""What the stages of `find_groups` hand on."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Labels


class Rival(NamedTuple):
    """A number of groups, the evidence for it, and the share of the weight that its partition cuts."""

    k: int
    evidence: float
    cut_share: float


class Finding(NamedTuple):
    """Groups, the criterion that decided on them, and why. The `rivals` are measured by what `evidence` names."""

    labels: Labels
    criterion: str
    reason: str
    evidence: str = ""
    rivals: tuple[Rival, ...] = ()

    @property
    def k(self) -> int:
        return int(self.labels.max()) + 1


def compact(labels: Labels) -> Labels:
    """The same groups, numbered from 0 without holes."""
    used = np.bincount(labels) > 0
    return (np.cumsum(used) - 1)[labels]


def without_subgroups(pieces: Labels, why: str) -> Finding:
    """The components as they are."""
    if pieces.max() == 0:
        return Finding(pieces, "none", f"There are no groups. {why}")
    return Finding(pieces, "separation", f"The groups lie apart, and have no groups inside. {why}")
