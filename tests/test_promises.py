"""Programs that were written against a release keep working, and the package loads no more than it needs."""

import json

import pytest
from helpers import ROOT, python
from surface import surface

import plapjax as pl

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
