"""The source problem B'(w Phi_p(Bx + offset)) = load, on a graph with a ground, as Form 1 with a fixed right side."""

from typing import ClassVar

from plapjax._arrays import TINY, EdgeVector, NodeVector, Scalar, magnitude, namespace, without_tangents
from plapjax.graphs.graph import differences, on_nodes
from plapjax.problem.form1 import Form1, Pencil
from plapjax.problem.scalar import abs_power, softabs

LEAST_CONDUCTANCE = 1e-14  # of the largest. Above p = 2 they vanish at ties, and N would be singular.


class SourceForm(Form1):
    """The energy takes the place of the quotient. Vectors keep their scale, so `a` is relative to it."""

    load: NodeVector
    offset: EdgeVector

    has_source: ClassVar[bool] = True
    __hash__ = Form1.__hash__

    def across(self, x: NodeVector) -> EdgeVector:
        return differences(self.graph, x) + self.offset

    def sharpness(self, x: NodeVector, across: EdgeVector) -> Scalar:
        xp = namespace(x)
        steepest = magnitude(across).max()
        resolved = xp.maximum(magnitude(x).max(), steepest) / self.a
        width = xp.maximum(resolved, steepest * LEAST_CONDUCTANCE ** (1 / xp.maximum(self.p - 2, 0.1)))
        return without_tangents(1 / xp.where(width > 0, width, 1.0))

    def pencil(self, x: NodeVector) -> Pencil:
        """N(x), and a mass that nothing reads."""
        across = self.across(x)
        conductance = self.graph.weights * softabs(across, self.sharpness(x, across)) ** (self.p - 2)
        return Pencil(self.graph, conductance, self.measure)

    def centre(self, x: NodeVector, rtol: Scalar = 0.0) -> NodeVector:
        return on_nodes(self.graph, x)

    def work(self, x: NodeVector) -> Scalar:
        """The sum of `w |difference|^p`."""
        return self.graph.weights @ abs_power(self.across(x), self.p)

    def quotient(self, x: NodeVector) -> Scalar:
        """The energy."""
        return self.work(x) / self.p - self.load @ x

    def duality_gap(self, x: NodeVector, flow: EdgeVector) -> Scalar:
        """Young's slack over the work. If the flow balances the load, the slack bounds the excess energy."""
        xp = namespace(x)
        weights = self.graph.weights
        q = self.p / (self.p - 1)
        work = self.work(x)
        slack = work / self.p + weights @ magnitude(flow / xp.maximum(weights, TINY)) ** q / q - flow @ self.across(x)
        return xp.maximum(slack, 0.0) / xp.maximum(work, TINY)
