"""Good cuts, as starts near p = 1. A cut's quotient has a closed form, so hundreds cost less than one solve."""

from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Count, Scalar, namespace, scatter_add, unit_rows, while_loop
from plapjax.graphs.graph import Graph
from plapjax.graphs.operator import AbstractOperator
from plapjax.problem.form1 import Form1, Pencil, graph_of
from plapjax.solvers.spectra.relaxation import Priced, Rows

MOVES = 40
LARGEST_MATRIX = 512  # nodes, up to which a dense product is the quicker


def _balance(part: Array, total: Scalar, p: Scalar) -> Array:
    """F_p of a step vector over its cut, `(a^(1-q) + b^(1-q))^(p-1)`, for sides of measure a and b."""
    xp = namespace(part)
    smaller = xp.minimum(part, total - part)
    usable = smaller > 1e-12 * total
    smaller = xp.where(usable, smaller, total / 2)
    return xp.where(usable, (1 + (smaller / (total - smaller)) ** (1 / (p - 1))) ** (p - 1) / smaller, xp.inf)


def _swept(form: Form1, mixes: Rows) -> Rows:
    """For each vector, 1 on the nodes up to its best threshold."""
    xp = namespace(mixes)
    graph = graph_of(form)
    count, size = mixes.shape
    order = xp.argsort(xp.where(graph.node_mask, mixes, xp.inf), axis=1)
    offsets = size * xp.arange(count)[:, None]
    ranks = scatter_add((order + offsets).ravel(), xp.tile(xp.arange(size, dtype=float), count), count * size)
    ranks = ranks.reshape(count, size).astype(int)
    tails = ranks[:, graph.tails] + offsets
    heads = ranks[:, graph.heads] + offsets
    # An edge is cut from the place of its first end to that of its second.
    signed = (graph.weights * xp.sign(heads - tails)).ravel()
    changes = scatter_add(tails.ravel(), signed, count * size) - scatter_add(heads.ravel(), signed, count * size)
    cuts = xp.maximum(xp.cumsum(changes.reshape(count, size), axis=1), TINY)
    values = cuts * _balance(xp.cumsum(form.measure[order], axis=1), form.measure.sum(), form.p)
    return 1.0 * (ranks <= xp.argmin(values, axis=1)[:, None])


def _laplacian(form: Form1) -> Callable[[Rows], Rows]:
    pencil = Pencil(form.graph, form.graph.weights, form.measure)
    if form.graph.num_nodes > LARGEST_MATRIX:
        return pencil.apply
    matrix = pencil.matrix()
    return lambda rows: rows @ matrix


class _Walk(NamedTuple):
    sides: Rows
    movable: Array
    best: Rows
    values: Float[Array, " candidates"]
    moves: Count


def _improved(form: Form1, sides: Rows) -> tuple[Rows, Float[Array, " candidates"]]:
    """Each cut moves its best unmoved node, uphill too, and keeps the best cut on its way, with its F_p."""
    xp = namespace(sides)
    graph = graph_of(form)
    laplacian = _laplacian(form)
    degrees = graph.degrees
    total = form.measure.sum()
    usual = total / graph.node_mask.sum()

    def move(old: _Walk) -> _Walk:
        forces = laplacian(old.sides)
        cuts = xp.maximum((forces * old.sides).sum(axis=1), TINY)
        part = old.sides @ form.measure
        now, grown, shrunk = (_balance(part + change, total, form.p) for change in (0.0, usual, -usual))
        better = cuts * now < old.values
        best = xp.where(better[:, None], old.sides, old.best)
        values = xp.where(better, cuts * now, old.values)
        # The balance after a move is interpolated from that for a node of the usual measure, to spare the powers.
        signs = 1 - 2 * old.sides
        change = xp.where(signs > 0, grown[:, None], shrunk[:, None]) - now[:, None]
        prices = (cuts[:, None] + 2 * signs * forces + degrees) * (now[:, None] + change * form.measure / usual)
        prices = xp.where(old.movable & xp.isfinite(prices), prices, xp.inf)
        chosen = old.movable & (xp.arange(graph.num_nodes) == xp.argmin(prices, axis=1)[:, None])
        return _Walk(old.sides + signs * chosen, old.movable & ~chosen, best, values, old.moves + 1)

    first = _Walk(sides, xp.broadcast_to(graph.node_mask, sides.shape), sides, xp.full(len(sides), np.inf), 0)
    end = while_loop(xp, lambda walk: walk.moves <= MOVES, move, first)
    return end.best, end.values


@singledispatch
def good_cuts(operator: AbstractOperator, form: Form1, mixes: Rows) -> Priced | None:
    """For each vector, a centred step across a cut near its best threshold. Only a graph has cuts."""
    return None


@good_cuts.register
def _(graph: Graph, form: Form1, mixes: Rows) -> Priced | None:
    sides, values = _improved(form, _swept(form, mixes))
    return Priced(unit_rows(graph.on_nodes((sides @ form.measure)[:, None] / form.measure.sum() - sides)), values)
