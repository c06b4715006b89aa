"""The sparse back end's preconditioner. Factoring costs as much as forty iterations, so factors are shared."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

import approx_chol
import numpy as np

from plapjax._arrays import resized
from plapjax.graphs.graph import host_graph, incident_sum, symmetric_matrix
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.krylov import Action

MOST_SPREAD = 10.0  # of the ratios between two pencils' conductances, which bounds the loss in the condition number
FEWEST_SHARING_EDGES = 20_000  # below this, an iteration's overhead costs more than a factor saves


class _Factored(NamedTuple):
    pencil: Pencil
    invert: Action


# The stopping test and the eigensolve of a step share one pencil, and so its factor, for as long as it lives.
_FACTORS: dict[int, Action] = {}
_LATEST: ContextVar[list[_Factored] | None] = ContextVar("latest_factor", default=None)


def approximate_inverse(pencil: Pencil) -> Action:
    """A randomized approximate Cholesky factor of N, with a fixed seed."""
    graph = host_graph(pencil.graph) if pencil.graph.is_padded else pencil.graph
    conductance, size = pencil.conductance[: graph.num_edges], len(pencil.mass)
    # The library takes very small entries for zeros, so put the smallest that matter well above its threshold.
    scale = 1e30 / conductance.max(initial=0)
    if not (0 < scale < np.inf and np.isfinite(conductance.sum())):
        return lambda load: load * np.nan
    conductance = np.maximum(conductance * scale, 1.0)
    laplacian = symmetric_matrix(graph, -conductance, incident_sum(graph, conductance))
    config = approx_chol.Config(seed=0, backend=approx_chol.Backend.Approximate())
    try:
        factor = approx_chol.factorize(laplacian, config)
    except ValueError:
        return lambda load: load * np.nan
    nodes = graph.num_nodes
    return lambda load: resized(factor.solve(load[:nodes] * scale), size)


@contextmanager
def sharing_factors() -> Iterator[None]:
    """Within one solve, the latest factor serves the pencils near its own. No solve depends on an earlier one."""
    token = _LATEST.set([])
    try:
        yield
    finally:
        _LATEST.reset(token)


def _shared_inverse(pencil: Pencil) -> Action:
    latest = _LATEST.get()
    if latest is None or pencil.graph.num_edges < FEWEST_SHARING_EDGES:
        return approximate_inverse(pencil)
    if latest and latest[0].pencil.graph.tails is pencil.graph.tails:
        known, invert = latest[0]
        ratios = pencil.conductance / known.conductance  # NaN on edges of weight 0, which fmin and fmax pass over
        least, most = np.fmin.reduce(ratios), np.fmax.reduce(ratios)
        if 0 < most <= MOST_SPREAD * least < np.inf:
            return lambda load: invert(load) / np.sqrt(least * most)
    latest[:] = [_Factored(pencil, approximate_inverse(pencil))]
    return latest[0].invert


def preconditioner(pencil: Pencil) -> Action:
    key = id(pencil.conductance)
    if key not in _FACTORS:
        _FACTORS[key] = _shared_inverse(pencil)
        weakref.finalize(pencil.conductance, _FACTORS.pop, key, None)
    return _FACTORS[key]
