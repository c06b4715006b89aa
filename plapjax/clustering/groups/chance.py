"""Data like the user's but without groups, and the score that it gets."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse
from jaxtyping import Float

from plapjax._arrays import TINY, Labels
from plapjax.clustering.discrete.csr import CsrGraph
from plapjax.clustering.groups.conductance import by_degree, by_volume
from plapjax.clustering.groups.ladder import candidates, climb
from plapjax.clustering.groups.neighbourhoods import neighbour_graph
from plapjax.data.similarity import nearest_neighbors, safe_scale
from plapjax.operators.components import linked_groups

Null: TypeAlias = Callable[[CsrGraph, np.random.Generator], CsrGraph]

MOST_NULLS, NULL_ARCS = 6, 60_000  # a large graph varies little by chance, and gets only what fits in these arcs
SWAP_ROUNDS = 3  # each offers every edge a swap, after which few are left in place
SAMPLED_POINTS = 1000  # that the covariance is taken from


def rewired(csr: CsrGraph, rng: np.random.Generator) -> CsrGraph:
    """A random simple graph with the same numbers of neighbours, by swaps inside components, and shuffled weights."""
    pieces = linked_groups(csr.sources, csr.neighbours, csr.size)[1]
    upper = np.flatnonzero(csr.sources < csr.neighbours)
    ends = np.stack([csr.sources[upper], csr.neighbours[upper]])

    def keys(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return np.minimum(one, other) * csr.size + np.maximum(one, other)

    for _ in range(SWAP_ROUNDS):
        ends = np.where(rng.random(len(upper)) < 0.5, ends, ends[::-1])
        pairs = np.argsort(pieces[ends[0]] + rng.random(len(upper)))[: len(upper) // 2 * 2].reshape(-1, 2).T
        tails = ends[0][pairs]
        heads = ends[1][pairs[::-1]]
        _, places, counts = np.unique(
            np.append(keys(tails, heads), keys(*ends)), return_inverse=True, return_counts=True
        )
        new = counts[places[: pairs.size]].reshape(pairs.shape) == 1
        allowed = (new & (tails != heads) & (pieces[tails] == pieces[heads])).all(axis=0)
        ends[1][pairs[:, allowed]] = heads[:, allowed]
    order = np.argsort(ends.ravel(), kind="stable")
    weights = np.tile(rng.permutation(csr.weights[upper]), 2)[order]
    return by_degree(csr._replace(neighbours=ends[::-1].ravel()[order].astype(np.int32), weights=weights))


def gaussian_like(points: Any, neighbors: int) -> Null:
    """The graph of one Gaussian blob with the covariance of the points."""
    sample = points[np.unique(np.linspace(0, points.shape[0] - 1, SAMPLED_POINTS).astype(int))] / safe_scale(points)
    if scipy.sparse.issparse(sample):
        sample = sample[:, np.unique(sample.indices)].toarray()
    steps = np.diff(np.sort(sample, axis=0), axis=0)
    resolution = steps[steps > 0].min(initial=1.0)
    radii = np.linalg.norm(sample - np.median(sample, axis=0), axis=1)
    # One far point would stretch the null to a line.
    sample = sample[radii <= 2 * np.quantile(radii, 0.95)]
    sample = sample - sample.mean(axis=0)
    gram = sample.T @ sample if len(sample) > sample.shape[1] else sample @ sample.T
    spreads = np.sqrt(np.linalg.eigvalsh(gram / len(sample)).clip(TINY))

    def null(csr: CsrGraph, rng: np.random.Generator) -> CsrGraph:
        blob = rng.standard_normal((int(csr.counts.sum()), len(spreads))) * spreads / spreads.max()
        blob, repeats = _without_repeats(blob, resolution / spreads.max(), csr.size)
        order = np.argsort(blob[:, -1])  # neighbours are then close in memory
        blob = blob[order]
        graph = neighbour_graph(blob, nearest_neighbors(blob, min(neighbors, len(blob) - 1)), repeats[order])
        return by_volume(graph)._replace(counts=repeats[order].astype(float))

    return null


def _without_repeats(draws: Float[np.ndarray, "draws axes"], resolution: float, most: int) -> tuple[np.ndarray, Labels]:
    """The first draws, up to the `most` that differ at this resolution, and how often each occurs.

    Rounded data lies on a lattice, which varies far less by chance than as many random points do.
    """
    if len(draws) == most:
        return draws, np.ones(most, int)
    _, firsts, cells = np.unique(np.rint(draws / resolution), axis=0, return_index=True, return_inverse=True)
    used = np.sort(firsts)[most] if len(firsts) > most else len(draws)
    _, cells, repeats = np.unique(cells[:used], return_inverse=True, return_counts=True)
    centres = np.zeros((len(repeats), draws.shape[1]))
    np.add.at(centres, cells, draws[:used])
    return centres / repeats[:, None], repeats


class Chance(NamedTuple):
    """The score by chance at each share of parted pairs that was asked for, and its standard deviation."""

    scores: Float[np.ndarray, " candidates"]
    deviations: Float[np.ndarray, " candidates"]


def by_chance(csr: CsrGraph, null: Null, parted: Float[np.ndarray, " candidates"], rng: np.random.Generator) -> Chance:
    curves = []
    for _ in range(np.clip(NULL_ARCS // len(csr.weights), 1, MOST_NULLS)):
        found = sorted((each.parted, each.score) for each in candidates(climb(null(csr, rng), rng)))
        shares, scores = np.array([(0.0, 0.0), *found]).T
        curves.append(np.interp(parted, shares, np.maximum.accumulate(scores)))
    mean = np.mean(curves, axis=0)
    variances = np.var(curves, axis=0, ddof=len(curves) > 1)
    # A few nulls can agree by luck at one scale, so none counts as steadier than all do together.
    pooled = mean**2 * variances.sum() / max(mean @ mean, TINY)
    return Chance(mean, np.sqrt(np.maximum(variances, pooled)))
