"""The local minima of F_p, of which the lowest is the second eigenpair."""

from itertools import combinations
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from plapjax._arrays import Array, NodeVector, Scalar, namespace, unit
from plapjax._progress import Progress
from plapjax._threads import one_blas_thread
from plapjax._tracing import check_p, has_float64, is_staging, is_traced, known, to_host
from plapjax._work import Work, add_work, with_counts
from plapjax.api.arguments import checked_columns
from plapjax.api.domain import eigenproblem_domain
from plapjax.api.eigenpair import eigenpair
from plapjax.api.eigenpairs import Eigenpairs
from plapjax.data.objects import OperandLike, as_operand
from plapjax.eigen.morse import morse_index
from plapjax.eigen.starts import SMOOTH_SHARE, screened_starts
from plapjax.errors import InputError, check_integer
from plapjax.linalg.backend import Backend, seeded_noise
from plapjax.linalg.choice import choose_backend
from plapjax.methods.solver import Solver
from plapjax.problem.form1 import Form1
from plapjax.problem.scaling import unit_form
from plapjax.solve.solution import Solution
from plapjax.solve.stopping import SAME_VECTOR
from plapjax.solve.transforms.precision import failed_if_beyond_float32, within_float32

SAME_VALUE = 1e-7
MIXED = 6  # the lowest minima, whose pairs give further starts
NODES_PER_CUT = 4  # so many starts at single nodes for each at a screened cut


def _node_starts(form: Form1, backend: Backend, count: int) -> list[NodeVector]:
    """Peaks at the nodes that are cheapest to cut off. The response to a load there breaks their ties."""
    operator = form.graph
    pencil = form.linear
    costs = np.where(form.measure > 0, operator.diagonal(operator.weights) / form.measure, np.inf)
    nodes = np.argsort(costs, stable=True)[: min(count, np.count_nonzero(form.measure))]
    peaks = [1.0 * (np.arange(operator.num_nodes) == node) for node in nodes]
    return [peak + SMOOTH_SHARE * unit(backend.solve(pencil, peak)) for peak in peaks]


def _mixes(found: list[Solution]) -> list[NodeVector]:
    """Sums and differences of the lowest vectors. Near p = 1, they join and intersect the sides of their cuts."""
    lowest = sorted(found, key=lambda each: float(each.eigenvalue))[:MIXED]
    pairs = combinations([each.eigenvector for each in lowest], 2)
    return [one + sign * other for one, other in pairs for sign in (1, -1)]


def _is_same(one: Solution, other: Solution) -> bool:
    same_value = abs(float(other.eigenvalue) / float(one.eigenvalue) - 1) <= SAME_VALUE
    return same_value and abs(float(one.eigenvector @ other.eigenvector)) > SAME_VECTOR


def _search(graph: Any, p: float, starts: int, given: Array, progress: bool | None, options: Any) -> list[Solution]:
    """The distinct minima in ascending order, in float64."""
    domain = eigenproblem_domain(graph, options["normalized"], options["measure"])
    form = unit_form(domain.graph, p, None, domain.measure)[0]
    backend = choose_backend(None, form.graph)
    with np.errstate(all="ignore"), one_blas_thread():
        cuts = screened_starts(form, backend, -(-starts // NODES_PER_CUT))
        noise = [form.graph.on_nodes(row) for row in seeded_noise(starts, form.graph.num_nodes)]
        vectors = [*given, *cuts.rows[np.isfinite(cuts.values)], *_node_starts(form, backend, starts), *noise]
    distinct: list[Solution] = []

    def solve_from(x: NodeVector | None, starts: int | None = 1) -> None:
        found = to_host(eigenpair(graph, p, start=x, starts=starts, progress=False, **options))
        add_work(found.work)
        if found.converged and not any(_is_same(found, other) for other in distinct):
            distinct.append(found)
        bar.advance()

    with Progress("local minima", 2 + len(vectors) + MIXED * (MIXED - 1), progress) as bar, jax.enable_x64(True):
        solve_from(None)
        solve_from(None, starts=None)  # so that the default call is never the lower
        for x in vectors:
            solve_from(x)
        for x in _mixes(distinct):
            solve_from(x)
    lowest = form.graph.null_space.dimension
    with np.errstate(all="ignore"), one_blas_thread():
        minima = [each for each in distinct if morse_index(backend, form, each.eigenvector, 1).below <= lowest]
    return sorted(minima, key=lambda each: float(each.eigenvalue))


def local_minima(
    graph: OperandLike,
    p: Scalar,
    *,
    solver: Solver | None = None,
    normalized: bool = False,
    measure: NodeVector | None = None,
    start: Float[Array, "nodes count"] | Eigenpairs | None = None,
    starts: int = 64,
    progress: bool | None = None,
) -> Eigenpairs:
    """The distinct certified local minima of F_p that a thorough search finds, in ascending order.

    It solves from the Fiedler vector, screened candidates, single nodes and random vectors, and then from mixes of
    the lowest that it found. Minima that a symmetry of the graph maps onto each other count as distinct. Their number
    is not known beforehand, so it works under `grad` but not under `jit`. There, give its vectors to `eigenpair` as
    `start`.

    Args:
        graph, p, solver, normalized, measure, progress: as in `eigenpair`.
        start: further starts: earlier minima, or vectors as columns.
        starts: the number of random starts, and the most single nodes. A quarter as many candidates are tried.

    Returns:
        `Eigenpairs`, whose `origin` is -1.

    Example:
        >>> minima = pl.local_minima(nx.path_graph(6), 1.5)
        >>> round(float(minima.eigenvalues[0]), 5)
        0.35202
    """
    check_p(p)
    check_integer("starts", starts, 1)
    graph = as_operand(graph)
    start = start.eigenvectors if isinstance(start, Eigenpairs) else start
    options: dict[str, Any] = {"solver": solver, "normalized": normalized, "measure": measure}
    values = known((graph, p, measure, start))
    if values is None or is_staging():
        raise InputError(
            "local_minima cannot run under jit or vmap. There, use eigenpair with several columns as start."
        )
    given = np.empty(0) if start is None else checked_columns("start", values[3], graph)
    arguments = values[0], float(values[1]), starts, given, progress, options | {"measure": values[2]}
    minima, counts = with_counts(_search, *arguments)
    if not minima:
        raise InputError("No start led to a certified minimum. See the message of eigenpair with this solver.")
    if is_traced((graph, p, measure)):
        minima = [eigenpair(graph, p, start=each.eigenvector, progress=False, **options) for each in minima]

    def column(name: str) -> Array:
        entries = [getattr(each, name) for each in minima]
        return namespace(*entries).stack(entries, axis=-1)

    nothing = np.zeros(len(minima), bool)
    index = eigenproblem_domain(values[0], False, None).graph.null_space.dimension
    pairs = Eigenpairs(
        eigenvalues=column("eigenvalue"),
        eigenvectors=column("eigenvector"),
        status=column("status"),
        gap=column("gap"),
        morse_index=np.full(len(minima), index),
        origin=np.full(len(minima), -1),
        jumped=nothing,
        steps=column("steps"),
        p=p,
        projected=nothing,
        skipped=nothing,
        complete=nothing,
        work=Work(*counts),
    )
    return jax.device_put(pairs if has_float64() else jax.tree.map(within_float32, failed_if_beyond_float32(pairs)))
