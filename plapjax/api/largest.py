"""The largest eigenpair."""

import jax
import numpy as np

from plapjax._arrays import NodeVector, Scalar
from plapjax.api.arguments import Degenerate, checked_inputs, checked_plan
from plapjax.api.domain import check_positive_measure, eigenproblem_domain
from plapjax.api.node_data import Boundary
from plapjax.data.objects import OperandLike
from plapjax.eigen.checks.data import EigenData
from plapjax.eigen.largest import solve_largest
from plapjax.errors import check_integer
from plapjax.solve.runner import Watch, run
from plapjax.solve.solution import Solution

STARTS, START_EDGES = (32, 512), 2**17  # the fewest and the most; between them, as many as fit in these edges


def largest_eigenpair(
    graph: OperandLike,
    p: Scalar,
    *,
    normalized: bool = False,
    measure: NodeVector | None = None,
    boundary: Boundary | None = None,
    potential: NodeVector | None = None,
    starts: int | None = None,
    degenerate: Degenerate = "nan",
    throw: bool = False,
) -> Solution:
    """The largest eigenpair that ascents from several starts find. It is certified as critical, but not proved largest.

    It works under `jit` and `vmap`, and is differentiable as `eigenpairs` is. The history has only its last row.

    Args:
        graph, p, normalized, measure, degenerate, throw: as in `eigenpair`.
        boundary, potential: as in `ground_state`.
        starts: the first is the node of the largest degree over measure, the second is the largest eigenvector at
            p = 2, and the others are random. The default is 512, and falls to 32 on graphs of 4,096 edges.

    Example:
        >>> round(float(pl.largest_eigenpair(nx.krackhardt_kite_graph(), 3).eigenvalue), 4)
        12.5101
    """
    if starts is not None:
        check_integer("starts", starts, 1)
    plan = checked_plan(degenerate)
    domain = eigenproblem_domain(graph, normalized, measure, boundary, potential, plan.project)
    measure, free = jax.tree.map(domain.outward, (domain.measure, domain.graph.free_nodes))
    check_positive_measure(domain.operand, measure, free, "the largest eigenvalue, which is otherwise infinite")
    if starts is None:
        starts = np.clip(START_EDGES // domain.graph.in_size_class().num_edges, *STARTS)
    plan = plan._replace(starts=int(starts))
    inputs = checked_inputs(domain.graph, domain.measure, p, None, EigenData())
    return domain.restored(run(solve_largest, inputs, plan, Watch(throw, progress=False)))
