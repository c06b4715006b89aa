"""Null vectors that an operator has not declared. They would come out as eigenvalues of nearly zero."""

from functools import singledispatch

import numpy as np
from jaxtyping import Bool

from plapjax._arrays import Array, Flag, inner, is_traced, magnitude, namespace, unit
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.operators.base import AbstractOperator
from plapjax.operators.cells import CellOperator
from plapjax.problem.form1 import Pencil

SINGULAR = 3e-7  # a singular value of B with unit cells; its square is near the rounding in B'B
INVERSE_ITERATIONS = 3


def undeclared_null(operator: CellOperator, backend: Backend) -> Bool[Array, " nodes"]:
    """The nodes on which such a vector lives, if there is one."""
    declared = operator.null_space.vector != 0
    if operator.links is not None:
        loose, first = operator.links.loose_parts(operator.free, operator.weights)
        return loose & ~(declared & (first != 0))
    xp = namespace(operator.weights, operator.entries)
    operator = operator.equilibrated()
    pencil = Pencil(operator, (operator.weights > 0) / operator.slope_scale**2, 1.0 * operator.free)
    invert = backend.for_graph(operator).preconditioner(pencil)
    x = xp.asarray(seeded_noise(1, operator.num_nodes)[0])
    for _ in range(INVERSE_ITERATIONS):
        x = unit(invert(x))
    slopes = operator.differences(x)
    singular = ~(inner(pencil.conductance * slopes, slopes) > SINGULAR**2) & (operator.num_modes > 0)
    untouched = operator.free & ~declared & (operator.diagonal(pencil.conductance) == 0)
    return untouched | (singular & ~(magnitude(x) < np.sqrt(SINGULAR)))


@singledispatch
def has_only_declared_null(operator: AbstractOperator, backend: Backend) -> Flag:
    """The check for traced input. A graph's is that it is connected, which is found with its scales."""
    return True


@has_only_declared_null.register
def _(operator: CellOperator, backend: Backend) -> Flag:
    if not is_traced(operator):  # the entry point has made it
        return True
    return namespace(operator.weights).isfinite(operator.entries).all() & ~undeclared_null(operator, backend).any()
