"""Compile the programs of plain calls quickly, and keep them on disk for the next process."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

CACHE_VARIABLE = "PLAPJAX_CACHE"
CACHE_BYTES = 2**28
# Our programs are hundreds of tiny kernels around LAPACK calls. These halve the compiling, and cost little run time.
QUICK_COMPILING = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_optimization_level": 1,
}
_ONE_AT_A_TIME = threading.Lock()


def _xla_takes(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def quick_options() -> dict[str, Any]:
    """Those of `QUICK_COMPILING` that this release of XLA still has."""
    return {name: value for name, value in QUICK_COMPILING.items() if _xla_takes({name: value})}


def cache_folder() -> Path | None:
    """Where our programs go. There is none if the user has a cache, wants none, or has no private place for one."""
    chosen = os.environ.get(CACHE_VARIABLE, "")
    if chosen.lower() in ("off", "0", "false", "no"):
        return None
    settings: Any = jax.config
    if settings.jax_compilation_cache_dir or not settings.jax_enable_compilation_cache:
        return None
    try:
        parent = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("plapjax")
        parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = parent / "programs"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # the second says that there is no home
        return None
    # Whoever can write a program there can run code as this user.
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return None
    return folder if os.access(folder, os.W_OK) else None


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """JAX has one cache for the process. It is ours for this block, and then as it was."""
    ours = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": CACHE_BYTES,  # with a limit, JAX also locks the folder while it writes
        "jax_persistent_cache_min_compile_time_secs": 0.0,
        "jax_raise_persistent_cache_errors": False,
    }
    theirs = {name: getattr(jax.config, name) for name in ours}

    def adopt(settings: dict[str, Any]) -> None:
        for name, value in settings.items():
            jax.config.update(name, value)
        reset_cache()

    adopt(ours)
    try:
        yield
    finally:
        adopt(theirs)


def compile_lowered(lowered: jax.stages.Lowered, name: str) -> jax.stages.Compiled:
    """The executable of the jitted function of this `name`, from disk if it is there."""
    with _ONE_AT_A_TIME:
        options = quick_options()
        folder = cache_folder()
        if folder is None:
            return lowered.compile(options)
        with _caching_in(folder), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
            warnings.filterwarnings("error", "Error reading persistent compilation cache")
            with suppress(UserWarning):
                return lowered.compile(options)
            # JAX never replaces a damaged entry, and does not say which it is.
            for entry in folder.glob(f"jit_{name}-*"):
                with suppress(OSError):
                    entry.unlink()
            warnings.filterwarnings("ignore", "Error reading persistent compilation cache")
            return lowered.compile(options)
