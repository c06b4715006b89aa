"""Clusters of any number, by the Louvain method for modularity.

A search for groups runs it hundreds of times. Modularity prices a move in two multiplications, so this loop is several
times quicker than the general one of `moves.py`.
"""

import numpy as np

from plapjax._arrays import Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.kernel import kernel, new_seed, shuffle


@kernel
def _settle(csr: CsrGraph, labels: Labels, price: float, seed: int) -> int:
    """Move single nodes while that gains, and number the clusters from 0. Gives their number.

    A node is looked at again only if a neighbour has moved. `price` is the resolution over the total volume.
    """
    size = len(labels)
    volumes = np.zeros(size)
    queue = np.empty(size, np.int64)
    for node in range(size):
        volumes[labels[node]] += csr.measure[node]
        queue[node] = node
    shuffle(queue, size, seed)
    queued = np.ones(size, np.bool_)
    links = np.zeros(size)
    linked = np.empty(size, np.int64)
    front = 0
    waiting = size
    while waiting > 0:
        node = queue[front]
        queued[node] = False
        front = front + 1 if front + 1 < size else 0
        waiting -= 1
        count = 0
        for arc in range(csr.starts[node], csr.starts[node + 1]):
            label = labels[csr.neighbours[arc]]
            if links[label] == 0:
                linked[count] = label
                count += 1
            links[label] += csr.weights[arc]
        own = labels[node]
        mass = csr.measure[node]
        volumes[own] -= mass
        target = own
        best = links[own] - price * mass * volumes[own] + 1e-12 * mass  # rounding must not move a node
        for at in range(count):
            label = linked[at]
            gain = links[label] - price * mass * volumes[label]
            links[label] = 0.0
            if gain > best:
                target = label
                best = gain
        volumes[target] += mass
        labels[node] = target
        if target != own:
            for arc in range(csr.starts[node], csr.starts[node + 1]):
                other = csr.neighbours[arc]
                if not queued[other] and labels[other] != target:
                    queue[(front + waiting) % size] = other
                    queued[other] = True
                    waiting += 1
    numbers = np.full(size, -1)
    count = 0
    for node in range(size):
        if numbers[labels[node]] < 0:
            numbers[labels[node]] = count
            count += 1
        labels[node] = numbers[labels[node]]
    return count


def agglomerate(csr: CsrGraph, resolution: float, rng: np.random.Generator) -> Labels:
    """Move single nodes together, merge the clusters into nodes, and repeat. Then refine on the way back.

    The measure of `csr` must be its degrees, and its weights positive.
    """
    price = resolution / max(csr.measure.sum(), 1e-300)
    seed = new_seed(rng)

    def clusters(graph: CsrGraph) -> Labels:
        groups = np.arange(graph.size)
        count = _settle(graph, groups, price, seed + graph.size)
        if count == graph.size:
            return groups
        labels = clusters(graph.merged(groups, count))[groups]
        _settle(graph, labels, price, seed - graph.size)
        return labels

    return clusters(csr)
