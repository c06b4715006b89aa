"""The nonlinear inverse power method of Hein and Buehler (2010)."""

from typing import ClassVar, NamedTuple

import equinox as eqx

from plapjax._arrays import EPS, Count, Flag, NodeVector, Scalar, namespace
from plapjax._loops import while_loop
from plapjax._tracing import plain
from plapjax.errors import check_integer
from plapjax.methods.line_search import Trial, search, value_and_noise_floor
from plapjax.methods.solver import Solver
from plapjax.problem.base import Problem
from plapjax.problem.iterate import Iterate
from plapjax.problem.laplacian import energy


class _Inner(NamedTuple):
    u: NodeVector
    heading: NodeVector
    first_size: Scalar
    going: Flag
    rounds: Count


class InversePower(Solver):
    """Each step solves `Delta_p(u) = lambda mu Phi_p(x)` for u, and centres it.

    That is the convex problem `min energy(u) / p - lambda u . mu Phi_p(x)`. It is solved by damped
    Newton steps until its residual has fallen tenfold, or for at most `inner_steps` of them.

    Args:
        inner_steps: the most Newton steps in one step.
        tol, gap_tol, level_tol, max_steps, dp, continuation, a, backend: as in `Solver`.

    Example:
        >>> bool(pl.eigenpair(nx.path_graph(6), 1.8, solver=pl.InversePower(backend=pl.Sparse())).converged)
        True
    """

    inner_steps: int = eqx.field(default=10, kw_only=True, static=True, converter=plain)
    max_steps: int = eqx.field(default=2000, kw_only=True, static=True, converter=plain)

    runs_on_host: ClassVar[bool] = True
    accepts_padding: ClassVar[bool] = True

    def __check_init__(self) -> None:
        check_integer("inner_steps", self.inner_steps, 1)

    @property
    def _solves_sources(self) -> bool:
        return False

    def step(self, form: Problem, point: Iterate, state: None) -> tuple[NodeVector, None]:
        xp = namespace(point.x)
        backend = point.backend
        current, slack = value_and_noise_floor(form, point)
        x = current.x
        pencil = form.pencil(current.x)
        load = pencil.balanced(pencil.mass * x) * (x @ pencil.apply(x)) / (pencil.mass @ x**2)
        slack = (slack / current.value + EPS) * (load @ x)

        def judged(u: NodeVector, length: Scalar) -> Trial:
            return Trial(u, energy(form.graph, form.p, u) / form.p - load @ u, length)

        def newton_step(inner: _Inner) -> _Inner:
            u, heading, first_size, _, count = inner
            residual = load - form.pencil(u).apply(u)
            direction = backend.solve(form.jacobians(u, heading), residual)
            size = residual @ direction
            first_size = xp.where(count == 0, size, first_size)
            u = search(lambda length: judged(u + length * direction, length), judged(u, 0.0), 1.0, slack, grow=False).x
            heading = u + backend.solve(form.pencil(u), load - form.pencil(u).apply(u))
            return _Inner(u, heading, first_size, size > 1e-2 * first_size, count + 1)

        start = _Inner(x, x + point.correction, 0.0, True, 0)
        u = while_loop(xp, lambda inner: inner.going & (inner.rounds < self.inner_steps), newton_step, start).u
        return form.centre(u), state
