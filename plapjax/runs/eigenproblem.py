"""One eigenproblem, posed once for all the solvers that are compared on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plapjax._arrays import NodeVector, to_host
from plapjax.errors import InputError
from plapjax.graphs.graph import Graph, node_measure
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.domain import Boundary, eigenproblem_domain
from plapjax.solvers.eigenpair import eigenpair, observed_eigenpair
from plapjax.solvers.ground_state import ground_state, observed_ground_state
from plapjax.solvers.job import check_normalized
from plapjax.solvers.solution import Solution
from plapjax.solvers.transforms.pacing import Observer


class Eigenproblem(NamedTuple):
    """The second eigenpair or, with a boundary or a potential, the ground state."""

    graph: Graph
    p: float
    normalized: bool = False
    measure: NodeVector | None = None
    boundary: Boundary | None = None
    potential: NodeVector | None = None

    @property
    def is_grounded(self) -> bool:
        return self.boundary is not None or self.potential is not None

    def _arguments(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}

    def solve(self, solver: Solver) -> Solution:
        solve: Any = ground_state if self.is_grounded else eigenpair
        return to_host(solve(**self._arguments(), solver=solver))

    def observe(self, solver: Solver, observer: Observer | None, **options: Any) -> Solution:
        """The `options` are those of `eigenpair`."""
        if self.is_grounded and options.keys() & {"start", "start_p", "starts"}:
            raise InputError("A ground state is proved lowest, and takes no start, start_p or starts.")
        solve: Any = observed_ground_state if self.is_grounded else observed_eigenpair
        return to_host(solve(**self._arguments(), solver=solver, observer=observer, **options))

    def objective(self) -> Callable[[NodeVector], Any]:
        """What the solvers lower, as a function of the vectors that an observer sees."""
        check_normalized(self.normalized)
        domain = eigenproblem_domain(self.graph, self.normalized, self.measure, self.boundary, self.potential, True)
        measure = node_measure(domain.graph, self.normalized) if domain.measure is None else domain.measure
        return Form1(domain.graph, measure, self.p, np.inf).objective
