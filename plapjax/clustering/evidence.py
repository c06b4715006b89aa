"""What `find_groups` returns."""

import html
import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from plapjax.clustering.groups.findings import Rival
from plapjax.clustering.partition import Partition

if TYPE_CHECKING:
    import pandas as pd

SHOWN_GROUPS, SHOWN_RIVALS = 12, 4  # rows that fit on a screen with the rest


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Groups(Partition):
    """A `Partition` with the evidence for it. Its `cut` and `score` are the NCut, whichever criterion decided.

    Attributes:
        criterion: what decided: "separation", "ncut", "balanced", "likelihood", "modularity", or "none".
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

    @property
    def table(self) -> "pd.DataFrame":
        """A row for each group: its size, and its conductance inside and to the rest."""
        import pandas as pd

        return pd.DataFrame({"size": self.sizes, "inside": self.inside, "outside": self.outside}).rename_axis("group")

    @property
    def candidates(self) -> "pd.DataFrame":
        """A row for each k that was tried, the chosen one first and then by evidence. Empty if k was given.

        The evidence is NaN for a k that another test decided on, as `reason` says.
        """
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
