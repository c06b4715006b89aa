"""The host's preconditioner: a randomized approximate Cholesky factor, which costs as much as forty iterations."""

import approx_chol
import numpy as np

from plapjax._arrays import EdgeVector, NodeVector, resized
from plapjax.graphs.graph import Graph, host_graph, incident_sum, symmetric_matrix
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.krylov import Action

MOST_SPREAD = 10.0  # of the ratios between two pencils' conductances, which bounds the loss in the condition number
FEWEST_LARGE_EDGES = 20_000  # below this, an iteration's overhead costs more than a factor or a matrix saves


def _approximate_inverse(pencil: Pencil) -> Action:
    graph = host_graph(pencil.graph) if pencil.graph.is_padded else pencil.graph
    conductance = np.asarray(pencil.conductance)
    conductance = conductance[pencil.graph.edge_mask] if pencil.graph.is_padded else conductance
    size = len(pencil.mass)
    # The library takes very small entries for zeros, so put the smallest that matter well above its threshold.
    scale = 1e30 / conductance.max(initial=0)
    if not (0 < scale < np.inf and np.isfinite(conductance.sum())):
        return lambda load: load * np.nan
    conductance = np.maximum(conductance * scale, 1.0)
    laplacian = symmetric_matrix(graph, -conductance, incident_sum(graph, conductance))
    config = approx_chol.Config(seed=0, backend=approx_chol.Backend.Approximate())
    try:
        factor = approx_chol.factorize(laplacian, config)
    except ValueError:
        return lambda load: load * np.nan
    nodes = graph.num_nodes
    return lambda load: resized(factor.solve(np.asarray(load)[:nodes] * scale), size)


class HostOperators:
    """N and its preconditioner for the pencils of one solve, which all have the edges of `graph`.

    The latest factor serves as long as the conductances stay within `most_spread` of its own.
    """

    def __init__(self, graph: Graph, most_spread: float | None = None) -> None:
        large = graph.num_edges >= FEWEST_LARGE_EDGES
        self._most_spread = most_spread or (MOST_SPREAD if large else 1.0)
        self._incidence = graph.incidence() if large else None
        self._latest: tuple[EdgeVector, Action] | None = None

    def action(self, pencil: Pencil) -> Action:
        incidence = self._incidence
        if incidence is None:
            return pencil.apply
        transposed = incidence.T

        def apply(x: NodeVector) -> NodeVector:
            flow = incidence @ x
            flow *= pencil.conductance
            return transposed @ flow

        return apply

    def inverse(self, pencil: Pencil) -> Action:
        if self._latest is not None:
            known, invert = self._latest
            if known is pencil.conductance or self._most_spread == np.inf:
                return invert
            ratios = pencil.conductance / known  # NaN on edges of weight 0, which fmin and fmax pass over
            least = np.fmin.reduce(ratios)
            most = np.fmax.reduce(ratios)
            if 0 < most <= self._most_spread * least < np.inf:
                return lambda load: invert(load) / np.sqrt(least * most)
        self._latest = pencil.conductance, _approximate_inverse(pencil)
        return self._latest[1]
