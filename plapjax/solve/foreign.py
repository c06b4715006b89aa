"""Count the work of a step that has loops, branches or transforms of its own, such as a user's or Optax's.

Those do not carry our counts. So the step is traced with a mark for each operation, and then replayed through our own
loops and branches.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal, Primitive, jaxprs_in_params
from jax.interpreters import batching, mlir

from plapjax._loops import scan, switch, while_loop
from plapjax._work import Tally, Work, add_work, tallying

T = TypeVar("T")

_mark_p = Primitive("count_work")
_mark_p.multiple_results = True
_mark_p.def_impl(lambda amounts: [])
_mark_p.def_abstract_eval(lambda amounts: [])
mlir.register_lowering(_mark_p, lambda context, amounts: [])


def _mark_each_member(batch: Any, arguments: Sequence[Any], axes: Sequence[int | None]) -> tuple[list, list]:
    _mark_p.bind(arguments[0] * batch.size if axes[0] is None else arguments[0].sum(axes[0]))
    return [], []


batching.fancy_primitive_batchers[_mark_p] = _mark_each_member


class _Marks(Tally):
    def add(self, amounts: Any) -> None:
        _mark_p.bind(np.asarray(amounts) if isinstance(amounts, Work) else amounts)

    @property
    def carries(self) -> bool:
        return False


def _has_marks(equation: Any) -> bool:
    inside = (each for jaxpr in jaxprs_in_params(equation.params) for each in jaxpr.eqns)
    return equation.primitive is _mark_p or any(map(_has_marks, inside))


def _replay(program: Any, *arguments: Any) -> list[Any]:
    jaxpr = getattr(program, "jaxpr", program)
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*getattr(program, "consts", []), *arguments], strict=True))

    def read(variables: Sequence[Any]) -> list[Any]:
        return [each.val if isinstance(each, Literal) else values[each] for each in variables]

    for equation in jaxpr.eqns:
        values.update(zip(equation.outvars, _results(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


def _results(equation: Any, inputs: list[Any]) -> Sequence[Any]:
    primitive = equation.primitive
    rule = _RULES.get(primitive.name) if _has_marks(equation) else None
    if rule is not None:
        return rule(equation, inputs)
    with equation.ctx.manager:
        results = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def _mark(equation: Any, inputs: list[Any]) -> list[Any]:
    add_work(inputs[0])
    return []


def _call(equation: Any, inputs: list[Any]) -> list[Any]:
    return _replay(equation.params.get("jaxpr") or equation.params["call_jaxpr"], *inputs)


def _cond(equation: Any, inputs: list[Any]) -> list[Any]:
    return switch(jnp, inputs[0], [partial(_replay, each, *inputs[1:]) for each in equation.params["branches"]])


def _while(equation: Any, inputs: list[Any]) -> list[Any]:
    parameters = equation.params
    body_from = parameters["cond_nconsts"]
    state_from = body_from + parameters["body_nconsts"]

    def going(state: list[Any]) -> Any:
        return _replay(parameters["cond_jaxpr"], *inputs[:body_from], *state)[0]

    def body(state: list[Any]) -> list[Any]:
        new = _replay(parameters["body_jaxpr"], *inputs[body_from:state_from], *state)
        # Under the step's own `vmap`, each member has a test, and keeps its state once that fails.
        test = going(state)
        return new if not jnp.ndim(test) else jax.tree.map(lambda yes, no: jnp.where(test.T, yes.T, no.T).T, new, state)

    return while_loop(jnp, lambda state: jnp.any(going(state)), body, inputs[state_from:])


def _scan(equation: Any, inputs: list[Any]) -> list[Any]:
    """Releases of JAX describe its arguments differently, but those that are scanned always have one more axis."""
    parameters = equation.params
    body = parameters["jaxpr"]
    carried = sum(whole.aval.ndim == one.ndim for whole, one in zip(equation.outvars, body.out_avals, strict=True))
    scanned_from = sum(jnp.ndim(whole) == one.ndim for whole, one in zip(inputs, body.in_avals, strict=True))
    constants = inputs[: scanned_from - carried]

    def step(state: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
        results = _replay(body, *constants, *state, *rows)
        return results[:carried], results[carried:]

    first = inputs[len(constants) : scanned_from]
    state, rows = scan(step, first, inputs[scanned_from:], length=parameters["length"], reverse=parameters["reverse"])
    return [*state, *rows]


_CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint")
_RULES = {_mark_p.name: _mark, "cond": _cond, "while": _while, "scan": _scan} | dict.fromkeys(_CALLS, _call)


def counted_throughout(function: Callable[[], T]) -> T:
    """`function()`, under a trace."""
    with tallying(_Marks()):
        program, shapes = jax.make_jaxpr(function, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), _replay(program))
