"""The paper's method as printed: Algorithm 3, and the best threshold of its vector."""

from typing import Any, Literal

import jax
import numpy as np

from plapjax._tracing import check_p, to_host
from plapjax.api.eigenpair import eigenpair
from plapjax.clustering.cuts import criterion_named
from plapjax.clustering.partition import Partition, Split
from plapjax.clustering.sweep import sweep
from plapjax.data.objects import GraphLike, host_graph
from plapjax.methods.scf import SCF
from plapjax.operators.operand import names_or_indices

PAPER_P, PAPER_TOL = 1.2, 1e-5  # the target of its examples, and the five digits that it asks for


def paper_cut(
    graph: GraphLike, p: float = PAPER_P, *, cut: str = "rcc", starts: int | Literal["auto"] = 1, **options: Any
) -> Partition:
    """Two clusters by the paper's Algorithm 3 alone: plain SCF from p = 2 down to `p`, and then the best threshold.

    Every step takes the second eigenvector of the pencil. Nothing safeguards it, and no cut is refined. It may not
    converge, and then a note says so. `solution` holds the eigenpair and its history.

    Args:
        graph: a connected `Graph` or NetworkX graph.
        p: in (1, 2].
        cut: what the threshold minimizes: "rcc" or "rcut"; or, with the normalized eigenvector, "ncc" or "ncut".
        starts: as in `eigenpair`. The paper has one.
        options: for `SCF`, such as the paper's `a`, `dp` and `tol`.

    Example:
        >>> parts = pl.paper_cut(nx.barbell_graph(5, 0), 1.5)
        >>> parts.sizes, bool(parts.solution.converged)
        ([5, 5], True)
    """
    options.setdefault("tol", PAPER_TOL)
    graph = host_graph(graph)
    solver = SCF(safeguard=False, **options)
    normalized = criterion_named(cut).normalized
    check_p(p, 2)
    with jax.enable_x64(True):
        solution = to_host(eigenpair(graph, p, solver=solver, normalized=normalized, starts=starts))
    found = sweep(graph, solution.eigenvector, cut)
    linear = sweep(graph, solution.history.level_vectors[0], cut)
    labels = found.labels ^ found.labels[0]
    split = Split(0, 1, (int(np.sum(labels == 0)), int(labels.sum())), found.score, False)
    notes = () if solution.converged else (f"The eigenpair is not certified. {solution.message}",)
    stages = {"linear": linear.score, "continuation": found.score}
    return Partition(
        labels,
        found.score,
        cut,
        stages,
        (split,),
        names_or_indices(graph),
        (*graph.notes, *notes),
        None,
        solution,
    )
