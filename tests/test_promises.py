"""Programs that were written against a release keep working, and the package loads no more than it needs."""

import gzip
import json
import pickle
import runpy
import shutil

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from helpers import HOST, ROOT, assert_close, python
from sklearn.exceptions import NotFittedError
from surface import surface

import plapjax as pl
from plapjax.cli import main

STORED = ROOT / "tests/stored"
RELEASES = sorted(STORED.glob("surface_*.json"))
# The released defaults that have changed. `CHANGELOG.md` has the upgrade step for each.
CHANGED = {"eigenpair": "starts", "eigenpairs": "starts", "largest_eigenpair": "starts", "read_graph": "bipartite"}
CHANGED |= dict.fromkeys(("Solver", "SCF", "InversePower", "Gradient"), "level_tol")


def with_changed_defaults(released):
    for name, argument in CHANGED.items():
        for each in released["names"].get(name, []):
            each[2] = "None" if each[0] == argument else each[2]
    if "embed --starts" in released["flags"]:
        released["flags"]["embed --starts"][0] = "'auto'"
    return released


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_what_a_released_manual_shows_stays(path):
    released, now = with_changed_defaults(json.loads(path.read_text())), json.loads(json.dumps(surface()))
    assert released["flags"].items() <= now["flags"].items() and released["statuses"].items() <= now["statuses"].items()
    assert len(released["names"]) > 50
    for name, old in released["names"].items():
        new = now["names"][name]
        if name == "Status":  # the signature of an enumeration is Python's own, and changes with it
            continue
        positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert new[: len(positional)] == positional and all(each in new for each in old), name
        assert all(each in old or each[2] != "required" for each in new), name


def test_every_release_has_its_names_pinned():
    assert [path.stem for path in RELEASES] == [
        f"surface_{each.parent.name}" for each in sorted(STORED.glob("*/model.eqx"))
    ]


def test_type_checkers_see_the_lazy_names():
    stub = (ROOT / "plapjax/__init__.pyi").read_text()
    assert all(f"import {name} as {name}" in stub for name in pl.__all__) and "__getattr__" not in stub


@pytest.mark.slow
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


@pytest.mark.parametrize(
    ("release", "array", "shape"),
    [
        ("f78fc66", "eigenvectors", (34, 2)),
        ("3de2eb2", "labels", (34,)),
        ("005ddd6", "eigenvector", (34,)),
        ("b271221", "eigenvector", (25,)),
    ],
)
def test_a_released_run_folder_opens_and_resumes_without_solving(tmp_path, release, array, shape):
    folder = shutil.copytree(STORED / release / "run", tmp_path / "run")
    before = {path: path.read_bytes() for path in (folder / "trials").iterdir()}
    pl.run(STORED / release / "config.toml", folder)
    assert {path: path.read_bytes() for path in (folder / "trials").iterdir()} == before
    pd.testing.assert_frame_equal(pd.read_csv(folder / "table.csv"), pd.read_csv(STORED / release / "run/table.csv"))
    assert pl.load_run(folder).arrays(0)[array].shape == shape


SAME = {
    "cluster": ("score", "sizes", "lower_bound"),
    "embed": ("eigenvalues",),
    "groups": ("cut",),
    "solve": ("eigenvalues", "held", "problem", "status"),
}
FLAGS = {"solve": ["--p", "1.5", "--count", "2"], "embed": ["--starts", "1"]}


@pytest.mark.usefixtures("nothing_to_compile")
@pytest.mark.parametrize("path", sorted(STORED.glob("*/*_summary.json")), ids=lambda path: path.parent.name + path.stem)
def test_released_summaries_keep_their_keys_and_meaning(tmp_path, path):
    command = path.stem.removesuffix("_summary")
    assert main([command, "demo:karate", "--out", str(tmp_path), *FLAGS.get(command, [])]) == 0
    old, new = (json.loads(each.read_bytes()) for each in (path, tmp_path / "summary.json"))
    for key, value in old.items():
        assert type(new[key]) is type(value) and (not isinstance(value, dict) or value.keys() <= new[key].keys())
        if isinstance(value, list) and value and isinstance(value[0], dict):
            assert value[0].keys() <= new[key][0].keys()
    assert all(new[key] == pytest.approx(old[key]) for key in ("format_version", "nodes", "edges", *SAME[command]))


