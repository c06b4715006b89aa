"""A factor that serves many solves, until it has cost more iterations than a new one would."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import TINY, EdgeVector, Scalar, namespace
from plapjax._loops import cond
from plapjax.linalg.backend import Backend
from plapjax.linalg.krylov import Solved
from plapjax.linalg.pencil import Pencil

# The factor also measures the residual, and would overlook it in a cell that has become this much softer.
MOST_SOFTENING = 1e3


class KeptFactor(NamedTuple):
    """The `backend` holds a factor for this `conductance`.

    At its best it took `pace` iterations for each digit. Its solves have taken `excess` more than that.
    """

    backend: Backend
    conductance: EdgeVector
    pace: Scalar = np.inf
    excess: Scalar = 0.0

    def ready_for(self, pencil: Pencil) -> "KeptFactor":
        """This factor, or a new one."""
        xp = namespace(pencil.conductance)
        backend = self.backend
        softened = (self.conductance > MOST_SOFTENING * pencil.conductance).any()
        # It will only get staler, so the next solve would lose as much again.
        worth_keeping = xp.less(2 * self.excess, backend.factor_cost(pencil)) & ~softened
        return cond(xp, worth_keeping, lambda: self, lambda: KeptFactor(backend.factored(pencil), pencil.conductance))

    def after(self, solved: Solved) -> "KeptFactor":
        xp = namespace(solved.vector)
        digits = xp.maximum(-xp.log10(solved.residual + TINY), 1.0)
        pace = xp.minimum(self.pace, xp.maximum(solved.iterations / digits, 1.0))
        return self._replace(pace=pace, excess=self.excess + xp.maximum(solved.iterations - pace * digits, 0.0))


def no_factor_yet(backend: Backend, like: Pencil) -> KeptFactor:
    """It has the shapes of one, as a compiled loop needs."""
    return KeptFactor(backend.with_blank_factor(like), like.conductance, excess=np.inf)
