"""The checks on a solve's exponent, solver, starts and options."""

from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Array, NodeVector, Scalar, namespace
from plapjax._tracing import as_arrays, as_number, check_p, is_traced, known, without_tangents
from plapjax.api.domain import Domain
from plapjax.errors import InputError, check_choice, check_integer
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver, with_backend
from plapjax.operators.base import AbstractOperator
from plapjax.operators.weights import real_array
from plapjax.solve.job import SCREENED_STARTS, Inputs, Plan, ProblemData, Start, varies

Degenerate = Literal["nan", "project"]
_DEFAULT_SOLVER = SCF()


def checked_vector(name: str, x: Any, graph: Any) -> NodeVector:
    x = x if is_traced(x) else real_array(x, f"The entries of {name}")
    if x.shape != (graph.num_nodes,):
        raise InputError(f"{name} has shape {x.shape}, but the graph has {graph.num_nodes} nodes.")
    if not is_traced(x) and not (np.isfinite(x).all() and x.any()):
        raise InputError(f"{name} must be finite and not all zero.")
    return x


def checked_columns(name: str, vectors: Any, graph: Any) -> Float[Array, "count nodes"]:
    """One vector, or several as columns."""
    vectors = vectors if is_traced(vectors) else real_array(vectors, f"The entries of {name}")
    columns = vectors.T if vectors.ndim == 2 and len(vectors) == graph.num_nodes and vectors.size else [vectors]
    return namespace(vectors).stack([checked_vector(name, column, graph) for column in columns])


def default_starts(solver: Solver | None, start: Any) -> int | Literal["auto"]:
    """The safeguarded SCF searches. Any other solver, or a given start, is being studied, and keeps to its branch."""
    return "auto" if getattr(solver or _DEFAULT_SOLVER, "_is_safeguarded", False) and start is None else 1


def checked_plan(degenerate: str, starts: Any = 1) -> Plan:
    check_choice("degenerate", degenerate, ("nan", "project"))
    screened = isinstance(starts, str)
    if screened:
        check_choice("starts", starts, ("auto",))
    else:
        check_integer("starts", starts, 1)
    count = 1 + SCREENED_STARTS if screened else int(starts)
    return Plan(degenerate == "project", count, screened)


def checked_inputs(
    operator: AbstractOperator, measure: NodeVector | None, p: Scalar, solver: Solver | None, data: ProblemData
) -> Inputs:
    """For a start at p = 2."""
    check_p(p)
    solver = as_arrays(with_backend(_DEFAULT_SOLVER if solver is None else solver, operator))
    # The numbers hold the place of the Fiedler vector.
    first = Start(np.arange(operator.num_nodes, dtype=float), as_number(2.0), np.asarray(True))
    return Inputs(solver, operator, as_number(p), first, measure, data)


def with_starts(domain: Domain, inputs: Inputs, plan: Plan, start: Any, start_p: Scalar | None) -> tuple[Inputs, Plan]:
    """For the lowest pair from any number of the user's starts."""
    first = inputs.first
    if start is not None:
        columns = domain.inward(checked_columns("start", start, domain.operand)).astype(float)
        if known(~varies(domain.graph, columns[0])):
            raise InputError(
                "start is constant, or the null vector, which is the first eigenvector. Give one that varies."
            )
        first = Start(columns[0], inputs.p, np.asarray(False))
        if len(columns) > 1:
            inputs = inputs._replace(columns=without_tangents(columns))
            plan = plan._replace(given=len(columns), starts=plan.starts + len(columns) - 1)
    if start_p is not None:
        check_p(start_p)
        first = first._replace(p=as_number(start_p))
    return inputs._replace(first=first), plan
