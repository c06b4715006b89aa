"""Which criterion a graph calls for, and how many groups it has."""

from typing import NamedTuple

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.groups import separation
from plapjax.clustering.groups.borders import SOFTENING, smoothed
from plapjax.clustering.groups.conductance import clear_gap, cut_share, gap_reason
from plapjax.clustering.groups.findings import Finding, Rival, compact, without_subgroups
from plapjax.clustering.groups.geometric import choose_among_points, ncut_partition
from plapjax.clustering.groups.planted import by_modularity, choose_in_network, consensus, likeliest, plain_cliques
from plapjax.clustering.pipeline import minimize
from plapjax.clustering.setup import DEFAULT_P, DEFAULT_STARTS
from plapjax.clustering.spectral.search import Settings
from plapjax.graphs.bisection import Bisection
from plapjax.graphs.cuts import CRITERIA, FULL_COMPONENT
from plapjax.graphs.graph import Graph
from plapjax.graphs.topology import components, subgraph

MIXED = 0.04  # of the weight cut, from which the nodes on the borders decide rather than the shapes of the groups
PLANTED = 0.1, 0.9  # a cut share and an agreement between runs that, together, no graph of points shows
APART = "The groups are much further from each other than their members are from their neighbours."


class Geometry(NamedTuple):
    """The edges between nearest points: with their `lengths`, and with the weights of a `local` kernel."""

    lengths: Graph
    local: Graph


class Reading(NamedTuple):
    """The `graph` to search. `apart` has the partitions into groups that lie far apart, from coarse to fine."""

    graph: Graph
    apart: list[Labels]
    of_points: bool
    notes: list[str]


def read(graph: Graph, geometry: Geometry | None, choosing: bool) -> Reading:
    """What the weights stand for. With points, their `geometry` is known."""
    notes = []
    if geometry is None and separation.is_kernel(graph):
        geometry = Geometry(*separation.nearest(separation.lengths_of(graph)))
        if choosing and geometry.local.num_edges < graph.num_edges:
            notes.append(
                "The weights look like a kernel, so each node's nearest neighbours decided, whatever its width."
            )
    if geometry is not None:
        lengths, local = geometry
        return Reading(
            local if choosing else graph, [components(local)[1], *separation.separations(lengths)], True, notes
        )
    if not (separation.is_weighted(graph) and separation.has_degree_floor(graph)):
        return Reading(graph, [], False, notes)
    apart = [components(graph)[1], separation.clumps(graph), *separation.separations(separation.lengths_of(graph))]
    return Reading(graph, sorted(apart, key=np.max), True, notes)


def by_volume(graph: Graph) -> CsrGraph:
    return CsrGraph.of(Bisection.of(graph, CRITERIA["ncut"], 1))


def specks(graph: Graph) -> np.ndarray:
    """The nodes of small components without a cycle, which even a random graph has."""
    count, pieces = components(graph)
    sizes, edges = np.bincount(pieces), np.bincount(pieces[graph.tails], minlength=count)
    return ((edges < sizes) & ((sizes == 1) | (sizes < FULL_COMPONENT * sizes.max())))[pieces]


def _joins_neighbours(graph: Graph, csr: CsrGraph, rng: np.random.Generator) -> bool:
    """Whether a graph without weights is one of nearest neighbours. Some planted networks have such degrees too."""
    if not separation.has_degree_floor(graph) or plain_cliques(csr, rng) is not None:
        return False
    usual = consensus(csr, 1.0, rng)
    return not (cut_share(csr, usual.best.labels) > PLANTED[0] and usual.agreement > PLANTED[1])


def with_k(graph: Graph, k: int, of_points: bool, rng: np.random.Generator, start: Labels | None = None) -> Finding:
    """k groups, by the criterion that the graph calls for. `start` may be a partition of low NCut."""
    csr, (count, pieces) = by_volume(graph), components(graph)
    if k in (1, graph.num_nodes):
        return Finding(np.arange(graph.num_nodes) % k, "none", "This k leaves no choice.")
    thin = (
        []
        if count > k or not graph.degrees.all()
        else [ncut_partition(csr, pieces, k, rng) if start is None else start]
    )
    if not of_points and (tight := plain_cliques(csr, rng)) is not None and tight.k == k:
        return tight
    for labels in thin:
        if (inside := clear_gap(csr, labels, rng)) is not None:
            return Finding(labels, "ncut", gap_reason(csr, labels, inside))
    softened = Graph(graph.tails, graph.heads, graph.weights**SOFTENING, graph.num_nodes)
    task = Bisection.of(
        softened if of_points and all(cut_share(csr, each) <= MIXED for each in thin) else graph,
        CRITERIA["balanced"],
        1,
    )
    balanced = minimize(task, k, Settings(DEFAULT_P, DEFAULT_STARTS, None), True, rng).labels
    share = cut_share(csr, balanced)
    said = f"No gap in conductance sets the groups apart, and {share:.1%} of the weight is cut"
    if share <= MIXED:
        balanced = smoothed(csr, balanced) if of_points else balanced
        return Finding(balanced, "balanced", f"{said}: the cuts are thin, so the balanced cut decides.")
    if of_points or _joins_neighbours(graph, csr, rng):
        return Finding(balanced, "balanced", f"{said}. The edges join nearest neighbours, so the balanced cut decides.")
    labels = likeliest(csr, [balanced, *thin, *by_modularity(csr, k, rng)], k, rng)
    return Finding(labels, "likelihood", f"{said}: with that much mixing, the likeliest planted partition decides.")


def _chosen_inside(graph: Graph, of_points: bool, rng: np.random.Generator) -> Finding:
    csr, pieces = by_volume(graph), components(graph)[1]
    if not (of_points or _joins_neighbours(graph, csr, rng)):
        return choose_in_network(csr, pieces, rng)
    found = choose_among_points(csr, pieces, rng)
    if found.criterion == "ncut":
        return found._replace(labels=smoothed(csr, found.labels))
    if found.criterion != "balanced":
        return found
    final = with_k(graph, found.k, True, rng, found.labels)
    return found._replace(labels=final.labels, criterion=final.criterion, reason=f"{found.reason} {final.reason}")


def without_k(graph: Graph, apart: Labels, of_points: bool, rng: np.random.Generator) -> Finding:
    """Groups that lie `apart` stay so. Those large enough to have groups inside are searched for them."""
    if not of_points:
        return _chosen_inside(graph, False, rng)
    sizes = np.bincount(apart)
    large = ((sizes > separation.NEIGHBOURS + 1) & (sizes >= FULL_COMPONENT * sizes.max()))[apart]
    if not large.any():
        return without_subgroups(apart, "The points are too few to show any.")
    inner = apart[graph.tails] == apart[graph.heads]
    graph = subgraph(
        Graph(graph.tails[inner], graph.heads[inner], graph.weights[inner], len(apart)), np.flatnonzero(large)
    )
    found, small = _chosen_inside(graph, True, rng), len(np.unique(apart[~large]))
    labels = apart + found.k
    labels[large] = found.labels
    if small and found.criterion == "none":
        found = found._replace(criterion="separation", reason=APART)
    rivals = (*(Rival(rival.k + small, *rival[1:]) for rival in found.rivals),)
    return found._replace(labels=compact(labels), rivals=rivals)
