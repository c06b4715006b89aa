"""The paper's synthetic data. The defaults are the paper's settings."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np
from jaxtyping import Float

from plapjax._arrays import Labels
from plapjax.errors import InputError, check_integer
from plapjax.operators.graph import Graph


def block_model(
    sizes: Sequence[int] = (100, 100), q_in: float = 0.8, q_out: float = 0.3, *, seed: int = 0
) -> tuple[Graph, Labels]:
    """A stochastic block model and its blocks. Pairs are joined with probability `q_in` or `q_out`.

    Args:
        sizes: of the blocks.
        q_in, q_out: inside a block, and between two.
        seed: the same seed gives the same graph.

    Example:
        >>> graph, blocks = pl.block_model((3, 2), q_in=1, q_out=0)
        >>> graph.num_edges, blocks.tolist()
        (4, [0, 0, 0, 1, 1])
    """
    if not (0 <= q_in <= 1 and 0 <= q_out <= 1):
        raise InputError(f"q_in and q_out are probabilities, but they are {q_in} and {q_out}.")
    for size in sizes if len(sizes) else [0]:
        check_integer("Each block size", size, 1)
    rng = np.random.default_rng(seed)
    starts = np.cumsum([0, *sizes])
    pairs = []
    for first, second in combinations_with_replacement(range(len(sizes)), 2):
        # Drawing the count, then the places, keeps memory in proportion to the edges.
        places = sizes[first] * sizes[second]
        chosen = rng.choice(places, rng.binomial(places, q_in if first == second else q_out), replace=False)
        block = np.stack(np.divmod(chosen, sizes[second]), axis=1) + starts[[first, second]]
        pairs.append(block[block[:, 0] < block[:, 1]])
    return Graph.from_edges(np.concatenate(pairs), num_nodes=sum(sizes)), np.repeat(np.arange(len(sizes)), sizes)


def two_moons(
    size: int = 800, dimensions: int = 10, variance: float = 0.02, *, seed: int = 0
) -> tuple[Float[np.ndarray, "size dimensions"], Labels]:
    """Points on two unit half circles, centred at (0, 0) and (1, 0.5), with Gaussian noise; and their moons.

    Args:
        size: the number of points.
        dimensions: those after the second hold only noise.
        variance: of the noise.
        seed: the same seed gives the same points.

    Example:
        >>> points, moons = pl.two_moons(100, dimensions=3)
        >>> points.shape, int(moons.sum())
        ((100, 3), 50)
    """
    check_integer("size", size, 2)
    check_integer("dimensions", dimensions, 2)
    if not 0 <= variance < np.inf:
        raise InputError(f"variance must be finite and non-negative, not {variance}.")
    rng = np.random.default_rng(seed)
    moon = (np.arange(size) >= size // 2).astype(np.int64)
    angle = rng.uniform(0, np.pi, size)
    points = rng.normal(0, np.sqrt(variance), (size, dimensions))
    points[:, 0] += np.cos(angle) + moon
    points[:, 1] += np.where(moon, 0.5 - np.sin(angle), np.sin(angle))
    return points, moon
