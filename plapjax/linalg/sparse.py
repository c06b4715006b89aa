"""The sparse back end: the same iterations in JAX and on the host, with a preconditioner for each."""

from dataclasses import replace
from typing import ClassVar, Self

import equinox as eqx
import numpy as np

from plapjax._arrays import Count, Scalar, namespace
from plapjax._loops import zeros_like_result
from plapjax._tracing import is_traced, to_host
from plapjax._work import Work, add_work
from plapjax.linalg.backend import Backend, Modes, RoughModes, across_null_space
from plapjax.linalg.exact import exact_inverse
from plapjax.linalg.factors import FACTOR_COST, FEWEST_LARGE_EDGES, HostOperators
from plapjax.linalg.krylov import Action, Effort
from plapjax.linalg.lobpcg import lowest_modes
from plapjax.linalg.multilevel import Hierarchy, hierarchy, multilevel_inverse
from plapjax.linalg.pencil import LevelShift, Pencil
from plapjax.operators.base import AbstractOperator

HIERARCHY_COST = 20  # in iterations
MOST_COUNTED = 64
COUNTING = Effort(1e-7, 500)


class Sparse(Backend):
    """LOBPCG and conjugate gradients, in memory linear in the edges.

    Compiled, it is pure JAX, with a multilevel preconditioner. Plain calls of `SCF` and `InversePower` run on the host
    without compiling, preconditioned by approximate Cholesky.

    Args:
        rtol, max_iterations: the iterative solves inside a step stop at this relative residual, or after so many.
        lockstep: whether `vmap` runs batched linear algebra or a loop. `None` is a loop on the CPU alone.

    Example:
        >>> solver = pl.SCF(backend=pl.Sparse())
        >>> round(float(pl.eigenpair(nx.path_graph(6), 1.5, solver=solver).eigenvalue), 5)
        0.35202
    """

    _host: HostOperators | None = eqx.field(static=True, default=None, kw_only=True, repr=False)
    _invert: Action | None = eqx.field(static=True, default=None, kw_only=True, repr=False)
    _nested: Hierarchy | None = eqx.field(default=None, kw_only=True, repr=False)

    prefers_host: ClassVar[bool] = True

    def on_host(self, graph: AbstractOperator, most_spread: float | None = None) -> Self:
        return self if self._host is not None else replace(self, _host=HostOperators(graph, most_spread))

    def for_graph(self, graph: AbstractOperator) -> Self:
        return self if self._host is None else replace(self, _host=HostOperators(graph))

    def near(self, pencil: Pencil) -> Self:
        return self.factored(pencil) if is_traced(pencil.conductance) and self._nested is None else self

    def factored(self, pencil: Pencil) -> Self:
        """Compiled, the factor is the hierarchy. Its diagonals cost little, and are made for each pencil."""
        if not is_traced(pencil.conductance):
            return replace(self, _invert=(self._host or HostOperators(pencil.graph)).inverse(to_host(pencil)))
        cover = pencil.graph.cover(pencil.conductance)
        return self if cover is None else replace(self, _nested=hierarchy(cover))

    def with_blank_factor(self, pencil: Pencil) -> Self:
        return zeros_like_result(self.factored, pencil) if is_traced(pencil) else self

    def factor_cost(self, pencil: Pencil) -> float:
        if is_traced(pencil.conductance):
            return HIERARCHY_COST
        return FACTOR_COST * min(1.0, pencil.graph.num_edges / FEWEST_LARGE_EDGES)

    def lowest(
        self,
        pencil: Pencil,
        count: int,
        effort: Effort,
        guess: RoughModes | None = None,
        shift: LevelShift | None = None,
    ) -> Modes:
        add_work(Work(eigensolves=1))
        apply, invert = self._operators(pencil)
        shifted = apply if shift is None else lambda x: apply(x) + shift.apply(x)
        return lowest_modes(
            pencil, shifted, across_null_space(pencil, invert), min(count, pencil.graph.most_modes), effort, guess
        )

    def count_below(self, pencil: Pencil, value: Scalar, expected: int) -> Count:
        """It looks at `MOST_COUNTED` modes at most and, compiled, at twice the `expected` number."""
        compiled = namespace(pencil.conductance) is not np
        most = min(MOST_COUNTED, pencil.graph.most_modes)
        count = min(2 * expected, most) if compiled else expected
        while True:
            below = (self.lowest(pencil, count, COUNTING).values < value).sum()
            if compiled or not below == count < most:
                return below + pencil.graph.null_space.dimension
            count = min(2 * count, most)

    def _operators(self, pencil: Pencil) -> tuple[Action, Action]:
        if is_traced(pencil.conductance):
            cover = pencil.graph.cover(pencil.conductance)
            if cover is None:
                return pencil.apply, exact_inverse(pencil)
            return pencil.apply, multilevel_inverse(cover, self._nested or hierarchy(cover))
        pencil = pencil if namespace(pencil.conductance) is np else to_host(pencil)
        host = self._host or HostOperators(pencil.graph)
        return host.action(pencil), self._invert or host.inverse(pencil)
