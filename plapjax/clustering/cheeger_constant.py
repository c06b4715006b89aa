"""The best two-way cut, with a proof of how near it is to the optimum."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import EdgeVector, Labels, NodeVector
from plapjax._tracing import is_traced
from plapjax.api.domain import check_positive_measure, checked_measure
from plapjax.api.node_data import Boundary, boundary_mask
from plapjax.clustering.bisection import Bisection, Side
from plapjax.clustering.cheeger.boundary import held_constant
from plapjax.clustering.cheeger.program import closed_by_program
from plapjax.clustering.cheeger.trees import mix_of_trees
from plapjax.clustering.cuts import criterion_named
from plapjax.clustering.partition import Partition
from plapjax.clustering.pipeline import minimize
from plapjax.clustering.setup import (
    DEFAULT_P,
    DEFAULT_STARTS,
    LIGHTEST,
    Options,
    checked_graph,
    host_work,
    working_copy,
)
from plapjax.clustering.spectral.search import Settings
from plapjax.data.objects import GraphLike
from plapjax.eigen.minorants.bound import Network, Proof, lower_bound
from plapjax.eigen.minorants.edges import Quadratics
from plapjax.errors import InputError, check_integer
from plapjax.operators.graph import Graph, node_measure
from plapjax.operators.operand import names_or_indices
from plapjax.operators.topology import components

ProofName = Literal["trees", "quadratics", "program", "flow", "components"]

MEET = 1e-6  # the relative width at which the bounds count as one
DEFAULT_ROUNDS = 300
MOST_NODES_FOR_QUADRATICS = 1_000  # up to these, that bound takes seconds
MOST_EDGES_FOR_QUADRATICS = 20_000


@dataclass(frozen=True, eq=False)
class CheegerBracket:
    """A cut, and a bracket on the least ratio of any cut.

    Attributes:
        labels: 1 on the side of less measure or, with a boundary, on the set that was found.
        lower_bound: no cut has a lower ratio.
        upper_bound: the ratio of this cut.
        proof: what the lower bound rests on: "trees", "quadratics", "program" for `exact`, "flow" with a boundary, or
            "components".
        names: of the nodes.
        trees: a row for each spanning tree, with each node's parent. The root is its own.
        tree_weights: the trees' shares in the mix, which sum to 1.
        flow: with a boundary, on each edge. It is within the weights, and `graph.divergence(flow)` is at least
            `lower_bound` times the measure at each free node.
        tree_bound: what the trees alone prove.
        quadratics: as in `EigenvalueBounds` at p = 1, if they are the `proof`.
    """

    labels: Labels
    lower_bound: float
    upper_bound: float
    proof: ProofName
    names: Sequence[Hashable]
    trees: Int[np.ndarray, "trees nodes"] | None = None
    tree_weights: Float[np.ndarray, " trees"] | None = None
    flow: EdgeVector | None = None
    tree_bound: float | None = None
    quadratics: Quadratics | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle of 0.5.0 has the trees' bound only as `lower_bound`."""
        vars(self).update({"tree_bound": state["lower_bound"] if state["proof"] == "trees" else None} | state)

    @property
    def proved(self) -> bool:
        """Whether the bounds meet, to 1e-6, so that the cut is optimal."""
        return self.lower_bound >= (1 - MEET) * self.upper_bound

    @property
    def message(self) -> str:
        """What is proved, in words."""
        if self.proved:
            return f"The cut is optimal: the Cheeger constant is {self.upper_bound:.6g}."
        return f"The Cheeger constant lies between {self.lower_bound:.6g} and {self.upper_bound:.6g}."

    def __repr__(self) -> str:
        bounds = f"lower_bound={self.lower_bound:.6g}, upper_bound={self.upper_bound:.6g}"
        return f"CheegerBracket({bounds}, proved={self.proved})"


def cheeger_constant(
    graph: GraphLike,
    *,
    normalized: bool = False,
    measure: NodeVector | None = None,
    boundary: Boundary | None = None,
    seed: int = 0,
    rounds: int = DEFAULT_ROUNDS,
    exact: bool = False,
    time_limit: float = 60.0,
    progress: bool | None = None,
) -> CheegerBracket:
    """Bracket the least `cut(S) / min(mu(S), mu(rest))`, which is the second eigenvalue at p = 1.

    The upper bound is the cut that `cluster` finds. The lower bound is proved by a mix of spanning trees or, if that
    is better, as in `eigenvalue_bounds`, which is tried on up to 1,000 nodes and 20,000 edges. It runs on the host, and
    cannot be traced.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        normalized, measure: as in `eigenpair`.
        boundary: with held nodes, the constant is the least `cut(S) / mu(S)` over sets of free nodes. Minimum cuts
            find it exactly, so the next four options have nothing to do.
        seed: the same seed gives the same bracket.
        rounds: of the search for the trees. Each adds up to four trees to the result.
        exact: close the bracket by an integer program, which suits graphs of up to about a hundred nodes.
        time_limit: the seconds after which that program stops, and the bracket stays as it is.
        progress: show a bar on long work. The default does so in a terminal or notebook.

    Example:
        >>> pl.cheeger_constant(nx.barbell_graph(5, 0))
        CheegerBracket(lower_bound=0.2, upper_bound=0.2, proved=True)
    """
    graph = checked_graph(graph, 2, Options(seed=seed))
    check_integer("rounds", rounds, 1)
    if is_traced((measure, boundary)):
        raise InputError("cheeger_constant makes discrete choices and cannot be traced.")
    if isinstance(time_limit, bool) or not isinstance(time_limit, int | float | np.number) or not time_limit > 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}.")
    free = ~np.asarray(boundary_mask(graph, boundary))[: graph.num_nodes]
    given = checked_measure(graph, measure, normalized, free)
    check_positive_measure(graph, given, free, "a cut's ratio")
    masses = np.where(free, 1.0 if given is None else np.asarray(given, float), 1.0)
    with host_work(progress):
        if boundary is not None:
            return _with_boundary(graph, masses, free)
        return _bracket(graph, masses, normalized, seed, rounds, time_limit if exact else 0.0)


