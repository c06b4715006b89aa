"""The lowest modes of a large pencil."""

from itertools import compress
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from plapjax._arrays import TINY, Array, Count, Flag, namespace
from plapjax._loops import map_rows, select, while_loop
from plapjax.linalg.backend import Modes, RoughModes, seeded_noise
from plapjax.linalg.dense import eigh
from plapjax.linalg.krylov import Action, Effort
from plapjax.linalg.pencil import Pencil

DEPENDENT = 1e-10  # a direction with less new content than this is left out of the search space
Rows = Float[Array, "count nodes"]


class _Block(NamedTuple):
    """`kept` has the vectors and then their last moves, and `images` those under N. Only `active` vectors search.

    While any does, the others are locked: their residuals are not `measured`.
    """

    values: Float[Array, " count"]
    kept: Rows
    images: Rows
    searches: Rows
    active: Bool[Array, " count"]
    measured: Bool[Array, " count"]
    rounds: Count


def _ritz(gram: Float[Array, "k k"], stiffness: Float[Array, "k k"], count: int) -> Modes:
    """The lowest Ritz pairs, as mixes of the basis. Dependent directions are masked, so that the shapes stay."""
    xp = namespace(gram)
    scale = xp.where(xp.diagonal(gram) > TINY, xp.maximum(xp.diagonal(gram), TINY) ** -0.5, 0.0)
    contents, directions = eigh(scale[:, None] * gram * scale)
    kept = contents > DEPENDENT
    transform = scale[:, None] * directions * kept / xp.sqrt(xp.maximum(contents, DEPENDENT))
    reduced = transform.T @ (stiffness + stiffness.T) @ transform / 2
    values, rotation = eigh(reduced + xp.diag(2 * abs(xp.trace(reduced)) * ~kept))
    exists = xp.arange(count) < kept.sum()
    return Modes(xp.where(exists, values[:count], xp.inf), (transform @ rotation[:, :count] * exists).T)


def _finite_ritz(
    gram: Float[Array, "k k"], stiffness: Float[Array, "k k"], count: int, finite: Count, is_singular: Flag
) -> Modes:
    """Where nodes have no mass, R is no norm, but N is. The pencil of -R and N has the values -1 / lambda."""
    xp = namespace(gram)
    pair = select(xp, is_singular, ((stiffness + stiffness.T) / 2, -gram), (gram, stiffness))
    modes = _ritz(*pair, count)
    exists = (modes.values < 0) & (xp.arange(count) < finite)
    values = -1 / xp.where(exists, modes.values, -1.0)
    inverted = Modes(xp.where(exists, values, xp.inf), modes.vectors * (exists * xp.sqrt(values))[:, None])
    return select(xp, is_singular, inverted, modes)


def _search_space(block: _Block, apply: Action) -> tuple[Rows, Rows, Bool[Array, " rows"]]:
    """A basis, its images under N, and which rows are in use. On the host, where shapes may change, all are."""
    xp = namespace(block.kept, block.searches)
    used = xp.concatenate([xp.ones_like(block.active), block.active & (block.rounds > 1)])
    if xp is np:
        searches = block.searches[block.active]
        basis = np.vstack([*compress(block.kept, used), searches])
        images = np.vstack([*compress(block.images, used), *map(apply, searches)])
        return basis, images, np.ones(len(basis), bool)
    basis = xp.concatenate([block.kept, block.searches])
    images = xp.concatenate([block.images, map_rows(apply, block.searches, block.active)])
    return basis, images, xp.concatenate([used, block.active])


def lowest_modes(
    pencil: Pencil, apply: Action, invert: Action, count: int, effort: Effort, guess: RoughModes | None
) -> Modes:
    """LOBPCG for the modes after the constant one. The first meets `effort.rtol`, the others its square root.

    SciPy's version stops on an absolute residual in the 2-norm, which cannot be met when R and N
    span many orders of magnitude. This one uses the relative residual in the preconditioner's norm.
    A breakdown ends it with the last sound modes, or with NaN.
    """
    xp = namespace(pencil.conductance)
    mass = pencil.mass
    finite = pencil.graph.finite_modes(mass)
    is_singular = pencil.graph.massless(mass).any()

    def iterate(old: _Block) -> _Block:
        basis, images, used = _search_space(old, apply)
        gram = (basis * mass) @ basis.T * used * used[:, None]
        values, mix = _finite_ritz(gram, basis @ images.T * used * used[:, None], count, finite, is_singular)
        sound = values[0] > 0
        values, mix = select(xp, sound, (values, mix), (old.values, xp.eye(count, len(basis))))
        mix = xp.concatenate([mix, mix * (np.arange(len(basis)) >= count)])
        exists = xp.isfinite(values)
        kept = mix @ basis
        images = mix @ images
        residuals = images[:count] - xp.where(exists, values, 0.0)[:, None] * mass * kept[:count]
        measured = old.active | ~old.active.any()
        searches = map_rows(invert, residuals, exists & sound & measured)
        sizes = (residuals * searches).sum(axis=1)
        values = xp.where(xp.isfinite(sizes.sum()), values, np.nan)
        gap = 1 - values[0] / values[min(1, count - 1)]
        rtol = xp.fmax(effort.rtol, effort.angle * gap)
        tolerances = xp.where(np.arange(count) == 0, rtol**2, rtol)
        return _Block(values, kept, images, searches, sizes > tolerances * values, measured, old.rounds + 1)

    def unfinished(block: _Block) -> Flag:
        return (block.active.any() | ~block.measured.all()) & (block.rounds <= effort.iterations)

    given = [] if guess is None else list(xp.atleast_2d(guess)[:count])
    noise = [seeded_noise(1, len(mass), seed)[0] for seed in range(len(given), count)]
    start = xp.stack([pencil.centred(row) for row in given + noise])
    zeros = xp.zeros((2 * count, len(mass)))
    every = xp.ones(count, bool)
    end = while_loop(xp, unfinished, iterate, _Block(xp.full(count, np.nan), zeros, zeros, start, every, every, 0))
    return Modes(end.values, end.kept[:count] + 0 * end.values[0])
