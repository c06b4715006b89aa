"""p-spectral clustering."""

from typing import Any

import jax
import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from plapjax._arrays import Labels, check_p, is_traced, to_host
from plapjax._progress import Progress
from plapjax._threads import one_blas_thread
from plapjax.clustering.discrete.net import Net
from plapjax.clustering.discrete.objective import Objective
from plapjax.clustering.hierarchy import hierarchy
from plapjax.clustering.k_way import search_k_way
from plapjax.clustering.partition import Partition
from plapjax.clustering.spectral.recursion import Tree, split_recursively
from plapjax.clustering.spectral.search import Settings
from plapjax.errors import InputError, check_integer
from plapjax.graphs.bisection import Bisection
from plapjax.graphs.cuts import criterion_named, cut_score
from plapjax.graphs.edges import check_weights
from plapjax.graphs.graph import Graph, as_graph, host_graph
from plapjax.graphs.topology import components, contract
from plapjax.solvers.base import Solver
from plapjax.solvers.eigenpair import eigenpair
from plapjax.solvers.linalg.sparse import Sparse
from plapjax.solvers.setup import check_solver
from plapjax.solvers.solution import Solution
from plapjax.solvers.steps.scf import SCF

DEFAULT_P, DEFAULT_STARTS = 1.02, 8
LARGEST_CERTIFIED = 2000
SMALLEST_REORDERED = 20_000
NEARLY_ALL = 0.85


