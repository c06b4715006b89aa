"""Eigenvectors that their zeros cut into pieces. Below p = 2, the sizes of the pieces have no derivative.

There `Phi_p` is infinitely steep at 0, so a node at zero takes up any small flow without moving, as a held node does.
Each piece is then an eigenvector by itself, and a change that favours one moves its size by the power p - 1. Softabs
lends those directions a curvature, which hides this from a test of the Hessian.
"""

from functools import singledispatch
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Int

from plapjax._arrays import Array, Flag, NodeVector, Scalar, gather, magnitude, namespace, scatter_add, without_tangents
from plapjax.graphs.graph import Graph
from plapjax.graphs.restriction import component_labels
from plapjax.problem.form1 import Form1
from plapjax.solvers.spectra.morse import VANISHING

ZERO = 1e-9  # of the unit vector: ten widths of the default softabs


@singledispatch
def joined(operator: Any, kept: Bool[Array, " nodes"], through: Bool[Array, " edges"]) -> Int[Array, " nodes"]:
    """Labels of the components that the cells `through` make of the `kept` nodes. Each is below the number of nodes."""
    size = operator.num_nodes
    stored = (operator.entries != 0).any(axis=0) & gather(through, operator.cells)
    nodes_to_cells = Graph(operator.columns, size + operator.cells, 1.0 * stored, size + operator.num_edges)
    return component_labels(nodes_to_cells, stored & gather(kept, operator.columns))[:size]


@joined.register
def _(graph: Graph, kept: Bool[Array, " nodes"], through: Bool[Array, " edges"]) -> Int[Array, " nodes"]:
    return component_labels(graph, through & gather(kept, graph.tails) & gather(kept, graph.heads))


class Pieces(NamedTuple):
    """The piece of each node, and the unit vector x on the pieces that do not vanish."""

    labels: Int[Array, " nodes"]
    x: NodeVector
    p: Scalar
    separated: Flag

    @classmethod
    def of(cls, form: Form1, x: NodeVector) -> "Pieces":
        form, x = jax.tree.map(without_tangents, (form, x))
        labels = joined(form.graph, magnitude(x) > ZERO, form.graph.weights > 0)
        present = scatter_add(labels, x**2, len(x)) > VANISHING**2
        x = namespace(labels, x).where(gather(present, labels), x, 0.0)
        return cls(labels, x, form.p, (form.p < 2) & (present.sum() > 1))

    def nan_if_unbalanced(self, force: NodeVector) -> NodeVector:
        """Zero, or NaN if the force favours one piece. In reverse mode, NaN if the loss depends on a piece's size."""

        def judged(_: Any, v: NodeVector) -> NodeVector:
            work = self.x * v
            shares = scatter_add(self.labels, work - self.x**2 * work.sum(), len(v))
            unbalanced = magnitude(shares).max() > VANISHING * magnitude(work).sum()
            # Effects of second order go by the power 2 (p - 1), so up to p = 1.5 they count too.
            unbalanced |= (self.p <= 1.5) & (v != 0).any()
            return jnp.where(self.separated & unbalanced, jnp.nan, jnp.zeros_like(v))

        return jax.lax.custom_linear_solve(lambda v: v, force, judged, symmetric=True)
