"""The solver that a trial's `[solvers]` table describes."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import optax

from plapjax.errors import InputError, check_choice
from plapjax.linalg.dense import Dense
from plapjax.linalg.sparse import Sparse
from plapjax.methods.gradient import Gradient
from plapjax.methods.inverse_power import InversePower
from plapjax.methods.mixing import Anderson, Damping
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver, with_options
from plapjax.operators.operand import Operand
from plapjax.runs.comparison import LBFGS, with_best_rate
from plapjax.runs.user_code import Code, check_options, is_reference, resolve

_SOLVERS: dict[str, Callable[..., Solver]] = {
    "scf": SCF,
    "plain_scf": partial(SCF, safeguard=False),
    "inverse_power": InversePower,
    "lbfgs": partial(Gradient, LBFGS),
}
_OPTIMIZERS = {"adam": optax.adam, "gradient_descent": optax.sgd}
_BACKENDS: dict[str, Any] = {"auto": lambda: None, "dense": Dense, "sparse": Sparse}
_MIXINGS: dict[str, Any] = {"none": lambda: None, "anderson": Anderson, "damping": Damping}
# Those of every solver, which are set on whatever the user's code returns.
_SHARED = ("tol", "gap_tol", "level_tol", "max_steps", "dp", "continuation", "a", "backend", "check_every")


def _part(kind: str, known: dict[str, Any], name: Any, options: dict[str, Any], code: Code) -> Any:
    if not is_reference(name):
        check_choice(kind, name, known)
    make = resolve(name, code) if is_reference(name) else known[name]
    check_options(f"The {kind} {name!r}", make, options)
    return make(**options)


class Method(NamedTuple):
    """`make(**options)` gives a solver or an optimizer, which then gets the `shared` options.

    On graphs of up to `search_nodes` nodes, the learning rate is searched.
    """

    make: Callable[..., Any]
    options: dict[str, Any]
    shared: dict[str, Any]
    search_nodes: float

    @classmethod
    def of(cls, section: dict[str, Any], code: Code) -> "Method":
        """It checks the names and options, and calls no solver of the user's."""
        options = {**section, **section.get("options", {})}
        options.pop("options", None)
        name = options.pop("method", "scf")
        backend = options.pop("backend", "auto")
        backend = _part("backend", _BACKENDS, backend, options.pop("backend_options", {}), code)
        if "mixing" in options:
            options["mixing"] = _part("mixing", _MIXINGS, options["mixing"], options.pop("mixing_options", {}), code)
        if not is_reference(name) and "directions" in options:
            chosen = options["directions"]
            options["directions"] = (chosen,) if isinstance(chosen, str) else tuple(chosen)

        search_nodes = options.pop("search_nodes", 0)
        if options.get("learning_rate", "search" if name in _OPTIMIZERS else None) == "search":
            options["learning_rate"] = 1.0  # until it is searched
            search_nodes = float("inf")
        of_users = section.get("options", {}) if is_reference(name) else {}
        shared = {key: options.pop(key) for key in _SHARED if key in options and key not in of_users}
        shared |= {} if backend is None else {"backend": backend}
        make = resolve(name, code) if is_reference(name) else (_SOLVERS | _OPTIMIZERS)[name]
        check_options(f"The method {name!r}", make, options)
        method = cls(make, options, shared, search_nodes)
        if not is_reference(name):
            method.solver()
        return method

    def solver(self) -> Solver:
        made = self.make(**self.options)
        if isinstance(made, Solver):
            return with_options(made, **self.shared)
        if not isinstance(made, optax.GradientTransformation):
            raise InputError(f"A method must give a Solver or an Optax optimizer, not {type(made).__name__}.")
        if self.options.keys() == {"learning_rate"} and self.make in _OPTIMIZERS.values():  # no compiling for each rate
            return Gradient(self.make, float(self.options["learning_rate"]), **self.shared)
        return Gradient(made, **self.shared)

    def solver_for(self, graph: Operand, solve: Callable[[Solver], Any]) -> Solver:
        if graph.num_nodes > self.search_nodes:
            return self.solver()
        others = {key: value for key, value in self.options.items() if key != "learning_rate"}
        optimizer = partial(self.make, **others) if others else self.make
        return with_best_rate(solve, optimizer, self.shared)
