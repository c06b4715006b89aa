"""The eigenproblem: minimize F_p over unit vectors."""

from collections.abc import Callable

from plapjax._arrays import EPS, Flag, NodeVector, Scalar, dots, inner, namespace, unit
from plapjax.linalg.backend import Backend, Modes, seeded_noise
from plapjax.linalg.factors import is_large
from plapjax.linalg.krylov import Effort, Hessian, Solved
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import AbstractOperator, Slopes
from plapjax.problem.base import Frozen, Gap, Imbalance, LinearStart, Problem
from plapjax.problem.form1 import Form1
from plapjax.problem.iterate import Iterate
from plapjax.problem.scalar import blurred_square

SMALLEST_RELATIVE_GAP = 1e-7  # two eigenvalues any nearer count as one
FARTHEST_MOVE = 0.5  # of the unit vector in a long step of p. Any further, and it has left its branch.
LIGHTEST_SHARE = 1e-2  # of its measure in proportion to its degree, under which a node would swamp `eigh`
LEAST_DAMPING = 1e-7  # any more would hold back the sizes of pieces that a small entry parts
MOST_DAMPING = 1e-2
SADDLE_DAMPING = 3.0, 0.3  # times the error, below and above p = 2, where weak ties make true curvatures small
ROUGH_START = 0.1  # the error of the vector at p = 2, where the corrector goes on from it
JITTER = 1e-3
EXACT_MODES = Effort(1e-10, 1000)


def linear_modes(
    operator: AbstractOperator, measure: NodeVector, backend: Backend, count: int = 2, effort: Effort = EXACT_MODES
) -> Modes:
    """The lowest modes at p = 2; for a graph, the first is the Fiedler vector."""
    return backend.lowest(Pencil(operator, operator.weights, measure), count, effort)


def start_modes(goal: Form1, backend: Backend, count: int = 2, effort: Effort = EXACT_MODES) -> Modes:
    """The modes to start from. They are exact, unless clipping has left a node far too light for its edges."""
    operator = goal.at(2.0).graph
    xp = namespace(goal.measure)
    degrees = operator.on_nodes(operator.diagonal(operator.weights))
    least = LIGHTEST_SHARE * goal.measure.sum() / operator.node_mask.sum() * degrees / degrees.max()
    return linear_modes(operator, xp.maximum(goal.measure, least * (goal.measure > 0)), backend, count, effort)


def toward_mode(pencil: Pencil, x: NodeVector, mode: NodeVector) -> NodeVector:
    """The SCF step: from x to the mode, scaled to the same norm in R."""
    xp = namespace(x)
    own, other, overlap = dots(pencil.mass, x**2, mode**2, x * mode)
    # At a saddle the two can be orthogonal, and rounding must not choose the sign.
    return xp.sqrt(own / other) * xp.where(overlap < -1e-6 * xp.sqrt(own * other), -1.0, 1.0) * mode - x


