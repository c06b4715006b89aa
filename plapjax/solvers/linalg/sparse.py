"""The host routines behind the sparse back end."""

import approx_chol
import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, NodeVector
from plapjax.graphs.graph import incident_sum, symmetric_matrix
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.krylov import Action, Effort

DEPENDENT = 1e-10  # a direction with less new content than this is dropped from the search space


def quick_action(pencil: Pencil) -> Action:
    """`pencil.apply` through SciPy's CSR kernels, which repay their set-up on all but small graphs."""
    if pencil.graph.num_edges < 20_000:
        return pencil.apply
    incidence = pencil.graph.incidence()
    transposed = incidence.T

    def apply(x: NodeVector) -> NodeVector:
        flow = incidence @ x
        flow *= pencil.conductance
        return transposed @ flow

    return apply


def approximate_inverse(pencil: Pencil) -> Action:
    """A randomized approximate Cholesky factor of N, with a fixed seed."""
    graph = pencil.graph
    if not np.isfinite(pencil.conductance.sum()):
        return lambda load: np.full_like(load, np.nan)
    # The library takes very small entries for zeros, so put the smallest that matter well above its threshold.
    scale = 1e30 / pencil.conductance.max()
    conductance = np.maximum(pencil.conductance * scale, 1.0)
    laplacian = symmetric_matrix(graph, -conductance, incident_sum(graph, conductance))
    config = approx_chol.Config(seed=0, backend=approx_chol.Backend.Approximate())
    factor = approx_chol.factorize(laplacian, config)
    return lambda load: factor.solve(load * scale)


def seeded_noise(count: int, size: int) -> Float[np.ndarray, "count size"]:
    return np.random.default_rng(0).standard_normal((count, size))


def _orthonormalizer(gram: Float[np.ndarray, "k k"]) -> Float[np.ndarray, "k rank"]:
    scale = np.maximum(np.diag(gram), TINY) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * gram * scale)
    kept = values > DEPENDENT
    return scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])


def lowest_modes(
    pencil: Pencil, apply: Action, invert: Action, count: int, effort: Effort, guess: NodeVector | None
) -> tuple[Float[np.ndarray, " count"], Float[np.ndarray, "count nodes"]]:
    """LOBPCG for the modes after the constant one. The first meets `effort.rtol`, the others its square root.

    SciPy's version stops on an absolute residual in the 2-norm, which cannot be met when R and N
    span many orders of magnitude. This one uses the relative residual in the preconditioner's norm.
    """
    mass, size = pencil.mass, len(pencil.mass)
    if not np.isfinite(pencil.conductance.sum() + mass.sum()):
        return np.full(count, np.nan), np.full((count, size), np.nan)
    basis = seeded_noise(count, size)
    # Plain noise keeps the block independent even when one mode dwarfs the rest under the inverse.
    basis = np.stack([*(invert(mass * row) for row in basis), *map(pencil.centred, basis)])
    if guess is not None:
        basis[0] = pencil.centred(guess)
    images = np.stack([apply(row) for row in basis])
    tolerances = np.array([effort.rtol] + (count - 1) * [np.sqrt(effort.rtol)])
    for _ in range(int(effort.iterations)):
        transform = _orthonormalizer((basis * mass) @ basis.T)
        values, rotation = np.linalg.eigh(transform.T @ (basis @ images.T) @ transform)
        values, mix = values[:count], (transform @ rotation[:, :count]).T
        vectors, vector_images = mix @ basis, mix @ images
        residuals = vector_images - values[:, None] * mass * vectors
        searches = np.stack([invert(row) for row in residuals])
        active = np.einsum("ij,ij->i", residuals, searches) > tolerances**2 * abs(values)
        if not active.any():
            break
        moves, searches = mix[active, count:], searches[active]
        basis = np.concatenate([vectors, searches, moves @ basis[count:]])
        images = np.concatenate([vector_images, [apply(row) for row in searches], moves @ images[count:]])
    return values, vectors
