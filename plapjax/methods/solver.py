"""What a solver is."""

import abc
from copy import copy
from typing import Any, ClassVar

import equinox as eqx
import numpy as np

from plapjax._arrays import NodeVector, Scalar
from plapjax._tracing import as_real, is_traced, plain
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.linalg.backend import Backend
from plapjax.linalg.choice import choose_backend
from plapjax.operators.base import AbstractOperator
from plapjax.problem.base import Problem
from plapjax.problem.iterate import Iterate

HISTORY_ROWS = 4096
DEFAULT_DP = 0.1
DEFAULT_MAX_STEPS = 300
CONTINUATIONS = ("predicted", "paper")


class Solver(eqx.Module):
    """A rule for the next iterate. The driver owns the loop, the continuation, the history and the stopping test.

    Args:
        tol: the relative error to stop at, in the norm of N. `None` aims at 1e-10, and accepts
            1e-5 if the error stops falling, as it does at degenerate solutions and on huge graphs.
        gap_tol: the duality gap that must be met as well.
        level_tol: the error to stop at on the levels of p before the last. `None` is 1e-5, but the safeguarded
            `SCF` then takes only a few rough steps on each.
        max_steps: the most steps at one level of p.
        dp: the step of the continuation in p. With 1, it goes straight to the target. "auto" takes long steps where
            that is safe.
        continuation: "paper" takes even steps of p, starts each level from the last, and solves it to `tol`.
            "predicted" halves p - 1 near 1, extrapolates the start, and solves to `level_tol`. `None` is "paper" for
            plain SCF, and "predicted" for all others.
        a: the sharpness of softabs. `None` is 1e10, raised in proportion on graphs of over 2,000 edges. The
            safeguarded `SCF` then starts blunter, and sharpens to that as the error falls.
        backend: `Dense()` or `Sparse()`. `None` chooses by size.

    Example:
        >>> class InverseIteration(pl.Solver):
        ...     runs_on_host = True
        ...
        ...     def step(self, form, point, state):
        ...         return form.centre(point.x + point.correction), state
        >>> bool(pl.eigenpair(nx.path_graph(6), 1.8, solver=InverseIteration(backend=pl.Sparse())).converged)
        True
    """

    tol: Scalar | None = eqx.field(default=None, kw_only=True, converter=as_real)
    gap_tol: Scalar = eqx.field(default=1e-6, kw_only=True, converter=as_real)
    level_tol: Scalar | None = eqx.field(default=None, kw_only=True, converter=as_real)
    max_steps: int = eqx.field(default=DEFAULT_MAX_STEPS, kw_only=True, static=True, converter=plain)
    dp: float | str = eqx.field(default=DEFAULT_DP, kw_only=True, static=True, converter=plain)
    a: Scalar | None = eqx.field(default=None, kw_only=True, converter=as_real)
    backend: Backend | None = eqx.field(default=None, kw_only=True)
    continuation: str | None = eqx.field(default=None, kw_only=True, static=True)

    # True if `init` and `step` also work on NumPy arrays, which spares `cluster` from compiling them.
    runs_on_host: ClassVar[bool] = False
    # True if they leave spare nodes at zero, so that graphs can share a compiled program. It is not inherited.
    accepts_padding: ClassVar[bool] = False
    # The error that `tol=None` accepts once progress has stopped.
    settled_tol: ClassVar[float] = 1e-5

    def __check_init__(self) -> None:
        for name in ("tol", "gap_tol", "level_tol", "a", "dp"):
            value = getattr(self, name)
            if value is None or is_traced(value) or (name == "dp" and value == "auto"):
                continue
            if isinstance(value, str) or not value > 0:
                raise InputError(f"{name} must be positive, not {value!r}.")
        if self.continuation is not None:
            check_choice("continuation", self.continuation, CONTINUATIONS)
        check_integer("max_steps", self.max_steps, 1)

    def init(self, form: Problem, x: NodeVector) -> Any:
        """The solver's own state, a pytree, at the start of a level of p."""
        return None

    @abc.abstractmethod
    def step(self, form: Problem, point: Iterate, state: Any) -> tuple[NodeVector, Any]:
        """The next vector, of any norm and sign, and the next state."""

    @property
    def stride(self) -> int:
        """How many steps one call of `step` takes, and so how often the stopping test runs."""
        return 1

    @property
    def _corrects(self) -> bool:
        """Whether the driver tests an iterate by the solve that gives Newton's direction, and steps along that."""
        return False

    @property
    def _is_safeguarded(self) -> bool:
        """Whether no step raises F_p. Any other solver is being studied, and keeps to its own branch."""
        return False

    @property
    def _is_transparent(self) -> bool:
        """Whether its step is known to close over nothing, and to have no loops but those that count their work."""
        return False

    @property
    def _solves_sources(self) -> bool:
        return True

    @property
    def as_printed(self) -> bool:
        """Whether the continuation is the paper's, if `continuation` does not say."""
        return False

    @property
    def continues_as_printed(self) -> bool:
        return self.as_printed if self.continuation is None else self.continuation == "paper"

    @property
    def rows_per_level(self) -> int:
        """The room in the history for each level of p, on average."""
        return HISTORY_ROWS

    def spectral_gap(self, state: Any) -> Scalar:
        """The paper's delta at the last step, for solvers that compute it."""
        return np.nan

    @property
    def linear_algebra(self) -> Backend:
        """The back end. The driver has chosen one by the time it calls `init` or `step`."""
        assert self.backend is not None
        return self.backend


def check_solver(solver: Any) -> None:
    if not isinstance(solver, Solver):
        raise InputError(
            f"solver must be a Solver such as SCF(), not {solver!r}. Wrap an Optax optimizer in Gradient(...)."
        )


def with_options(solver: Solver, **options: Any) -> Solver:
    """A copy, whatever its class's constructor takes. `tree_at` would need a tenth of a small solve's time."""
    changed = copy(solver)
    for name, value in options.items():
        if not hasattr(solver, name):
            raise InputError(f"{type(solver).__name__} has no option {name!r}.")
        object.__setattr__(changed, name, value)
    return changed


def with_backend(solver: Solver, graph: AbstractOperator) -> Solver:
    check_solver(solver)
    return with_options(solver, backend=choose_backend(solver.backend, graph))


def may_change_graph(solver: Solver) -> bool:
    """Only the solver's own class can say that it holds nothing that belongs to particular nodes."""
    return bool(vars(type(solver)).get("accepts_padding"))


def for_graph(solver: Solver, graph: AbstractOperator) -> Solver:
    """Without what its back end has prepared for another graph."""
    return with_options(solver, backend=solver.linear_algebra.for_graph(graph))
