"""What a solve returns."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from plapjax._arrays import Array, NodeVector, Scalar, magnitude, namespace
from plapjax._tracing import exportable, is_traced
from plapjax._work import Work


class Status(IntEnum):
    """Why a solve ended. `Solution.status` holds one of these as an integer array."""

    CONVERGED = 0
    MAX_STEPS = 1
    STALLED = 2
    UNCERTIFIED = 3
    NONFINITE = 4
    INVALID = 5
    DUPLICATE = 6
    ABSENT = 7

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Status.CONVERGED: "The error and the duality gap are within their tolerances.",
    Status.MAX_STEPS: "The last level of p ran out of steps. Raise max_steps, or lower dp.",
    Status.STALLED: "Progress stopped short of the tolerance. Use the default SCF(), lower dp, or loosen tol.",
    Status.UNCERTIFIED: (
        "The error is small in the mean, but not all checks hold. If the duality gap exceeds gap_tol, raise a. "
        "Otherwise the equation fails at nodes that have too little energy to show in the gap, or near p = 1 the "
        "sizes of the pieces between the vector's small entries are not resolved."
    ),
    Status.NONFINITE: (
        "A step was not finite; the last finite iterate is returned. Lower a or the learning rate. In float32, the "
        "result may be out of range instead: change the units, or enable float64."
    ),
    Status.INVALID: "A traced input is invalid: check p, the weights, the arrays on nodes, and that all is connected.",
    Status.DUPLICATE: "The branch merged with another, which holds the same eigenvector. Try a p nearer 2.",
    Status.ABSENT: "The graph has too few nodes for this pair, so its column is zero.",
}


def node_tolerance(p: Scalar) -> Scalar:
    """The error at any node that `CONVERGED` allows, as a share of the vector's range."""
    return namespace(p).where(p == 2, 1e-4, 1e-3)


COLUMNS = ("step", "p", "eigenvalue", "step_error", "residual", "regularized_residual", "error", "gap", "delta")


MOST_LISTED = 10
_UNUSED = -1.0  # no column is ever negative


def _has_marks(buffer: Any) -> bool:
    """Whether `_UNUSED` may stand for NaN in it, as under `jax_debug_nans` and in the checkpoints of 0.3.0."""
    if isinstance(buffer, jax.core.Tracer):
        return bool(jax.config.values["jax_debug_nans"])
    return eqx.is_array(buffer) and bool((np.asarray(buffer) == _UNUSED).any())


def _buffer(name: str, marked_by: str) -> property:
    """A field that reads as padded with NaN. It is the leaf itself wherever it can be, as `tree_at` requires."""

    def read(history: "History") -> Any:
        values = vars(history)[name]
        marks = vars(history)[marked_by]
        if not (eqx.is_array(values) and _has_marks(marks)):
            return values
        unused = marks == _UNUSED if name == marked_by else marks[..., None] == _UNUSED
        with jax.debug_nans(False):
            return namespace(values).where(unused, np.nan, values)

    return property(read, lambda history, value: vars(history).update({name: value}))


def _column(name: str) -> property:
    def read(history: "History") -> Array:
        with jax.debug_nans(False):
            return history.table[..., COLUMNS.index(name)]

    return property(read)


class History(eqx.Module):
    """The course of a solve, in buffers of fixed length that are padded with NaN.

    There is a row for the start of each level and one for each stopping test after it. When the
    buffer is full, the last row is overwritten. `to_frame` drops the padding.

    Attributes:
        step: the steps taken so far.
        p: the level's p.
        eigenvalue: Q_p of the iterate, at the level's p.
        step_error: the distance from the previous unit iterate, signs aligned.
        residual: the relative residual of the p-Laplacian eigenproblem, at the target p.
        regularized_residual: that of the regularized Form 1, at the target p.
        error: the error that `tol` bounds, at the level's p.
        gap: the duality gap, at the level's p.
        delta: the paper's spectral gap, from the step's eigensolve; NaN where there was none.
        table: all those columns, in that order.
        level_p: the p of each level.
        level_vectors: the unit vector that each level ended with.
    """

    table: Float[Array, "rows columns"]
    level_p: Float[Array, " levels"]
    level_vectors: Float[Array, "levels nodes"]

    __getattribute__ = object.__getattribute__  # as in `AbstractOperator`

    step, p, eigenvalue, step_error, residual, regularized_residual, error, gap, delta = map(_column, COLUMNS)

    def __setstate__(self, state: dict[str, Any]) -> None:
        fields = {name.lstrip("_"): value for name, value in state.items()}  # 0.3.0 had private names
        if "table" not in fields:  # 0.1.0 had a field for each column
            fields["table"] = np.stack([fields.pop(name) for name in COLUMNS], axis=-1)
        vars(self).update(fields)

    def _without_nan(self) -> "History":
        xp = namespace(self.table)
        table = xp.where(xp.isnan(self.table), _UNUSED, self.table)
        level_p = xp.where(xp.isnan(self.level_p), _UNUSED, self.level_p)
        return History(table, level_p, xp.nan_to_num(self.level_vectors))

    def _on_nodes(self, change: Callable[[Array], Array]) -> "History":
        stored = vars(self)
        return History(stored["table"], stored["level_p"], change(stored["level_vectors"]))

    def to_frame(self) -> Any:
        """The rows in use, as a pandas data frame."""
        import pandas as pd

        frame = pd.DataFrame(np.array(self.table), columns=list(COLUMNS))
        return frame.dropna(subset="step").astype({"step": int})

    def levels(self) -> dict[float, np.ndarray]:
        """The vector at each level of p."""
        pairs = zip(np.asarray(self.level_p), np.asarray(self.level_vectors), strict=True)
        return {float(p): vector for p, vector in pairs if np.isfinite(p)}

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.table) != 2:
            return f"History(shape={np.shape(self.table)[:-1]})"
        return f"History(rows={np.isfinite(np.asarray(self.table)[:, 0]).sum()}, levels={len(self.levels())})"


