"""Ever smaller versions of a graph, made by merging nodes along heavy edges."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Labels
from plapjax.clustering.discrete.kernel import kernel, new_seed, noise, shuffle
from plapjax.clustering.discrete.net import Net

NOISE_VECTORS, SMOOTHING_SWEEPS = 4, 5
LARGEST_SMOOTHED = 400_000  # arcs; the first merges of a larger graph are too small to go far wrong


class Merge(NamedTuple):
    """Node `i` of `fine` became node `groups[i]` of the next smaller graph."""

    fine: Net
    groups: Labels


@kernel
def _strengths(net: Net, seed: int) -> Float[np.ndarray, " arcs"]:
    """Weight over algebraic distance: smoothed noise differs most across the edges between communities."""
    size = len(net.measure)
    values, mean = np.empty((size, NOISE_VECTORS)), np.empty(NOISE_VECTORS)
    for node in range(size):
        for at in range(NOISE_VECTORS):
            values[node, at] = noise(seed, node * NOISE_VECTORS + at)
    for _ in range(SMOOTHING_SWEEPS):
        for node in range(size):
            degree = 1e-300
            for at in range(NOISE_VECTORS):
                mean[at] = 0.0
            for arc in range(net.starts[node], net.starts[node + 1]):
                degree += net.weights[arc]
                for at in range(NOISE_VECTORS):
                    mean[at] += net.weights[arc] * values[net.neighbours[arc], at]
            for at in range(NOISE_VECTORS):
                values[node, at] = 0.3 * values[node, at] + 0.7 * mean[at] / degree
    strengths, total = np.zeros(len(net.weights)), 1e-300
    for node in range(size):
        for arc in range(net.starts[node], net.starts[node + 1]):
            for at in range(NOISE_VECTORS):
                strengths[arc] += (values[node, at] - values[net.neighbours[arc], at]) ** 2
            total += strengths[arc]
    for arc in range(len(strengths)):
        strengths[arc] = net.weights[arc] / (strengths[arc] / total * len(strengths) + 0.01)
    return strengths


@kernel
def _groups(net: Net, strengths: Float[np.ndarray, " arcs"], keep_apart: Labels, seed: int) -> tuple[Labels, int]:
    """In random order, each node that is still alone joins its favourite neighbour, or that neighbour's group."""
    size = len(net.measure)
    order, leader, masses = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size)
    for node in range(size):
        order[node], leader[node], masses[node] = node, node, net.measure[node] + 1e-100
    shuffle(order, size, 4096, seed)
    alone = np.full(size, True)
    for place in range(size):
        node = int(order[place])
        if not alone[node]:
            continue
        favourite, best = -1, 0.0
        for arc in range(net.starts[node], net.starts[node + 1]):
            other = net.neighbours[arc]
            if keep_apart[other] == keep_apart[node]:
                # Dividing by the sizes keeps supernodes even; the noise makes every hierarchy different.
                rating = strengths[arc] / masses[leader[other]]
                if 1.3 * rating > best:
                    rating *= 1 + 0.3 * noise(seed + 1, arc)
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
    net: Net, size: int, rng: np.random.Generator, keep_apart: Labels | None = None, smooth: bool = False
) -> tuple[list[Merge], Net]:
    """Merge until at most `size` nodes are left, or merging stalls. Nodes with different `keep_apart` never merge.

    With `smooth` it takes longer, and less often merges across the border of a community.
    """
    merges, keep_apart = [], np.zeros(net.size, np.int64) if keep_apart is None else keep_apart
    while net.size > size:
        smoothed = smooth and len(net.weights) <= LARGEST_SMOOTHED
        groups, count = _groups(
            net, _strengths(net, new_seed(rng)) if smoothed else net.weights, keep_apart, new_seed(rng)
        )
        if count > 0.95 * net.size or count < max(2, size // 4):
            break
        merges.append(Merge(net, groups))
        net, keep_apart = net.merged(groups, count), restrict(keep_apart, groups, count)
    return merges, net


def owners(merges: list[Merge], size: int) -> Labels:
    """For each original node, its node in the smallest graph, which has `size` nodes."""
    owner = np.arange(size)
    for merge in reversed(merges):
        owner = owner[merge.groups]
    return owner
