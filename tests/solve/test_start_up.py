"""What a new process compiles, and the programs that it finds on disk."""

import os
import stat

import jax
import networkx as nx
import numpy as np
import pytest
from helpers import assert_close, python

import plapjax as pl
from plapjax.solve.transforms import compiling

SCRIPT = """
import sys, warnings, jax, jax.numpy as jnp, numpy as np
from plapjax.solve.transforms.sealed import sealed
warnings.simplefilter("error")
hits, before = [], dict(jax.config.values)
jax.monitoring.register_event_listener(lambda name, **_: hits.append(name.endswith("cache_hits")))
scale = float(sys.argv[1]) * np.arange(40.0)
def lowest(matrix):
    return jnp.linalg.eigh(matrix * scale)[0][-1]
assert np.isclose(sealed(lowest, np.eye(40)), scale[-1])
assert dict(jax.config.values) == before
jax.jit(lambda x: x + 1)(1.0)
print(sum(hits))
"""


def hits(folder, scale=1, **variables):
    finished = python("-c", SCRIPT, scale, env=os.environ | {"PLAPJAX_CACHE": str(folder)} | variables)
    assert finished.returncode == 0, finished.stderr
    return int(finished.stdout)


@pytest.mark.slow
def test_a_second_process_finds_our_programs_and_mends_a_damaged_one(tmp_path):
    assert [hits(tmp_path), hits(tmp_path)] == [0, 1]
    hits(tmp_path, 2)  # it checks that other constants give their own result
    entries = list((tmp_path / "programs").glob("*-cache"))
    assert all(entry.name.startswith("jit_lowest") for entry in entries), "the user's own jit is not kept"
    assert stat.S_IMODE((tmp_path / "programs").stat().st_mode) == 0o700
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    assert [hits(tmp_path), hits(tmp_path)] == [0, 1]


def test_the_cache_yields_to_the_users(tmp_path):
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    hits(tmp_path / "ours", **theirs)
    assert list((tmp_path / "theirs").glob("jit_lowest*")) and not (tmp_path / "ours").exists()


def test_there_is_no_cache_where_it_is_off_impossible_or_open_to_others(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    (tmp_path / "open/programs").mkdir(parents=True)
    (tmp_path / "open/programs").chmod(0o777)
    theirs = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    found = []
    for place in ("off", tmp_path / "file/inside", tmp_path / "open", tmp_path / "new"):
        monkeypatch.setenv("PLAPJAX_CACHE", str(place))
        found.append(compiling.cache_folder())
    jax.config.update("jax_compilation_cache_dir", theirs)
    assert found == [None, None, None, tmp_path / "new/programs"]


def test_an_unknown_compiler_option_costs_only_itself(monkeypatch):
    monkeypatch.setitem(compiling.QUICK_COMPILING, "xla_no_such_option", True)
    monkeypatch.setenv("XLA_FLAGS", "--xla_llvm_disable_expensive_passes=false")
    kept = compiling.quick_options.__wrapped__()
    assert "xla_no_such_option" not in kept and "xla_backend_optimization_level" in kept
    assert "xla_llvm_disable_expensive_passes" not in kept, "the user's own flag stands"


def test_a_plain_certificate_compiles_no_solver(caplog):
    graph = nx.lollipop_graph(90, 70)
    compiling.quick_options()
    with jax.enable_x64(False), jax.log_compiles():
        pl.certify(graph, 1.1, np.sin(np.arange(160.0)))
    assert all("gradient_norm" in each.message for each in caplog.records if each.message.startswith("Compiling"))


@pytest.mark.parametrize("rounded", [False, True])
def test_a_traced_certificate_agrees_with_the_plain_one(generic, rounded):
    x = np.asarray(
        pl.eigenpair(
            generic, 1.5, solver=pl.SCF(tol=1e-2, gap_tol=1.0, dp=1.0, directions=("inverse",), backend=pl.Sparse())
        ).eigenvector
    )
    x = x.astype(np.float32) if rounded else x
    traced, plain = jax.jit(lambda x: pl.certify(generic, 1.5, x))(x), pl.certify(generic, 1.5, x)
    assert_close(jax.tree.leaves(traced), jax.tree.leaves(plain), rtol=1e-5)


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path)
    return tmp_path


def compiled(name, size=3):
    return compiling.compile_lowered(jax.jit(jax.numpy.cumsum).lower(np.ones(size)), name, jax.devices()[0]).call


MANY_PROGRAMS = """
import gc, weakref, numpy as np
from plapjax.solve.transforms import sealed
original, loaded = sealed.compile_lowered, []
def as_if_large(*arguments):
    executable = original(*arguments)
    loaded.append(weakref.ref(executable.call))
    return executable._replace(operations=sealed.MOST_OPERATIONS // 3)
sealed.compile_lowered = as_if_large
def total(x):
    return x.sum()
for size in (1, 2, 3, 1, 4, 5, 1):
    assert sealed.sealed(total, np.ones(size)) == size
gc.collect()
print([each() is not None for each in loaded])
"""


def test_a_long_process_unloads_the_programs_that_it_used_least_lately():
    """Linux would end one that kept some fifty solves of different shapes."""
    assert python("-c", MANY_PROGRAMS).stdout.strip() == "[True, False, False, True, True]"


def test_a_failed_write_leaves_nothing_behind_and_stops_no_other(own_folder, monkeypatch):
    def cut_short(path, content):
        path.write_text("stump")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.write_bytes", cut_short)
        assert compiled("first")(np.ones(3)).tolist() == [1, 2, 3]
    compiled("second")
    assert [entry.name.split("-")[0] for entry in own_folder.iterdir()] == ["jit_second"]


def test_compiling_takes_no_lock_and_lends_the_folder_to_no_other_thread(own_folder, monkeypatch):
    monkeypatch.setattr("filelock.BaseFileLock.acquire", lambda lock, **_: locks.append(lock.lock_file))
    original, locks, seen = jax.stages.Lowered.compile, [], []

    def watched(*arguments):
        seen.append(jax.config.values["jax_compilation_cache_dir"])
        return original(*arguments)

    monkeypatch.setattr(jax.stages.Lowered, "compile", watched)
    compiled("ours")
    assert seen and not any(str(own_folder) in str(each) for each in locks + seen) and any(own_folder.iterdir())


def test_the_folder_keeps_the_latest_programs_within_its_size(own_folder, monkeypatch):
    compiled("old")
    (old,) = own_folder.iterdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(compiling, "CACHE_BYTES", 1.5 * old.stat().st_size)
    compiled("new")
    assert [entry.name.split("-")[0] for entry in own_folder.iterdir()] == ["jit_new"]
