"""One eigenproblem, posed once for all the solvers that are compared on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plapjax._arrays import NodeVector, to_host
from plapjax.api.domain import eigenproblem_domain
from plapjax.api.eigenpair import eigenpair
from plapjax.api.ground_state import ground_state
from plapjax.api.node_data import Boundary
from plapjax.errors import InputError
from plapjax.methods.solver import Solver
from plapjax.operators.graph import node_measure
from plapjax.operators.operand import Operand
from plapjax.problem.form1 import Form1
from plapjax.solve.pacing import Observer
from plapjax.solve.runner import measuring
from plapjax.solve.solution import Solution


class Eigenproblem(NamedTuple):
    """The second eigenpair or, with a boundary or a potential, the ground state."""

    graph: Operand
    p: float
    normalized: bool = False
    measure: NodeVector | None = None
    boundary: Boundary | None = None
    potential: NodeVector | None = None

    @property
    def is_grounded(self) -> bool:
        return self.boundary is not None or self.potential is not None

    def _solved(self, solver: Solver, **options: Any) -> Solution:
        arguments = {name: value for name, value in self._asdict().items() if value is not None}
        solve: Any = ground_state if self.is_grounded else eigenpair
        return to_host(solve(**arguments, solver=solver, **options))

    def solve(self, solver: Solver) -> Solution:
        with measuring(paced=False):
            return self._solved(solver)

    def observe(self, solver: Solver, observer: Observer | None, studied: bool, **options: Any) -> Solution:
        """Unless the solver is `studied`, this is the default call. The `options` are those of `eigenpair`."""
        if self.is_grounded and "starts" in options:
            raise InputError("With a boundary or a potential the search is that of ground_state, so leave out starts.")
        with measuring(observer, studied=studied):
            return self._solved(solver, **options)

    def objective(self) -> Callable[[NodeVector], Any]:
        """What the solvers lower, as a function of the vectors that an observer sees."""
        domain = eigenproblem_domain(self.graph, self.normalized, self.measure, self.boundary, self.potential, True)
        measure = node_measure(domain.graph, False) if domain.measure is None else domain.measure
        return Form1(domain.graph, measure, self.p, np.inf).objective
