"""Pictures of clusters, of their hierarchy, and of the evidence for their number."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from plapjax._arrays import Labels
from plapjax.clustering.evidence import Groups
from plapjax.clustering.partition import Partition
from plapjax.data.objects import host_graph, is_graph
from plapjax.errors import InputError
from plapjax.operators.components import linked_groups
from plapjax.operators.graph import Graph, subgraph
from plapjax.operators.operand import names_or_indices
from plapjax.operators.topology import components, contract
from plapjax.plots.canvas import axes_or_new, cluster_colours

MOST_POINTS = 30_000
MOST_NODES = 400
MOST_EDGES = 4000
MOST_NAMES = 70
MOST_LEAVES = 40


def plot_clusters(data: Any, labels: Any, ax: Axes | None = None) -> Axes:
    """Colour points (their first two features) or a graph layout by `labels` or a `Partition`.

    Many points are sampled, and a large graph is drawn by supernodes, none of which crosses a cluster.

    Args:
        data: points or a graph.
        labels: one for each, or a `Partition`.
        ax: where to draw.

    Example:
        >>> ax = pl.plots.plot_clusters(*pl.two_moons(100))
    """
    ax = axes_or_new(ax)
    labels = np.asarray(getattr(labels, "labels", labels))
    as_network = is_graph(data)
    data = host_graph(data) if as_network else np.asarray(data)
    if labels.shape != (data.num_nodes if as_network else len(data),):
        raise InputError(f"Got labels of shape {labels.shape}, but need one for each node or point.")
    labels = np.unique(labels, return_inverse=True)[1]
    (_draw_graph if as_network else _draw_points)(ax, data, labels)
    return ax


def _draw_points(ax: Axes, points: np.ndarray, labels: Labels) -> None:
    shown = np.random.default_rng(0).permutation(len(points))[:MOST_POINTS]
    second = points[shown, 1] if points.shape[1] > 1 else labels[shown]
    size = float(np.clip(12_000 / len(shown), 1, 25))
    ax.scatter(points[shown, 0], second, s=size, c=cluster_colours(labels[shown]), linewidths=0, rasterized=True)


def _layout(graph: Graph, labels: Labels) -> np.ndarray:
    import networkx as nx

    network = nx.empty_graph(graph.num_nodes)
    strengths = (graph.weights / max(graph.weights.max(initial=0), 1e-300)) ** 0.25
    strengths[labels[graph.tails] != labels[graph.heads]] /= 4  # so that clusters do not overlap
    network.add_weighted_edges_from(zip(graph.tails.tolist(), graph.heads.tolist(), strengths, strict=True))
    # Springs alone would push the components apart until each is a dot; gravity holds them together.
    method = "force" if components(graph)[0] == 1 else "energy"
    return np.array(list(nx.spring_layout(network, seed=0, iterations=150, method=method).values()))


def _thinned(graph: Graph, labels: Labels) -> tuple[Graph, Labels, np.ndarray]:
    """Supernodes inside the clusters, with their labels and sizes. A picture is no reason to load the kernels."""
    counts: np.ndarray = np.ones(graph.num_nodes)
    rng = np.random.default_rng(0)
    while graph.num_nodes > MOST_NODES:
        inner = np.flatnonzero(labels[graph.tails] == labels[graph.heads])
        ends = np.stack([graph.tails[inner], graph.heads[inner]])
        ratings = graph.weights[inner] / counts[ends].prod(axis=0) * rng.uniform(1, 1.5, len(inner))
        best = np.zeros(graph.num_nodes)
        np.maximum.at(best, ends.ravel(), np.tile(ratings, 2))
        favourites = np.flatnonzero((ratings == best[ends]).any(axis=0))
        chosen = favourites[np.argsort(-ratings[favourites])[: min(graph.num_nodes // 2, graph.num_nodes - MOST_NODES)]]
        count, groups = linked_groups(ends[0, chosen], ends[1, chosen], graph.num_nodes)
        if count == graph.num_nodes:
            break
        firsts = np.unique(groups, return_index=True)[1]
        graph = contract(graph, groups, count)
        labels = labels[firsts]
        counts = np.bincount(groups, counts)
    return graph, labels, counts


def _draw_graph(ax: Axes, graph: Graph, labels: Labels) -> None:
    coarse, labels, counts = _thinned(graph, labels)
    kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_NODES])
    drawn = subgraph(coarse, kept)
    labels = labels[kept]
    counts = counts[kept]
    places = _layout(drawn, labels)
    edges = np.argsort(-drawn.weights, kind="stable")[:MOST_EDGES]
    tails = drawn.tails[edges]
    heads = drawn.heads[edges]
    colours = np.where(labels[tails] == labels[heads], "0.82", "0.35")
    ax.add_collection(
        LineCollection(list(np.stack([places[tails], places[heads]], axis=1)), colors=list(colours), linewidths=0.5)
    )
    sizes = np.clip(6000 / len(kept), 12, 90) * np.clip(counts / counts.mean(), 0.2, 6)
    ax.scatter(places[:, 0], places[:, 1], s=sizes, c=cluster_colours(labels), linewidths=0, zorder=2)
    if graph.num_nodes <= MOST_NAMES:
        for name, (x, y) in zip(names_or_indices(graph), places, strict=True):
            text = ax.text(x, y, str(name)[:16], fontsize=6, ha="center", va="center", parse_math=False)
            text.set_in_layout(False)
    elif len(kept) < graph.num_nodes:
        ax.set_xlabel(f"{len(kept)} supernodes that hold {int(counts.sum()):,} of {graph.num_nodes:,} nodes")
    ax.set(xticks=[], yticks=[])


def plot_hierarchy(partition: Partition, ax: Axes | None = None) -> Axes:
    """The splits as a tree. Cut it at the height k to see the clusters of `labels_at(k)`.

    Args:
        partition: the result of `find_groups` or `cluster`. Only its first 40 clusters are drawn.
        ax: where to draw.

    Example:
        >>> ax = pl.plots.plot_hierarchy(pl.find_groups(nx.ring_of_cliques(6, 5)))
    """
    ax = axes_or_new(ax)
    k = min(partition.k, MOST_LEAVES)
    splits = partition.hierarchy[: k - 1]
    order = [0]
    for split in splits:
        order.insert(order.index(split.parent) + 1, split.child)
    heights = [split.score for split in splits]
    label = f"{partition.cut.upper()} after the split"
    if isinstance(partition, Groups):  # its splits go by closeness, so their scores need not rise
        heights = [at + 1.5 for at in range(k - 1)]
        label = "number of groups"
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    bottom = k + 0.3 if isinstance(partition, Groups) else 1.15 * max(heights, default=0) or 1.0
    tops = {label: (float(at), bottom) for at, label in enumerate(order)}
    for split, height in zip(splits[::-1], heights[::-1], strict=True):
        left, left_end = tops[split.parent]
        right, right_end = tops[split.child]
        ax.plot([left, left, right, right], [left_end, height, height, right_end], color="0.3", linewidth=1)
        tops[split.parent] = ((left + right) / 2, height)
    sizes = np.bincount(partition.labels_at(k))
    ax.scatter(range(k), [bottom] * k, c=cluster_colours(order), zorder=2)
    ax.set_xticks(range(k), [f"{label} ({sizes[label]})" for label in order], rotation=90 * (k > 6), fontsize="small")
    shown = "" if k == partition.k else f", after {k - 1} of {partition.k - 1} splits"
    top = 0.8 if isinstance(partition, Groups) else -0.05 * bottom
    ax.set(xlabel=f"cluster (size){shown}", ylabel=label, ylim=(1.05 * bottom, top))
    return ax


def plot_candidates(groups: Groups, ax: Axes | None = None) -> Axes:
    """The evidence for each number of groups that was tried, with the chosen one marked.

    Args:
        groups: the result of `find_groups` without k.
        ax: where to draw.

    Example:
        >>> ax = pl.plots.plot_candidates(pl.find_groups(nx.les_miserables_graph()))
    """
    if not getattr(groups, "rivals", ()):
        raise InputError("There are no candidates to draw: k was given, or the groups left no choice.")
    ax = axes_or_new(ax)
    evidence = groups.candidates["evidence"].sort_index()
    ax.plot(evidence.index, evidence, "o-", color="0.4", markersize=4, linewidth=1)
    ax.axvline(groups.k, color="tab:red", linewidth=1, label=f"chosen: {groups.k}, by {groups.criterion}")
    ax.set(xscale="log", xlabel="number of groups", ylabel=textwrap.fill(groups.evidence, 45))
    ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    ax.legend()
    return ax
