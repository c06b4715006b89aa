"""Ever smaller versions of a graph, made by merging nodes along heavy edges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.kernel import kernel, new_seed, noise, shuffle

NOISE_VECTORS, SMOOTHING_SWEEPS = 4, 5  # enough for the noise to level out inside a community, but not across it
KEPT_VALUE = 0.3  # of a node's own value in a sweep, without which a bipartite graph would oscillate
LEAST_DISTANCE = 0.01  # of the mean, so that weights still decide among nodes that are alike
RATING_NOISE = 0.3  # makes every hierarchy different, while a clear favourite still wins
STALLED = 0.95  # a level that keeps more of its nodes than this is not worth refining
LARGEST_SMOOTHED = 400_000  # arcs; the first merges of a larger graph are too small to go far wrong


class Merge(NamedTuple):
    """Node `i` of `fine` became node `groups[i]` of the next smaller graph."""

    fine: CsrGraph
    groups: Labels


@kernel
def _strengths(csr: CsrGraph, seed: int) -> Float[np.ndarray, " arcs"]:
    """Weight over algebraic distance: smoothed noise differs most across the edges between communities."""
    size = len(csr.measure)
    values, mean = np.empty((size, NOISE_VECTORS)), np.empty(NOISE_VECTORS)
    for node in range(size):
        for at in range(NOISE_VECTORS):
            values[node, at] = noise(seed, node * NOISE_VECTORS + at)
    for _ in range(SMOOTHING_SWEEPS):
        for node in range(size):
            degree = 1e-300
            for at in range(NOISE_VECTORS):
                mean[at] = 0.0
            for arc in range(csr.starts[node], csr.starts[node + 1]):
                degree += csr.weights[arc]
                for at in range(NOISE_VECTORS):
                    mean[at] += csr.weights[arc] * values[csr.neighbours[arc], at]
            for at in range(NOISE_VECTORS):
                values[node, at] = KEPT_VALUE * values[node, at] + (1 - KEPT_VALUE) * mean[at] / degree
    strengths, total = np.zeros(len(csr.weights)), 1e-300
    for node in range(size):
        for arc in range(csr.starts[node], csr.starts[node + 1]):
            for at in range(NOISE_VECTORS):
                strengths[arc] += (values[node, at] - values[csr.neighbours[arc], at]) ** 2
            total += strengths[arc]
    for arc in range(len(strengths)):
        strengths[arc] = csr.weights[arc] / (strengths[arc] / total * len(strengths) + LEAST_DISTANCE)
    return strengths


@kernel
def _groups(csr: CsrGraph, strengths: Float[np.ndarray, " arcs"], keep_apart: Labels, seed: int) -> tuple[Labels, int]:
    """In random order, each node that is still alone joins its favourite neighbour, or that neighbour's group."""
    size = len(csr.measure)
    order, leader, masses = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    for node in range(size):
        order[node], leader[node], masses[node] = node, node, csr.measure[node] + 1e-100
    shuffle(order, size, seed)
    alone = np.full(size, True)
    for place in range(size):
        node = int(order[place])
        if not alone[node]:
            continue
        favourite, best = -1, 0.0
        for arc in range(csr.starts[node], csr.starts[node + 1]):
            other = csr.neighbours[arc]
            if keep_apart[other] == keep_apart[node]:
                # Dividing by the sizes keeps supernodes even.
                rating = strengths[arc] / masses[leader[other]]
                if (1 + RATING_NOISE) * rating > best:
                    rating *= 1 + RATING_NOISE * noise(seed + 1, arc)
                    if rating > best:
                        favourite, best = leader[other], rating
        if favourite >= 0:
            leader[node], alone[node], alone[favourite] = favourite, False, False
            masses[favourite] += masses[node]
    groups, count = np.empty(size, np.int64), 0
    for node in range(size):
        if leader[node] == node:
            order[node] = count
            count += 1
    for node in range(size):
        groups[node] = order[leader[node]]
    return groups, count


def restrict(values: np.ndarray, groups: Labels, count: int) -> np.ndarray:
    """Values that are constant on each group, as values of the groups."""
    coarse = np.empty(count, values.dtype)
    coarse[groups] = values
    return coarse


def coarsen(
    csr: CsrGraph, size: int, rng: np.random.Generator, keep_apart: Labels | None = None, smooth: bool = False
) -> tuple[list[Merge], CsrGraph]:
    """Merge until at most `size` nodes are left, or merging stalls. Nodes with different `keep_apart` never merge.

    With `smooth` it takes longer, and less often merges across the border of a community.
    """
    merges, keep_apart = [], np.zeros(csr.size, np.int64) if keep_apart is None else keep_apart
    while csr.size > size:
        smoothed = smooth and len(csr.weights) <= LARGEST_SMOOTHED
        groups, count = _groups(
            csr, _strengths(csr, new_seed(rng)) if smoothed else csr.weights, keep_apart, new_seed(rng)
        )
        if count > STALLED * csr.size or count < max(2, size // 4):
            break
        merges.append(Merge(csr, groups))
        csr, keep_apart = csr.merged(groups, count), restrict(keep_apart, groups, count)
    return merges, csr


def owners(merges: list[Merge], size: int) -> Labels:
    """For each original node, its node in the smallest graph, which has `size` nodes."""
    owner = np.arange(size)
    for merge in reversed(merges):
        owner = owner[merge.groups]
    return owner