def cluster(
    graph: Any,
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
    """Split a graph into exactly k clusters. It runs on the host in float64, whatever JAX's settings.

    Args:
        graph: a `Graph` or a NetworkX graph. For a ratio, a disconnected one is split along its components first.
        cut: "rcc", "ncc", "rcut" or "ncut". The default is "rcc" for k = 2, else "rcut". These ratios are often
            lowest when twigs are cut off; "balanced" finds the groups of a network. `cut_score` defines them all.
        p: how far toward 1 to follow the eigenvector. The best sweep of any level is kept.
        starts: the Fiedler vector and `starts - 1` random mixes of the lowest eigenvectors. For more clusters or the
            balanced cut, with `refine`, the number of partitions to begin from; two of them are spectral.
        refine: improve cuts by discrete moves. `starts=1, refine=False` is the pure method.
        min_size: the fewest nodes in a cluster.
        seed: the same seed gives the same clusters.
        solver: runs each level of p. The default takes a few rough SCF steps, which is all a cut needs.
        certify: for k = 2 on a connected graph, also converge the eigenpair at `p` from the final cut.
            The default does so up to 2,000 nodes, except for the balanced cut.
        progress: show a bar on long work. The default does so in a terminal or notebook.
    """
    graph = _checked(graph, k, p, starts, min_size, seed, solver)
    cut = ("rcc" if k == 2 else "rcut") if cut is None else cut
    criterion, pieces = criterion_named(cut), components(graph)[0]
    if certify and (k != 2 or pieces > 1):
        raise InputError("certify=True needs k = 2 and a connected graph: only then is there one eigenpair to certify.")
    working, position, scale = _working_copy(graph)
    task, settings = Bisection.of(working, criterion, min_size), Settings(float(p), starts, refine, to_host(solver))
    scale = 1.0 if criterion.normalized else scale

    # The arrays are mostly small, where BLAS threads only get in each other's way.
    with one_blas_thread(), np.errstate(all="ignore"), jax.enable_x64(True):
        tree, stages = _best_tree(task, k, settings, seed, progress)
        labels, solution = _first_node_in_zero(tree.labels[position], k), None
        usual = k == 2 and pieces == 1 and graph.num_nodes <= LARGEST_CERTIFIED and not criterion.balanced
        if usual if certify is None else certify:
            solution = _eigenpair_beside(graph, labels, settings, criterion.normalized)

    notes = []
    if pieces > 1 and criterion.balanced:
        notes.append(f"The graph has {pieces} components. A small one has no edge to the cluster that it is put in.")
    elif pieces > 1:
        free = any(split.along_components for split in tree.splits[:1])
        outcome = "was split along them first" if free else "k or min_size ruled out a split along them"
        notes.append(f"The graph has {pieces} components, and {outcome}.")
    if solution is not None and not solution.converged:
        notes.append(f"The eigenpair is not certified. {solution.message}")
    notes += [] if criterion.balanced else _lopsided(labels, k)
    bound = None
    if k == 2 and tree.root is not None:
        bound = scale * tree.root.linear_eigenvalue / (2 if criterion.cheeger else 1)
    splits = [split._replace(score=scale * split.score) for split in tree.splits]
    if k == 2:
        splits = [splits[0]._replace(sizes=(int((labels == 0).sum()), int(labels.sum())))]
    stages = {name: scale * score for name, score in stages.items()}
    score = cut_score(graph, labels, cut)
    return Partition(labels, score, cut, stages, (*splits,), graph.names, (*notes,), bound, solution)


def _checked(graph: Any, k: int, p: float, starts: int, min_size: int, seed: int, solver: Solver | None) -> Graph:
    graph = as_graph(graph)
    if is_traced((graph, p)):
        raise InputError("cluster makes discrete choices and cannot be traced. Use eigenpair under jit, vmap or grad.")
    for name, value, least in (("k", k, 1), ("starts", starts, 1), ("min_size", min_size, 1), ("seed", seed, 0)):
        check_integer(name, value, least)
    check_p(p, 2)
    if solver is not None:
        check_solver(solver)
    graph = host_graph(graph)
    check_weights(graph.weights, lambda at: f"edge {at}")
    if not graph.weights.any():
        raise InputError("The graph has no edges, so there is nothing to cluster by.")
    if k * min_size > graph.num_nodes:
        each = "" if min_size == 1 else f" of min_size = {min_size}"
        raise InputError(f"Cannot make k = {k} clusters{each} from {graph.num_nodes} nodes.")
    return graph


def _working_copy(graph: Graph) -> tuple[Graph, Labels, float]:
    """The graph with its largest weight at 1 and, if large, neighbours near each other in memory.

    Also gives the new position of each node, and the scale of the weights.
    """
    scale = float(graph.weights.max())
    weights = np.asarray(graph.weights, float) / scale
    kept = weights > 0
    # Weights below this floor change no score that float64 can hold, but their reciprocals would overflow.
    working = Graph(
        graph.tails[kept].astype(int), graph.heads[kept].astype(int), np.maximum(weights[kept], 1e-120), graph.num_nodes
    )
    if graph.num_nodes < SMALLEST_REORDERED:
        return working, np.arange(graph.num_nodes), scale
    position = np.argsort(reverse_cuthill_mckee(working.adjacency(), symmetric_mode=True))
    return contract(working, position, graph.num_nodes), position, scale


def _first_node_in_zero(labels: Labels, k: int) -> Labels:
    return labels ^ labels[0] if k == 2 else labels


def _best_tree(
    task: Bisection, k: int, settings: Settings, seed: int, progress: bool | None
) -> tuple[Tree, dict[str, float]]:
    criterion, rng = task.criterion, np.random.default_rng(seed)

    def score(labels: Labels) -> float:
        return criterion.of_labels(task.graph, task.measure, labels)

    def with_hierarchy(net: Net, labels: Labels) -> Tree:
        return Tree(*hierarchy(criterion, Objective.of(criterion, net, k, task.min_size), net, labels), None)

    free = not criterion.balanced and task.min_size == 1 and components(task.graph)[0] >= k
    if settings.refine and (k > 2 or (k == 2 and criterion.balanced)) and not free:
        with Progress("clustering", 1, progress) as bar:
            labels, stages = search_k_way(task, net := Net.of(task), k, settings, rng, bar)
        return with_hierarchy(net, labels), stages
    with Progress("clustering", max(1, 2 * k - 3) + 0.3 * (k - 2), progress) as bar:
        tree = split_recursively(task, k, settings, rng, bar)
        if k <= 2 and not criterion.balanced:
            return tree, {} if tree.root is None else tree.root.stages
        # A better first split can lead to worse later ones, so plain recursive sweeps stay in the running.
        linear = split_recursively(task, k, Settings(2.0, 1, False, None), rng, bar)
    tree = min(tree, linear, key=lambda each: score(each.labels))
    stages = {"linear": score(linear.labels), "recursion": score(tree.labels)}
    stages |= {"refinement": stages["recursion"]} if settings.refine else {}
    return with_hierarchy(Net.of(task), tree.labels) if criterion.balanced else tree, stages


def _lopsided(labels: Labels, k: int) -> list[str]:
    """Splitting off k - 1 twigs is often the true minimum of a ratio, and seldom what was wanted."""
    largest = int(np.bincount(labels).max())
    if k == 1 or largest < NEARLY_ALL * len(labels):
        return []
    advice = 'To find groups, use cut="balanced" (--cut balanced).'
    return [f"One cluster holds {largest:,} of the {len(labels):,} nodes. {advice}"]


def _eigenpair_beside(graph: Graph, labels: Labels, settings: Settings, normalized: bool) -> Solution:
    solver = settings.solver or SCF(directions=("inverse", "newton"), tol=1e-5, backend=Sparse(rtol=1e-6))
    return to_host(eigenpair(graph, settings.p, solver=solver, normalized=normalized, start=labels - labels.mean()))
