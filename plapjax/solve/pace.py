"""How a solve runs its parts. Traced into one program, each is a plain call; the runner has the other ways."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Pace:
    def once(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(*arguments)

    def to_end(self, loop: Callable[..., T], solver: Any, context: Any, state: T) -> T:
        """`loop` takes the three and, optionally, the rounds after which to pause."""
        return loop(solver, context, state)

    def initial_state(self, solver: Any, form: Any, x: Any) -> Any:
        return solver.init(form, x) if solver.runs_on_host else self.once(_init, solver, form, x)


def _init(solver: Any, form: Any, x: Any) -> Any:
    return solver.init(form, x)
