"""The triangles on each edge."""

import numpy as np
from jaxtyping import Float

from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.discrete.kernel import kernel


@kernel
def shared_neighbours(csr: CsrGraph) -> Float[np.ndarray, " arcs"]:
    """The share of its other neighbours that an arc's head has in common with its tail.

    Each edge is read from its end of higher degree, and has 0 in the other direction.
    """
    starts, neighbours = csr.starts, csr.neighbours
    marks, shares = np.full(len(starts) - 1, -1), np.zeros(len(neighbours))
    for node in range(len(marks)):
        for arc in range(starts[node], starts[node + 1]):
            marks[neighbours[arc]] = node
        for arc in range(starts[node], starts[node + 1]):
            first, last = starts[neighbours[arc]], starts[neighbours[arc] + 1]
            if 1 < last - first <= starts[node + 1] - starts[node]:
                for onward in range(first, last):
                    shares[arc] += (marks[neighbours[onward]] == node) / (last - first - 1)
    return shares
