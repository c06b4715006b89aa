"""A lower bound from a mix of spanning trees.

Carried to a tree's root, at least the smaller side's measure crosses any cut. So if a mix of trees loads no edge with
more than rho times its weight, no cut has a ratio below 1 / rho. The method of Frank and Wolfe lowers a soft maximum of
that congestion.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from plapjax._arrays import EdgeVector
from plapjax._progress import Progress
from plapjax.clustering.bisection import Bisection
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.routing import Tree, shortest_path_tree

RANDOM_ROOTS = 8
KEPT_ROOTS = 2
TREES_PER_ROUND = 4
MOST_SEARCH_STEPS = 30
SEARCH_TOL = 0.01
ROUNDING = 1e-9  # more than the sums of positive loads can err by
FEWEST_THREADED_EDGES = 2000


class Mix(NamedTuple):
    """The `parents` in each tree, the trees' `shares`, which sum to 1, and the `bound` that they prove."""

    parents: Int[np.ndarray, "trees nodes"]
    shares: Float[np.ndarray, " trees"]
    bound: float


def _share(congestion: EdgeVector, new: EdgeVector, sharpness: float) -> float:
    """The share of the new tree that lowers the soft maximum most.

    There the edges that gain load balance those that lose it. Both sides are sums of exponentials, so Newton's method
    works on the logarithm of their ratio, which is nearly linear.
    """
    change = new - congestion
    gains = np.maximum(change, 0.0)
    losses = gains - change
    sums = np.stack([gains, losses, gains**2, losses**2])
    # Beyond this, one edge alone would be worse than the whole soft maximum is now.
    high = min(1.0, (congestion.max() + np.log(len(new)) / sharpness) / new.max())
    share = 0.0
    for _ in range(MOST_SEARCH_STEPS):
        exponents = sharpness * (congestion + share * change)
        gain, loss, gain_rate, loss_rate = sums @ np.exp(exponents - exponents.max())
        if gain == 0 or loss == 0:
            return high if loss > 0 else 0.0
        previous = share
        share = np.clip(share + np.log(loss / gain) / (gain_rate / gain + loss_rate / loss) / sharpness, 0.0, high)
        if abs(share - previous) <= SEARCH_TOL * share:
            break
    return float(share)


def mix_of_trees(task: Bisection, rounds: int, enough: float, rng: np.random.Generator) -> Mix:
    """For a connected graph. It returns the best mix on its way, and ends early at a bound of `enough`."""
    csr = CsrGraph.of(task)
    graph = task.graph
    weights = np.asarray(graph.weights)
    edge_of_arc = graph.reweighted(np.arange(1.0, graph.num_edges + 1)).adjacency().data.astype(np.int64) - 1

    def congestion_of(tree: Tree) -> EdgeVector:
        return np.bincount(tree.edges, tree.loads, len(weights)) / weights

    first = shortest_path_tree(csr, edge_of_arc, 1 / csr.weights, 0)
    congestion = congestion_of(first)
    index_type = np.int16 if csr.size < 2**15 else np.int32
    parents = [first.parents.astype(index_type)]
    shares = best_shares = np.ones(1)
    least = congestion.max()
    roots = [first.root]
    with Progress("proof", rounds) as bar, ThreadPoolExecutor(2) as pool:
        each = pool.map if graph.num_edges >= FEWEST_THREADED_EDGES else map
        for done in range(rounds):
            if least * enough <= 1:
                break
            sharpness = (5 + 3 * np.sqrt(done + 1)) / congestion.max()
            lengths = np.exp(sharpness * (congestion - congestion.max())) / weights
            starts = dict.fromkeys([*roots, *rng.integers(csr.size, size=RANDOM_ROOTS).tolist()])
            trees = list(each(partial(shortest_path_tree, csr, edge_of_arc, lengths[edge_of_arc]), starts))
            order = np.argsort([lengths[tree.edges] @ tree.loads for tree in trees])
            roots = [trees[at].root for at in order[:KEPT_ROOTS]]
            for at in order[:TREES_PER_ROUND]:
                new = congestion_of(trees[at])
                share = _share(congestion, new, sharpness)
                if share > 0:
                    congestion = (1 - share) * congestion + share * new
                    shares = np.append((1 - share) * shares, share)
                    parents.append(trees[at].parents.astype(index_type))
                if congestion.max() < least:
                    least = congestion.max()
                    best_shares = shares
            bar.advance()
    return Mix(np.stack(parents[: len(best_shares)]), best_shares, float((1 - ROUNDING) / least))
