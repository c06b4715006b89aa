"""The rows that the driver records."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import TINY, Array, Count, NodeVector, Scalar, dots, namespace, set_at
from plapjax.methods.solver import HISTORY_ROWS
from plapjax.problem.form1 import Form
from plapjax.problem.laplacian import apply_laplacian
from plapjax.problem.scalar import phi
from plapjax.solve.solution import COLUMNS


def _relative_residual(left: NodeVector, right: NodeVector, x: NodeVector) -> Scalar:
    xp = namespace(x)
    work, load = dots(x, left, right)
    return xp.linalg.norm(left - work / load * right) / xp.maximum(xp.linalg.norm(left), TINY)


class HistoryRows(NamedTuple):
    rows: Float[Array, "rows columns"]
    used: Count

    @classmethod
    def empty(cls, like: NodeVector, rows: int) -> "HistoryRows":
        return cls(namespace(like).full((min(HISTORY_ROWS, rows), len(COLUMNS)), np.nan), 0)

    def extended(self, goal: Form, x: NodeVector, **row: Scalar) -> "HistoryRows":
        """One more row, with the paper's two residuals of x. When the table is full, the last is overwritten."""
        xp = namespace(x)
        pencil = goal.pencil(x)
        exact = goal.graph.on_nodes(apply_laplacian(goal.graph, goal.p, x))
        row["residual"] = _relative_residual(exact, goal.measure * phi(x, goal.p), x)
        row["regularized_residual"] = _relative_residual(goal.graph.on_nodes(pencil.apply(x)), pencil.mass * x, x)
        values = xp.asarray([row[name] for name in COLUMNS], float)
        return HistoryRows(set_at(self.rows, xp.minimum(self.used, len(self.rows) - 1), values), self.used + 1)
