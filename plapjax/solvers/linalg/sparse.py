"""The sparse back end: iterative methods on the host."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, Scalar, resized
from plapjax.graphs.graph import Graph, host_graph
from plapjax.graphs.topology import components
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.backend import Backend, Modes, T, grounded
from plapjax.solvers.linalg.banding import banded
from plapjax.solvers.linalg.factors import preconditioner
from plapjax.solvers.linalg.krylov import Action, Effort
from plapjax.solvers.linalg.lobpcg import lowest_modes

MOST_COUNTED = 64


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


class Sparse(Backend):
    """Iterative methods preconditioned by approximate Cholesky, in memory linear in the edges.

    They run on the host; under `jit`, through a callback.
    """

    prefers_host: ClassVar[bool] = True

    def _arranged(self, function: Callable[..., T]) -> Callable[..., T]:
        return partial(banded, function)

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

        like = Modes(np.empty(count), np.empty((count, size)))
        return self._run(self._arranged(run), like, pencil, effort, guess)

    def count_below(self, pencil: Pencil, value: Scalar, expected: int) -> Count:
        def run(pencil: Pencil, value: Scalar) -> Count:
            count, most = expected, min(MOST_COUNTED, int(pencil.graph.node_mask.sum()) - 1)
            while (below := (self.lowest(pencil, count, Effort(1e-7, 200)).values < value).sum()) == count < most:
                count = min(2 * count, most)
            return below + 1

        like: Count = np.zeros((), int)
        return self._run(run, like, pencil, value)

    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        return quick_action(pencil), preconditioner(pencil)
