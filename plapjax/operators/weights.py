"""The checks on a user's numbers, and on the weights of edges and cells."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from plapjax._arrays import EdgeEnds, EdgeVector, namespace
from plapjax._tracing import is_traced, known, without_tangents
from plapjax.errors import InputError

ASYMMETRY_ULPS = 1000
SIGNED_HINT = " For a signed graph, use SignedGraph or read_graph(path, signed=True)."
MOST_NEGATIVE_ROUNDING = 1e-6  # of the largest weight


def real_array(values: Any, what: str) -> np.ndarray:
    """`values` as float64, which may share memory with the caller's array."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("they are complex")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be real numbers: {error}.") from None


def check_weights(
    weights: EdgeVector, where: Callable[[int], str], signed: bool = False, hint: str = SIGNED_HINT
) -> None:
    """Refuse weights that are not finite or, unless `signed`, negative. `where` names the place of an index."""
    negative = (weights < 0) & (not signed)
    for bad, kind, advice in ((~np.isfinite(weights), "non-finite", ""), (negative, "negative", hint)):
        if bad.any():
            first = int(np.argmax(bad))
            raise InputError(
                f"Weights must be finite and non-negative, but {where(first)} has the {kind} weight "
                f"{weights[first]:g} ({bad.sum()} in all).{advice}"
            )


def checked_coefficients(weights: Any, cells: int) -> EdgeVector:
    """One number or one for each cell, as an array. The default is 1."""
    weights = 1.0 if weights is None else weights
    weights = jnp.asarray(weights, float) if is_traced(weights) else real_array(weights, "Weights")
    if weights.shape not in ((), (cells,)):
        raise InputError(f"Got weights of shape {weights.shape} for {cells} cells.")
    weights = weights * np.ones(cells)
    if known(weights) is not None:
        check_weights(known(weights), lambda at: f"cell {at}", hint="")
    return weights


def rounding_of(dtype: np.dtype) -> float:
    return min(1e-4, ASYMMETRY_ULPS * float(np.finfo(dtype if dtype.kind == "f" else float).eps))


def without_negative_rounding(weights: Any, dtype: Any = None) -> EdgeVector:
    """A copy with 0 for each weight that only rounding can have made negative, as the cotangent of a right angle."""
    dtype = getattr(weights, "dtype", None) if dtype is None else dtype
    noise = min(MOST_NEGATIVE_ROUNDING, rounding_of(dtype if isinstance(dtype, np.dtype) else np.dtype(float)))
    weights = weights if is_traced(weights) else real_array(weights, "Weights")
    values = without_tangents(weights)
    xp = namespace(weights)
    return weights - xp.where((values < 0) & (values >= -noise * values.max(initial=0)), values, 0.0)


def is_jax_sparse(matrix: object) -> bool:
    return type(matrix).__module__.startswith("jax.experimental.sparse")


def checked_edge_weights(
    weights: Any, tails: EdgeEnds, heads: EdgeEnds, names: Sequence[Hashable] | None, signed: bool
) -> EdgeVector:
    """A copy in float64. Traced weights are checked as far as their values are known."""
    if not signed and not is_traced(weights):
        weights = without_negative_rounding(weights)
    weights = weights if is_traced(weights) else real_array(weights, "Weights").copy()
    if weights.shape != tails.shape:
        raise InputError(f"Got weights of shape {weights.shape} for {len(tails)} edges.")

    def name(node: int) -> Hashable:
        return node if names is None else names[node]

    if known((weights, tails)) is not None:
        check_weights(
            known(weights), lambda at: f"the edge from {name(int(tails[at]))} to {name(int(heads[at]))}", signed
        )
    return weights