for _name, _marked_by in (("table", "table"), ("level_p", "level_p"), ("level_vectors", "level_p")):
    setattr(History, _name, _buffer(_name, _marked_by))


def fix_sign(x: Float[Array, "*batch nodes"]) -> Float[Array, "*batch nodes"]:
    """Make the largest entry positive. The margin stops rounding from deciding between equal ones."""
    xp = namespace(x)
    size = magnitude(x)
    first = xp.argmax(size >= 0.999 * size.max(axis=-1, keepdims=True), axis=-1, keepdims=True)
    return xp.where(xp.take_along_axis(x, first, axis=-1) < 0, 0.0 - x, x)


def describe(result: Any, **shown: Any) -> str:
    """A one-line repr, which gives only shapes when the result is traced or batched."""
    name = type(result).__name__
    first = next(iter(shown.values()))
    if is_traced(shown) or np.ndim(first):
        return f"{name}(batch={np.shape(first)})"
    if "status" in shown:
        shown["status"] = Status(int(shown["status"])).name
    values = {key: np.asarray(value).item() for key, value in shown.items()}
    fields = [f"{key}={value:.8g}" if isinstance(value, float) else f"{key}={value}" for key, value in values.items()]
    return f"{name}({', '.join(fields)})"


class Result(eqx.Module):
    """What the results of all solvers have, beside their `status`."""

    __getattribute__ = object.__getattribute__  # as in `AbstractOperator`

    if TYPE_CHECKING:

        @property
        def status(self) -> Int[Array, "*count"]: ...

    def _with_status(self, status: Int[Array, "*count"]) -> Self:
        return replace(self, status=status)  # type: ignore[call-arg]

    @property
    def converged(self) -> Bool[Array, "*count"]:
        """Whether the status is `CONVERGED`."""
        return self.status == int(Status.CONVERGED)

    @property
    def status_name(self) -> Any:
        """The status by name, or a list of names where there are several. It cannot be read under `jit`."""
        return np.array([each.name for each in Status])[np.asarray(self.status)].tolist()

    @property
    def message(self) -> str:
        """The status in words, with advice. Where there are several, it gives each that occurs, with its places."""
        codes = np.asarray(self.status)
        kinds = np.unique(codes)
        if len(kinds) == 1:
            return Status(kinds[0]).advice
        return " ".join(f"At {listed(np.flatnonzero(codes == kind))}: {Status(kind).advice}" for kind in kinds)


def listed(positions: Array) -> str:
    return ", ".join(map(str, positions[:MOST_LISTED])) + ", ..." * (len(positions) > MOST_LISTED)


class Solution(Result):
    """An eigenpair, and how it was reached.

    The eigenvector has unit 2-norm. Its first entry within 0.1% of the largest magnitude is positive.

    Attributes:
        eigenvalue: Q_p of the vector.
        eigenvector: the last finite iterate, if the solve did not converge.
        status: a `Status`, as an integer. `status_name` gives its name.
        steps: those of all levels of p.
        gap: the duality gap.
        history: a `History`.
        projected: with `degenerate="project"`, whether the pair is degenerate, so that its derivative is a projection.
        work: the counts of `products`, `factors`, `linear_solves` and `eigensolves`, over all starts and checks.
    """

    eigenvalue: Scalar
    eigenvector: NodeVector
    status: Int[Array, ""]
    steps: Int[Array, ""]
    gap: Scalar
    history: History
    projected: Bool[Array, ""] | bool = False
    work: Work | None = None

    def __repr__(self) -> str:
        shown = {"projected": True} if not is_traced(self.projected) and np.any(self.projected) else {}
        return describe(self, eigenvalue=self.eigenvalue, status=self.status, steps=self.steps, gap=self.gap, **shown)

    def _pairs(self) -> tuple[Array, Array]:
        """The eigenvalues, and the vectors as rows."""
        return namespace(self.eigenvector).asarray(self.eigenvalue)[None], self.eigenvector[None]

    def _with_pairs(self, values: Array, vectors: Array) -> Self:
        return replace(self, eigenvalue=values[0], eigenvector=vectors[0])

    def _on_nodes(self, change: Callable[[Array], Array]) -> Self:
        """With `change` applied to all vectors, which lie along its argument's last axis."""
        return replace(self, eigenvector=change(self.eigenvector), history=self.history._on_nodes(change))

    def _without_nan(self) -> Self:
        return replace(self, history=self.history._without_nan())


exportable(History)
exportable(Solution)
