"""Run a config into a folder, doing only the trials that the folder lacks."""

import hashlib
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from plapjax._progress import Progress
from plapjax.data.meshes.includes import flattened_deck
from plapjax.data.meshes.read import MAX_MESH_BYTES
from plapjax.data.read import naming
from plapjax.data.write import check_destination, json_bytes, write_files
from plapjax.errors import InputError, check_integer
from plapjax.runs.config import list_trials, load_config
from plapjax.runs.datasets import input_name
from plapjax.runs.executors import Jobs, Versions, in_processes, local_versions, on_dask, serially
from plapjax.runs.folder import (
    MANIFEST,
    RUN_VERSION,
    Run,
    load_run,
    read_manifest,
    set_aside_if_damaged,
    store_trial,
    stored_record,
)
from plapjax.runs.trial import check_trials
from plapjax.runs.user_code import Code, files_named

LOCK = ".lock"


def _read_inputs(trials: list[dict[str, Any]], config_path: Path) -> dict[str, bytes]:
    """Each input is read once, so that all trials see the same bytes even if the file changes meanwhile."""
    contents = {}
    names = (name for trial in trials for name in (input_name(trial["data"]), *files_named(trial)))
    for name in dict.fromkeys(filter(None, names)):
        path = config_path.parent / Path(name).expanduser()
        try:
            contents[name] = path.read_bytes()
        except OSError as error:
            raise InputError(
                f"{config_path}: cannot read {path}: {error.strerror}. Paths are relative to the config."
            ) from None
    # A trial gets one file, and the hash must cover all that it reads.
    for name, max_bytes in {each["data"].get("mesh"): each["data"].get("max_bytes") for each in trials}.items():
        if name is not None:
            path = config_path.parent / Path(name).expanduser()
            with naming(path):
                contents[name] = flattened_deck(path, max_bytes or MAX_MESH_BYTES) or contents[name]
    return contents


def _copies(code: Code) -> dict[str, bytes]:
    """Each under its own name, unless two have the same."""
    names = [Path(name).name for name in code]
    unique = [name if names.count(name) == 1 else f"{at}_{name}" for at, name in enumerate(names)]
    return {f"code/{name}": content for name, content in zip(unique, code.values(), strict=True)}


def _trial_id(trial: dict[str, Any]) -> str:
    return "t" + hashlib.sha256(json.dumps(trial, sort_keys=True).encode()).hexdigest()[:15]


def _continued(folder: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    """The manifest to write, once it is sure that the folder is empty or holds this very run."""
    check_destination(folder, (), overwrite=False)
    if (folder / MANIFEST).exists():
        earlier = read_manifest(folder)
        if earlier["trials"].keys() != manifest["trials"].keys() or earlier["inputs"] != manifest["inputs"]:
            changed = [
                key
                for key in {**earlier["config"], **manifest["config"]}
                if earlier["config"].get(key) != manifest["config"].get(key)
            ]
            changed = changed or [
                f"the file {name}"
                for name, digest in manifest["inputs"].items()
                if earlier["inputs"].get(name) != digest
            ]
            raise InputError(f"{folder} holds a different run: {', '.join(changed)} changed. Choose another folder.")
        return manifest | {key: earlier[key] for key in ("versions", "other_versions") if key in earlier}
    if folder.exists() and any(not entry.name.startswith(".") for entry in folder.iterdir()):
        raise InputError(f"{folder} is not empty, and is not a run folder. Choose another folder.")
    return manifest


@contextmanager
def _sole_use(folder: Path) -> Iterator[None]:
    """The system drops this lock when its process ends, however that happens."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(folder / LOCK).acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another run is using {folder}. Wait for it to end, or choose another folder.") from None
    with held:
        yield


def _record_versions(folder: Path, manifest: dict[str, Any], name: str, used: Versions) -> None:
    """Keep track of the trials that ran under other versions than the run began with."""
    changed = [f"{key} {used[key]}" for key, first in manifest["versions"].items() if used.get(key, first) != first]
    if not changed:
        return
    others = manifest.setdefault("other_versions", [])
    if not any(other["versions"] == used for other in others):
        others.append({"versions": used, "trials": []})
        print(f"Some trials run under other versions ({', '.join(changed)}); {MANIFEST} lists them.", file=sys.stderr)
    next(other for other in others if other["versions"] == used)["trials"].append(name)
    write_files(folder, {MANIFEST: json_bytes(manifest)})


def run(
    config: str | os.PathLike,
    out: str | os.PathLike,
    *,
    overrides: Sequence[str] = (),
    workers: int = 1,
    scheduler: str | None = None,
) -> Run:
    """Run the trials of a TOML config that are missing from `out` or failed there, and load the result.

    It executes the Python code that the config names.

    Args:
        config: the path of the config.
        out: the run folder.
        overrides: strings such as "solvers.a=1e5".
        workers: the number of local processes. With more than one, a script needs a `__main__` guard.
        scheduler: the address of a Dask scheduler to run on instead.

    Example:
        >>> _ = Path("karate.toml").write_text('p = [2, 1.5]\\ndata.model = "karate"\\nsolvers.backend = "sparse"')
        >>> pl.run("karate.toml", "runs")
        Run('runs': 2 converged)
    """
    check_integer("workers", workers, 1)
    if scheduler is not None and workers > 1:
        raise InputError("Choose local workers or a scheduler, not both.")
    folder = Path(out)
    resolved = load_config(Path(config), overrides)
    trials = {_trial_id(trial): trial for trial in list_trials(resolved)}
    contents = _read_inputs(list(trials.values()), Path(config))
    code = {name: contents[name] for trial in trials.values() for name in files_named(trial)}
    manifest: dict[str, Any] = {
        "format_version": RUN_VERSION,
        "config": resolved,
        "inputs": {name: hashlib.sha256(content).hexdigest() for name, content in contents.items()},
        "versions": local_versions(),
        "trials": trials,
    }
    _continued(folder, manifest)  # before the lock is made, so that a folder that is refused stays as it is
    with naming(config):
        check_trials(trials.values(), code)
    with _sole_use(folder):
        here = manifest["versions"]
        manifest = _continued(folder, manifest)
        write_files(folder, {MANIFEST: json_bytes(manifest)} | _copies(code))
        for name in trials:
            if aside := set_aside_if_damaged(folder, name):
                print(
                    f"The file of trial {name} is damaged. It is now {aside}, and the trial runs again.",
                    file=sys.stderr,
                )
        jobs: Jobs = {
            name: (
                trial,
                contents.get(input_name(trial["data"]) or ""),
                {file: code[file] for file in files_named(trial)},
            )
            for name, trial in trials.items()
            if stored_record(folder, name)["values"]["status"] in ("missing", "failed")
        }
        finished = serially(jobs)
        if jobs and (scheduler is not None or workers > 1):
            finished = in_processes(jobs, workers) if scheduler is None else on_dask(jobs, scheduler)
        with closing(finished), Progress("trials", len(jobs)) as progress:
            for name, result, used in finished:
                _record_versions(folder, manifest, name, used or here)
                store_trial(folder, name, result)
                progress.advance()
        done = load_run(folder)
        done.redraw()
    return done
