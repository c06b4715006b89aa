"""The run folder: what is stored, and how it is loaded."""

import io
import itertools
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from plapjax.data.read import naming
from plapjax.data.write import as_text, write_files
from plapjax.errors import InputError, check_choice, check_format_version
from plapjax.plots.canvas import png
from plapjax.runs.figures import FIGURES, problems_and_solvers, profile_figure
from plapjax.runs.trial import Result

RUN_VERSION = 1
MANIFEST = "run.json"


def _trial_path(folder: Path, name: str) -> Path:
    return folder / "trials" / f"{name}.npz"


def store_trial(folder: Path, name: str, result: Result) -> None:
    """One file holds the whole trial, so that it is either there or not."""
    buffer = io.BytesIO()
    record = json.dumps({"values": result.values, "timings": result.timings})
    np.savez_compressed(buffer, allow_pickle=False, record=np.array(record), **result.arrays)
    write_files(_trial_path(folder, name).parent, {f"{name}.npz": buffer.getvalue()})


def _stored(folder: Path, name: str, whole: bool) -> tuple[dict[str, Any], dict[str, np.ndarray]] | None:
    """A trial's record and, if `whole`, its arrays; or `None` if its file is absent or damaged."""
    if not _trial_path(folder, name).exists():
        return None
    with _trial_path(folder, name).open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as stored:
                record = json.loads(stored["record"].item())
                arrays = {key: stored[key] for key in stored if whole and key != "record"}
                return (record, arrays) if "status" in record["values"] and "timings" in record else None
        except Exception:  # zipfile, zlib and NumPy each have their own ways to say so
            return None


def stored_record(folder: Path, name: str) -> dict[str, Any]:
    """A trial's values and timings. Its status is "missing" if it has not run, or its record is damaged."""
    found = _stored(folder, name, whole=False)
    return found[0] if found else {"values": {"status": "missing"}, "timings": {}}


def set_aside_if_damaged(folder: Path, name: str) -> Path | None:
    """Where a damaged trial file has been moved to."""
    path = _trial_path(folder, name)
    found = _stored(folder, name, whole=True)
    if not path.exists() or (found and (found[0]["values"]["status"] == "failed" or "labels" in found[1])):
        return None
    places = (path.with_name(f"{path.name}.damaged{number or ''}") for number in itertools.count())
    return path.rename(next(place for place in places if not place.exists()))


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        version = manifest["format_version"]
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{folder} is not a run folder: it has no readable {MANIFEST}.") from None
    with naming(folder):
        check_format_version(version, RUN_VERSION)
    return manifest


def _flattened(settings: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.")
        else:
            flat[prefix + name] = json.dumps(value) if isinstance(value, list) else value
    return flat


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """A stored run.

    Attributes:
        config: the resolved config.
        versions: of Python and the packages, when the run began.
        table: a row for each trial, indexed by its id: its settings, then its results.
        settings: the names of the columns that are settings.
        timings: seconds, kept apart because they alone differ between repeats.
        other_versions: the `versions` that differed, on a worker or on resuming, and the `trials` that ran under each.
    """

    folder: Path
    config: dict[str, Any]
    versions: dict[str, str]
    table: pd.DataFrame
    settings: list[str]
    timings: pd.DataFrame
    other_versions: list[dict[str, Any]] = field(default_factory=list)

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table["status"] == "failed"]

    @property
    def by_problem(self) -> pd.DataFrame:
        """The table with its timings, and with a name for each trial's `problem` and `solver`."""
        problems, solvers = problems_and_solvers(self.table, self.settings)
        return self.table.join(self.timings).assign(problem=problems, solver=solvers)

    def arrays(self, trial: str | int) -> dict[str, np.ndarray]:
        """The arrays of a trial, given by its id or its row number."""
        name = trial if isinstance(trial, str) else self.table.index[trial]
        if name not in self.table.index or self.table.at[name, "status"] == "missing":
            raise InputError(f"{self.folder} holds no finished trial {name!r}.")
        if (found := _stored(self.folder, name, whole=True)) is None:
            raise InputError(
                f"The file of trial {name} in {self.folder} is damaged. Run the config again to replace it."
            )
        return found[1]

    def figure(self, name: str) -> Any:
        """Draw "summary", "convergence", "comparison", "profile" or "clusters" from what is stored."""
        check_choice("figure", name, [*FIGURES, "profile"])
        finished = self.table[~self.table["status"].isin(["failed", "missing"])]
        if finished.empty or (name in ("convergence", "comparison", "profile") and "steps" not in finished):
            raise InputError(f"{self.folder} holds no finished trial that the {name} figure can show.")
        if name == "profile":
            return profile_figure(self.by_problem)
        return FIGURES[name](finished, self.settings, self.arrays)

    def redraw(self) -> None:
        """Write the tables and the config's figures again, without solving."""
        safe = self.table.map(lambda value: as_text(value) if isinstance(value, str) else value)
        write_files(self.folder, {"table.csv": safe.to_csv().encode(), "timings.csv": self.timings.to_csv().encode()})
        if not self.table["status"].isin(["failed", "missing"]).all():
            names = self.config["outputs"]["figures"]
            write_files(self.folder / "figures", {f"{name}.png": png(self.figure(name)) for name in names})

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in self.table["status"].value_counts().items())
        return f"Run({str(self.folder)!r}: {counts})"


def load_run(folder: str | os.PathLike) -> Run:
    """Open a run folder, finished or not.

    Args:
        folder: what `run` wrote.

    Example:
        >>> _ = Path("karate.toml").write_text('p = [2, 1.5]\\ndata.model = "karate"\\nsolvers.backend = "sparse"')
        >>> _ = pl.run("karate.toml", "runs")
        >>> pl.load_run("runs").table["p"].tolist()
        [2.0, 1.5]
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    index = pd.Index(list(manifest["trials"]), name="trial")
    settings = pd.DataFrame([_flattened(trial) for trial in manifest["trials"].values()], index)
    records = [stored_record(folder, name) for name in index]
    values, timings = (pd.DataFrame([record[part] for record in records], index) for part in ("values", "timings"))
    return Run(
        folder,
        manifest["config"],
        manifest["versions"],
        settings.join(values),
        list(settings),
        timings,
        manifest.get("other_versions", []),
    )
