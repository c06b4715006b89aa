"""The values that the eigenvalue equation gives a new node, from its edges to nodes whose values are known."""

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float

from plapjax._arrays import TINY, Labels
from plapjax.data.similarity import gaussian, squared_width

Values = Float[np.ndarray, " new"]
NEAREST = 10  # as in `knn_graph`
BLOCK_ROWS = 4096  # made dense at a time, since SciPy's sparse argmax is a Python loop
DOUBLINGS, SECANT_STEPS = 60, 100  # bounds that are not reached: about 2 and 15 are needed
ROOT_TOLERANCE = 1e-11  # of the range of the known values


def _rows(links: scipy.sparse.csr_array) -> Labels:
    return np.repeat(np.arange(links.shape[0]), np.diff(links.indptr))


def nearest_only(links: scipy.sparse.csr_array, heaviest: float) -> scipy.sparse.csr_array:
    """A kernel of any width as a local one, in which a large group far off does not outweigh a small one nearby."""
    rows = _rows(links)
    counts = np.diff(links.indptr)
    if not len(rows):
        return links
    squared = np.log(max(1.0, heaviest, links.data.max())) - np.log(links.data)
    last = links.indptr[:-1] + np.minimum(counts, NEAREST) - 1
    widths = squared[np.lexsort((squared, rows))[last[rows]]]
    weights = np.where(squared <= widths, gaussian(squared.clip(max=widths), squared_width(widths) + TINY), 0)
    return scipy.sparse.csr_array((weights, links.indices, links.indptr), links.shape)


def new_labels(links: scipy.sparse.csr_array, labels: Labels) -> Labels:
    """At p = 1 the equation gives an indicator the weighted median of its neighbours: their heaviest group."""
    members = scipy.sparse.csr_array((np.ones(len(labels)), labels, np.arange(len(labels) + 1)))
    votes = links @ members
    return np.concatenate(
        [votes[at : at + BLOCK_ROWS].toarray().argmax(axis=1) for at in range(0, votes.shape[0], BLOCK_ROWS)]
    )


def new_values(
    links: scipy.sparse.csr_array, x: Float[np.ndarray, " nodes"], eigenvalue: float, p: float, normalized: bool
) -> tuple[Values, Bool[np.ndarray, " new"]]:
    """The root t of `sum_j w_j phi(t - x_j) = lambda mu phi(t)` for each row, which must have an edge.

    It is the root on the side of 0 that the neighbours are on. One exists if the degree exceeds `lambda mu`.
    The second result says where it does not; there t is the root for lambda = 0, the neighbours' p-mean.
    """
    rows = _rows(links)
    size = links.shape[0]
    degrees = np.bincount(rows, links.data, size)
    with np.errstate(over="ignore"):
        pull = np.full(size, eigenvalue) if normalized else eigenvalue / degrees
    rootless = pull >= 1
    pull = np.where(rootless, 0, pull)
    scale = max(abs(x).max(), TINY)
    shares = links.data / degrees[rows]
    known = x[links.indices] / scale

    def phi(t: np.ndarray) -> np.ndarray:
        return np.copysign(abs(t) ** (p - 1), t)

    side = np.sign(np.bincount(rows, shares * phi(known), size))
    known = known * side[rows]

    def excess(t: Values) -> Values:
        return np.bincount(rows, shares * phi(t[rows] - known), size) - pull * phi(t)

    low = np.zeros(size)
    high = np.maximum(np.maximum.reduceat(known, links.indptr[:-1]), ROOT_TOLERANCE)
    below = excess(low)
    above = excess(high)
    for _ in range(DOUBLINGS):
        if not (short := above < 0).any():
            break
        low = np.where(short, high, low)
        below = np.where(short, above, below)
        high = np.where(short, 2 * high, high)
        above = excess(high)
    # The Illinois rule: secants inside a bracket, whose idle end loses half its weight.
    for _ in range(SECANT_STEPS):
        if not (going := (abs(high - low) > ROOT_TOLERANCE) & (above != 0) & (above != below)).any():
            break
        t = np.where(going, high - above * (high - low) / np.where(going, above - below, 1), high)
        found = excess(t)
        crossed = found * above < 0
        low = np.where(crossed, high, low)
        below = np.where(crossed, above, below / 2)
        high = t
        above = found
    return side * high * scale, rootless
