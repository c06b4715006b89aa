"""Which eigenvalue of which graph is to be bounded, with the checks on that."""

from typing import Any, NamedTuple

import jax
import numpy as np

from plapjax._tracing import HIGHEST_P, is_unknown, to_host
from plapjax.api.arguments import checked_plan
from plapjax.api.domain import (
    Domain,
    check_positive_measure,
    checked_measure,
    checked_operand,
    checked_potential,
    eigenproblem_domain,
)
from plapjax.api.eigenpair import second_pair
from plapjax.api.ground_state import ground_plan, lowest_held_pair
from plapjax.api.node_data import boundary_mask
from plapjax.data.objects import OperandLike, as_operand
from plapjax.eigen.minorants.bound import Network, Proof, lower_bound
from plapjax.eigen.minorants.spectrum import LARGEST_DENSE
from plapjax.errors import InputError, check_integer
from plapjax.operators.graph import Graph
from plapjax.operators.signed import SignedGraph
from plapjax.solve.runner import Watch
from plapjax.solve.solution import Solution

MOST_NODES = 10_000  # the proof is a dense Cholesky factor, of 0.8 GB at this size
MOST_EDGES = 500_000
HIGHEST_SPARSE_PAIR = 50  # the search carries all the modes below


class Question(NamedTuple):
    """The eigenvalue's `place` counts from 0, and a null one counts."""

    domain: Domain
    network: Network
    p: float
    place: int
    is_held: bool

    def solution(self, p: float, progress: bool | None = None) -> Solution:
        """That of `eigenpair` or, if something is held, of `ground_state`."""
        if self.is_held:
            return lowest_held_pair(self.domain, p, None, ground_plan(self.domain, None), Watch(progress=progress))
        return second_pair(self.domain, p, None, checked_plan("nan", "auto"), Watch(progress=progress))

    def proof(self, upper_bound: float) -> Proof:
        return lower_bound(self.network, self.p, self.place, upper_bound)


def is_within_limits(nodes: int, edges: int) -> bool:
    return nodes <= MOST_NODES and edges <= MOST_EDGES


def _check_size(nodes: int, edges: int, pair: int) -> None:
    if not is_within_limits(nodes, edges):
        raise InputError(
            f"A bound on an eigenvalue takes up to {MOST_NODES:,} free nodes and {MOST_EDGES:,} edges between them, "
            f"but this graph is too large: it has {nodes:,} and {edges:,}."
        )
    if nodes > LARGEST_DENSE and pair > HIGHEST_SPARSE_PAIR:
        raise InputError(f"Above {LARGEST_DENSE} free nodes, pair is at most {HIGHEST_SPARSE_PAIR}, but it is {pair}.")


def checked_question(
    graph: OperandLike,
    p: Any,
    pair: int = 0,
    normalized: bool = False,
    measure: Any = None,
    boundary: Any = None,
    potential: Any = None,
) -> Question:
    """The arguments are those of `eigenvalue_bounds`. It is quick, so that a command can ask before it solves."""
    graph = as_operand(graph)
    if not isinstance(graph, Graph | SignedGraph):
        raise InputError(
            f"A bound on an eigenvalue takes a Graph or a SignedGraph, and no {type(graph).__name__}: its proof needs "
            "each term of the energy to join two nodes."
        )
    if is_unknown((graph, p, measure, boundary, potential)):
        raise InputError("eigenvalue_bounds runs on the host and cannot be traced. Call it outside jit, vmap and grad.")
    if np.ndim(p) != 0 or np.asarray(p).dtype.kind not in "fiu" or not 1 <= p <= HIGHEST_P:
        raise InputError(f"p must be one number in [1, {HIGHEST_P}], but it is {p!r}.")
    check_integer("pair", pair, 0)
    checked_operand(graph)  # a stack or a bad weight is named before the size is
    graph = to_host(graph)
    free = ~np.asarray(boundary_mask(graph, boundary)) & np.asarray(graph.node_mask)
    _check_size(int(free.sum()), int((free[graph.tails] & free[graph.heads] & (graph.weights != 0)).sum()), pair)

    with jax.enable_x64(True):
        domain = eigenproblem_domain(graph, normalized, measure, boundary, potential)
        measure = checked_measure(graph, measure, normalized, free)
        potential = checked_potential(graph, potential)
    if p == 1:
        check_positive_measure(graph, measure, free, "the cuts at p = 1")
    null = int(domain.graph.null_space.dimension)
    pairs = int(domain.graph.finite_modes(domain.measure))
    if pair >= pairs:
        raise InputError(f"pair is {pair}, but this problem has {pairs} pairs, and they count from 0.")
    is_held = (boundary is not None or potential is not None) and not null
    network = Network.of(graph, free, potential, measure)
    return Question(domain, network, float(p), int(pair) + null, is_held)