def _with_boundary(graph: Graph, measure: NodeVector, free: Any) -> CheegerBracket:
    if free.all() or not free.any():
        raise InputError("The boundary must hold some nodes, but not all.")
    side, ratio, flow, bound = held_constant(graph.reweighted(np.asarray(graph.weights, float)), measure, free)
    return CheegerBracket(side.astype(int), bound, ratio, "flow", names_or_indices(graph), flow=flow)


def proof_for(graph: Graph, parts: Partition, seed: int) -> dict[str, Any]:
    """What the command and configs report on a cut that `cluster` found."""
    normalized = parts.cut == "ncc"
    measure = np.asarray(node_measure(graph, normalized), float)
    with host_work(None):
        bound = _bracket(graph, measure, normalized, seed, DEFAULT_ROUNDS, 0.0, parts.labels).lower_bound
    bound = max(bound, parts.lower_bound or 0.0)
    return {"lower_bound": bound, "proved": bool(bound >= (1 - MEET) * parts.score)}


class _Task(NamedTuple):
    """The `bisection` of a working copy, in which each node has a new `position`, and ratios are divided by `scale`."""

    bisection: Bisection
    position: Labels
    scale: float

    @classmethod
    def of(cls, graph: Graph, measure: NodeVector, normalized: bool) -> "_Task":
        working, position, heaviest = working_copy(graph)
        if graph.weights[graph.weights > 0].min() < LIGHTEST * heaviest:
            raise InputError(f"The weights span more than {1 / LIGHTEST:g}, which is too much for a proof.")
        task = Bisection.of(working, criterion_named("ncc" if normalized else "rcc"), 1)
        task = task._replace(measure=measure[np.argsort(position)] / measure.max())
        return cls(task, position, heaviest / float(measure.max()))

    def best_side(self, rng: np.random.Generator) -> Side:
        return minimize(self.bisection, 2, Settings(DEFAULT_P, DEFAULT_STARTS, None), True, rng).labels == 1

    def ratio(self, side: Side) -> float:
        return float(self.scale * self.bisection.score(side))


def best_cut_ratio(graph: Graph, measure: NodeVector, normalized: bool) -> float:
    """The upper bound of `cheeger_constant` on a connected graph."""
    task = _Task.of(graph, measure, normalized)
    return task.ratio(task.best_side(np.random.default_rng(0)))


def _by_quadratics(graph: Graph, measure: NodeVector, ratio: float) -> Proof:
    network = Network.of(graph, np.ones(graph.num_nodes, bool), None, measure)
    return lower_bound(network, p=1.0, place=1, upper_bound=ratio)


def _bracket(
    graph: Graph,
    measure: NodeVector,
    normalized: bool,
    seed: int,
    rounds: int,
    seconds: float,
    labels: Labels | None = None,
) -> CheegerBracket:
    """With nothing held. The integer program gets the `seconds`. `labels` spare the search for a cut."""
    names = names_or_indices(graph)
    pieces, piece = components(graph)
    if pieces > 1:
        side = piece == np.bincount(piece, measure).argmin()
        return CheegerBracket(side.astype(int), 0.0, 0.0, "components", names)
    task = _Task.of(graph, measure, normalized)
    bisection = task.bisection
    old_nodes = np.argsort(task.position)
    rng = np.random.default_rng(seed)
    side = task.best_side(rng) if labels is None else labels[old_nodes] == 1

    mix = mix_of_trees(bisection, rounds, (1 - MEET / 2) * bisection.score(side), rng)
    bounds: dict[ProofName, float] = {"trees": float(task.scale * mix.bound)}
    enough = (1 - MEET) * task.ratio(side)
    quadratics = None
    is_small = graph.num_nodes <= MOST_NODES_FOR_QUADRATICS and graph.num_edges <= MOST_EDGES_FOR_QUADRATICS
    if is_small and bounds["trees"] < enough:
        bounds["quadratics"], quadratics = _by_quadratics(graph, measure, task.ratio(side))
    if seconds and max(bounds.values()) < enough:
        side, by_program = closed_by_program(bisection, side, seconds)
        bounds["program"] = float(task.scale * by_program)
    proof = max(bounds, key=bounds.__getitem__)
    smaller = side if bisection.measure @ side <= bisection.measure @ ~side else ~side
    return CheegerBracket(
        labels=smaller[task.position].astype(int),
        lower_bound=bounds[proof],
        upper_bound=task.ratio(side),
        proof=proof,
        names=names,
        trees=old_nodes.astype(mix.parents.dtype)[mix.parents[:, task.position]],
        tree_weights=mix.shares,
        tree_bound=bounds["trees"],
        quadratics=quadratics if proof == "quadratics" else None,
    )
