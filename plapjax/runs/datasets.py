"""The data that a config or the command line names, and how well clusters agree with its known labels."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from plapjax.api.regions import largest_piece
from plapjax.data.models import block_model, two_moons
from plapjax.data.objects import as_operand, host_graph
from plapjax.data.points import DistinctPoints, check_distinct
from plapjax.data.read import read_graph
from plapjax.data.read_points import read_points
from plapjax.data.similarity import knn_graph, nearest_neighbors
from plapjax.errors import InputError, check_choice
from plapjax.operators.graph import Graph, renamed, subgraph
from plapjax.operators.meshes.mesh import Mesh

if TYPE_CHECKING:
    from plapjax.clustering.evidence import Groups
    from plapjax.clustering.partition import Partition

MODELS = ("two_moons", "block_model", "karate")
MESH_MODELS = ("interval", "rectangle", "disc", "l_shape", "box")


class Dataset(NamedTuple):
    graph: Any  # a `Graph`, or what stands for one in the solvers
    points: np.ndarray | None
    truth: np.ndarray | None

    def restricted(self, to_largest_component: bool) -> "Dataset":
        if not to_largest_component:
            return self
        graph, nodes = largest_piece(self.graph)
        points, truth = (None if values is None else values[nodes] for values in self[1:])
        return Dataset(graph, points, truth)

    def clusters(self, k: int = 2, cut: str | None = None, certify: bool | None = None, **options: Any) -> "Partition":
        """`cluster`, in which equal points stay together."""
        from plapjax.clustering.cluster import Options, cluster_twins  # it loads Numba

        twins = None
        if self.points is not None and (distinct := DistinctPoints.of(self.points)).has_twins:
            check_distinct(k, twins := distinct.twins)
        return cluster_twins(self.graph, twins, k, cut, Options(**options), certify)

    def proof(self, parts: "Partition", seed: int) -> dict[str, Any]:
        """The `lower_bound` of `cheeger_constant`, and whether this cut is `proved` optimal."""
        from plapjax.clustering.cheeger_constant import proof_for

        return proof_for(host_graph(self.graph), parts, seed)

    def groups(self, k: int | None, seed: int, neighbors: int | None = None, kernel: str | None = None) -> "Groups":
        """`find_groups`. With a `kernel`, the graph that it made of the points is taken as given."""
        from plapjax.clustering.find_groups import described, groups_among_points, groups_in_network

        if self.points is None:
            return groups_in_network(self.graph, k, seed)
        distinct = DistinctPoints.of(self.points)
        check_distinct(k, distinct.twins)
        if kernel is not None:
            found = groups_in_network(subgraph(self.graph, distinct.firsts), k, seed, None, distinct.twins)
        else:
            near = nearest_neighbors(distinct.rows, neighbors) if neighbors and distinct.twins.any() else None
            found = groups_among_points(distinct, k, seed, None, near)
        return described(found, self.graph.names, self.graph.notes)


def input_name(data: dict[str, Any]) -> str | None:
    """The file that a trial's data section names, if any."""
    return data.get("file", data.get("points", data.get("mesh")))


def check_provable(k: int | None, cut: str | None) -> None:
    if k not in (None, 2) or cut not in (None, "rcc", "ncc"):
        raise InputError("The proof is of the Cheeger constant, so it needs k = 2, and the cut rcc or ncc.")


def mesh_model(model: str, steps: int = 16) -> Mesh:
    return getattr(Mesh, model)(steps)


def from_model(
    model: str,
    *,
    seed: int,
    largest_component: bool = False,
    neighbors: int = 10,
    kernel: str = "local",
    **options: Any,
) -> Dataset:
    check_choice("model", model, MODELS)
    if model == "two_moons":
        points, truth = two_moons(seed=seed, **options)
        return Dataset(knn_graph(points, neighbors, kernel=kernel), points, truth).restricted(largest_component)
    if model == "block_model":
        graph, truth = block_model(seed=seed, **options)
        return Dataset(graph, None, truth).restricted(largest_component)
    import networkx as nx

    club = nx.karate_club_graph()
    return Dataset(Graph.from_networkx(club, weight=None), None, np.array([name for _, name in club.nodes("club")]))


def from_function(
    make: Callable[..., Any], options: dict[str, Any], *, largest_component: bool, neighbors: int, kernel: str
) -> Dataset:
    """The user's function gives a graph, an operator or an array of points, alone or with the class of each node."""
    made = make(**options)
    made, truth = made if isinstance(made, tuple) and len(made) == 2 else (made, None)
    truth = None if truth is None else np.asarray(truth)
    if isinstance(made, np.ndarray):
        return Dataset(knn_graph(made, neighbors, kernel=kernel), made, truth).restricted(largest_component)
    return Dataset(as_operand(made)._on_host(), None, truth).restricted(largest_component)


def from_file(
    path: Path,
    *,
    points: bool,
    largest_component: bool = False,
    neighbors: int = 10,
    kernel: str = "local",
    **options: Any,
) -> Dataset:
    if not points:
        return Dataset(read_graph(path, **options), None, None).restricted(largest_component)
    found = read_points(path, **options)
    distinct = DistinctPoints.of(found.points)
    graph = renamed(distinct.on_all_rows(distinct.neighbour_graph(neighbors, kernel)), found.names, found.notes)
    return Dataset(graph, found.points, found.labels).restricted(largest_component)


def agreement(truth: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """Accuracy under the best matching of clusters to classes, with ARI and NMI."""
    from scipy.optimize import linear_sum_assignment
    from sklearn import metrics

    truth = np.unique(truth, return_inverse=True)[1]
    counts = metrics.cluster.contingency_matrix(truth, labels)
    return {
        "accuracy": float(counts[linear_sum_assignment(counts, maximize=True)].sum() / len(labels)),
        "ari": float(metrics.adjusted_rand_score(truth, labels)),
        "nmi": float(metrics.normalized_mutual_info_score(truth, labels)),
    }
