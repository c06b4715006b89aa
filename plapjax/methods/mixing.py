"""The mixing of an iterate with its image, which `SCF` and `solve_nepv` share."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Count, Scalar, namespace
from plapjax._tracing import as_real, is_traced, plain
from plapjax.errors import InputError, check_integer

Flat = Float[Array, " n"]

RIDGE = 1e-10  # of the squared length of each difference, which keeps nearly dependent ones from blowing up a step


class Mixing(eqx.Module):
    """A rule for the next input of a fixed-point map, from the last input and its image. Both are flat arrays.

    Example:
        >>> class Halfway(pl.Mixing):
        ...     def mix(self, x, image, memory):
        ...         return (x + image) / 2, memory
        >>> solver = pl.SCF(safeguard=False, mixing=Halfway(), backend=pl.Sparse())
        >>> bool(pl.eigenpair(nx.path_graph(6), 1.8, solver=solver).converged)
        True
    """

    def init(self, x: Flat) -> Any:
        """The rule's own memory, a pytree."""
        return None

    @abc.abstractmethod
    def mix(self, x: Flat, image: Flat, memory: Any) -> tuple[Flat, Any]:
        """The next input, and the next memory."""


def check_variants(mixing: Any, level_shift: Any) -> None:
    if not isinstance(mixing, Mixing | None):
        raise InputError(f"mixing must be Anderson(), Damping(), another Mixing or None, not {mixing!r}.")
    if level_shift is None or is_traced(level_shift):
        return
    if isinstance(level_shift, str) or not 0 <= level_shift < float("inf"):
        raise InputError(f"level_shift must be a finite number of at least 0, not {level_shift!r}.")


def _check_weight(weight: Any) -> None:
    if not is_traced(weight) and (isinstance(weight, str) or not 0 < weight < float("inf")):
        raise InputError(f"weight must be positive and finite, not {weight!r}.")


class Damping(Mixing):
    """Go only a part of the way to the image.

    Args:
        weight: that part. With 1 this is plain SCF, and above 1 it is over-relaxation.

    Example:
        >>> pl.Damping(0.25).mix(np.zeros(1), np.ones(1), None)[0].tolist()
        [0.25]
    """

    weight: Scalar = eqx.field(default=0.5, converter=as_real)

    def __check_init__(self) -> None:
        _check_weight(self.weight)

    def mix(self, x: Flat, image: Flat, memory: None) -> tuple[Flat, None]:
        return x + self.weight * (image - x), memory


class _Differences(NamedTuple):
    """The last damped image and residual, and how both changed over the steps before: newest first, unused rows 0."""

    image: Flat
    residual: Flat
    images: Float[Array, "depth n"]
    residuals: Float[Array, "depth n"]
    steps: Count


class Anderson(Mixing):
    """Anderson's acceleration: of the combinations of the last few steps, take that with the least residual.

    On matrices, as in `solve_nepv`, this is Pulay's DIIS. A step that raises the residual shows that the older ones
    mislead, so they are forgotten.

    Args:
        depth: the number of differences that are kept.
        weight: as in `Damping`, for each image.

    Example:
        >>> solver = pl.SCF(safeguard=False, mixing=pl.Anderson(), backend=pl.Sparse())
        >>> round(float(pl.eigenpair(nx.path_graph(6), 1.5, solver=solver).eigenvalue), 5)
        0.35202
    """

    depth: int = eqx.field(default=5, static=True, converter=plain)
    weight: Scalar = eqx.field(default=1.0, converter=as_real)

    def __check_init__(self) -> None:
        check_integer("depth", self.depth, 1)
        _check_weight(self.weight)

    def init(self, x: Flat) -> _Differences:
        xp = namespace(x)
        nothing = xp.zeros((self.depth, len(x)))
        return _Differences(0 * x, 0 * x, nothing, nothing, xp.asarray(0))

    def mix(self, x: Flat, image: Flat, memory: _Differences) -> tuple[Flat, _Differences]:
        xp = namespace(x, image)
        residual = image - x
        image = x + self.weight * residual
        improved = residual @ residual < memory.residual @ memory.residual

        def pushed(newest: Flat, older: Array) -> Array:
            return xp.concatenate([newest[None] * (memory.steps > 0), older[:-1] * improved])

        images = pushed(image - memory.image, memory.images)
        residuals = pushed(residual - memory.residual, memory.residuals)
        gram = residuals @ residuals.T
        shares = xp.linalg.solve(gram + xp.diag(RIDGE * xp.diagonal(gram) + TINY), residuals @ residual)
        return image - shares @ images, _Differences(image, residual, images, residuals, memory.steps + 1)
