"""What the search hands on."""

from collections.abc import Mapping
from typing import NamedTuple

from plapjax._arrays import Labels


class Rival(NamedTuple):
    """A number of groups, the evidence for it, and the share of the weight that its partition cuts."""

    k: int
    evidence: float
    cut_share: float


class Finding(NamedTuple):
    """Groups, the criterion that decided on them, and why. `candidates` has the labels of each of the `rivals`."""

    labels: Labels
    criterion: str
    reason: str
    rivals: tuple[Rival, ...] = ()
    candidates: Mapping[int, Labels] | None = None
    notes: tuple[str, ...] = ()
