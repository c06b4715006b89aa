"""The sparse back end: iterative methods on the host."""

import weakref
from typing import ClassVar

import approx_chol
import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, Scalar, resized
from plapjax.graphs.graph import Graph, host_graph, incident_sum, symmetric_matrix
from plapjax.graphs.topology import components
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.backend import Backend, Modes, grounded
from plapjax.solvers.linalg.krylov import Action, Effort
from plapjax.solvers.linalg.lobpcg import lowest_modes

MOST_COUNTED = 64
# The stopping test and the eigensolve of a step share one pencil, and so its factor, for as long as it lives.
_FACTORS: dict[int, Action] = {}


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
    graph = host_graph(pencil.graph) if pencil.graph.is_padded else pencil.graph
    conductance, size = pencil.conductance[: graph.num_edges], len(pencil.mass)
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
    return lambda load: resized(factor.solve(load[:nodes] * scale), size)


class Sparse(Backend):
    """Iterative methods preconditioned by approximate Cholesky, in memory linear in the edges.

    They run on the host; under `jit`, through a callback.
    """

    prefers_host: ClassVar[bool] = True

    def is_connected(self, graph: Graph) -> Flag:
        return self._run(lambda graph: components(host_graph(graph))[0] == 1, True, graph)

    def lowest(self, pencil: Pencil, count: int, effort: Effort, guess: NodeVector | None = None) -> Modes:
        size = len(pencil.mass)
        count = min(count, size - 1)

        def run(pencil: Pencil, effort: Effort, guess: NodeVector | None) -> Modes:
            apply, invert = self._operators(pencil)
            real = min(count, int(pencil.graph.node_mask.sum()) - 1)
            values, vectors = lowest_modes(pencil, apply, grounded(pencil, invert), real, effort, guess)
            return Modes(np.append(values, (count - real) * [np.inf]), resized(vectors.T, count).T)

        return self._run(run, Modes(np.empty(count), np.empty((count, size))), pencil, effort, guess)

    def count_below(self, pencil: Pencil, value: Scalar, expected: int) -> Count:
        def run(pencil: Pencil, value: Scalar) -> Count:
            count, most = expected, min(MOST_COUNTED, int(pencil.graph.node_mask.sum()) - 1)
            while (below := (self.lowest(pencil, count, Effort(1e-7, 200)).values < value).sum()) == count < most:
                count = min(2 * count, most)
            return below + 1

        like: Count = np.zeros((), int)
        return self._run(run, like, pencil, value)

    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        key = id(pencil.conductance)
        if key not in _FACTORS:
            _FACTORS[key] = approximate_inverse(pencil)
            weakref.finalize(pencil.conductance, _FACTORS.pop, key, None)
        return quick_action(pencil), _FACTORS[key]
