"""Find the groups of a network or of points, and their number."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.objective import Objective
from plapjax.clustering.evidence import Groups
from plapjax.clustering.groups import choice
from plapjax.clustering.groups.conductance import inside_conductances, outside_conductances
from plapjax.clustering.groups.findings import Finding
from plapjax.clustering.hierarchy import hierarchy
from plapjax.clustering.setup import Options, checked_graph, host_work, working_copy
from plapjax.errors import InputError, check_integer
from plapjax.graphs.cuts import CUTS, cut_score
from plapjax.graphs.foreign import row_names
from plapjax.graphs.graph import Graph, is_graph
from plapjax.graphs.points import DistinctPoints, check_distinct
from plapjax.graphs.topology import components, subgraph


def find_groups(graph: Any, k: int | None = None, *, seed: int = 0, progress: bool | None = None) -> Groups:
    """Find the groups of a network or of points. The graph itself decides on the criterion and, if not given, on k.

    Groups that lie far apart, or that a gap in conductance sets off, are returned as they are. Otherwise the likeliest
    planted partition decides in a network with much mixing, and the balanced cut elsewhere. Where there are no groups,
    the result is one group, and says so.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix; or points, as the rows of a dense array or a
            data frame, which are joined to their ten nearest neighbours. Equal rows count once, and share a label.
        k: the number of groups. `None` chooses it.
        seed: the same seed gives the same groups.
        progress: show a bar on long work. The default does so in a terminal or notebook.

    Returns:
        `Groups`: a `Partition` with its evidence. Print it for a short table.

    Example:
        >>> groups = pl.find_groups(nx.ring_of_cliques(30, 4))
        >>> groups.k, groups.criterion
        (30, 'ncut')
    """
    with host_work(progress):
        if is_graph(graph) or np.ndim(graph) != 2:
            return groups_of(graph, k, seed)
        if np.shape(graph)[0] == np.shape(graph)[1] and np.array_equal(np.asarray(graph), np.asarray(graph).T):
            raise InputError(
                "A symmetric array could be an adjacency matrix or points. Pass Graph.from_adjacency or knn_graph of it."
            )
        return groups_of_points(DistinctPoints.of(graph), None, k, seed, row_names(graph))


def groups_of_points(
    points: DistinctPoints, graph: Graph | None, k: int | None, seed: int, names: Sequence[Hashable] | None = None
) -> Groups:
    """`graph` joins the distinct points. The default is that of their nearest neighbours."""
    check_distinct(k, points.twins)
    lengths, local = points.neighbour_graphs()
    return groups_of(local if graph is None else graph, k, seed, points.twins, names, lengths, local)


def groups_of(
    graph: Any,
    k: int | None,
    seed: int,
    twins: Labels | None = None,
    names: Sequence[Hashable] | None = None,
    lengths: Graph | None = None,
    local: Graph | None = None,
) -> Groups:
    """`find_groups`, inside `host_work`. Item i of the result is the node `twins[i]`."""
    check_integer("seed", seed, 0)
    if twins is None or twins.max() > 0:
        graph = checked_graph(graph, 1 if k is None else k, Options(seed=seed))
    if twins is None:
        twins, names = np.arange(graph.num_nodes), graph.names
    rng, positive = np.random.default_rng(seed), graph.weights > 0
    graph = Graph(graph.tails[positive], graph.heads[positive], graph.weights[positive], graph.num_nodes)
    reading = choice.read(graph, lengths, local, choosing=k is None)
    working, position, _ = working_copy(reading.graph)
    apart, notes = [labels[np.argsort(position)] for labels in reading.apart], reading.notes
    found = _decided(working, apart, k, reading.of_points, rng, notes)

    csr = choice.by_volume(working)._replace(counts=np.bincount(position[twins]).astype(float))
    labels, splits = hierarchy(Objective.of(CUTS["ncut"], csr, found.k, 1), csr, found.labels)
    score = cut_score(graph, labels[position], "ncut")
    return Groups(
        labels[position[twins]],
        score,
        "ncut",
        {found.criterion: score},
        (*splits,),
        range(len(twins)) if names is None else names,
        (*notes,),
        criterion=found.criterion,
        reason=found.reason,
        inside=inside_conductances(csr, labels, rng),
        outside=outside_conductances(csr, labels),
        evidence=found.evidence,
        rivals=found.rivals,
    )


def _decided(
    graph: Graph, apart: list[Labels], k: int | None, of_points: bool, rng: np.random.Generator, notes: list[str]
) -> Finding:
    for labels in apart:
        if labels.max() + 1 == k != 1:
            return Finding(labels, "separation", choice.APART)
    kept = ~choice.specks(graph) | (of_points and k is None)
    if kept.sum() < (k or 1):
        kept[:] = True
    core = graph if kept.all() else subgraph(graph, np.flatnonzero(kept))
    if k is None:
        found = choice.without_k(core, apart[-1] if apart else components(core)[1], of_points, rng)
    else:
        found = choice.with_k(core, k, of_points, rng)
        if 1 < k < (count := components(core)[0]):
            notes.append(f"The graph has {count} components, more than k, so some share a group without an edge.")
    if not kept.all():
        notes.append(f"{(~kept).sum():,} nodes lie alone or in small trees. They were put in the largest group.")
    labels = np.full(len(kept), np.bincount(found.labels).argmax())
    labels[kept] = found.labels
    return found._replace(labels=labels)
