"""Any Optax optimizer on F_p, with gradients by autodiff."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import optax

from plapjax._arrays import NodeVector, Scalar
from plapjax._tracing import plain
from plapjax.errors import InputError, check_integer
from plapjax.methods.solver import Solver
from plapjax.problem.base import Problem
from plapjax.problem.iterate import Iterate


class _Descent(NamedTuple):
    x: NodeVector
    scale: Scalar
    memory: optax.OptState


class Gradient(Solver):
    """Minimize F_p, divided by its value at the start of the level so that rates carry over between graphs.

    Args:
        optimizer: an Optax optimizer, such as `optax.lbfgs()`; or, with `learning_rate`, a function
            that makes one, such as `optax.adam`. In that form a new rate does not compile again.
        check_every: updates between stopping tests. A test costs a linear solve, far more than an update.
        learning_rate: passed to `optimizer`.
        tol, gap_tol, level_tol, max_steps, dp, continuation, a, backend: as in `Solver`.

    Example:
        >>> import optax
        >>> pl.Gradient(optax.adam, 1e-3, check_every=10).stride
        10
    """

    optimizer: Any = eqx.field(static=True)
    learning_rate: Scalar | None = eqx.field(default=None, converter=plain)
    check_every: int = eqx.field(default=50, kw_only=True, static=True, converter=plain)
    max_steps: int = eqx.field(default=20_000, kw_only=True, static=True, converter=plain)

    accepts_padding: ClassVar[bool] = True
    # Values of F_p resolve the error only to its square root, and less near ties. The gap must still be met.
    settled_tol: ClassVar[float] = 1e-3

    def __check_init__(self) -> None:
        check_integer("check_every", self.check_every, 1)
        if not (hasattr(self.optimizer, "update") if self.learning_rate is None else callable(self.optimizer)):
            raise InputError("Pass an optimizer, as in Gradient(optax.lbfgs()), or Gradient(optax.adam, 1e-3).")

    @property
    def stride(self) -> int:
        return self.check_every

    def _transformation(self) -> optax.GradientTransformationExtraArgs:
        made = self.optimizer if self.learning_rate is None else self.optimizer(self.learning_rate)
        return optax.with_extra_args_support(made)

    def init(self, form: Problem, x: NodeVector) -> _Descent:
        # The optimizer keeps its own copy of x: the driver's rescaling would spoil its momentum and curvature.
        x = form.centre(x)
        scale = form.value_scale(x)
        return _Descent(x, scale, self._transformation().init(x))

    def step(self, form: Problem, point: Iterate, state: _Descent) -> tuple[NodeVector, _Descent]:
        scale = state.scale
        memory = state.memory
        optimizer = self._transformation()

        def objective(x: NodeVector) -> Scalar:
            return form.objective(x) / scale

        # A line search has already evaluated the point it accepted.
        cached = all(optax.tree.get_all_with_path(memory, key) for key in ("value", "grad"))
        cached = cached and optax.tree.get(memory, "grad") is not None

        def update(count: int, old: _Descent) -> _Descent:
            x, _, memory = old
            if cached:
                value, gradient = optax.value_and_grad_from_state(objective)(x, state=memory)
            else:
                value, gradient = jax.value_and_grad(objective)(x)
            change, memory = optimizer.update(gradient, memory, x, value=value, grad=gradient, value_fn=objective)
            return _Descent(form.graph.on_nodes(x + change), scale, memory)

        state = jax.lax.fori_loop(0, self.check_every, update, state)
        return form.centre(state.x), state
