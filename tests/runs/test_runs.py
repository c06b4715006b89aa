import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from unittest.mock import Mock

import networkx as nx
import numpy as np
import psutil
import pytest
from helpers import ROOT

import plapjax as pl
from plapjax.cli import main
from plapjax.runs import executors

CONFIG = """
p = [1.5, 1.2]
seeds = [0, 1, 2, 3]
[[data]]
file = "inputs/ring.txt"
[[data]]
model = "two_moons"
size = 300
[solvers]
backend = "sparse"
[outputs]
figures = []
"""


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("config")
    (folder / "inputs").mkdir()
    nx.write_edgelist(nx.barbell_graph(6, 3), folder / "inputs/ring.txt")
    (folder / "run.toml").write_text(CONFIG)
    return folder / "run.toml"


@pytest.fixture(scope="module")
def serial(config, tmp_path_factory):
    return pl.run(config, tmp_path_factory.mktemp("serial"))


def start(*arguments, **options):
    return subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options)


def stored(out):
    return {path.name: path.stat().st_mtime_ns for path in (out / "trials").glob("*.npz")}


def wait_until(condition):
    for _ in range(12_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("timed out")


def same_table(out, serial):
    return (out / "table.csv").read_bytes() == (serial.folder / "table.csv").read_bytes()


def test_a_run_folder_holds_everything(serial):
    run = pl.load_run(serial.folder)
    assert len(run.table) == 16 and (run.table["status"] == "converged").all() and (run.timings["seconds"] > 0).all()
    assert run.config["data"][1]["variance"] == [0.02] and "jax" in run.versions
    graph, row = pl.knn_graph(pl.two_moons(300, seed=3)[0]), run.table.iloc[-1]
    assert (row["p"], row["seed"]) == (1.2, 3)
    assert pl.problem.centred_quotient(graph, 1.2, run.arrays(-1)["eigenvector"]) == pytest.approx(row["eigenvalue"])
    assert pl.cut_score(graph, run.arrays(-1)["labels"]) == row["rcc"]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "count"), [("summary", 4), ("convergence", 12), ("comparison", 24), ("clusters", 12)])
def test_figures_are_redrawn_from_the_folder(serial, name, count):
    figure = pl.load_run(serial.folder).figure(name)
    axes = figure.axes
    assert figure._repr_png_().startswith(b"\x89PNG")  # a notebook shows it without pyplot
    assert len(axes) == count and all(ax.has_data() for ax in axes)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_run_has_its_folder_to_itself_until_it_is_killed_and_then_resumes(config, serial, tmp_path, workers):
    with start("plapjax", "run", config, "--out", tmp_path, "--workers", workers) as process:
        wait_until(lambda: len(stored(tmp_path)) >= 3)
        children = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(pl.InputError, match="Another run is using"):
            pl.run(config, tmp_path)
        process.kill()
    wait_until(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))
    before = stored(tmp_path)
    assert len(before) < 16 and (pl.load_run(tmp_path).table["status"] == "missing").sum() == 16 - len(before)
    assert main(["run", str(config), "--out", str(tmp_path), "--workers", str(workers)]) == 0
    assert before.items() < stored(tmp_path).items() and same_table(tmp_path, serial)


@pytest.mark.slow
def test_a_dead_local_worker_fails_only_its_trial(config, tmp_path):
    with start("plapjax", "run", config, "--out", tmp_path, "--workers", 2) as process:
        wait_until(lambda: len(stored(tmp_path)) >= 9)
        next(
            child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ).kill()
    assert process.returncode == 1
    assert pl.load_run(tmp_path).table["status"].value_counts().to_dict() == {"converged": 15, "failed": 1}


@pytest.mark.parametrize(("status", "fetches"), [("lost", 2), ("finished", 2), ("error", 1)])
def test_a_result_that_died_with_its_worker_is_waited_for(status, fetches):
    """Only a timeout that the trial raised itself is its failure."""
    future = Mock(status=status, **{"cancelled.return_value": False})
    future.result.side_effect = [TimeoutError("timed out"), ("result", "versions")]
    [(_, report)] = executors._watched(Mock(status="running"), [future], "address")
    assert future.result.call_count == fetches
    assert (report == ("result", "versions")) == (status != "error")


