"""What the entry points hand to the runner, and get back."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from plapjax._arrays import HIGHEST_P, Array, EdgeVector, Flag, NodeVector, Scalar, check_p, is_traced, namespace
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.graphs.graph import Graph, free_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.domain import Domain
from plapjax.solvers.paths.clipping import WeightRange, scales
from plapjax.solvers.paths.screening import SCREENED_STARTS
from plapjax.solvers.paths.starts import Start
from plapjax.solvers.setup import as_arrays, as_number, checked_vector, unit_form, with_backend
from plapjax.solvers.steps.scf import SCF

Degenerate = Literal["nan", "project"]
_DEFAULT_SOLVER = SCF()


class Source(NamedTuple):
    """The `load` at each node, and the `offset` that held values add to each edge's difference."""

    load: NodeVector
    offset: EdgeVector


class Inputs(NamedTuple):
    """What may be traced. `columns` are the starts of several pairs, as rows."""

    solver: Solver
    graph: Graph
    p: Scalar
    first: Start
    measure: NodeVector | None = None
    columns: Float[Array, "count nodes"] | None = None
    source: Source | None = None

    def on_nodes(self, change: Callable[[Array], Array]) -> "Inputs":
        """With `change` applied to all that lies along the nodes."""
        x, measure, columns = jax.tree.map(change, (self.first.x, self.measure, self.columns))
        source = self.source and self.source._replace(load=change(self.source.load))
        return self._replace(first=self.first._replace(x=x), measure=measure, columns=columns, source=source)


class Plan(NamedTuple):
    """What a compiled program depends on. With `masked`, pairs that a graph is too small for are no failure."""

    normalized: bool
    project: bool
    starts: int = 1
    screened: bool = False
    pairs: int = 1
    masked: bool = False


class Outcome(NamedTuple):
    """A `Solution` or `Eigenpairs`, and for each pair what its derivative needs.

    `single` is false if the branch that was followed is one of several from a multiple eigenvalue.
    """

    result: Any
    single: Bool[Array, " count"]
    limits: WeightRange

    @classmethod
    def of_one(cls, result: Any, single: Flag, limits: WeightRange) -> "Outcome":
        return cls(result, *jax.tree.map(lambda each: namespace(each).reshape(each, 1), (single, limits)))


class UnitProblem(NamedTuple):
    """The `form` with its largest weight at 1, the `scale` of its eigenvalues, and estimates of the `lowest` ones."""

    form: Form1
    scale: Scalar
    lowest: Float[Array, " count"]
    valid: Flag

    @classmethod
    def of(cls, inputs: Inputs, plan: Plan) -> "UnitProblem":
        """It makes the checks that traced input escaped."""
        solver, graph, p, first, measure = inputs[:5]
        xp = namespace(graph.weights)
        weights = graph.weights
        form, scale = unit_form(graph, p, solver.a, plan.normalized, measure)
        lowest, valid = scales(form, plan.pairs, plan.project)
        valid &= (xp.isfinite(weights) & (weights >= 0)).all() & (weights.max() > 0) & varies(graph, first.x)
        if measure is not None:
            valid &= (xp.isfinite(measure) & (measure > 0) | ~free_nodes(graph)).all()
        for each in (p, first.p):
            valid &= (each > 1) & (each <= HIGHEST_P)
        return cls(form, scale, lowest, valid & (solver.a is None or solver.a > 0))


def varies(graph: Graph, x: NodeVector) -> Flag:
    """Whether x is finite, and not constant on the real nodes."""
    return namespace(x).isfinite(x).all() & ((x != x[0]) & graph.node_mask).any()


def check_normalized(normalized: Any) -> None:
    if np.ndim(normalized) != 0:
        raise InputError("normalized is True or False. Give the nodes weights of your own as measure=.")


def checked_plan(normalized: bool, degenerate: str, starts: Any = 1) -> Plan:
    check_normalized(normalized)
    check_choice("degenerate", degenerate, ("nan", "project"))
    screened = isinstance(starts, str)
    if screened:
        check_choice("starts", starts, ("auto",))
    else:
        check_integer("starts", starts, 1)
    count = 1 + SCREENED_STARTS if screened else int(starts)
    return Plan(bool(normalized), degenerate == "project", count, screened)


def checked_inputs(
    domain: Domain,
    p: Scalar,
    solver: Solver | None,
    start: NodeVector | None = None,
    start_p: Scalar | None = None,
) -> Inputs:
    if start_p is None:
        start_p = 2.0 if start is None else p
    check_p(p)
    check_p(start_p)
    graph = domain.graph
    solver = as_arrays(with_backend(_DEFAULT_SOLVER if solver is None else solver, graph))
    if start is None:
        x: NodeVector = np.arange(graph.num_nodes, dtype=float)  # it holds the place of the Fiedler vector
    else:
        x = checked_vector("start", start, graph).astype(float)
        if not is_traced((x, graph._size)) and not varies(graph, x):
            raise InputError("start is constant, which is the first eigenvector. Give one that varies.")
    return Inputs(solver, graph, as_number(p), Start(x, as_number(start_p), np.asarray(start is None)), domain.measure)
