"""Large edge lists, beside pandas and the baseline release."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import plapjax as pl
from suites.common import Places, in_fresh_process, seconds

EDGES = 5_000_000


def _read_seconds(path: Path, reader: str) -> float:
    read = pl.read_graph if reader == "read_graph" else pd.read_csv
    return seconds(lambda: read(path))


def reading(places: Places) -> pd.DataFrame:
    """The median of six first reads of random edges, each in a fresh process. The readers take turns to go first."""
    rng, rows = np.random.default_rng(0), []
    readers = {"read_graph": ("read_graph", None), "read_csv": ("read_csv", None)}
    readers |= {"baseline": ("read_graph", places.baseline)} if places.baseline else {}
    ids = pd.DataFrame(rng.integers(0, EDGES // 5, (EDGES, 2)), columns=["source", "target"])
    kinds = {
        "numbered": ids,
        "weighted": ids.assign(weight=rng.uniform(0.1, 1, EDGES).round(4)),
        "huge ids": ids * 10**9,
        "named": "n" + ids.astype(str),
    }
    for kind, frame in kinds.items():
        with tempfile.TemporaryDirectory() as folder:
            frame.to_csv(path := Path(folder, "edges.csv"), index=False)
            times = [
                {
                    name: in_fresh_process(_read_seconds, path, how, release=home)
                    for name, (how, home) in [*readers.items()][:: (-1) ** turn]
                }
                for turn in range(6)
            ]
        rows.append({"kind": kind, **pd.DataFrame(times).median()})
    return pd.DataFrame(rows)
