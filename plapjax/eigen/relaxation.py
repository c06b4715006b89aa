"""Many vectors at once slide toward their local minima, by steps that solve nothing."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Count, magnitude, namespace, unit_rows
from plapjax._loops import while_loop
from plapjax.problem.form1 import Form1
from plapjax.problem.scalar import quick_power

Rows: TypeAlias = Float[Array, "candidates nodes"]

SWEEPS = 30
STEP = 0.6  # of Jacobi's, which at full length would swing between the two sides of a bipartite graph
MOMENTUM = 0.7
SMOOTHING = 0.05  # of a typical difference; sharper ties would freeze the vectors where they start


class Priced(NamedTuple):
    """Unit vectors, with F_p of each."""

    rows: Rows
    values: Float[Array, " candidates"]


class _Sweep(NamedTuple):
    rows: Rows
    last: Rows
    done: Count


def quotients(form: Form1, rows: Rows) -> Float[Array, " candidates"]:
    """Q_p of each."""
    energies = magnitude(form.graph.sizes(form.graph.differences(rows))) ** form.p @ form.graph.weights
    return energies / (magnitude(rows) ** form.p @ form.measure)


def _smoothed_power(values: Array, weights: Array, form: Form1) -> Array:
    """`weights |values|^(p-2)`, which near zero stays at that of a small share of the typical value."""
    squares = values**2
    typical = (squares @ weights)[:, None] / weights.sum()
    typical += TINY**0.1
    # Single precision is several times as quick, and these steps are rough.
    relative = (squares / typical + SMOOTHING**2).astype(np.float32)
    exponent = form.p / 2 - 1
    return weights * typical**exponent * quick_power(relative, namespace(values).asarray(exponent, np.float32))


def _centred(form: Form1, rows: Rows) -> Rows:
    """One step toward the shift along the null vector at which the quotient is largest."""
    xp = namespace(rows)
    null = form.graph.null_space.vector
    mass = _smoothed_power(rows, form.measure, form)
    shifts = (mass * rows) @ null / xp.maximum(mass @ null**2, TINY) / xp.maximum(form.p - 1, 1.0)
    return unit_rows(form.graph.on_nodes(rows - shifts[:, None] * null))


def relaxed(form: Form1, rows: Rows) -> Priced:
    """After sweeps of Jacobi's method on Form 1, with momentum."""
    xp = namespace(rows)
    operator = form.graph

    def sweep(old: _Sweep) -> _Sweep:
        slopes = operator.differences(old.rows)
        conductance = _smoothed_power(operator.sizes(slopes), operator.weights, form)
        forces = operator.divergence(operator.scaled(slopes, conductance))
        loads = _smoothed_power(old.rows, form.measure, form) * old.rows
        values = (forces * old.rows).sum(axis=1) / (loads * old.rows).sum(axis=1)
        stiffness = xp.maximum(form.p - 1, 1.0) * operator.diagonal(conductance) + TINY
        step = STEP * (values[:, None] * loads - forces) / stiffness + MOMENTUM * (old.rows - old.last)
        return _Sweep(_centred(form, old.rows + step), old.rows, old.done + 1)

    rows = _centred(form, rows)
    rows = while_loop(xp, lambda state: state.done < SWEEPS, sweep, _Sweep(rows, rows, 0)).rows
    values = quotients(form, rows)
    return Priced(xp.nan_to_num(rows), xp.where(values > 0, values, xp.inf))
