"""Starts for the lowest eigenvalue. A cut's quotient has a closed form, so hundreds cost less than one solve."""

from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Count, Scalar, map_rows, namespace, scatter_add, while_loop
from plapjax.graphs.graph import Graph
from plapjax.graphs.operator import AbstractOperator
from plapjax.problem.form1 import Form1, Pencil, graph_of
from plapjax.solvers.linalg.backend import Backend, seeded_noise
from plapjax.solvers.problems.eigen import start_modes
from plapjax.solvers.spectra.starts import random_start

Rows: TypeAlias = Float[Array, "candidates nodes"]

MIXED_MODES = 6
CANDIDATES, CANDIDATE_EDGES = (16, 256), 2**19  # the fewest and the most; between them, as many as fit in these edges
MOVES = 12
MOST_ALIKE = 0.8  # the cosine from which two starts would lead to the same minimum
SMOOTH_SHARE = 0.3  # of its mix, which is added to a step vector to break its ties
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
        return lambda rows: map_rows(pencil.apply, rows, namespace(rows).ones(len(rows), bool))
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


def _unit_rows(rows: Rows) -> Rows:
    xp = namespace(rows)
    return rows / xp.maximum(xp.linalg.norm(rows, axis=1, keepdims=True), TINY)


@singledispatch
def screened_starts(operator: AbstractOperator, goal: Form1, backend: Backend, wanted: int) -> Rows:
    """Only a graph has cuts to screen. Other operators get random starts."""
    xp = namespace(goal.measure)
    return xp.stack([random_start(goal, backend, index + 1).x for index in range(wanted)])


@screened_starts.register
def _(graph: Graph, goal: Form1, backend: Backend, wanted: int) -> Rows:
    """Sweep random mixes of the lowest linear modes, improve the cuts, and take the best few that differ."""
    xp = namespace(goal.measure)
    values, vectors = start_modes(goal, backend, MIXED_MODES, rtol=1e-6)
    count = int(np.clip(CANDIDATE_EDGES // graph.num_edges, *CANDIDATES))
    shares = seeded_noise(count, MIXED_MODES)[:, : len(values)] * values[0] / values
    mixes = _unit_rows(shares @ xp.where(xp.isfinite(values)[:, None], vectors, 0.0))
    sides, values = _improved(goal, _swept(goal, mixes))
    steps = _unit_rows(graph.on_nodes((sides @ goal.measure)[:, None] / goal.measure.sum() - sides))
    starts = []
    for _ in range(wanted):
        best = xp.argmin(values)
        starts.append(steps[best] + SMOOTH_SHARE * mixes[best])
        values = xp.where(xp.abs(steps @ steps[best]) >= MOST_ALIKE, xp.inf, values)
    return xp.stack(starts)
