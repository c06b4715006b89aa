"""A numbering of the nodes that keeps neighbours close, so that the work on a large graph stays in the cache."""

import weakref
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Int
from scipy.sparse.csgraph import reverse_cuthill_mckee

from plapjax._arrays import EdgeEnds, resized
from plapjax.graphs.graph import Graph, host_graph, symmetric_matrix
from plapjax.problem.form1 import Pencil
from plapjax.solvers.linalg.backend import Modes

T = TypeVar("T")

FEWEST_BANDED_EDGES = 150_000  # a smaller graph fits in the cache in any order


class _Banding(NamedTuple):
    """`graph` is the renumbered one, without padding. `nodes` and `edges` give the old number of each new one."""

    graph: Graph
    nodes: Int[np.ndarray, " nodes"]
    positions: Int[np.ndarray, " nodes"]
    edges: Int[np.ndarray, " edges"]

    def run(self, function: Callable[..., T], arguments: tuple[Any, ...], size: int) -> T:
        """Call `function` on renumbered pencils and vectors, and number the vectors that it returns as before."""

        def there(leaf: Any) -> Any:
            if isinstance(leaf, Pencil):
                return Pencil(self.graph, leaf.conductance[self.edges], leaf.mass[self.nodes])
            return leaf[self.nodes] if np.ndim(leaf) else leaf

        def back(leaf: Any) -> Any:
            if isinstance(leaf, Modes):
                return leaf._replace(vectors=back(leaf.vectors))
            return resized(leaf[..., self.positions], size) if np.ndim(leaf) else leaf

        found = function(*jax.tree.map(there, arguments, is_leaf=lambda leaf: isinstance(leaf, Pencil)))
        return jax.tree.map(back, found, is_leaf=lambda leaf: isinstance(leaf, Modes))


def _renumbered(graph: Graph) -> _Banding:
    ones = np.ones(graph.num_edges)
    nodes = reverse_cuthill_mckee(symmetric_matrix(graph, ones), symmetric_mode=True).astype(np.intp)
    positions = np.argsort(nodes)
    ends = positions[graph.tails], positions[graph.heads]
    tails, heads = np.minimum(*ends), np.maximum(*ends)
    edges = np.argsort(tails * graph.num_nodes + heads)
    tails, heads = (each[edges].astype(np.int32) for each in (tails, heads))
    return _Banding(Graph(tails, heads, ones, graph.num_nodes), nodes, positions, edges)


# Holding on to the heads keeps their id from being used again.
_KNOWN: dict[tuple[int, int], tuple[_Banding, EdgeEnds]] = {}


def _banding(graph: Graph) -> _Banding:
    """The reverse Cuthill-McKee order. All pencils on the same edges share it, for as long as those live."""
    key = id(graph.tails), id(graph.heads)
    if key not in _KNOWN:
        _KNOWN[key] = _renumbered(host_graph(graph)), graph.heads
        weakref.finalize(graph.tails, _KNOWN.pop, key, None)
    return _KNOWN[key][0]


def banded(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, where the first argument is a pencil or a Hessian."""
    graph = getattr(arguments[0], "jacobians", arguments[0]).graph
    if graph.num_edges < FEWEST_BANDED_EDGES:
        return function(*arguments)
    return _banding(graph).run(function, arguments, graph.num_nodes)
