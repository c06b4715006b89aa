"""Compile the programs of plain calls quickly, and keep them on disk for the next process."""

import hashlib
import os
import platform
import re
import sys
import zlib
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import jax
import platformdirs
from jax.experimental.serialize_executable import deserialize_and_load, serialize

CACHE_VARIABLE = "PLAPJAX_CACHE"
CACHE_BYTES = 2**28
# Our programs are hundreds of tiny kernels around LAPACK calls. These halve the compiling, and cost little run time.
QUICK_COMPILING = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_optimization_level": 1,
}


class Executable(NamedTuple):
    call: jax.stages.Compiled
    operations: int


def _xla_takes(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: None).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def quick_options() -> dict[str, Any]:
    """Those of `QUICK_COMPILING` that this release of XLA still has, and that the user has not set."""
    unset = {name: value for name, value in QUICK_COMPILING.items() if name not in os.environ.get("XLA_FLAGS", "")}
    return {name: value for name, value in unset.items() if _xla_takes({name: value})}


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


@cache
def _machine() -> str:
    """All that a compiled program depends on, beside its text. A home folder may be shared among machines."""
    processor = platform.processor()
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text("utf-8").split("\n\n")[0]
        processor = str(re.findall(r"(?im)^(?:model name|flags|features)\s*:(.*)", first))
    return repr((version("jax"), version("jaxlib"), sys.version, platform.machine(), processor))


def _entry(folder: Path, text: str, name: str, device: Any) -> Path:
    settings = quick_options(), os.environ.get("XLA_FLAGS"), device.client.platform_version, device.device_kind
    digest = hashlib.sha256(repr((_machine(), settings, device.id, text)).encode())
    return folder / f"jit_{name}-{digest.hexdigest()}-cache"


def _read(entry: Path, lowered: jax.stages.Lowered, device: Any) -> jax.stages.Compiled | None:
    try:
        content = zlib.decompress(entry.read_bytes())  # its checksum finds a damaged entry
        compiled = deserialize_and_load(content, lowered.in_tree, lowered.out_tree, device.client, [device])
    except Exception:  # whatever is wrong with the entry, it costs only a compile
        return None
    with suppress(OSError):
        entry.touch()
    jax.monitoring.record_event("/plapjax/compilation_cache/cache_hits")
    return compiled


def _write(entry: Path, compiled: jax.stages.Compiled) -> None:
    """The entry appears whole or not at all, so readers and writers need no lock."""
    partial = entry.with_name(f"{uuid4().hex}-partial")
    with suppress(OSError, ValueError, NotImplementedError):  # the last two: JAX cannot serialize it
        partial.write_bytes(zlib.compress(serialize(compiled)[0], 1))
        partial.replace(entry)
    with suppress(OSError):
        partial.unlink(missing_ok=True)
        _evict(entry.parent)


def _evict(folder: Path) -> None:
    """Keep the files that were used last."""
    files = sorted(((file.stat(), file) for file in folder.iterdir()), key=lambda each: -each[0].st_mtime)
    total = 0
    for status, file in files:
        total += status.st_size
        if total > CACHE_BYTES:
            file.unlink(missing_ok=True)


def compile_lowered(lowered: jax.stages.Lowered, name: str, device: Any) -> Executable:
    """The executable of the jitted function of this `name`, from disk if it is there and runs on one `device`.

    JAX's own cache is one for the process, so lending it to us would catch the programs of other threads too.
    """
    folder = None if device is None else cache_folder()
    text = lowered.as_text()
    operations = text.count("\n")
    if folder is None or "callback" in text:  # a callback is an address in this process
        return Executable(lowered.compile(quick_options()), operations)
    entry = _entry(folder, text, name, device)
    compiled = _read(entry, lowered, device)
    if compiled is None:
        compiled = lowered.compile(quick_options())
        _write(entry, compiled)
    return Executable(compiled, operations)
