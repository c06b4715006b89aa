"""From a branch that has folded, or has run into another, to the neighbourhood of a new one."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Count, Flag, NodeVector, Scalar, namespace, unit
from plapjax._loops import cond, while_loop
from plapjax.eigen.morse import hessian_pencil
from plapjax.linalg.backend import Backend, RoughModes, seeded_noise
from plapjax.linalg.krylov import Effort
from plapjax.problem.eigen import Eigenproblem, toward_mode
from plapjax.problem.form1 import Form1

RANK_SHIFTS = (0, 0, 1, -1, 2)  # the modes that the jumps aim at in turn, from the pair's own
JUMPS = len(RANK_SHIFTS)
KICK = 0.3  # of the unit vector
LONGEST_RELAXATION = 0.1
MOST_RELAXATIONS = 15
SEARCH_RELAXATIONS = 60  # a search starts far from any pair, and Newton's method would take it to one of any index
RELAXED = 1e-2
GUARD_MODES = 2  # above the wanted one, without which LOBPCG is slow among close eigenvalues
FIRST_MODES = Effort(RELAXED**2, 30)  # modes after the first get its square root
LATER_ITERATIONS = 3  # where they start from those of a pencil nearby


class Jump(NamedTuple):
    """That of pair number `rank`, after so many `earlier` ones. `at_fold`, Newton's last `direction` was soft."""

    rank: Count
    earlier: Count
    searching: Flag
    at_fold: Flag
    direction: NodeVector


class _Relaxation(NamedTuple):
    x: NodeVector
    modes: RoughModes
    distance: Scalar = 1.0
    steps: Count = 0


def pencil_modes(
    backend: Backend,
    form: Form1,
    x: NodeVector,
    count: int,
    guess: RoughModes | None = None,
    effort: Effort = FIRST_MODES,
) -> RoughModes:
    pencil = hessian_pencil(form, x)
    # Far above p = 2 the masses span more than eigh resolves.
    least = 1e-8 * pencil.mass.max() * (form.measure > 0) * (form.p > 2)
    return backend.lowest(pencil._replace(mass=pencil.mass + least), count, effort, guess).vectors


def _relaxed(form: Form1, backend: Backend, x: NodeVector, jump: Jump, modes: int) -> tuple[NodeVector, Count]:
    """Damped SCF steps toward one mode of the pencil. Each eigensolve starts from the last one's modes."""
    xp = namespace(x)
    rank = jump.rank + xp.asarray(RANK_SHIFTS)[jump.earlier]
    rank = xp.clip(rank, 0, xp.minimum(modes, form.graph.finite_modes(form.measure)) - 1)
    most = xp.where(jump.searching, SEARCH_RELAXATIONS, MOST_RELAXATIONS)
    # Compiled, the rank cannot set the size of the search.
    count = min(modes, int(rank) + 1 + GUARD_MODES) if xp is np else modes

    def step(old: _Relaxation) -> _Relaxation:
        x = old.x
        pencil = form.pencil(x)
        effort = FIRST_MODES._replace(iterations=xp.where(old.steps == 0, FIRST_MODES.iterations, LATER_ITERATIONS))
        vectors = pencil_modes(backend, form, x, count, old.modes, effort)
        toward = toward_mode(pencil, x, unit(vectors[rank]))
        length = xp.minimum(0.7 / xp.maximum(1.0, form.p - 1), LONGEST_RELAXATION / xp.linalg.norm(toward))
        moved = unit(form.centre(x + length * toward))
        distance = xp.sqrt((pencil.mass @ toward**2) / (pencil.mass @ x**2))
        return _Relaxation(xp.where(xp.isfinite(distance), moved, x), vectors, distance, old.steps + 1)

    first = _Relaxation(x, xp.asarray(seeded_noise(count, len(x))))
    end = while_loop(xp, lambda state: (state.distance > RELAXED) & (state.steps < most), step, first)
    return end.x, end.steps


def jumped(form: Eigenproblem, backend: Backend, x: NodeVector, jump: Jump, modes: int) -> tuple[NodeVector, Count]:
    """The vector to begin again from, and the SCF steps that it took. A pencil may be asked for so many `modes`."""
    xp = namespace(x)

    def downhill() -> tuple[NodeVector, Count]:
        soft = unit(jump.direction - x * (x @ jump.direction))
        return unit(x + KICK * xp.sign(soft @ form.imbalance(x).residual) * soft), 0

    return cond(xp, jump.at_fold, downhill, lambda: _relaxed(form, backend, x, jump, modes))
