"""A config that names the user's own functions and classes."""

import hashlib
import json

import networkx as nx
import pandas as pd
import pytest
from matplotlib.figure import Figure

import plapjax as pl
from plapjax.cli import main

MINE = """
import pathlib
import networkx as nx
import plapjax as pl

pathlib.Path(MARK).touch()

def ladder(rungs):
    if rungs == 13:
        raise RuntimeError("unlucky")
    return nx.ladder_graph(rungs)

class Relaxed(pl.Solver):
    length: float = 1.0
    runs_on_host = True

    def step(self, form, point, state):
        return form.centre(point.x + self.length * point.correction), state
"""
CONFIG = """
p = 1.8
[data]
model = "mine.py:ladder"
options = { rungs = [4, 6] }
[[solvers]]
method = "mine.py:Relaxed"
options = { length = [0.5, 1.0] }
backend = "sparse"
[outputs]
figures = ["profile"]
"""


@pytest.fixture
def config(write, tmp_path):
    write(MINE.replace("MARK", repr(str(tmp_path / "ran"))), "mine.py")
    return write(CONFIG, "own.toml")


def test_own_code_is_swept_kept_and_never_run_by_opening(config, tmp_path, monkeypatch):
    out, source = tmp_path / "out", (tmp_path / "mine.py").read_bytes()
    table = pl.run(config, out).table
    steps = table.pivot(index="data.options.rungs", columns="solver.options.length", values="steps")
    assert (steps[0.5] > steps[1.0]).all() and set(table["continuation"]) == {"predicted"}
    assert (out / "code/mine.py").read_bytes() == source and (out / "figures/profile.png").exists()
    assert json.loads((out / "run.json").read_text())["inputs"] == {"mine.py": hashlib.sha256(source).hexdigest()}
    (tmp_path / "mine.py").write_bytes(source + b"\n")
    with pytest.raises(pl.InputError, match=r"the file mine\.py changed"):
        pl.run(config, out)
    (tmp_path / "ran").unlink()
    monkeypatch.setattr("plapjax.runs.user_code._module_of", None)
    pl.load_run(out).redraw()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("solvers.method=mine.py:Relaxd", "has no 'Relaxd'. Did you mean"),
        ("solvers.options.lenght=1", "no option 'lenght'. Did you mean 'length'"),
        ("data.options={}", "needs the option 'rungs'"),
        ("data.model=networkx:ladder_graph", "no option 'rungs'"),
        ("data.model=nowhere.at.all:f", "cannot be imported"),
        ("data.model=absent.py:f", "cannot read"),
        ("solvers.method=scf", "no option 'length'"),
        ("solvers.method=sfc", "Did you mean 'scf'"),
    ],
)
def test_a_wrong_name_or_option_is_reported_before_any_work(config, tmp_path, override, cause):
    with pytest.raises(pl.InputError, match=cause):
        pl.run(config, tmp_path / "out", overrides=[override])
    assert not (tmp_path / "out").exists()


def test_an_error_in_own_code_fails_its_trial_with_its_traceback(config, tmp_path, capsys):
    assert main(["run", str(config), "--out", str(tmp_path / "out"), "--set", "data.options.rungs=[4,13]"]) == 1
    run = pl.load_run(tmp_path / "out")
    assert len(run.failed) == 2 and 'raise RuntimeError("unlucky")' in run.failed["traceback"].iloc[0]
    assert 'File "mine.py"' in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("where", ["workers", "dask"])
def test_own_code_travels(config, tmp_path, where):
    from distributed import LocalCluster

    if where == "workers":
        run = pl.run(config, tmp_path / "out", workers=2)
    else:
        with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as cluster:
            run = pl.run(config, tmp_path / "out", scheduler=cluster.scheduler_address)
    assert run.table["status"].tolist() == 4 * ["converged"]


@pytest.mark.slow
def test_libraries_and_every_built_in_option(write, tmp_path):
    text = """
p = 1.8
seeds = [1, 2]
data = { model = "networkx:random_regular_graph", options = { d = 3, n = 12 } }
eigenpair = { starts = 2, start_p = 1.9 }
solvers = [
    { method = "optax:adabelief", options.learning_rate = 1e-2, check_every = 20, tol = 1e-3 },
    { method = "plain_scf", mixing = "anderson", mixing_options.depth = 2, level_shift = 0.1, backend = "sparse" },
    { directions = ["inverse"], dp = "auto", continuation = "paper", backend = "sparse", backend_options.rtol = 1e-8 },
    { method = "inverse_power", options.inner_steps = 2, backend = "sparse" },
]
"""
    run = pl.run(write(text, "all.toml"), tmp_path / "out")
    assert set(run.table["status"]) == {"converged"} and run.arrays(0)["level_p"][0] <= 1.9
    for seed, rows in run.table.groupby("seed"):
        assert rows["edges"].eq(18).all() and rows["eigenvalue"].min() == pytest.approx(
            float(pl.eigenpair(nx.random_regular_graph(3, 12, seed=seed), 1.8, starts="auto").eigenvalue), rel=1e-4
        )


def test_the_profile_counts_failures_and_higher_ends():
    rows = [
        ("one", "A", "converged", 1.0, 1.0),
        ("one", "B", "converged", 1.0, 4.0),
        ("two", "A", "converged", 1.1, 1.0),
        ("two", "B", "converged", 1.0, 2.0),
        ("three", "A", "stalled", 0.5, 0.1),
        ("three", "B", "converged", 1.0, 9.0),
    ]
    table = pd.DataFrame(rows, columns=["problem", "solver", "status", "eigenvalue", "seconds"])
    a, a_with_higher, b = pl.plots.plot_profile(table, Figure().add_subplot()).lines
    assert a.get_label() == "A (ends higher on 1)" and b.get_xdata()[1:-1].tolist() == [1, 2, 4]
    assert [3 * line.get_ydata()[-1] for line in (a, a_with_higher, b)] == [1, 2, 3]
