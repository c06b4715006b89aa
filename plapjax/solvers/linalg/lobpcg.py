"""The lowest modes of a large pencil."""

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, NodeVector, resized
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.backend import Modes, seeded_noise
from plapjax.solvers.linalg.krylov import Action, Effort

DEPENDENT = 1e-10  # a direction with less new content than this is dropped from the search space


def _orthonormalizer(gram: Float[np.ndarray, "k k"]) -> Float[np.ndarray, "k rank"]:
    scale = np.maximum(np.diag(gram), TINY) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * gram * scale)
    kept = values > DEPENDENT
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def lowest_modes(
    pencil: Pencil, apply: Action, invert: Action, count: int, effort: Effort, guess: NodeVector | None
) -> Modes:
    """LOBPCG for the modes after the constant one. The first meets `effort.rtol`, the others its square root.

    SciPy's version stops on an absolute residual in the 2-norm, which cannot be met when R and N
    span many orders of magnitude. This one uses the relative residual in the preconditioner's norm.
    A breakdown ends it with the last sound modes, or with NaN if there were none.
    """
    mass, size = np.asarray(pencil.mass), len(pencil.mass)
    found = Modes(np.full(count, np.nan), np.full((count, size), np.nan))
    basis = np.asarray(resized(seeded_noise(count, int(pencil.graph.node_mask.sum())), size))
    # Plain noise keeps the block independent even when one mode dwarfs the rest under the inverse.
    basis = np.stack([*(invert(mass * row) for row in basis), *map(pencil.centred, basis)])
    if guess is not None:
        basis[0] = pencil.centred(guess)
    images = np.stack([apply(row) for row in basis])
    tolerances = np.array([effort.rtol] + (count - 1) * [np.sqrt(effort.rtol)])
    for _ in range(int(effort.iterations)):
        try:
            transform = _orthonormalizer((basis * mass) @ basis.T)
            values, rotation = np.linalg.eigh(transform.T @ (basis @ images.T) @ transform)
        except np.linalg.LinAlgError:
            break
        if len(values) < count or not values[0] > 0:
            break
        values, mix = values[:count], (transform @ rotation[:, :count]).T
        vectors, vector_images = mix @ basis, mix @ images
        found = Modes(values, vectors)
        residuals = vector_images - values[:, None] * mass * vectors
        searches = np.stack([invert(row) for row in residuals])
        active = np.einsum("ij,ij->i", residuals, searches) > tolerances**2 * values
        if not active.any():
            break
        moves, searches = mix[active, count:], searches[active]
        basis = np.concatenate([vectors, searches, moves @ basis[count:]])
        images = np.concatenate([vector_images, [apply(row) for row in searches], moves @ images[count:]])
    return found
