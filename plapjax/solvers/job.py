"""What `eigenpair` and `eigenpairs` hand to the runner, and get back."""

from typing import Any, NamedTuple

from jaxtyping import Bool, Float

from plapjax._arrays import HIGHEST_P, Array, Flag, NodeVector, Scalar, namespace
from plapjax.graphs.graph import Graph
from plapjax.problem.form1 import Form1
from plapjax.solvers.base import Solver
from plapjax.solvers.paths.clipping import WeightRange, scales
from plapjax.solvers.paths.starts import Start
from plapjax.solvers.setup import unit_form


class Inputs(NamedTuple):
    """What may be traced."""

    solver: Solver
    graph: Graph
    p: Scalar
    first: Start


class Plan(NamedTuple):
    """What a compiled program depends on."""

    normalized: bool
    project: bool
    starts: int = 1
    screened: bool = False
    pairs: int = 1


class Outcome(NamedTuple):
    """A `Solution` or `Eigenpairs`, and for each pair what its derivative needs.

    `single` is false if the branch that was followed is one of several from a multiple eigenvalue.
    """

    result: Any
    single: Bool[Array, " count"]
    limits: WeightRange


class UnitProblem(NamedTuple):
    """The `form` with its largest weight at 1, the `scale` of its eigenvalues, and estimates of the `lowest` ones."""

    form: Form1
    scale: Scalar
    lowest: Float[Array, " count"]
    valid: Flag

    @classmethod
    def of(cls, inputs: Inputs, plan: Plan) -> "UnitProblem":
        """It makes the checks that traced input escaped."""
        solver, graph, p, first = inputs
        xp = namespace(graph.weights)
        weights = graph.weights
        form, scale = unit_form(graph, p, solver.a, plan.normalized)
        lowest, valid = scales(form, plan.pairs, plan.project)
        valid &= (xp.isfinite(weights) & (weights >= 0)).all() & (weights.max() > 0) & varies(graph, first.x)
        for each in (p, first.p):
            valid &= (each > 1) & (each <= HIGHEST_P)
        return cls(form, scale, lowest, valid & (solver.a is None or solver.a > 0))


def varies(graph: Graph, x: NodeVector) -> Flag:
    """Whether x is finite, and not constant on the real nodes."""
    return namespace(x).isfinite(x).all() & ((x != x[0]) & graph.node_mask).any()
