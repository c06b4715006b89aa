"""Below p = 2, `|t|^p` has an infinite second derivative at 0, which the formulas would give as zero."""

import jax
import jax.numpy as jnp

from plapjax._arrays import Array, Scalar
from plapjax._tracing import nan_unless_zero
from plapjax.operators.base import Slopes
from plapjax.solve.transforms.watching import watched


@jax.custom_jvp
def cusps(slopes: Slopes, tied: Array) -> Scalar:
    """Zero, with a zero derivative. Its second is NaN at the `tied` cells, where that of the energy is infinite."""
    return jnp.zeros((), slopes.dtype)


@jax.custom_jvp
def _cusp_flows(slopes: Slopes, tied: Array) -> Slopes:
    return jnp.zeros_like(slopes)


cusps.defjvps(lambda change, _, slopes, tied: (_cusp_flows(slopes, tied) * change).sum(), None)
_cusp_flows.defjvps(lambda change, _, slopes, tied: _nan_at(tied, change), None)


def _nan_at(tied: Array, change: Slopes) -> Slopes:
    message = "Below p = 2 the energy has no second derivative where neighbours are held at equal values."
    return watched(nan_unless_zero(tied * watched(change, message)), message)
