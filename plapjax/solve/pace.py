"""How a solve runs its parts: traced into one program, or one by one from Python."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from plapjax._progress import Progress
from plapjax._tracing import to_host
from plapjax._work import booked, counting
from plapjax.solve.stopping import RUNNING
from plapjax.solve.transforms.sealed import sealed

T = TypeVar("T")
# Called with the steps so far and the iterate, before every stopping test.
Observer = Callable[[int, np.ndarray], None]

STRETCH_SECONDS = 0.2


class Pace:
    """Each part is a plain call. `on_host`, they run in NumPy, so a new shape costs nothing."""

    on_host = False

    def once(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def to_end(self, loop: Callable[..., T], solver: Any, context: Any, state: T) -> T:
        """`loop` takes the three and, optionally, the rounds after which to pause."""
        return loop(solver, context, state)

    def initial_state(self, solver: Any, form: Any, x: Any) -> Any:
        return solver.init(form, x) if solver.runs_on_host else self.once(_init, solver, form, x)


def _init(solver: Any, form: Any, x: Any) -> Any:
    return solver.init(form, x)


def _strongly_typed(tree: T) -> T:
    """Python numbers as arrays, which are traced, and whose types stay the same from one stretch to the next."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if isinstance(leaf, bool | int | float) else leaf, tree)


class EagerPace(Pace):
    """Loops run in short stretches, between which Python can show progress and hear Ctrl-C.

    Args:
        on_host: whether the parts run in NumPy, rather than compiled.
        rounds: the length of a first stretch.
    """

    def __init__(self, on_host: bool, rounds: float, progress: Progress, observer: Observer | None) -> None:
        self.on_host = on_host
        self._rounds = rounds
        self._progress = progress
        self._observer = observer

    def once(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments) if self.on_host else booked(to_host(sealed(counting(function), *arguments)))

    def to_end(self, loop: Callable[..., T], solver: Any, context: Any, state: Any) -> T:
        observer = self._observer
        rounds = self._rounds
        while state.status == RUNNING:
            if observer is not None:  # it sees the start, and then every round
                rounds = 0.0 if state.needs_start else 1.0
            levels_before = float(state.levels_done)
            started = time.perf_counter()
            arguments = context, state, rounds
            state = self.once(loop, solver, *(arguments if self.on_host else _strongly_typed(arguments)))
            growth = min(4.0, STRETCH_SECONDS / (time.perf_counter() - started))
            rounds = max(1.0, rounds * growth)
            self._progress.advance(float(state.levels_done) - levels_before)
            if observer is not None:
                observer(int(state.steps), np.array(state.move.x))
        return state
