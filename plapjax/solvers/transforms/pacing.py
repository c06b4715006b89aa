"""How the loops of a solve run: whole under a trace, and otherwise in short stretches."""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from plapjax._arrays import to_host
from plapjax._progress import Progress
from plapjax.solvers.paths.driver import RUNNING, SolveState

T = TypeVar("T")
# Called with the steps so far and the iterate, before every stopping test.
Observer = Callable[[int, np.ndarray], None]

STRETCH_SECONDS = 0.2
# Our programs are hundreds of tiny kernels around LAPACK calls. These halve the compiling, and cost little run time.
QUICK_COMPILING = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_llvm_disable_expensive_passes": True,
    "xla_backend_optimization_level": 1,
}


@cache
def _takes_quick_options() -> bool:
    try:
        jax.jit(lambda: None, compiler_options=QUICK_COMPILING).lower().compile()
    except jax.errors.JaxRuntimeError:  # this release of XLA has dropped one of them
        return False
    return True


@cache
def compiled(function: Callable[..., T]) -> Callable[..., T]:
    """`jit` for calls outside every transform, the only ones for which JAX takes compiler options."""
    options: dict[str, Any] = {"compiler_options": QUICK_COMPILING} if _takes_quick_options() else {}
    return eqx.filter_jit(function, **options)


def _strongly_typed(tree: T) -> T:
    """Python numbers as arrays, which `jit` traces, and whose types stay the same from one stretch to the next."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, bool | int | float) else leaf, tree)


class Whole:
    """Under a trace, each part of a solve is a plain call."""

    def once(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def to_end(self, loop: Callable[..., T], solver: Any, context: Any, state: T) -> T:
        """`loop` takes the three and, optionally, the rounds after which to pause."""
        return loop(solver, context, state)


class Stretches(Whole):
    """Between two stretches, Python can show progress and hear Ctrl-C.

    Args:
        on_host: whether the parts run in NumPy, rather than compiled.
        rounds: the length of a first stretch.
    """

    def __init__(self, on_host: bool, rounds: float, progress: Progress, observer: Observer | None) -> None:
        self._on_host, self._rounds, self._progress, self._observer = on_host, rounds, progress, observer

    def once(self, function: Callable[..., T], *arguments: Any) -> T:
        if self._on_host:
            return function(*arguments)
        return to_host(compiled(function)(*arguments))

    def to_end(self, loop: Callable[..., T], solver: Any, context: Any, state: Any) -> T:
        observer, rounds = self._observer if isinstance(state, SolveState) else None, self._rounds
        while state.status == RUNNING:
            started, done = time.perf_counter(), float(state.levels_done)
            rounds = rounds if observer is None else float(not state.needs_start)
            state = self.once(loop, solver, *_strongly_typed((context, state, rounds)))
            rounds = max(1.0, rounds * min(4.0, STRETCH_SECONDS / (time.perf_counter() - started)))
            self._progress.advance(float(state.levels_done) - done)
            if observer is not None:
                observer(int(state.steps), np.array(state.move.x))
        return state
