"""From a user's graph to the checked copy that the searches work on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import jax
import numpy as np

from plapjax._arrays import Labels
from plapjax._progress import showing_progress
from plapjax._threads import one_blas_thread
from plapjax._tracing import check_p, is_traced
from plapjax.data.objects import GraphLike, as_graph, host_graph
from plapjax.errors import InputError, check_integer
from plapjax.methods.solver import Solver, check_solver
from plapjax.operators.graph import Graph
from plapjax.operators.topology import banded
from plapjax.operators.weights import check_weights

DEFAULT_P, DEFAULT_STARTS = 1.02, 8  # a lower p or more starts seldom change a cut
LIGHTEST = 1e-120  # lower weights change no score that float64 can hold, but their reciprocals would overflow
SMALLEST_REORDERED = 20_000  # nodes; a smaller graph fits in the cache in any order


class Options(NamedTuple):
    """As in `cluster`."""

    p: float = DEFAULT_P
    starts: int = DEFAULT_STARTS
    refine: bool = True
    min_size: int = 1
    seed: int = 0
    solver: Solver | None = None


def checked_graph(graph: GraphLike, k: int, options: Options) -> Graph:
    graph, min_size = as_graph(graph), options.min_size
    if is_traced((graph, options.p)):
        raise InputError(
            "Clustering makes discrete choices and cannot be traced. Use eigenpair under jit, vmap or grad."
        )
    for name, value in (("k", k), ("starts", options.starts), ("min_size", min_size)):
        check_integer(name, value, 1)
    check_integer("seed", options.seed, 0)
    check_p(options.p, 2)
    if options.solver is not None:
        check_solver(options.solver)
    graph = host_graph(graph)
    check_weights(graph.weights, lambda at: f"edge {at}")
    if not graph.weights.any():
        raise InputError("The graph has no edges, so there is nothing to cluster by.")
    if k * min_size > graph.num_nodes:
        each = "" if min_size == 1 else f" of min_size = {min_size}"
        raise InputError(f"Cannot make k = {k} clusters{each} from {graph.num_nodes} nodes.")
    return graph


def working_copy(graph: Graph) -> tuple[Graph, Labels, float]:
    """The graph with its largest weight at 1 and, if large, neighbours near each other in memory.

    Also gives the new position of each node, and the scale of the weights.
    """
    scale = float(graph.weights.max(initial=0)) or 1.0
    kept = graph.weights > 0
    weights = np.maximum(np.asarray(graph.weights[kept], float) / scale, LIGHTEST)
    working = Graph(graph.tails[kept].astype(int), graph.heads[kept].astype(int), weights, graph.num_nodes)
    if graph.num_nodes < SMALLEST_REORDERED:
        return working, np.arange(graph.num_nodes), scale
    working, numbering = banded(working)
    return working.prepared(np), np.asarray(numbering.places), scale


@contextmanager
def host_work(progress: bool | None) -> Iterator[None]:
    """The arrays are mostly small, where BLAS threads only get in each other's way."""
    with one_blas_thread(), np.errstate(all="ignore"), jax.enable_x64(True), showing_progress(progress):
        yield
