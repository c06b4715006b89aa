"""Elementwise functions, and the one-dimensional root that centres a vector."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from plapjax._arrays import EPS, TINY, Array, Count, Flag, NodeVector, Scalar, dots, magnitude, namespace
from plapjax._loops import cond, while_loop

SATURATION = 40.0  # beyond a|t| = 40, softabs equals |t| to the last bit
FEWEST_MASKED = 512  # entries, from which picking some out costs less than an exponential of all
MAX_CENTRING_STEPS = 120
MOST_GROWTH = 10.0  # of a difference, that a chord allows for


def _unsaturated(function: Callable[[Array], Array], scaled: Array, limit: float) -> Array:
    """`function(scaled)`, which is at its `limit` from `SATURATION` on. The host computes only the others.

    If there are none, it gives one number.
    """
    if not isinstance(scaled, np.ndarray) or scaled.size < FEWEST_MASKED:
        return function(scaled)
    near = np.flatnonzero(scaled < SATURATION)
    if not len(near):
        return np.asarray(limit)
    values = np.full(scaled.shape, limit)
    np.put(values, near, function(scaled.take(near)))
    return values


def softabs(t: Array, a: Scalar) -> Array:
    """The smooth absolute value `(log(1 + e^(at)) + log(1 + e^(-at))) / a`. With `a = inf` it is `|t|`.

    Args:
        t: an array.
        a: the sharpness.

    Example:
        >>> pl.problem.softabs(np.array([-3.0, 0.0]), 100).round(3).tolist()
        [3.0, 0.014]
    """
    xp = namespace(t, a)
    # Unlike abs, this branch has slope 1 at zero by construction, which makes both derivatives right there.
    size = np.abs(t) if xp is np else xp.where(t >= 0, t, -t)
    scaled = xp.minimum(a, 1e200) * size
    return size + (2 / a) * _unsaturated(lambda s: xp.log1p(xp.exp(-xp.minimum(s, SATURATION))), scaled, 0.0)


def blurred_square(t: Array, blur: Scalar | None) -> Array:
    return t * t if blur is None else t * t + blur * blur


def blurred(t: Array, blur: Scalar | None) -> Array:
    """`sqrt(t^2 + blur^2)`. Inside softabs it makes that blunt, and unlike a low `a` leaves the equation a gradient."""
    xp = namespace(t, blur)
    if blur is None or (xp is np and not np.any(blur)):
        return magnitude(t)
    return xp.sqrt(blurred_square(t, blur))


def quick_power(base: Array, exponent: Scalar) -> Array:
    """It may lose two digits, and takes less time than `**` does."""
    xp = namespace(base, exponent)
    return xp.exp(exponent * xp.log(base))


def blunt_abs(t: Array, a: Scalar, blur: Scalar | None) -> Array:
    """Softabs, made blunt if there is a `blur`."""
    return softabs(t if blur is None else blurred(t, blur), a)


def _power(size: Array, exponent: Scalar, blur: Scalar | None) -> Array:
    """Only the corrector has a blur, and it needs no last digits."""
    return size**exponent if blur is None else quick_power(size, exponent)


def soft_power(t: Array, exponent: Scalar, a: Scalar, blur: Scalar | None) -> Array:
    """A power of `blunt_abs`."""
    return _power(blunt_abs(t, a, blur), exponent, blur)


def abs_power(t: Array, exponent: Scalar) -> Array:
    """`|t|^exponent` for a positive exponent, with derivatives of zero rather than NaN at `t = 0`, but for t^2."""
    xp = namespace(t, exponent)
    if xp is np:
        return np.abs(t) ** exponent
    return xp.where(t == 0, xp.where(exponent == 2, t * t, 0.0), xp.abs(xp.where(t == 0, 1.0, t)) ** exponent)


def phi(t: Array, p: Scalar) -> Array:
    """Phi_p: `sign(t) |t|^(p-1)`.

    Args:
        t: an array.
        p: the exponent.

    Example:
        >>> pl.problem.phi(np.array([-3.0, 2.0]), 3).tolist()
        [-9.0, 4.0]
    """
    xp = namespace(t, p)
    power = xp.sign(t) * abs_power(t, p - 1)
    return power if xp is np else xp.where((t == 0) & (p == 2), t, power)  # there it has the slope 1


def _chord_ratio(change: Array, p: Scalar) -> Array:
    """The slope of Phi_p from t to where its value is `change` times as large, over its slope from 0 to t."""
    xp = namespace(change, p)
    most = xp.minimum(MOST_GROWTH ** (p - 1), 1e12)
    change = xp.clip(change, -most, most)
    near = magnitude(change - 1) < 1e-7
    return xp.where(
        near, p - 1, (1 - change) / xp.where(near, 1.0, 1 - xp.sign(change) * magnitude(change) ** (1 / (p - 1)))
    )


def slope_ratio(
    t: Array, size: Array, p: Scalar, a: Scalar, heading: Array | None = None, blur: Scalar | None = None
) -> Array:
    """The derivative of `sf(t)^(p-2) t` over `sf(t)^(p-2)`, given `size = sf(t)`: p - 1 away from zero, 1 at it.

    `sf(t)^(p-2) heading` is a prediction of the value at the solution, with which Newton's step lands well even where
    t is about to vanish or change sign. Below p = 2 it replaces one factor t of the derivative, as in Chan, Golub and
    Mulet's method. Above, the chord to that value replaces the tangent.
    """
    xp = namespace(t, p)
    length = blurred(t, blur)
    slope = _unsaturated(lambda s: xp.tanh(s / 2), xp.minimum(a, 1e200) * length, 1.0)
    if heading is None and blur is None:
        return 1 - (2 - p) * slope * length / size
    slope = slope * t / xp.maximum(length, TINY)
    if heading is None:
        return 1 - (2 - p) * slope * t / size
    return cond(
        xp,
        p > 2,
        lambda: 1 - (1 - _chord_ratio(heading / xp.where(t == 0, 1.0, t), p)) * slope * t / size,
        lambda: 1 - (2 - p) * slope * xp.clip(heading / size, -1.0, 1.0),
    )


class _Bracket(NamedTuple):
    shift: Scalar
    low: Scalar
    high: Scalar
    last_move: Scalar
    rounds: Count
    going: Flag


def centre_shift(
    x: NodeVector,
    measure: NodeVector,
    p: Scalar,
    a: Scalar,
    rtol: Scalar = 64 * EPS,
    null: NodeVector | float = 1.0,
    blur: Scalar | None = None,
) -> Scalar:
    """The root c of `sum mu z sf(x - c z)^(p-2) (x - c z)` for the `null` vector z, by Newton's method in a bracket."""
    xp = namespace(x, measure, p)
    root = _root if xp is np else _differentiable_root
    return root(x, measure, p, xp.minimum(a, 1e100), null, blur, rtol)


