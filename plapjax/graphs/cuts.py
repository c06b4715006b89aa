"""Cut measures and the Cheeger bounds."""

from typing import Any, NamedTuple

import numpy as np

from plapjax._arrays import TINY, Array, Labels, NodeVector, check_p
from plapjax.errors import InputError, check_choice
from plapjax.graphs.graph import Graph, as_graph, host_graph, node_measure


class Criterion(NamedTuple):
    """Sizes are volumes if `normalized`. A Cheeger cut takes the worst cluster's ratio; the others add them."""

    normalized: bool
    cheeger: bool

    def combine(self, ratios: Array) -> Array:
        """The score, from each cluster's boundary over its size along the first axis."""
        return np.max(ratios, axis=0) if self.cheeger else np.sum(ratios, axis=0)

    def of_labels(self, graph: Graph, measure: NodeVector, labels: Labels) -> float:
        """The score of a partition labelled 0..k-1, or of a boolean mask."""
        boundaries, sizes = boundaries_and_sizes(graph, measure, labels)
        return float(self.combine(boundaries / np.maximum(sizes, TINY)))


CUTS = {
    "rcc": Criterion(normalized=False, cheeger=True),
    "ncc": Criterion(normalized=True, cheeger=True),
    "rcut": Criterion(normalized=False, cheeger=False),
    "ncut": Criterion(normalized=True, cheeger=False),
}


def criterion_named(cut: str) -> Criterion:
    check_choice("cut", cut, CUTS)
    return CUTS[cut]


def boundaries_and_sizes(graph: Graph, measure: NodeVector, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """For each cluster, the weight that leaves it and its measure."""
    sizes = np.bincount(labels, measure)
    crossing = np.flatnonzero(labels[graph.tails] != labels[graph.heads])
    ends = np.concatenate([graph.tails[crossing], graph.heads[crossing]])
    return np.bincount(labels[ends], np.tile(graph.weights[crossing], 2), len(sizes)), sizes


def cut_score(graph: Any, labels: Any, cut: str = "rcc") -> float:
    """Score a partition by "cut" (the weight between clusters), "rcut", "ncut", "rcc" or "ncc".

    RCut sums `cut(C, rest) / |C|` over the clusters and RCC takes the largest; NCut and NCC use volumes.
    """
    check_choice("cut", cut, ["cut", *CUTS])
    graph = host_graph(graph)
    if np.shape(labels) != (graph.num_nodes,):
        raise InputError(f"Got labels of shape {np.shape(labels)} for {graph.num_nodes} nodes.")
    labels = np.unique(np.asarray(labels), return_inverse=True)[1]
    if cut == "cut":
        return float(graph.weights[labels[graph.tails] != labels[graph.heads]].sum())
    return CUTS[cut].of_labels(graph, node_measure(graph, CUTS[cut].normalized), labels)


def cheeger_bounds(graph: Any, p: float, cheeger_cut: float, *, normalized: bool = False) -> tuple[float, float]:
    """Lower and upper bounds on the second eigenvalue, from the optimal RCC (NCC if `normalized`).

    The upper bound holds for the score of any cut. The lower one needs the optimum.
    """
    check_p(p)
    if not cheeger_cut >= 0:
        raise InputError(f"cheeger_cut must be non-negative, not {cheeger_cut}.")
    degree = 1.0 if normalized else float(np.max(as_graph(graph).degrees))
    return (2 / degree) ** (p - 1) * (cheeger_cut / p) ** p, 2 ** (p - 1) * cheeger_cut
