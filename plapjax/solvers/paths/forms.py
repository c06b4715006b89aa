"""Form 1 as the driver works with it."""

from plapjax._arrays import NodeVector, Scalar, namespace, unit
from plapjax.graphs.graph import on_nodes
from plapjax.problem.form1 import Form1
from plapjax.solvers.steps.iterate import Iterate


class WorkingForm(Form1):
    """It adds what the stopping test asks of a problem. This plain one is for cuts, which need no certificate."""

    # Equinox makes a module of each bound method, which on the host costs more than a small graph's arithmetic.
    __getattribute__ = object.__getattribute__

    @property
    def accuracy(self) -> Scalar:
        """What an iterative solve for the inverse step may stop at, beyond the back end's own tolerance."""
        return 0.0

    def normalised(self, x: NodeVector, like: NodeVector) -> NodeVector:
        """The regularized problem is not scale invariant, so iterates have unit norm, and the sign of the last."""
        xp = namespace(like)
        x = on_nodes(self.graph, xp.asarray(x))
        return unit(x) * xp.where(x @ like < 0, -1.0, 1.0)

    def levelled(self, x: NodeVector) -> NodeVector:
        """The vector that is reported for the iterate x."""
        return x

    def true_gap(self, point: Iterate, x: NodeVector) -> Scalar:
        """The duality gap of x, with the flow of the `point` beside it."""
        return 0.0
