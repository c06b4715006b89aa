"""A problem in units that make its largest weight and measure 1."""

import jax

from plapjax._arrays import NodeVector, Scalar, namespace
from plapjax._tracing import without_tangents
from plapjax.operators.base import AbstractOperator
from plapjax.problem.form1 import Form1

PAPER_A = 1e10


def sharpness(a: Scalar | None, graph: AbstractOperator) -> Scalar:
    """Each tied edge adds about 1/a to the duality gap, so the default grows with the number of edges.

    It also stays sharp for the smallest unknowns, where they have different units.
    """
    if a is not None:
        return a
    xp = namespace(graph.weights)
    return PAPER_A * xp.maximum(1.0, (graph.weights > 0).sum() / 2000) * xp.maximum(1.0, graph.spread_of_units / 100)


def unit_form(
    operator: AbstractOperator, p: Scalar, a: Scalar | None, measure: NodeVector | None
) -> tuple[Form1, Scalar]:
    """The problem with its largest weight and measure scaled to 1, and the factor that restores its eigenvalues."""
    xp = namespace(p, measure, *jax.tree.leaves(operator))
    operator = operator.prepared(xp)
    measure = operator.on_nodes(xp.ones(operator.num_nodes) if measure is None else xp.asarray(measure, float))
    heaviest = without_tangents(operator.weights.max())
    largest = without_tangents(measure.max())
    operator = operator.reweighted(operator.weights / heaviest)
    a = xp.asarray(sharpness(a, operator), float)
    return Form1(operator, measure / largest, xp.asarray(p, float), a), heaviest / largest
