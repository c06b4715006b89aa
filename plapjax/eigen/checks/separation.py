"""Eigenvectors in pieces, each of which is an eigenvector by itself. The sizes of the pieces have no derivative.

Below p = 2, zeros part them. There `Phi_p` is infinitely steep at 0, so a node at zero takes up any small flow without
moving, as a held node does. Above p = 2 ties part them, since a tied edge has no stiffness. A change that favours one
piece moves its size by the power p - 1, or 1 / (p - 1). Softabs and the solver's tolerance lend those directions a
curvature, which hides this from a test of the Hessian.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Int

from plapjax._arrays import EPS, TINY, Array, Flag, NodeVector, Scalar, gather, magnitude, namespace, scatter_add
from plapjax._tracing import without_tangents
from plapjax.eigen.morse import VANISHING
from plapjax.linalg.krylov import Hessian
from plapjax.problem.clipping import stiffness_beside
from plapjax.problem.form1 import Form1
from plapjax.solve.continuation import min_with_conjugate

ZERO = 1e-9  # of the unit vector: ten widths of the default softabs
TIED = 1e-7
TIE_STIFFNESS = 1e-4  # of that at the ends of a cell


def _ties(form: Form1, x: NodeVector) -> Bool[Array, " edges"]:
    """The cells whose flow is as nothing in the equations of their nodes."""
    operator = form.graph
    pencil, slopes = form.frozen(x)
    flows = magnitude(operator.sizes(pencil.conductance * slopes))
    terms = operator.incident_sum(flows) + form.quotient(x) * pencil.mass * magnitude(x)
    return flows * operator.cell_sum(operator.free_nodes / (terms + TINY**0.5)) <= TIED


class Pieces(NamedTuple):
    """The piece of each node, the unit vector x on the pieces that do not vanish, and the `ties` between those."""

    labels: Int[Array, " nodes"]
    x: NodeVector
    p: Scalar
    separated: Flag
    ties: Bool[Array, " edges"]

    @classmethod
    def of(cls, form: Form1, x: NodeVector) -> "Pieces":
        form, x = jax.tree.map(without_tangents, (form, x))
        operator = form.graph
        ties = (form.p > 2) & _ties(form, x)
        kept = operator.free_nodes & ((form.p > 2) | (magnitude(x) > ZERO))
        labels = operator.component_labels(kept, (operator.weights > 0) & ~ties)
        present = scatter_add(labels, x**2, len(x)) > VANISHING**2
        present &= scatter_add(labels, form.measure, len(x)) > 0  # one without measure only follows the others
        inside = gather(present, labels)
        xp = namespace(labels, x)
        # The labels of a cell's nodes vary just if it lies between pieces.
        count, total, squares = (operator.cell_sum(inside * (1.0 * labels) ** power) for power in range(3))
        between = count * squares > (1 + 64 * EPS) * total**2
        return cls(labels, xp.where(inside, x, 0.0), form.p, (form.p != 2) & (present.sum() > 1), ties & between)

    def held_together(self, hessian: Hessian) -> Hessian:
        """With a little stiffness in the ties. It gives the derivative for a change that favours no piece."""
        jacobians = hessian.jacobians
        least = TIE_STIFFNESS * self.ties * without_tangents(stiffness_beside(jacobians))
        return hessian._replace(jacobians=jacobians._replace(conductance=jacobians.conductance + least))

    def nan_if_unbalanced(self, force: NodeVector) -> NodeVector:
        """Zero, or NaN if the force favours one piece. In reverse mode, NaN if the loss depends on a piece's size."""

        def judged(_: Any, v: NodeVector) -> NodeVector:
            work = self.x * v
            shares = scatter_add(self.labels, work - self.x**2 * work.sum(), len(v))
            unbalanced = magnitude(shares).max() > VANISHING * magnitude(work).sum()
            # Effects of second order go by twice that power, so up to p = 1.5 and from p = 3 they count too.
            unbalanced |= (min_with_conjugate(self.p) <= 1.5) & (v != 0).any()
            return jnp.where(self.separated & unbalanced, jnp.nan, jnp.zeros_like(v))

        return jax.lax.custom_linear_solve(lambda v: v, force, judged, symmetric=True)
