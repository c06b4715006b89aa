"""Minimize a named cut."""

import numpy as np

from plapjax._arrays import Labels
from plapjax._tracing import to_host
from plapjax.api.eigenpair import eigenpair
from plapjax.clustering.bisection import Bisection
from plapjax.clustering.cuts import Criterion, criterion_named, cut_score
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.objective import Objective
from plapjax.clustering.hierarchy import hierarchy
from plapjax.clustering.partition import Partition, Split
from plapjax.clustering.pipeline import minimize
from plapjax.clustering.setup import DEFAULT_P, DEFAULT_STARTS, Options, checked_graph, host_work, working_copy
from plapjax.clustering.spectral.search import Settings
from plapjax.data.objects import GraphLike
from plapjax.errors import InputError
from plapjax.linalg.sparse import Sparse
from plapjax.methods.scf import SCF
from plapjax.methods.solver import Solver
from plapjax.operators.graph import Graph
from plapjax.operators.operand import names_or_indices
from plapjax.operators.topology import components
from plapjax.solve.solution import Solution

LARGEST_CERTIFIED = 2000  # nodes, up to which the eigenpair takes about a second
NEARLY_ALL = 0.85  # of the nodes in one cluster, from which the rest are likely twigs


def cluster(
    graph: GraphLike,
    k: int = 2,
    *,
    cut: str | None = None,
    p: float = DEFAULT_P,
    starts: int = DEFAULT_STARTS,
    refine: bool = True,
    min_size: int = 1,
    seed: int = 0,
    solver: Solver | None = None,
    certify: bool | None = None,
    progress: bool | None = None,
) -> Partition:
    """Minimize a named cut over exactly k clusters. It runs on the host in float64, whatever JAX's settings.

    Args:
        graph: a `Graph` or a NetworkX graph. For a ratio, a disconnected one is split along its components first.
        k: the number of clusters.
        cut: "rcc", "ncc", "rcut", "ncut" or "balanced", as `cut_score` defines them. The default is "rcc" for k = 2,
            else "rcut". The ratios are often lowest when twigs are cut off; to find groups, use `find_groups`.
        p: how far toward 1 to follow the eigenvector. The best sweep of any level is kept.
        starts: the Fiedler vector and `starts - 1` random mixes of the lowest eigenvectors. For more clusters or the
            balanced cut, with `refine`, the number of partitions to begin from; two of them are spectral.
        refine: improve cuts by discrete moves. For the paper's method as printed, see `paper_cut`.
        min_size: the fewest nodes in a cluster.
        seed: the same seed gives the same clusters.
        solver: runs each level of p. The default takes a few rough SCF steps, which is all a cut needs.
        certify: for k = 2 on a connected graph, also converge the eigenpair at `p` from the final cut.
            The default does so up to 2,000 nodes, except for the balanced cut or with `min_size`.
        progress: show a bar on long work. The default does so in a terminal or notebook.

    Example:
        >>> pl.cluster(nx.ring_of_cliques(3, 4), 3, cut="rcut")
        Partition(k=3, rcut=1.5, sizes=[4, 4, 4])
    """
    return cluster_twins(graph, None, k, cut, Options(p, starts, refine, min_size, seed, solver), certify, progress)


def cluster_twins(
    graph: GraphLike,
    twins: Labels | None,
    k: int,
    cut: str | None,
    options: Options,
    certify: bool | None = False,
    progress: bool | None = None,
) -> Partition:
    """`cluster`, in which nodes with the same number in `twins` stay together."""
    graph = checked_graph(graph, k, options)
    cut = ("rcc" if k == 2 else "rcut") if cut is None else cut
    criterion, pieces = criterion_named(cut), components(graph)[0]
    if certify and (k != 2 or pieces > 1):
        raise InputError("certify=True needs k = 2 and a connected graph: only then is there one eigenpair to certify.")
    working, position, scale = working_copy(graph)
    task, scale = Bisection.of(working, criterion, options.min_size), 1.0 if criterion.normalized else scale
    if twins is not None:
        task, position = task.merged(twins[np.argsort(position)], int(twins.max()) + 1), twins
    settings = Settings(float(options.p), options.starts, to_host(options.solver))

    with host_work(progress):
        found = minimize(task, k, settings, options.refine, np.random.default_rng(options.seed))
        labels, splits, solution = found.labels, found.splits, None
        if splits is None:
            csr = CsrGraph.of(task)
            labels, splits = hierarchy(Objective.of(criterion, csr, k, 1), csr, labels)
        labels = labels[position]
        labels = labels ^ labels[0] if k == 2 else labels
        usual = k == 2 and pieces == 1 and graph.num_nodes <= LARGEST_CERTIFIED and not criterion.balanced
        # With min_size the cut need not be near any eigenvector, so an eigenpair would say nothing about it.
        if (usual and options.min_size == 1) if certify is None else certify:
            solution = _eigenpair_beside(graph, labels, settings, criterion.normalized)

    notes = _about_components(criterion, pieces, splits)
    if solution is not None and options.min_size > 1:
        notes.append("The eigenpair knows nothing of min_size, and so need not describe these clusters.")
    elif solution is not None and not solution.converged:
        notes.append(f"The eigenpair is not certified. {solution.message}")
    notes += [] if criterion.balanced else _lopsided(labels, k)
    notes += graph.notes
    bound = None
    if found.linear_eigenvalue is not None and not criterion.balanced:
        bound = scale * found.linear_eigenvalue / (2 if criterion.cheeger else 1)
    splits = [split._replace(score=scale * split.score) for split in splits]
    if k == 2:
        splits = [splits[0]._replace(sizes=(int((labels == 0).sum()), int(labels.sum())))]
    stages = {name: scale * score for name, score in found.stages.items()}
    score = cut_score(graph, labels, cut)
    return Partition(labels, score, cut, stages, (*splits,), names_or_indices(graph), tuple(notes), bound, solution)


def _about_components(criterion: Criterion, pieces: int, splits: list[Split]) -> list[str]:
    if pieces == 1:
        return []
    if criterion.balanced:
        return [f"The graph has {pieces} components. A small one has no edge to the cluster that it is put in."]
    free = any(split.along_components for split in splits[:1])
    outcome = "was split along them first" if free else "k or min_size ruled out a split along them"
    return [f"The graph has {pieces} components, and {outcome}."]


def _lopsided(labels: Labels, k: int) -> list[str]:
    """Splitting off k - 1 twigs is often the true minimum of a ratio, and seldom what was wanted."""
    largest = int(np.bincount(labels).max())
    if k == 1 or largest < NEARLY_ALL * len(labels):
        return []
    advice = 'To find groups, use find_groups (plapjax groups), or cut="balanced" (--cut balanced).'
    return [f"One cluster holds {largest:,} of the {len(labels):,} nodes. {advice}"]


def _eigenpair_beside(graph: Graph, labels: Labels, settings: Settings, normalized: bool) -> Solution:
    solver = settings.solver or SCF(directions=("inverse", "newton"), tol=1e-5, backend=Sparse(rtol=1e-6))
    return to_host(eigenpair(graph, settings.p, solver=solver, normalized=normalized, start=labels - labels.mean()))