class Eigenproblem(Problem, Form1):
    """Without a certificate, which cuts do not need. `ClippedForm` adds one."""

    def centre(self, x: NodeVector, rtol: Scalar = 64 * EPS) -> NodeVector:
        """A blunt value depends on the norm, so the trials of its line search keep theirs."""
        return super().centre(x, rtol) if self.blur.nodes is None else self._shifted(x, rtol)

    def value(self, x: NodeVector) -> Scalar:
        return self.quotient(x) if self.blur.nodes is None else self.blunt_value(x, *self.frozen(x))

    def blunt_value(self, x: NodeVector, pencil: Pencil, across: Slopes) -> Scalar:
        return self._blunt_work(pencil, across) / (pencil.mass @ blurred_square(x, self.blur.nodes))

    def value_scale(self, x: NodeVector) -> Scalar:
        return self.quotient(x)

    def noise_floor(self, x: NodeVector, across: Slopes, value: Scalar, pencil: Pencil) -> Scalar:
        on_edges = self._softened(self.graph.weights, self.graph.sizes(across), self.sharpness(x, across))
        on_nodes = self._softened(self.measure, x, self.a)
        return (on_edges + value * on_nodes) / (pencil.mass @ x**2) + 256 * EPS * value

    def imbalance(self, x: NodeVector) -> Imbalance:
        pencil, across = self.frozen(x)
        flow = pencil.conductance * across
        work = inner(flow, across)
        load = pencil.mass * x
        eigenvalue = work / (load @ x)
        return Imbalance(pencil, across, flow, work, eigenvalue, eigenvalue * load - self.graph.divergence(flow))

    def hidden_error(self, x: NodeVector, pencil: Pencil) -> Scalar:
        """The part of x in the null space, which says that it is not centred."""
        off_centre = x - pencil.centred(x)
        return (pencil.mass @ off_centre**2) / (pencil.mass @ x**2)

    def normalized(self, x: NodeVector, like: NodeVector) -> NodeVector:
        """The regularized problem is not scale invariant, so iterates have unit norm, and the sign of the last."""
        return self.aligned(self.graph.on_nodes(namespace(like).asarray(x)), like)

    def aligned(self, x: NodeVector, like: NodeVector) -> NodeVector:
        return unit(x) * namespace(like).where(x @ like < 0, -1.0, 1.0)

    def within_reach(self, direction: NodeVector) -> NodeVector:
        """A nearly singular Hessian gives a direction so long that x would be lost in it."""
        xp = namespace(direction)
        return direction / xp.maximum(1.0, xp.sqrt(direction @ direction))

    def solve_frozen(self, point: Iterate, modes: Callable[[], Modes]) -> Frozen:
        """Algorithm 3: the next iterate is the lowest eigenvector of N(x) and R(x) that is not null."""
        found = modes()
        return Frozen(found.vectors[0], toward_mode(point.pencil, point.x, found.vectors[0]), found.spectral_gap)

    def solve_newton(
        self,
        backend: Backend,
        x: NodeVector,
        state: Imbalance,
        jacobians: Pencil,
        error: Scalar,
        effort: Effort,
        descend: bool,
    ) -> Solved:
        """With `descend`, it leaves a saddle along negative curvature.

        On a symmetric graph rounding would choose the way, so fixed noise does. Damping that falls with the error stops
        it from drifting along a continuum of solutions. The noise falls with the error too, so very near a saddle
        rounding can still choose.
        """
        xp = namespace(x)
        load = state.residual * (1 + JITTER * seeded_noise(1, len(x))[0] * xp.minimum(error, MOST_DAMPING))
        hessian = Hessian(jacobians, state.value, x, state.pencil.mass * x)
        if not descend:
            scale = xp.sqrt(state.work) / xp.where(self.p < 2, *SADDLE_DAMPING)
            return backend.solve_hessian(hessian, load, effort, scale=scale)
        hessian = hessian._replace(eigenvalue=state.value * (1 - xp.clip(10 * error, LEAST_DAMPING, MOST_DAMPING)))
        return backend.solve_hessian(hessian, load, effort, descend=True)

    def linear_start(self, backend: Backend, x: NodeVector, rough: bool) -> LinearStart:
        effort = EXACT_MODES._replace(angle=ROUGH_START * (rough and is_large(self.graph)) * (self.p != 2))
        modes = start_modes(self, backend, effort=effort)
        single = modes.spectral_gap > SMALLEST_RELATIVE_GAP * modes.values[0]
        return LinearStart(self.normalized(modes.vectors[0], modes.vectors[0]), modes.spectral_gap, single)

    def has_left_branch(self, x: NodeVector, last: NodeVector) -> Flag:
        return namespace(x).linalg.norm(x - last) > FARTHEST_MOVE

    @property
    def accuracy(self) -> Scalar:
        return 0.0

    def true_gap(self, x: NodeVector, flow: Slopes) -> Gap:
        return Gap(0.0)
