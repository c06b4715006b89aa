"""Null vectors that an operator has not declared. They would come out as eigenvalues of nearly zero."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, Flag, inner, magnitude, namespace, unit
from plapjax._tracing import is_traced
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import AbstractOperator

SINGULAR = 3e-7  # a singular value of B with unit cells; its square is near the rounding in B'B
INVERSE_ITERATIONS = 3


def undeclared_null(operator: AbstractOperator, backend: Backend) -> Bool[Array, " nodes"]:
    """The nodes on which such a vector lives, if there is one."""
    loose = operator.loose_nodes()
    if loose is not None:
        return loose
    declared = operator.null_space.vector != 0
    xp = namespace(*jax.tree.leaves(operator))
    operator = operator.equilibrated()
    pencil = Pencil(operator, (operator.weights > 0) / operator.slope_scale**2, 1.0 * operator.free_nodes)
    invert = backend.for_graph(operator).preconditioner(pencil)
    x = xp.asarray(seeded_noise(1, operator.num_nodes)[0])
    for _ in range(INVERSE_ITERATIONS):
        x = unit(invert(x))
    slopes = operator.differences(x)
    singular = ~(inner(pencil.conductance * slopes, slopes) > SINGULAR**2) & (operator.num_modes > 0)
    untouched = operator.free_nodes & ~declared & (operator.diagonal(pencil.conductance) == 0)
    return untouched | (singular & ~(magnitude(x) < np.sqrt(SINGULAR)))


def has_only_declared_null(operator: AbstractOperator, backend: Backend) -> Flag:
    """The check for traced input. A graph's is that it is connected, which is found with its scales."""
    if not is_traced(operator) or operator.ordinary_graph is not None:
        return True
    return jnp.isfinite(operator.diagonal(operator.weights)).all() & ~undeclared_null(operator, backend).any()