def test_estimators_pickled_by_0_2_0_load():
    points = pl.two_moons(30, 2)[0]
    *clusterers, embedder = pickle.loads((STORED / "f78fc66/estimators.pickle").read_bytes())
    assert [each.partition_.sizes for each in clusterers] == [np.bincount(each.labels_).tolist() for each in clusterers]
    with pytest.raises(NotFittedError, match="Fit it again"):
        embedder.transform(points)
    assert_close(embedder.embedding_.copy(), embedder.fit_transform(points), atol=1e-6)
    assert all(len(each.fit(points).predict(points)) == 30 for each in clusterers)


def test_estimators_pickled_by_0_3_0_place_new_points():
    near = pl.two_moons(30, 2)[0] + 1e-9
    *clusterers, embedder = pickle.loads((STORED / "3de2eb2/estimators.pickle").read_bytes())
    assert all((each.predict(near) == each.labels_).all() and repr(each.partition_) for each in clusterers)
    assert np.corrcoef(embedder.transform(near)[:, 0], embedder.embedding_[:, 0])[0, 1] > 0.99


def test_results_pickled_by_0_3_0_load_whole():
    graph, solver, solution, pairs, groups = pickle.loads((STORED / "3de2eb2/results.pickle").read_bytes())
    again = pl.eigenpair(jax.device_put(graph), 1.5, solver=solver)
    assert jax.device_put(graph).names == list("abcdef") and again.eigenvalue == pytest.approx(
        float(solution.eigenvalue)
    )
    assert list(solution.history.levels()) == [2, 1.5] and len(solution.history.to_frame()) == solution.steps + 2
    assert "2 of 2" in repr(pairs) and pairs.eigenvalues[0] == pytest.approx(float(solution.eigenvalue))
    assert groups.candidates["chosen"].iloc[0] and "2 groups" in repr(groups) and len(groups.table) == 2


@pytest.fixture(scope="module")
def model():
    return runpy.run_path(str(STORED / "checkpoints.py"))["model"]


@pytest.mark.parametrize("release", ["ace8b60", "f78fc66", "3de2eb2", "005ddd6", "b271221", "now"])
def test_released_checkpoints_open(model, release, tmp_path):
    like, expected, path = model(1.0), model(2.0), STORED / release / "model.eqx"
    if release == "ace8b60":
        del like["pairs"]
    if release == "now":
        eqx.tree_serialise_leaves(path := tmp_path / "model.eqx", expected)
    loaded = [pl.load_leaves(path, like)]
    if release == "now":
        loaded.append(eqx.tree_deserialise_leaves(path, like))
    for found in loaded:
        solution = found["solution"]
        assert found["graph"] == expected["graph"] and found["graph"].names == list("abcdef") and found["z"] == 2
        assert solution.converged and solution.eigenvalue == pytest.approx(float(expected["solution"].eigenvalue))
        assert not solution.projected and list(solution.history.levels()) == [2, 1.5]
        assert solution.history.to_frame()["eigenvalue"].iloc[-1] == pytest.approx(float(solution.eigenvalue))
        if "pairs" in like:
            assert_close(found["pairs"].eigenvalues, expected["pairs"].eigenvalues)
            assert found["pairs"].skipped.tolist() == [False, False]


@pytest.mark.parametrize("release", ["ace8b60", "f78fc66"])
def test_results_pickled_before_0_3_0_load_whole(release):
    stored = pickle.loads((STORED / release / "model.pickle").read_bytes())
    solution = stored["solution"]
    again = pl.eigenpair(stored["graph"], 1.5, solver=stored["solver"])
    assert stored["graph"].names == list("abcdef") and solution.converged and not solution.projected
    assert_close(again.eigenvector, solution.eigenvector, atol=1e-6)
    assert list(solution.history.levels()) == [2, 1.5]
    assert solution.history.to_frame()["eigenvalue"].iloc[-1] == pytest.approx(float(again.eigenvalue))


def test_a_checkpoint_of_something_else_is_refused(model, tmp_path):
    for like, cause in (({"graph": model(1.0)["graph"]}, "left over"), (np.ones(7), "shape")):
        with pytest.raises(pl.InputError, match=cause):
            pl.load_leaves(STORED / "f78fc66/model.eqx", like)
    (tmp_path / "cut.eqx").write_bytes((STORED / "f78fc66/model.eqx").read_bytes()[:150])
    with pytest.raises(pl.InputError, match="not a readable"):
        pl.load_leaves(tmp_path / "cut", 1.0)


