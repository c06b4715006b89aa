"""The lowest modes of a large pencil."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from plapjax._arrays import TINY, Array, Count, NodeVector, map_rows, namespace, select, while_loop
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.backend import Modes, seeded_noise
from plapjax.solvers.linalg.dense import eigh
from plapjax.solvers.linalg.krylov import Action, Effort

DEPENDENT = 1e-10  # a direction with less new content than this is left out of the search space
Rows = Float[Array, "count nodes"]


class _Block(NamedTuple):
    """The vectors and their last moves, with their images under N; and the `searches` of the `active` vectors."""

    modes: Modes
    images: Rows
    moves: Rows
    move_images: Rows
    searches: Rows
    active: Bool[Array, " count"]
    rounds: Count


def _ritz(gram: Float[Array, "k k"], stiffness: Float[Array, "k k"], count: int) -> Modes:
    """The lowest Ritz pairs, as mixes of the basis. Dependent directions are masked, so that the shapes stay."""
    xp = namespace(gram)
    scale = xp.where(xp.diagonal(gram) > TINY, xp.maximum(xp.diagonal(gram), TINY) ** -0.5, 0.0)
    contents, directions = eigh(scale[:, None] * gram * scale)
    kept = contents > DEPENDENT
    transform = scale[:, None] * directions * kept / xp.sqrt(xp.maximum(contents, DEPENDENT))
    reduced = transform.T @ (stiffness + stiffness.T) @ transform / 2
    values, rotation = eigh(reduced + xp.diag(2 * xp.trace(reduced) * ~kept))
    exists = xp.arange(count) < kept.sum()
    return Modes(xp.where(exists, values[:count], xp.inf), (transform @ rotation[:, :count] * exists).T)


def lowest_modes(
    pencil: Pencil, apply: Action, invert: Action, count: int, effort: Effort, guess: NodeVector | None
) -> Modes:
    """LOBPCG for the modes after the constant one. The first meets `effort.rtol`, the others its square root.

    SciPy's version stops on an absolute residual in the 2-norm, which cannot be met when R and N
    span many orders of magnitude. This one uses the relative residual in the preconditioner's norm.
    A breakdown ends it with the last sound modes, or with NaN if there were none.
    """
    xp, mass = namespace(pencil.conductance), pencil.mass
    tolerances = xp.where(np.arange(count) == 0, effort.rtol**2, effort.rtol)

    def iterate(old: _Block) -> _Block:
        basis = xp.concatenate([old.modes.vectors, old.searches, old.moves])
        images = xp.concatenate([old.images, map_rows(apply, old.searches, old.active), old.move_images])
        values, mix = _ritz((basis * mass) @ basis.T, basis @ images.T, count)
        sound, exists = values[0] > 0, xp.isfinite(values)
        moves, move_images = mix[:, count:] @ basis[count:], mix[:, count:] @ images[count:]
        vectors, vector_images = moves + mix[:, :count] @ basis[:count], move_images + mix[:, :count] @ images[:count]
        residuals = vector_images - xp.where(exists, values, 0.0)[:, None] * mass * vectors
        searches = map_rows(invert, residuals, exists & sound)
        active = (residuals * searches).sum(axis=1) > tolerances * values
        modes = select(xp, sound & xp.isfinite(searches[0, 0]), Modes(values, vectors), old.modes)
        moving = active[:, None] & (old.rounds > 0)
        return _Block(
            modes,
            vector_images,
            moves * moving,
            move_images * moving,
            searches * active[:, None],
            active,
            old.rounds + 1,
        )

    noise = [seeded_noise(1, len(mass), seed)[0] for seed in range(count)]
    start = xp.stack([pencil.centred(row) for row in (noise if guess is None else [guess, *noise[1:]])])
    zeros = xp.zeros_like(start)
    first = _Block(Modes(xp.full(count, np.nan), zeros), zeros, zeros, zeros, start, xp.ones(count, bool), 0)
    values, vectors = while_loop(
        xp, lambda block: block.active.any() & (block.rounds <= effort.iterations), iterate, first
    ).modes
    return Modes(values, vectors + 0 * values[0])
