"""Find the groups of a network or of points, and their number."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from plapjax._arrays import Labels
from plapjax._progress import Progress, showing_progress
from plapjax.clustering.discrete.objective import Objective
from plapjax.clustering.evidence import Groups
from plapjax.clustering.groups import choice
from plapjax.clustering.groups.choice import Geometry
from plapjax.clustering.groups.conductance import cut_share, inside_conductances, outside_conductances
from plapjax.clustering.groups.findings import Finding, Rival
from plapjax.clustering.hierarchy import closest_pair, hierarchy
from plapjax.clustering.setup import Options, checked_graph, host_work, working_copy
from plapjax.errors import InputError, check_integer
from plapjax.graphs.cuts import CUTS, cut_score
from plapjax.graphs.distances import distance_notes
from plapjax.graphs.edges import real_array
from plapjax.graphs.foreign import row_names
from plapjax.graphs.graph import Graph, GraphLike, as_graph, host_graph, is_graph, names_or_indices
from plapjax.graphs.points import DistinctPoints, check_distinct
from plapjax.graphs.similarity import REPEATS_NOTE
from plapjax.graphs.topology import components, subgraph


def find_groups(
    graph: GraphLike | ArrayLike, k: int | None = None, *, seed: int = 0, progress: bool | None = None
) -> Groups:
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
    shape = () if is_graph(graph) else np.shape(cast(ArrayLike, graph))
    if len(shape) != 2:
        found = groups_of(graph := as_graph(graph), k, seed, progress)
        doubts = distance_notes(host_graph(graph)) + [REPEATS_NOTE] * (REPEATS_NOTE in graph.notes)
        return replace(found, notes=(*doubts, *found.notes))
    if shape[0] == shape[-1] and np.allclose(array := real_array(graph, "Points"), array.T, atol=0):
        raise InputError("A symmetric array could be a matrix or points. Pass Graph.from_adjacency or knn_graph of it.")
    points = DistinctPoints.of(graph)
    with showing_progress(progress):
        local = points.neighbour_graph()
    return groups_of(local, k, seed, progress, points.twins, Geometry(points.lengths(local), local), row_names(graph))


def groups_of(
    graph: Graph,
    k: int | None,
    seed: int,
    progress: bool | None = None,
    twins: Labels | None = None,
    geometry: Geometry | None = None,
    names: Sequence[Hashable] | None = None,
) -> Groups:
    """`find_groups` for a graph. Item i of the result is the node `twins[i]`."""
    if twins is not None:
        check_distinct(k, twins)
    check_integer("seed", seed, 0)
    if twins is None or twins.max() > 0:
        graph = checked_graph(graph, 1 if k is None else k, Options(seed=seed))
    if twins is None:
        twins, names = np.arange(graph.num_nodes), names_or_indices(graph)
    rng, positive = np.random.default_rng(seed), graph.weights > 0
    graph = Graph(graph.tails[positive], graph.heads[positive], graph.weights[positive], graph.num_nodes)
    with host_work(progress), Progress("clustering", 4) as bar:
        reading = choice.read(graph, geometry, choosing=k is None)
        working, position, _ = working_copy(reading.graph)
        apart, notes = [labels[np.argsort(position)] for labels in reading.apart], reading.notes
        bar.advance()
        found = _decided(working, apart, k, reading.of_points, rng, notes)
        bar.advance(2)
        csr = choice.by_volume(working)._replace(counts=np.bincount(position[twins]).astype(float))
        labels, splits = hierarchy(Objective.of(CUTS["ncut"], csr, found.k, 1), csr, found.labels, closest_pair)
        inside, outside = inside_conductances(csr, labels, rng), outside_conductances(csr, labels)
    score = cut_score(graph, labels[position], "ncut")
    return Groups(
        labels[position[twins]],
        score,
        "ncut",
        {found.criterion: score, "refinement": score},
        (*splits,),
        range(len(twins)) if names is None else names,
        (*notes,),
        criterion=found.criterion,
        reason=found.reason,
        inside=inside,
        outside=outside,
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
    if found.rivals and found.k not in {rival.k for rival in found.rivals}:
        found = found._replace(
            rivals=(*found.rivals, Rival(found.k, np.nan, cut_share(choice.by_volume(core), found.labels)))
        )
    if not kept.all():
        notes.append(f"{(~kept).sum():,} nodes lie alone or in small trees. They were put in the largest group.")
    labels = np.full(len(kept), np.bincount(found.labels).argmax())
    labels[kept] = found.labels
    return found._replace(labels=labels)
