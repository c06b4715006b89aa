"""The refinement of two-way cuts: flows and V-cycles, and a contest among many starts."""

from typing import NamedTuple

import numpy as np

from plapjax.clustering.discrete.coarsening import Merge
from plapjax.clustering.discrete.flows import improve_by_flows
from plapjax.clustering.discrete.multilevel import bisect, uncoarsen, v_cycle
from plapjax.clustering.discrete.net import Net
from plapjax.clustering.discrete.objective import Cut, Objective, best_of

BAND_WIDTHS = (8, 3)
MAX_ROUNDS = 3
FRESH_PER_START, FRESH_ARCS = (2, 8), 60_000  # the fewest, on tiny or large graphs, and the most
FINALISTS, FINALIST_BAND = 3, 4


class Start(NamedTuple):
    """A cut of the smallest graph of a coarsening."""

    merges: list[Merge]
    coarse: Net
    cut: Cut


def polish(objective: Objective, net: Net, best: Cut, rng: np.random.Generator) -> Cut:
    """A V-cycle, and minimum cuts in bands of several widths, repeated while they gain."""
    for _ in range(MAX_ROUNDS):
        before, best = best.cost, v_cycle(objective, net, best, 2, rng)
        for width in BAND_WIDTHS:
            best = improve_by_flows(objective, net, best, width, rng)
        if not best.cost < 0.998 * before:
            break
    return best


def _distinct(cuts: list[Cut]) -> list[Cut]:
    """The cuts of finite cost in increasing order, one for each cost."""
    costs = {round(np.log(max(cut.cost, 1e-300)), 10): cut for cut in cuts if cut.cost < np.inf}
    return [costs[key] for key in sorted(costs)]


def contest(
    objective: Objective,
    net: Net,
    best: Cut,
    shared: list[Merge],
    middle: Net,
    starts: list[Start],
    count: int,
    rng: np.random.Generator,
) -> Cut:
    """Refine the starts and fresh multilevel cuts on the `middle` graph, then recombine the best on the full one."""
    pool = [uncoarsen(objective, merges, coarse, cut.labels, 2, rng) for merges, coarse, cut in starts]
    fresh = count * int(np.clip(min(middle.size // 60, FRESH_ARCS // max(len(middle.weights), 1)), *FRESH_PER_START))
    pool += [bisect(objective, middle, rng, smooth=at % 2 == 0) for at in range(fresh)]
    pool = _distinct(pool)
    while len(pool) > FINALISTS:  # the worse half leaves; the rest are refined once more
        pool = _distinct([v_cycle(objective, middle, cut, 2, rng) for cut in pool[: max(FINALISTS, len(pool) // 2)]])
    rivals = [uncoarsen(objective, shared, middle, cut.labels, 2, rng) for cut in pool]
    rivals = [improve_by_flows(objective, net, cut, FINALIST_BAND, rng) for cut in rivals]
    winner, *others = _distinct([best, *rivals]) or [best]
    for other in others:
        winner = v_cycle(objective, net, winner, 2, rng, other.labels)
    return best if winner is best else best_of(best, polish(objective, net, winner, rng))
