"""Where trials run: in this process, in local processes, or on a Dask cluster. Only the caller writes results."""

import multiprocessing
import os
import platform
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any, TypeAlias

from plapjax import __version__
from plapjax.errors import InputError
from plapjax.runs.trial import Result, run_trial
from plapjax.runs.user_code import Code

# From a trial's id to its settings, the content of its input file, and the user's code that it needs.
Jobs: TypeAlias = dict[str, tuple[dict[str, Any], bytes | None, Code]]
Versions: TypeAlias = dict[str, str]
Report: TypeAlias = tuple[Result, Versions | None]
# A trial's id and result, and the versions that it ran under if that was on another machine.
Finished: TypeAlias = Generator[tuple[str, Result, Versions | None], None, None]

CONNECT_SECONDS = 15
WORKER_SECONDS = 30
RESUME = "The finished trials are stored, and the same command resumes the run."
PACKAGES = ("jax", "jaxlib", "equinox", "optax", "numpy", "scipy", "approx-chol", "numba")


def local_versions() -> Versions:
    found = {"python": platform.python_version(), "plapjax": __version__}
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def serially(jobs: Jobs) -> Finished:
    for name, job in jobs.items():
        yield name, run_trial(*job), None


def _follow_parent(lifeline: Any) -> None:
    """End this worker as soon as the parent closes its end of the pipe, or is killed."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def in_processes(jobs: Jobs, workers: int) -> Finished:
    """Each worker is a pool of its own, so that one that dies takes only its own trial with it."""
    context = multiprocessing.get_context("spawn")  # JAX does not survive a fork
    lifeline, held = context.Pipe(duplex=False)
    waiting = deque(jobs)
    idle = list[ProcessPoolExecutor]()
    running: dict[Future, tuple[str, ProcessPoolExecutor]] = {}
    processes = set[Any]()
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                name = waiting.popleft()
                pool = idle.pop() if idle else ProcessPoolExecutor(1, context, _follow_parent, (lifeline,))
                others = multiprocessing.active_children()
                running[pool.submit(run_trial, *jobs[name])] = name, pool
                processes |= set(multiprocessing.active_children()) - set(others)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, pool = running.pop(future)
                if (error := future.exception()) is None:
                    idle.append(pool)
                yield name, future.result() if error is None else Result.failure(error), None
    finally:
        for pool in idle:
            pool.shutdown()
        for process in processes:  # a trial that holds the GIL keeps its worker from seeing the pipe close
            process.kill()
        held.close()
        lifeline.close()


def _shipped(content: bytes) -> bytes:
    return content


def _run_and_report(trial: dict[str, Any], content: bytes | None, code: Code) -> Report:
    return run_trial(trial, content, code), local_versions()


def _fetched(future: Any) -> Report | None:
    """None if the result does not arrive: its worker may have died just now, and Dask then runs the trial again."""
    try:
        return future.result(timeout=WORKER_SECONDS)
    except Exception as error:
        if isinstance(error, TimeoutError) and future.status != "error":
            return None
        return Result.failure(error), None


def _watched(client: Any, futures: list[Any], address: str) -> Iterator[tuple[Any, Report]]:
    """The futures as they finish. It waits for a first worker without end, but not for one to replace the last."""
    pending = set(futures)
    alone_since = None
    had_workers = False
    changed = threading.Event()
    for future in futures:
        future.add_done_callback(lambda _: changed.set())
    while pending:
        changed.wait(1)
        changed.clear()
        if client.status != "running" or any(future.cancelled() for future in pending):
            raise InputError(f"Lost the Dask scheduler at {address}. {RESUME}")
        done = [future for future in pending if future.done()]
        for future in done:
            report = _fetched(future)
            if report is not None:
                pending.remove(future)
                yield future, report
        if done or client.nthreads():
            alone_since = None
            had_workers = True
        elif alone_since is None:
            alone_since = time.monotonic()
            state = f"left; waiting {WORKER_SECONDS} s for another" if had_workers else "yet; waiting for one"
            print(f"The scheduler at {address} has no workers {state}.", file=sys.stderr, flush=True)
        elif had_workers and time.monotonic() - alone_since > WORKER_SECONDS:
            raise InputError(f"The last worker of the Dask scheduler at {address} is gone. {RESUME}")


def on_dask(jobs: Jobs, address: str) -> Finished:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra, as in: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None

    with client:
        # As a task, unlike scattered data, a file can be sent again when the worker that held it dies.
        inputs = {content: client.submit(_shipped, content) for content in {job[1] for job in jobs.values()} if content}
        names = {
            client.submit(_run_and_report, trial, inputs.get(content or b"", content), code, pure=False): name
            for name, (trial, content, code) in jobs.items()
        }
        for future, (result, used) in _watched(client, list(names), address):
            yield names.pop(future), result, used
            future.release()
