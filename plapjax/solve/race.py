"""Further starts race against the lowest solution so far. Most are given up after a few rough steps."""

from typing import NamedTuple

from plapjax._arrays import Flag, NodeVector, Scalar, magnitude, namespace
from plapjax.methods.newton import WEAK_TIES_P, Newton

SAME_VECTOR = 0.999  # the cosine from which two vectors count as one
OPTIMISM = 10.0  # times the gain that Newton's step predicts
TIE = 1e-6  # relative; a start that may end this near goes on, to show whether the minimum is one of several


class Rival(NamedTuple):
    """A certified solution. Its value is infinite if there is none."""

    value: Scalar
    x: NodeVector

    def outruns(self, x: NodeVector, value: Scalar, step: Newton) -> Flag:
        """Whether the unit iterate x, of this value, has come to the same minimum or cannot catch up."""
        xp = namespace(x)
        p = step.form.p
        guess = step.guess
        hope = OPTIMISM * xp.maximum(step.gain, guess.size**2) + guess.bluntness ** xp.minimum(p, 2)
        behind = ((1 - hope) * value > (1 + TIE) * self.value) & (p <= WEAK_TIES_P)
        alike = (magnitude(x @ self.x) > SAME_VECTOR) & (value > (1 - TIE**2) * self.value)
        return behind | alike
