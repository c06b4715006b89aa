"""What `find_groups` returns."""

import html
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Labels
from plapjax.clustering.groups.findings import Rival
from plapjax.clustering.partition import Partition
from plapjax.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

SHOWN_GROUPS, SHOWN_RIVALS = 12, 4  # rows that fit on a screen with the rest


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Groups(Partition):
    """A `Partition` with the evidence for it. Its `cut` and `score` are the NCut, whichever criterion decided.

    Attributes:
        criterion: what decided: "gap" if k was chosen, "likelihood" if it was given, "separation" if the groups lie
            apart, or "none".
        reason: why, in words.
        inside: for each group as a graph of its own, the least conductance that was found; NaN for a single node.
        outside: for each group, the share of its volume that leaves it. Trust a group whose `inside` is far higher.
        evidence: what the `candidates` are measured by; empty if k was given.
        rivals: the rows of `candidates`.

    Example:
        >>> groups = pl.find_groups(nx.barbell_graph(6, 0))
        >>> groups.table.round(2).to_dict("list")
        {'size': [6, 6], 'inside': [0.6, 0.6], 'outside': [0.03, 0.03]}
    """

    criterion: str
    reason: str
    inside: Float[np.ndarray, " groups"]
    outside: Float[np.ndarray, " groups"]
    evidence: str = ""
    rivals: tuple[Rival, ...] = ()
    _alternatives: Mapping[int, Labels] | None = None

    def candidate_labels(self, k: int) -> Labels:
        """The labels of one of the `candidates`, without a new search.

        Args:
            k: its number of groups.
        """
        known = {**(self._alternatives or {}), self.k: self.labels}
        if k not in known:
            raise InputError(f"No candidate has {k} groups. Choose from {sorted(known)}, or pass k to find_groups.")
        return known[k]

    def labels_at(self, k: int) -> Labels:
        """With fewer groups, these merged along the `hierarchy`. With more, those of that candidate.

        Args:
            k: from 1 to the result's own, or that of one of the `candidates`.
        """
        return self.candidate_labels(k) if k > self.k and self.rivals else super().labels_at(k)

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each group: its size, and its conductance inside and to the rest."""
        import pandas as pd

        return pd.DataFrame({"size": self.sizes, "inside": self.inside, "outside": self.outside}).rename_axis("group")

    @property
    def candidates(self) -> "pd.DataFrame":
        """A row for each distinct scale: the chosen one, then the others by their evidence. Empty if k was given."""
        import pandas as pd

        rows = pd.DataFrame(list(self.rivals), columns=list(Rival._fields))
        rows = rows.sort_values("evidence", ascending=False, kind="stable").drop_duplicates("k")
        rows = rows.assign(chosen=rows["k"] == self.k)
        return rows.sort_values("chosen", ascending=False, kind="stable").set_index("k")

    def _parts(self) -> list["str | pd.DataFrame"]:
        title = "One group." if self.k == 1 else f"{self.k} groups, by {self.criterion}."
        parts: list[str | pd.DataFrame] = [f"{title} {self.reason}", *self.notes]
        parts += ["Sizes, and conductances inside each group and to the rest:"]
        parts.append(self.table.nlargest(SHOWN_GROUPS, "size").sort_index())
        if self.k > SHOWN_GROUPS:
            parts.append(f"These are the {SHOWN_GROUPS} largest; `table` has all.")
        if self.rivals:
            parts += [f"Candidates for k, by the {self.evidence}:", self.candidates.head(SHOWN_RIVALS)]
        return parts

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(part, 100)
            if isinstance(part, str)
            else part.reset_index().to_string(index=False, float_format="{:.3g}".format, na_rep="-")
            for part in self._parts()
        )

    def _repr_html_(self) -> str:
        return "".join(
            f"<p>{html.escape(part)}</p>" if isinstance(part, str) else part.to_html(float_format="{:.3g}".format)
            for part in self._parts()
        )
