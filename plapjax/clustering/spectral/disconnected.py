"""Two-way cuts of a graph in several pieces."""

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.bisection import Bisection, Candidate
from plapjax.operators.graph import Graph

BRIDGE_WEIGHT = 1e-6  # relative to the mean weight


def along_components(task: Bisection, groups: Labels) -> Candidate:
    """Whole components on each side, as evenly as the greedy rule gives. It cuts no edge, if the sizes are allowed."""
    counts = np.bincount(groups, task.counts)
    on_side = np.zeros(len(counts), bool)
    totals = [0.0, 0.0]
    for group in np.argsort(-counts, kind="stable").tolist():
        lighter = int(totals[1] < totals[0])
        on_side[group] = lighter
        totals[lighter] += counts[group]
    return Candidate(task.score(on_side[groups]), on_side[groups])


def bridged(task: Bisection, groups: Labels) -> Bisection:
    """The task made connected by very light edges, for when `min_size` rules out a cut along components."""
    graph = task.graph
    firsts = np.unique(groups, return_index=True)[1]
    light = BRIDGE_WEIGHT * (graph.weights.mean() if graph.num_edges else 1.0)
    bridges = np.stack([firsts[:-1], firsts[1:]], axis=1)
    pairs = np.concatenate([np.stack([graph.tails, graph.heads], axis=1), bridges])
    joined = Graph.from_edges(pairs, np.append(graph.weights, np.full(len(bridges), light)), num_nodes=task.size)
    return task._replace(graph=joined, measure=np.where(task.measure > 0, task.measure, light))