def _imbalance(
    shift: Scalar,
    x: NodeVector,
    measure: NodeVector,
    p: Scalar,
    a: Scalar,
    null: NodeVector | float,
    blur: Scalar | None,
) -> tuple[Scalar, ...]:
    """The sum, how fast it falls with the shift, and the sum of the sizes of its terms."""
    t = x - shift * null
    size = blunt_abs(t, a, blur)
    ratio = slope_ratio(t, size, p, a, blur=blur)
    return dots(measure * _power(size, p - 2, blur), null * t, null**2 * ratio, magnitude(null * t))


def _root(
    x: NodeVector,
    measure: NodeVector,
    p: Scalar,
    a: Scalar,
    null: NodeVector | float,
    blur: Scalar | None,
    rtol: Scalar,
) -> Scalar:
    xp = namespace(x, measure, p)

    def improve(old: _Bracket) -> _Bracket:
        shift = old.shift
        imbalance, slope, total = _imbalance(shift, x, measure, p, a, null, blur)
        low = xp.where(imbalance > 0, shift, old.low)
        high = xp.where(imbalance > 0, old.high, shift)
        newton = shift + imbalance / slope
        trusted = (low < newton) & (newton < high) & (magnitude(newton - shift) < 0.7 * old.last_move)
        following = xp.where(trusted, newton, (low + high) / 2)
        going = (magnitude(imbalance) > rtol * total) & (high - low > 2 * EPS * magnitude(shift) + EPS / a)
        return _Bracket(
            xp.where(going, following, shift), low, high, magnitude(following - shift), old.rounds + 1, going
        )

    # The bracket holds 0, so the zeros on spare nodes do not change it.
    reach = magnitude(x / xp.where(null == 0, np.inf, null)).max()
    start = _Bracket(0 * reach, -reach, reach, 4 * reach, 0, True)
    return while_loop(xp, lambda state: state.going & (state.rounds < MAX_CENTRING_STEPS), improve, start).shift


_differentiable_root = jax.custom_jvp(_root)


@_differentiable_root.defjvp
def _root_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Scalar, Scalar]:
    """By the implicit function theorem, since a loop has no reverse mode."""
    shift = _differentiable_root(*primals)
    sums, changes = jax.jvp(partial(_imbalance, shift), primals[:-1], tangents[:-1])
    return shift, changes[0] / sums[1]
