"""The driver's run on a source problem, in units where the solution is of about size 1."""

from typing import NamedTuple

from plapjax._arrays import EdgeVector, Flag, NodeVector, Scalar, cond, magnitude, namespace
from plapjax.graphs.graph import differences, divergence, on_nodes
from plapjax.problem.form1 import Form1, Pencil
from plapjax.problem.source import SourceForm
from plapjax.solvers.linalg.backend import Backend
from plapjax.solvers.paths.clipping import CORRECTION_ACCURACY
from plapjax.solvers.paths.forms import WorkingForm
from plapjax.solvers.steps.iterate import Iterate, assess

START_ACCURACY = 1e-2


class WorkingSource(SourceForm, WorkingForm):
    __hash__ = Form1.__hash__

    @classmethod
    def of(cls, form: Form1, load: NodeVector, offset: EdgeVector, unit: Scalar) -> "WorkingSource":
        """With x in multiples of `unit`."""
        return cls(form.graph, form.measure, form.p, form.a, load / unit ** (form.p - 1), offset / unit)

    @property
    def accuracy(self) -> Scalar:
        return CORRECTION_ACCURACY

    def normalised(self, x: NodeVector, like: NodeVector) -> NodeVector:
        """Without held values the best multiple of x is known. Near p = 1 it changes by powers of ten with p."""
        xp = namespace(like)
        x = on_nodes(self.graph, xp.asarray(x))
        gain = self.load @ x
        scalable = (gain > 0) & ~self.offset.any()
        return cond(xp, scalable, lambda: x * (gain / self.work(x)) ** (1 / (self.p - 1)), lambda: x)

    def true_gap(self, point: Iterate, x: NodeVector) -> Scalar:
        return self.duality_gap(x, point.balanced_flow)


class LinearStart(NamedTuple):
    x: NodeVector
    unit: Scalar


def linear_start(form: Form1, backend: Backend, load: NodeVector, offset: EdgeVector) -> LinearStart:
    """The solution at p = 2, and the size of the largest differences at p, from the held values or from its flow."""
    xp = namespace(load)
    graph = form.graph
    pencil = Pencil(graph, graph.weights, form.measure)
    backend = backend.near(pencil)
    from_load = backend.solve(pencil, load, START_ACCURACY)
    from_values = backend.solve(pencil, -divergence(graph, graph.weights * offset), START_ACCURACY)
    used = graph.weights > 0
    steepest = magnitude(used * differences(graph, from_load)).max()
    unit = xp.maximum(steepest ** (1 / (form.p - 1)), magnitude(used * offset).max())
    unit = xp.where(load.any() | offset.any(), unit, 1.0)
    return LinearStart(from_load / unit ** (form.p - 1) + from_values / unit, unit)


def proved_gap(form: WorkingSource, backend: Backend, x: NodeVector, gap: Scalar, converged: Flag) -> Scalar:
    """The driver balances flows to a thousandth of their residual, which proves nothing while that is large."""
    xp = namespace(x)
    gap = cond(xp, converged, lambda: gap, lambda: form.true_gap(assess(form, backend, x), x))
    return xp.where(xp.isnan(gap), xp.inf, gap)
