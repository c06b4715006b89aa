"""A progress bar for long work in a terminal or notebook, and silence elsewhere."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self

DELAY_SECONDS = 1.0  # shorter work would only make a bar flicker

# The user's choice, which also binds the bars of the work that a call does on the way.
_WANTED: ContextVar[bool | None] = ContextVar("progress_wanted", default=None)


def _in_notebook() -> bool:
    """Scripts import IPython and its kernel too, so ask whether one runs."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _someone_is_watching() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[None]:
    """Show every bar in this block, or none. `None` leaves the choice as it is."""
    token = _WANTED.set(_WANTED.get() if wanted is None else bool(wanted))
    try:
        yield
    finally:
        _WANTED.reset(token)


class Progress:
    """Counts `total` units of work. The bar appears once the work has proved to be long."""

    def __init__(self, description: str, total: float, enabled: bool | None = None) -> None:
        self._description, self._total, self._done = description, total, 0.0
        enabled = _WANTED.get() if enabled is None else enabled
        self._enabled = _someone_is_watching() if enabled is None else enabled
        self._started = time.monotonic()
        self._bar: Any = None

    @classmethod
    def silent(cls) -> Self:
        return cls("", 1, enabled=False)

    def advance(self, amount: float = 1.0) -> None:
        self._done = min(self._done + amount, self._total)
        if self._bar is None and self._enabled and (waited := time.monotonic() - self._started) >= DELAY_SECONDS:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # without ipywidgets tqdm warns, then draws a text bar
                from tqdm.auto import tqdm

            class Bar(tqdm):
                # tqdm draws before it sets these, and Ctrl-C in between would make its clean-up fail.
                start_t = last_print_t = time.time() - waited

            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = Bar(desc=self._description, total=self._total, leave=False, bar_format=layout)
            self._bar.start_t = Bar.start_t
        if self._bar is not None:
            self._bar.update(self._done - self._bar.n)

    def share(self, amount: float) -> Callable[[float], None]:
        """For a part of the work worth `amount`, a function that reports fractions of it."""
        return lambda fraction: self.advance(amount * fraction)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
