"""The host's preconditioner: a randomized approximate Cholesky factor, which costs as much as forty iterations."""

from typing import NamedTuple

import approx_chol
import numpy as np
import scipy.sparse
from jaxtyping import Int

from plapjax._arrays import EdgeEnds, EdgeVector, NodeVector, resized
from plapjax._work import Work, add_work
from plapjax.linalg.exact import exact_inverse
from plapjax.linalg.krylov import Action
from plapjax.linalg.pencil import Pencil
from plapjax.operators.base import AbstractOperator, Cover

# The spread of the ratios between two pencils' conductances bounds what an old factor loses in the condition number.
# A wide one is borne until the factor has been applied as often as making it cost.
WIDE_SPREAD = 100.0
NARROW_SPREAD = 3.0
FACTOR_COST = 40
FEWEST_LARGE_EDGES = 2_000  # below this, an iteration's overhead costs more than a factor or a matrix saves


def is_large(operator: AbstractOperator) -> bool:
    """Whether iterations cost enough to be spared."""
    return operator.num_edges >= FEWEST_LARGE_EDGES


class _Pattern(NamedTuple):
    """The layout of a graph's Laplacian in CSR. `slots` has the entry of each edge, of its mirror, and of each node."""

    tails: EdgeEnds
    heads: EdgeEnds
    slots: Int[np.ndarray, " terms"]
    columns: Int[np.ndarray, " stored"]
    starts: Int[np.ndarray, " nodes+1"]

    @classmethod
    def of(cls, tails: EdgeEnds, heads: EdgeEnds, size: int) -> "_Pattern":
        nodes = np.arange(size)
        keys = np.concatenate([tails, heads, nodes]) * size + np.concatenate([heads, tails, nodes])
        keys, slots = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        return cls(tails, heads, slots, (keys % size).astype(np.int32), starts.astype(np.int32))

    def laplacian(self, conductance: EdgeVector) -> scipy.sparse.csr_array:
        size = len(self.starts) - 1
        degrees = np.bincount(self.tails, conductance, size) + np.bincount(self.heads, conductance, size)
        entries = np.bincount(self.slots, np.concatenate([-conductance, -conductance, degrees]))
        return scipy.sparse.csr_array((entries, self.columns, self.starts), (size, size))


class HostOperators:
    """N and its preconditioner for the pencils of one solve, which all have the edges of `graph`.

    The latest factor serves as long as the conductances stay close to its own, or within `most_spread`.
    """

    def __init__(self, graph: AbstractOperator, most_spread: float | None = None) -> None:
        large = is_large(graph)
        self._most_spread = most_spread or (None if large else 1.0)
        self._uses = 0
        incidence = graph.host_matrix() if large else None
        self._incidence = None if incidence is None else (incidence, incidence.T)
        self._latest: tuple[EdgeVector, Action] | None = None
        self._pattern: _Pattern | None = None

    def action(self, pencil: Pencil) -> Action:
        if self._incidence is None:
            return pencil.apply
        incidence, transposed = self._incidence

        def apply(x: NodeVector) -> NodeVector:
            add_work(Work(products=1))
            flow = incidence @ x
            flow *= pencil.conductance
            return transposed @ flow

        return apply

    def inverse(self, pencil: Pencil) -> Action:
        if self._latest is not None:
            known, invert = self._latest
            if known is pencil.conductance or self._most_spread == np.inf:
                return invert
            ratios = pencil.conductance / known  # NaN on edges of weight 0, which fmin and fmax pass over
            least = np.fmin.reduce(ratios)
            most = np.fmax.reduce(ratios)
            allowed = self._most_spread or (WIDE_SPREAD if self._uses < FACTOR_COST else NARROW_SPREAD)
            if 0 < most <= allowed * least < np.inf:
                return lambda load: invert(load) / np.sqrt(least * most)
        self._latest = None  # a large factor makes room for the next
        self._uses = 0
        cover = pencil.graph.cover(pencil.conductance)
        self._latest = pencil.conductance, exact_inverse(pencil) if cover is None else self._factored(cover)
        return self._latest[1]

    def _factored(self, cover: Cover) -> Action:
        add_work(Work(factors=1))
        real = np.asarray(cover.graph.edge_mask)
        nodes = int(cover.graph.node_mask.sum())
        tails, heads, conductance = (
            np.asarray(each) if real.all() else each[real]
            for each in (cover.graph.tails, cover.graph.heads, cover.conductance)
        )
        # The library takes very small entries for zeros, so put the smallest that matter well above its threshold.
        scale = 1e30 / conductance.max(initial=0)
        if not (0 < scale < np.inf and np.isfinite(conductance.sum())):
            return lambda load: load * np.nan
        pattern = self._pattern
        if pattern is None or not (np.array_equal(pattern.tails, tails) and np.array_equal(pattern.heads, heads)):
            pattern = self._pattern = _Pattern.of(tails, heads, nodes)
        config = approx_chol.Config(seed=0, backend=approx_chol.Backend.Approximate())
        try:
            factor = approx_chol.factorize(pattern.laplacian(np.maximum(conductance * scale, 1.0)), config)
        except ValueError:
            return lambda load: load * np.nan

        def invert(load: NodeVector) -> NodeVector:
            self._uses += 1
            lifted = np.asarray(cover.lift(load))
            return cover.restrict(resized(factor.solve(lifted[:nodes] * scale), len(lifted)))

        return invert