@pytest.fixture(scope="module")
def results():
    return runpy.run_path(str(STORED / "results.py"))["modules"]


def assert_same_answers(stored, now):
    for name, result in stored.items():
        assert type(result) is type(now[name]) and repr(result)
        answers = ("eigenvalue", "eigenvalues", "eigenvectors", "x", "energy", "status", "critical")
        for field in (*answers, "weights", "points", "cells", "values", "null"):
            if hasattr(result, field):
                assert_close(getattr(result, field), getattr(now[name], field), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("release", ["3de2eb2", "005ddd6", "b271221"])
def test_a_checkpoint_of_every_result_class_opens(results, release):
    like = results(1.0)
    if release == "3de2eb2":
        del like["ground"], like["poisson"]
    if release != "b271221":
        del like["mesh"], like["signed"], like["operator"], like["largest"]
    loaded = pl.load_leaves(STORED / release / "results.eqx", like)
    assert_same_answers(loaded, results(2.0))
    assert np.isnan(loaded["nepv"].residual) == (release == "3de2eb2")


@pytest.mark.parametrize("release", ["005ddd6", "b271221"])
def test_results_pickled_since_0_4_0_load_whole(results, release):
    stored, now = pickle.loads((STORED / release / "results.pickle").read_bytes()), results(2.0)
    if release == "005ddd6":
        del now["mesh"], now["signed"], now["operator"], now["largest"]
    assert_same_answers({name: stored[name] for name in now}, now)
    assert all(repr(each) for each in stored.values()) and stored["groups"].k == 4
    assert all(jax.tree.leaves(stored[name]) for name in now) and stored["poisson"].message
    graph = stored["form"].graph
    assert stored["form"].quotient(stored["solution"].eigenvector) == pytest.approx(stored["solution"].eigenvalue)
    assert pl.eigenpair(graph, 1.5, solver=stored["solver"]).eigenvalue == pytest.approx(stored["solution"].eigenvalue)


def test_operators_pickled_by_0_5_0_solve_as_new_ones_do(results):
    stored, now = pickle.loads((STORED / "b271221/results.pickle").read_bytes()), results(2.0)
    for name in ("mesh", "signed", "operator"):
        old, new = (pl.eigenpair(each[name], 1.5, solver=HOST) for each in (stored, now))
        assert old.converged and old.eigenvalue == pytest.approx(float(new.eigenvalue))
    assert list(stored["signed"].names) == list("abc") and stored["mesh"].regions["left"].sum() == 3
    assert stored["bracket"].tree_bound == stored["bracket"].lower_bound and stored["bracket"].quadratics is None
    assert stored["bracket"].proved and stored["minima"].converged.all() and stored["points"].names == ["a", "b"]
    assert all(len(each.predict(pl.two_moons(30, 2)[0])) == 30 for each in stored["estimators"][:2])


@pytest.fixture(scope="module")
def exportables():
    program = runpy.run_path(str(STORED / "programs.py"))
    return program["results"](program["WEIGHTS"], pl.Sparse())


@pytest.mark.parametrize("release", ["f78fc66", "3de2eb2", "005ddd6", "b271221"])
def test_a_released_exported_program_returns_every_class(exportables, release):
    stored = gzip.decompress((STORED / release / "program.gz").read_bytes())
    found = jax.export.deserialize(bytearray(stored)).call(np.ones(()))
    assert_same_answers(found, exportables)
    assert found["graph"].num_nodes == 6 and list(found["solution"].history.levels()) == [2, 1.5]
    assert all(found[name].message for name in found.keys() - {"graph", "certificate"})
    assert (found["pairs"].complete is None) == (release != "b271221")


def test_a_mesh_of_0_5_0_loads_into_one_that_has_gained_regions(results):
    like = results(1.0)
    old = like["mesh"]
    like["mesh"] = pl.Mesh(old.points, old.cells, None, old.regions, cell_regions={"all": np.ones(8, bool)})
    loaded = pl.load_leaves(STORED / "b271221/results.eqx", like)["mesh"]
    assert loaded.weights.tolist() == list(range(2, 18, 2)) and loaded.cell_regions["all"].all()
    like["mesh"] = pl.Mesh(old.points, old.cells, None, {"left": old.regions["left"]})
    with pytest.raises(pl.InputError, match="other regions"):
        pl.load_leaves(STORED / "b271221/results.eqx", like)
