"""Cut measures and the Cheeger bounds."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from plapjax._arrays import TINY, Labels, NodeVector
from plapjax._tracing import check_p
from plapjax.data.objects import GraphLike, as_graph, host_graph
from plapjax.errors import InputError, check_choice
from plapjax.operators.graph import Graph, node_measure
from plapjax.operators.topology import components

SPECK, FULL_COMPONENT = 0.01, 0.05  # of the largest component
SPECK_SHARE = 1e-29  # of the largest size: a node of a speck has less


def standing(graph: Graph) -> Float[np.ndarray, " nodes"]:
    """How much of each node's size counts in the balanced cut, from 0 in a speck to 1 in a large component.

    Specks cost nothing to cut off, so at their full size they would add up to clusters of their own.
    """
    groups = components(graph)[1]
    totals = np.bincount(groups, np.sqrt(graph.degrees))
    return np.interp(totals / max(totals.max(), TINY), (SPECK, FULL_COMPONENT), (0.0, 1.0))[groups] ** 2


class Criterion(NamedTuple):
    """Sizes are volumes if `normalized`. A Cheeger cut takes the worst cluster's ratio; the others add them.

    The `balanced` cut is no function of the ratios. Where a sweep needs one, their sum stands in for it.
    """

    normalized: bool
    cheeger: bool
    balanced: bool = False

    def weighted(self, graph: Graph) -> Graph:
        """The graph that is scored. For the balanced cut an edge counts for less between hubs than between leaves."""
        if not self.balanced:
            return graph
        scale = np.maximum(graph.degrees, TINY) ** -0.25
        return Graph(graph.tails, graph.heads, graph.weights * scale[graph.tails] * scale[graph.heads], graph.num_nodes)

    def measure(self, graph: Graph) -> NodeVector:
        """The size of each node."""
        if not self.balanced:
            return node_measure(graph, self.normalized)
        # Not quite 0, so that a speck still has eigenvectors if k is so large that it must be split.
        return np.sqrt(graph.degrees) * np.maximum(standing(graph), SPECK_SHARE / 10)

    def combine(self, ratios: ArrayLike) -> np.ndarray:
        """The score, from each cluster's boundary over its size along the first axis."""
        return np.max(ratios, axis=0) if self.cheeger else np.sum(ratios, axis=0)

    def of_labels(self, graph: Graph, measure: NodeVector, labels: Labels) -> float:
        """The score of a partition labelled 0..k-1, or of a boolean mask."""
        boundaries, sizes = boundaries_and_sizes(graph, measure, labels)
        if self.balanced:
            return balanced_cut(boundaries, sizes, 2 * float(graph.weights.sum()), graph.num_nodes)
        return float(self.combine(boundaries / np.maximum(sizes, TINY)))


CUTS = {
    "rcc": Criterion(normalized=False, cheeger=True),
    "ncc": Criterion(normalized=True, cheeger=True),
    "rcut": Criterion(normalized=False, cheeger=False),
    "ncut": Criterion(normalized=True, cheeger=False),
}


CRITERIA = CUTS | {"balanced": Criterion(normalized=True, cheeger=False, balanced=True)}


def criterion_named(cut: str, choices: dict[str, Criterion] = CRITERIA) -> Criterion:
    check_choice("cut", cut, choices)
    return choices[cut]


def cut_floor(nodes: float) -> float:
    """Without it twigs would be free to cut off. It shrinks with n, or large unequal classes would be evened out."""
    return 0.05 / nodes**0.5


# The two functions below are compiled into the kernels as well, so they use NumPy alone.
def balanced_terms(boundary: Any, size: Any, k: float) -> tuple[Any, Any]:
    """What a cluster adds to the leak and to the skew, from its shares of the volume and of the size.

    The skew is mild near even sizes, where classes lie, and steep for a tiny cluster, as a twig is.
    """
    relative = np.maximum(k * size, 1e-100)
    lack = -np.log(relative)
    return np.maximum(boundary, 0.0) / np.sqrt(relative), (1.25 * lack + np.maximum(lack, 0.0) ** 3 / 5) / k


def log_balanced(leak: Any, skew: Any) -> Any:
    return np.minimum(np.log(leak) + skew, 700.0)


def balanced_cut(boundaries: np.ndarray, sizes: np.ndarray, volume: float, nodes: float) -> float:
    leak, skew = balanced_terms(boundaries / max(volume, TINY), sizes / max(sizes.sum(), TINY), len(sizes))
    return float(np.exp(log_balanced(leak.sum() + cut_floor(nodes), skew.sum())))


def boundaries_and_sizes(graph: Graph, measure: NodeVector, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """For each cluster, the weight that leaves it and its measure."""
    sizes = np.bincount(labels, measure)
    crossing = np.flatnonzero(labels[graph.tails] != labels[graph.heads])
    ends = np.concatenate([graph.tails[crossing], graph.heads[crossing]])
    return np.bincount(labels[ends], np.tile(graph.weights[crossing], 2), len(sizes)), sizes


def cut_score(graph: GraphLike, labels: Any, cut: str = "rcc") -> float:
    """Score a partition by "cut" (the weight between clusters), "rcut", "ncut", "rcc", "ncc" or "balanced".

    RCut sums `cut(C, rest) / |C|` over the clusters and RCC takes the largest; NCut and NCC use volumes.

    The balanced cut is `(leak + 0.05 / sqrt(n)) exp(skew)`, after each weight is divided by the fourth root of the
    product of its ends' degrees. A node's size is the root of its new degree; it is scaled down in a component under
    5% of the largest, to nothing at 1%. Let u be a cluster's size over the mean size, and t = -log u. Then `leak` sums
    `cut(C, rest) / sqrt(u)`, as a share of the volume, and `skew` is the mean of `1.25 t + max(t, 0)^3 / 5`.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        labels: the cluster of each node.
        cut: the name of the score.

    Example:
        >>> pl.cut_score(nx.path_graph(4), [0, 0, 1, 1], "rcut")
        1.0
    """
    check_choice("cut", cut, ["cut", *CRITERIA])
    graph = host_graph(graph)
    if np.shape(labels) != (graph.num_nodes,):
        raise InputError(f"Got labels of shape {np.shape(labels)} for {graph.num_nodes} nodes.")
    labels = np.unique(np.asarray(labels), return_inverse=True)[1]
    if cut == "cut":
        return float(graph.weights[labels[graph.tails] != labels[graph.heads]].sum())
    criterion = CRITERIA[cut]
    graph = criterion.weighted(graph)
    return criterion.of_labels(graph, criterion.measure(graph), labels)


def cheeger_bounds(graph: GraphLike, p: float, cheeger_cut: float, *, normalized: bool = False) -> tuple[float, float]:
    """Lower and upper bounds on the second eigenvalue, from the optimal RCC (NCC if `normalized`).

    The upper bound holds for the score of any cut. The lower one needs the optimum.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: the exponent.
        cheeger_cut: the score.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> low, high = pl.cheeger_bounds(nx.path_graph(6), 1.5, 1 / 3)
        >>> bool(low < 0.352 < high)
        True
    """
    check_p(p)
    if not cheeger_cut >= 0:
        raise InputError(f"cheeger_cut must be non-negative, not {cheeger_cut}.")
    degree = 1.0 if normalized else float(np.max(as_graph(graph).degrees))
    return (2 / degree) ** (p - 1) * (cheeger_cut / p) ** p, 2 ** (p - 1) * cheeger_cut