@pytest.mark.slow
def test_dask_with_workers_that_differ_and_die(config, serial, tmp_path, monkeypatch, capsys):
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, out, local = (
        f"tcp://127.0.0.1:{port}",
        tmp_path / "out",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    shutil.copytree(config.parent, tmp_path / "private")
    with ExitStack() as stack:

        def background(*arguments):
            process = stack.enter_context(start(*arguments, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        background("distributed.cli.dask_scheduler", "--port", port, *local)
        (tmp_path / "older.py").write_text("import plapjax\nplapjax.__version__ = '0.0.1'\n")
        worker = "distributed.cli.dask_worker", address, "--no-nanny", "--nthreads", 1, *local
        workers = [background(*worker), background(*worker, "--preload", "older.py")]
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        sweep = background("plapjax", "run", tmp_path / "private/run.toml", "--out", out, "--scheduler", address)
        wait_until((out / "run.json").exists)
        shutil.rmtree(tmp_path / "private")  # the workers cannot be reading the input from disk
        wait_until(lambda: len(stored(out)) >= 3)
        workers[0].kill()
        assert len(stored(out)) < 16
        assert sweep.wait(300) == 0
        assert same_table(out, serial)
        (other,) = pl.load_run(out).other_versions
        assert other["versions"]["plapjax"] == "0.0.1" and 0 < len(other["trials"]) <= 16

        # The last worker dies as soon as a trial of another run is stored.
        monkeypatch.setattr("plapjax.runs.executors.WORKER_SECONDS", 2)
        monkeypatch.setattr("plapjax.runs.sweep.Progress.advance", lambda progress: workers[1].kill())
        with pytest.raises(pl.InputError, match=r"last worker.*resumes"):
            pl.run(config, tmp_path / "stranded", scheduler=address)
        assert "no workers left" in capsys.readouterr().err and 0 < len(stored(tmp_path / "stranded")) < 16


def test_a_changed_config_or_input_is_refused(config, serial, tmp_path):
    before = stored(serial.folder)
    with pytest.raises(pl.InputError, match="solvers changed"):
        pl.run(config, serial.folder, overrides=["solvers.a=1e9"])
    shutil.copytree(config.parent, tmp_path / "copy")
    (tmp_path / "copy/inputs/ring.txt").write_text("0 1\n1 2\n")
    with pytest.raises(pl.InputError, match=r"inputs/ring\.txt changed"):
        pl.run(tmp_path / "copy/run.toml", serial.folder)
    with pytest.raises(pl.InputError, match="not a run folder"):
        pl.run(config, tmp_path)
    assert stored(serial.folder) == before


@pytest.mark.parametrize("place", [None, 0.02, 0.5, 0.97])
def test_a_damaged_trial_is_set_aside_and_done_again(config, serial, tmp_path, capsys, place):
    shutil.copytree(serial.folder, tmp_path, dirs_exist_ok=True)
    path = max((tmp_path / "trials").iterdir(), key=lambda each: each.stat().st_size)
    content, at = path.read_bytes(), int((place or 0) * path.stat().st_size)
    path.write_bytes(damaged := content[:at] + b"\xff" * 200 + content[at + 200 :] if place else content[:4])
    assert len(pl.load_run(tmp_path).table) == 16
    run = pl.run(config, tmp_path)
    assert same_table(tmp_path, serial) and run.arrays(path.stem).keys() == serial.arrays(path.stem).keys()
    assert path.with_suffix(".npz.damaged").read_bytes() == damaged and "is damaged" in capsys.readouterr().err


def test_a_config_can_ask_for_several_eigenpairs(write, tmp_path):
    write("".join(f"{node} {node + 1}\n" for node in range(5)), "path.txt")
    text = 'p = [1.5, 3]\n[data]\nfile = "path.txt"\n[solvers]\nbackend = "sparse"\n[eigenpairs]\ncount = 3\n'
    run = pl.run(write(text), tmp_path / "out")
    assert run.table["eigenvalue_3"].tolist() == pytest.approx([2**0.5, 4]) and (run.table["certified"] == 3).all()
    assert run.arrays(0)["eigenvectors"].shape == (6, 3) and len(run.figure("summary").axes) == 4


def test_a_failed_trial_is_recorded_and_the_others_go_on(write, tmp_path, capsys):
    write("x,y,kind\n" + "".join(f"{at}.5,0.5,{at // 6}\n" for at in range(12)), "points.csv")
    path = write(
        'p = 1.5\n[data]\npoints = "points.csv"\nlabel_column = "kind"\nneighbors = 2\n[cluster]\nk = [99, 2]\n'
    )
    assert main(["run", str(path), "--out", str(tmp_path / "out")]) == 1
    table = pl.load_run(tmp_path / "out").table
    assert table["status"].tolist() == ["failed", "done"] and table["ari"].iloc[1] == 1
    assert "from 12 nodes" in capsys.readouterr().err and (tmp_path / "out/figures/summary.png").exists()


def test_format_1_still_opens(tmp_path):
    shutil.copytree(ROOT / "tests/stored/run_v1", tmp_path, dirs_exist_ok=True)
    run = pl.load_run(tmp_path)
    assert run.table["eigenvalue"].tolist() == pytest.approx([0.61240048])
    assert np.linalg.norm(run.arrays(0)["eigenvector"]) == pytest.approx(1)
    before = stored(tmp_path)
    pl.run(ROOT / "tests/stored/config_v1.toml", tmp_path)
    assert stored(tmp_path) == before and len(list((tmp_path / "figures").iterdir())) == 4
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(pl.InputError, match="Upgrade"):
        pl.load_run(tmp_path)


def test_a_config_finds_groups(write, tmp_path):
    config = write('[data]\nmodel = "block_model"\nsizes = [30, 20, 20]\nq_out = 0.05\n[groups]\nk = ["auto", 2]\n')
    table = pl.run(config, tmp_path / "out").table
    assert table["groups"].tolist() == [3, 2] and table["ari"].iloc[0] == 1
    with pytest.raises(pl.InputError, match="leave out p"):
        pl.run(config, tmp_path / "other", overrides=["p=1.5"])


HOLDS_THE_GIL = """
import ctypes, os, pathlib

def model():
    pathlib.Path(os.environ["PID_FOLDER"], str(os.getpid())).touch()
    ctypes.PyDLL(None).sleep(300)
"""


@pytest.mark.slow
def test_ctrl_c_ends_workers_that_hold_the_gil(write, tmp_path, monkeypatch):
    write(HOLDS_THE_GIL, "mine.py")
    config = write('p = [1.5, 1.6]\ndata.model = "mine.py:model"\n', "run.toml")
    (folder := tmp_path / "pids").mkdir()
    monkeypatch.setenv("PID_FOLDER", str(folder))

    def interrupted(*_, **__):
        while len(list(folder.iterdir())) < 2:
            time.sleep(0.1)
        workers.extend(psutil.Process(int(path.name)) for path in folder.iterdir())
        raise KeyboardInterrupt

    workers = []
    monkeypatch.setattr("plapjax.runs.executors.wait", interrupted)
    assert main(["run", str(config), "--out", str(tmp_path / "out"), "--workers", "2"]) == 130
    assert len(workers) == 2 and not psutil.wait_procs(workers, timeout=60)[1]
