"""Programs that were written against a release keep working, and the package loads no more than it needs."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, python
from sklearn.exceptions import NotFittedError
from surface import surface

import plapjax as pl
from plapjax.cli import main

RELEASES = sorted((ROOT / "tests/stored").glob("surface_*.json"))


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_released_names_arguments_and_flags_stay(path):
    released, now = json.loads(path.read_text()), json.loads(json.dumps(surface()))
    assert released["flags"].items() <= now["flags"].items() and released["statuses"].items() <= now["statuses"].items()
    for name, old in released["names"].items():
        new = now["names"][name]
        positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional and all(each in new for each in old), name
        assert all(each in old or each[2] != "required" for each in new), name


def test_there_is_a_release_to_keep():
    assert RELEASES and len(json.loads(RELEASES[0].read_text())["names"]) > 100


def test_type_checkers_see_the_lazy_names():
    stub = (ROOT / "plapjax/__init__.pyi").read_text()
    assert all(f"import {name} as {name}" in stub for name in pl.__all__) and "__getattr__" not in stub


def test_only_clustering_loads_numba(tmp_path):
    script = f"""
import sys
import plapjax as pl
assert "jax" not in sys.modules
from plapjax.cli import main
pl.eigenpair, pl.eigenpairs, pl.PSpectralEmbedding, pl.Partition, pl.cut_score, pl.compare
assert main(["run", {str(ROOT / "tests/stored/config_v1.toml")!r}, "--out", "run"]) == 0
assert main(["embed", "demo:two_moons", "--out", "embedding", "--p", "2"]) == 0
assert "numba" not in sys.modules
"""
    finished = python("-c", script, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr


STORED = ROOT / "tests/stored/f78fc66"


def test_a_run_folder_of_0_2_0_opens_and_resumes_without_solving(tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    before = {path: path.read_bytes() for path in (folder / "trials").iterdir()}
    table = pl.run(STORED / "config.toml", folder).table
    assert {path: path.read_bytes() for path in (folder / "trials").iterdir()} == before
    pd.testing.assert_frame_equal(pd.read_csv(folder / "table.csv"), pd.read_csv(STORED / "run/table.csv"))
    assert table["certified"].tolist() == [2] and pl.load_run(folder).arrays(0)["eigenvectors"].shape == (34, 2)


@pytest.mark.parametrize(
    ("command", "same"), [("cluster", ("score", "sizes", "lower_bound")), ("embed", ("eigenvalues",))]
)
def test_the_summaries_of_0_2_0_keep_their_keys_and_meaning(tmp_path, command, same):
    assert main([command, "demo:karate", "--out", str(tmp_path)]) == 0
    old, new = (
        json.loads(path.read_bytes()) for path in (STORED / f"{command}_summary.json", tmp_path / "summary.json")
    )
    for key, value in old.items():
        assert type(new[key]) is type(value) and (not isinstance(value, dict) or value.keys() <= new[key].keys())
    assert all(new[key] == pytest.approx(old[key]) for key in ("format_version", "nodes", "edges", *same))


def test_estimators_pickled_by_0_2_0_load():
    points = pl.two_moons(30, 2)[0]
    *clusterers, embedder = pickle.loads((STORED / "estimators.pickle").read_bytes())
    assert [each.partition_.sizes for each in clusterers] == [np.bincount(each.labels_).tolist() for each in clusterers]
    with pytest.raises(NotFittedError, match="Fit it again"):
        embedder.transform(points)
    np.testing.assert_allclose(embedder.embedding_.copy(), embedder.fit_transform(points), atol=1e-6)
    assert all(len(each.fit(points).predict(points)) == 30 for each in clusterers)
