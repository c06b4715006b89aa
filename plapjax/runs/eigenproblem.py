"""One eigenproblem, posed once for all the solvers that are compared on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from plapjax._arrays import NodeVector
from plapjax._tracing import to_host
from plapjax.api.arguments import checked_plan, default_starts
from plapjax.api.domain import Domain, eigenproblem_domain
from plapjax.api.eigenpair import second_pair
from plapjax.api.ground_state import ground_plan, lowest_held_pair
from plapjax.api.node_data import Boundary
from plapjax.errors import InputError
from plapjax.methods.solver import Solver
from plapjax.operators.graph import node_measure
from plapjax.operators.operand import Operand
from plapjax.problem.form1 import Form1
from plapjax.solve.pace import Observer
from plapjax.solve.runner import Watch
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

    def _domain(self, joined: bool = False) -> Domain:
        return eigenproblem_domain(self.graph, self.normalized, self.measure, self.boundary, self.potential, joined)

    def _solved(
        self, solver: Solver, watch: Watch, studied: bool, starts: Any = None, degenerate: str = "nan", **start: Any
    ) -> Solution:
        """A solver that is `studied` gives its own result: from one start, and with no rescue."""
        domain = self._domain(joined=degenerate == "project")
        if not self.is_grounded:
            usual = 1 if studied else default_starts(solver, start.get("start"))
            plan = checked_plan(degenerate, usual if starts is None else starts)
            return to_host(second_pair(domain, self.p, solver, plan, watch, **start))
        if starts is not None:
            raise InputError("With a boundary or a potential the search is that of ground_state, so leave out starts.")
        plan = checked_plan(degenerate) if studied else ground_plan(domain, solver, start.get("start"), degenerate)
        return to_host(lowest_held_pair(domain, self.p, solver, plan, watch, **start))

    def solve(self, solver: Solver) -> Solution:
        return self._solved(solver, Watch(), studied=True)

    def observe(
        self, solver: Solver, observer: Observer | None, studied: bool, throw: bool = False, **options: Any
    ) -> Solution:
        """The `options` are those of `eigenpair`."""
        return self._solved(solver, Watch(throw, paced=True, observer=observer), studied, **options)

    def objective(self) -> Callable[[NodeVector], Any]:
        """What the solvers lower, as a function of the vectors that an observer sees."""
        domain = self._domain(joined=True)
        measure = node_measure(domain.graph, False) if domain.measure is None else domain.measure
        return Form1(domain.graph, measure, self.p, np.inf).objective
