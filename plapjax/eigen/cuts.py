"""Good cuts, as starts near p = 1. A cut's quotient has a closed form, so hundreds cost less than one solve."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import TINY, Array, Count, Scalar, magnitude, namespace, scatter_add, set_at, unit_rows
from plapjax._loops import while_loop
from plapjax.eigen.relaxation import Priced, Rows
from plapjax.operators.graph import Graph
from plapjax.problem.form1 import Form1

MOVES = 40
PATIENCE = 8  # moves in a row that improve no cut
LARGEST_MATRIX = 512  # nodes, up to which a dense Laplacian is the quicker


def _balance(part: Array, total: Scalar, p: Scalar) -> Array:
    """F_p of a step vector over its cut, `(a^(1-q) + b^(1-q))^(p-1)`, for sides of measure a and b."""
    xp = namespace(part)
    smaller = xp.minimum(part, total - part)
    usable = smaller > 1e-12 * total
    smaller = xp.where(usable, smaller, total / 2)
    return xp.where(usable, (1 + (smaller / (total - smaller)) ** (1 / (p - 1))) ** (p - 1) / smaller, xp.inf)


def _swept(graph: Graph, form: Form1, mixes: Rows) -> Rows:
    """For each vector, 1 on the nodes up to its best threshold."""
    xp = namespace(mixes)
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


def _rows_of_laplacian(graph: Graph, form: Form1) -> Callable[[Int[Array, " candidates"]], Rows]:
    """From a node for each candidate to its row."""
    pencil = form.linear
    xp = namespace(graph.weights)
    if graph.num_nodes <= LARGEST_MATRIX:
        matrix = pencil.matrix()
        return lambda nodes: matrix[nodes]
    if xp is not np:
        return lambda nodes: pencil.apply(1.0 * (xp.arange(graph.num_nodes) == nodes[:, None]))
    incidence = graph.incidence()
    sparse = ((incidence.T * graph.weights) @ incidence).tocsr()
    return lambda nodes: sparse[nodes].toarray()


class _Walk(NamedTuple):
    """`signs` are 1 outside a cut's side and -1 in it. `forces` are the Laplacian times the side's indicator.

    A node that may not move is `barred` by an infinite price.
    """

    signs: Rows
    forces: Rows
    barred: Rows
    cuts: Float[Array, " candidates"]
    parts: Float[Array, " candidates"]
    best: Rows
    values: Float[Array, " candidates"]
    moves: Count = 0
    idle: Count = 0


def _improved(graph: Graph, form: Form1, sides: Rows) -> tuple[Rows, Float[Array, " candidates"]]:
    """Each cut moves its best unmoved node, uphill too, and keeps the best cut on its way, with its F_p."""
    xp = namespace(sides)
    laplacian_rows = _rows_of_laplacian(graph, form)
    degrees = graph.degrees
    total = form.measure.sum()
    usual = total / graph.node_mask.sum()
    shares = form.measure / usual
    each = xp.arange(len(sides))

    def move(old: _Walk) -> _Walk:
        cuts = xp.maximum(old.cuts, TINY)
        now, grown, shrunk = _balance(old.parts + usual * np.array([[0], [1], [-1]]), total, form.p)
        better = cuts * now < old.values
        best = xp.where(better[:, None], old.signs, old.best)
        values = xp.where(better, cuts * now, old.values)
        # The balance after a move is interpolated from that for a node of the usual measure, to spare the powers.
        grown, shrunk = xp.minimum(xp.stack([grown, shrunk]) - now, 1e3 * now)
        change = ((grown + shrunk)[:, None] + (grown - shrunk)[:, None] * old.signs) * (shares / 2)
        growth = 2 * old.signs * old.forces + degrees
        nodes = xp.argmin((cuts[:, None] + growth) * (now[:, None] + change) + old.barred, axis=1)
        moved = each, nodes
        sign = old.signs[moved] * xp.isfinite(old.barred[moved])
        return _Walk(
            signs=set_at(old.signs, moved, old.signs[moved] - 2 * sign),
            forces=old.forces + sign[:, None] * laplacian_rows(nodes),
            barred=set_at(old.barred, moved, np.inf),
            cuts=old.cuts + magnitude(sign) * growth[moved],
            parts=old.parts + sign * form.measure[nodes],
            best=best,
            values=values,
            moves=old.moves + 1,
            idle=xp.where(better.any(), 0, old.idle + 1),
        )

    forces = form.linear.apply(sides)
    barred = xp.where(graph.node_mask, 0 * sides, np.inf)
    first = _Walk(
        1 - 2 * sides,
        forces,
        barred,
        (forces * sides).sum(axis=1),
        sides @ form.measure,
        1 - 2 * sides,
        xp.full(len(sides), np.inf),
    )
    end = while_loop(xp, lambda walk: (walk.moves <= MOVES) & (walk.idle < PATIENCE), move, first)
    return (1 - end.best) / 2, end.values


def good_cuts(graph: Graph, form: Form1, mixes: Rows) -> Priced:
    """For each vector, a centred step across a cut near its best threshold. The form is that of the graph."""
    sides, values = _improved(graph, form, _swept(graph, form, mixes))
    return Priced(unit_rows(graph.on_nodes((sides @ form.measure)[:, None] / form.measure.sum() - sides)), values)
