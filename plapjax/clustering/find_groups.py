"""Find the groups of a network or of points, and their number."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from plapjax._arrays import EdgeVector, Labels
from plapjax._progress import Progress, showing_progress
from plapjax.clustering.cuts import CUTS, cut_score
from plapjax.clustering.discrete.objective import Objective
from plapjax.clustering.evidence import Groups
from plapjax.clustering.groups.chance import Null, gaussian_like, rewired
from plapjax.clustering.groups.choice import EVIDENCE, choose
from plapjax.clustering.groups.conductance import by_volume, inside_conductances, outside_conductances
from plapjax.clustering.groups.likelihood import with_k
from plapjax.clustering.groups.neighbourhoods import NEIGHBOURS, neighbour_count, neighbour_graph, separations
from plapjax.clustering.hierarchy import closest_pair, hierarchy
from plapjax.clustering.setup import Options, checked_graph, host_work, working_copy
from plapjax.data.distances import DISTANCES, has_distances
from plapjax.data.graphs import is_frame
from plapjax.data.objects import GraphLike, as_graph, graph_in, host_graph
from plapjax.data.points import DistinctPoints, check_distinct
from plapjax.data.similarity import Neighbors, ReadPoints, distances_between, nearest_neighbors, stacked_rows
from plapjax.data.tables.frames import frame_edges
from plapjax.errors import InputError, check_integer
from plapjax.operators.graph import Graph
from plapjax.operators.operand import names_or_indices
from plapjax.operators.topology import components
from plapjax.operators.weights import real_array

REPLICATES = 1e-3  # a piece this narrow, beside its distance to the next, is one point measured several times


def find_groups(
    graph: GraphLike | ArrayLike, k: int | None = None, *, seed: int = 0, progress: bool | None = None
) -> Groups:
    """Find the groups of a network or of points, and their number if it is not given.

    Without k, it takes the partition whose groups hang together most beside what they leak, beyond what chance gives.
    Where none beats chance, the result is one group, and says so. With k, it takes the likeliest planted partition.

    Args:
        graph: a network, which is taken as given: a `Graph`, a NetworkX or igraph graph, a sparse adjacency matrix, or
            a data frame of edges. Or points, as the rows of a dense array or a data frame. Equal rows share a label.
        k: the number of groups. `None` chooses it.
        seed: the same seed gives the same groups.
        progress: show a bar on long work. The default does so in a terminal or notebook.

    Returns:
        `Groups`: a `Partition` with its evidence. Print it for a short table.

    Example:
        >>> groups = pl.find_groups(nx.ring_of_cliques(30, 4))
        >>> groups.k, groups.criterion
        (30, 'gap')
    """
    network = _network_in_frame(graph) if is_frame(graph) else graph_in(graph)
    if network is not None or np.ndim(graph) != 2:  # type: ignore[arg-type]
        network = as_graph(graph if network is None else network)  # type: ignore[arg-type]
        if not isinstance(graph, Graph) and has_distances(host_graph(network)):
            raise InputError(f"{DISTANCES} If they are similarities, pass a Graph of them.")
        return groups_in_network(network, k, seed, progress)
    given = ReadPoints.of(graph)
    rows = real_array(given.rows, "Points")
    if rows.shape[0] == rows.shape[1] and np.allclose(rows, rows.T, atol=0):
        raise InputError("A symmetric array could be a matrix or points. Pass Graph.from_adjacency or knn_graph of it.")
    return described(groups_among_points(DistinctPoints.of(rows), k, seed, progress), given.names, given.notes)


def _network_in_frame(frame: Any) -> Graph | None:
    edges = frame_edges(frame)
    if edges is None:
        return None
    if edges.guessed:
        raise InputError(
            "The whole numbers under {!r} and {!r} could be the ends of edges, or measurements. For edges, name the "
            "columns 'source' and 'target'. If each row is a point, pass frame.to_numpy().".format(*edges.guessed)
        )
    return edges.graph()


def described(found: Groups, names: Sequence[Hashable] | None, notes: Sequence[str]) -> Groups:
    return replace(found, names=found.names if names is None else names, notes=(*notes, *found.notes))


def _above_floor(graph: Graph) -> EdgeVector:
    """A weight that every pair has says nothing about any."""
    weights = graph.weights
    complete = 2 * len(weights) == graph.num_nodes * (graph.num_nodes - 1) > 0
    return weights - weights.min() if complete and np.ptp(weights) > 0 else weights


def groups_in_network(
    graph: Graph, k: int | None, seed: int, progress: bool | None = None, twins: Labels | None = None
) -> Groups:
    """Item i of the result is the node `twins[i]`."""
    if twins is None or twins.any():
        graph = checked_graph(graph, 1 if k is None else k, Options(seed=seed))
    weights = _above_floor(graph)
    if twins is not None:
        return _groups(graph, weights, twins, k, rewired, seed, progress)
    found = _groups(graph, weights, np.arange(graph.num_nodes), k, rewired, seed, progress)
    return described(found, names_or_indices(graph), graph.notes)


def groups_among_points(
    points: DistinctPoints,
    k: int | None,
    seed: int,
    progress: bool | None = None,
    found: Neighbors | None = None,
    affinity: Graph | None = None,
) -> Groups:
    """`found` has the neighbours of the distinct rows, if they were searched already.

    An `affinity` between those rows takes the place of the graph of neighbours.
    """
    rows, firsts, twins = points
    check_distinct(k, twins)
    check_integer("seed", seed, 0)
    if k is not None and k > len(twins):
        raise InputError(f"Cannot make k = {k} clusters from {len(twins)} points.")
    if len(firsts) == 1:
        return groups_in_network(Graph.from_edges([], num_nodes=1), k, seed, progress, twins)
    with showing_progress(progress):
        found = found or nearest_neighbors(rows, neighbour_count(len(firsts)))
    levels = list(separations(rows, found))
    pieces = levels[-1]
    if pieces.max() >= (k or NEIGHBOURS[1]):
        centres = _centres(rows, pieces)
        # Pieces that are all smaller than a group belong together by where they lie.
        if _are_replicates(rows, pieces, centres) if k is None else k * np.bincount(pieces).max() <= len(pieces):
            merged = DistinctPoints.of(centres)
            if len(merged.firsts) >= (k or 1) and len(merged.firsts) < len(firsts):
                return groups_among_points(merged._replace(twins=merged.twins[pieces[twins]]), k, seed, progress)
        pieces = next((labels for labels in reversed(levels) if k is None or labels.max() < k), levels[0])
    graph = affinity or neighbour_graph(rows, found, np.bincount(twins))
    weights = graph.weights if affinity is None else _above_floor(graph)
    weights = weights * (pieces[graph.tails] == pieces[graph.heads])

    def null(*arguments: Any) -> Any:
        return gaussian_like(rows, found.indices.shape[1])(*arguments)

    return _groups(graph, weights, twins, k, null, seed, progress)


def _centres(rows: Any, pieces: Labels) -> Any:
    shares = 1 / np.bincount(pieces)[pieces]
    return scipy.sparse.csr_array((shares, (pieces, np.arange(len(pieces))))) @ rows


def _are_replicates(rows: Any, pieces: Labels, centres: Any) -> bool:
    both = stacked_rows(rows, centres)
    radii = distances_between(both, np.arange(len(pieces)), len(pieces) + pieces)
    nearest = nearest_neighbors(centres, 1).indices[:, 0]
    spacings = distances_between(both, len(pieces) + np.arange(len(nearest)), len(pieces) + nearest)
    return bool(radii.max() < REPLICATES * np.median(spacings))


def _groups(
    graph: Graph, weights: EdgeVector, twins: Labels, k: int | None, null: Null, seed: int, progress: bool | None
) -> Groups:
    """The search runs on the `weights`, and the conductances are those of the `graph`."""
    rng = np.random.default_rng(seed)
    with host_work(progress), Progress("clustering", 4) as bar:
        working, position, _ = working_copy(Graph(graph.tails, graph.heads, weights, graph.num_nodes))
        places = position[twins]
        csr = by_volume(working)._replace(counts=np.bincount(places).astype(float))
        bar.advance()
        found = choose(csr, components(working)[1], null, rng) if k is None else with_k(csr, k, rng)
        bar.advance(2)
        labels = found.labels[position]
        if not np.array_equal(weights, graph.weights):
            working, position, _ = working_copy(graph)
            csr = by_volume(working)._replace(counts=np.bincount(position[twins]).astype(float))
        labels = labels[np.argsort(position)]
        objective = Objective.of(CUTS["ncut"], csr, int(labels.max()) + 1, 1)
        labels, splits = hierarchy(objective, csr, labels, closest_pair)
        inside = inside_conductances(csr, labels, rng)
        outside = outside_conductances(csr, labels)
    labels = labels[position]
    score = cut_score(graph, labels, "ncut")
    return Groups(
        labels[twins],
        score,
        "ncut",
        {found.criterion: score, "refinement": score},
        tuple(splits),
        range(len(twins)),
        found.notes,
        criterion=found.criterion,
        reason=found.reason,
        inside=inside,
        outside=outside,
        evidence=EVIDENCE if found.rivals else "",
        rivals=found.rivals,
        _alternatives={count: each[places] for count, each in (found.candidates or {}).items()},
    )
