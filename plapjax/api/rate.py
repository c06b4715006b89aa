"""How fast the plain SCF map contracts near a solution."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from plapjax._arrays import Array, NodeVector, Scalar, magnitude, unit
from plapjax._tracing import check_p
from plapjax.api.arguments import checked_vector
from plapjax.api.domain import eigenproblem_domain
from plapjax.api.eigenpair import eigenpair
from plapjax.data.objects import GraphLike, as_graph
from plapjax.errors import InputError
from plapjax.linalg.backend import Modes
from plapjax.linalg.dense import Dense, pencil_eigh
from plapjax.methods.scf import SCF
from plapjax.problem.form1 import Form1
from plapjax.problem.scaling import unit_form
from plapjax.solve.transforms.precision import float64_rules


class LocalRate(NamedTuple):
    """`rate` is the spectral radius of the SCF map's Jacobian, and `delta` the paper's gap.

    `rank` is the place of x among the eigenvectors of its own pencil. Unless it is 2, plain SCF
    jumps away from x, whatever the rate.
    """

    rate: float
    delta: float
    rank: int


@eqx.filter_jit
def _jacobian(form: Form1, x: NodeVector) -> tuple[Array, Array, Array]:
    pencil = form.pencil(x)
    values, vectors = pencil_eigh(pencil.matrix(), pencil.mass)
    own = jnp.argmax(magnitude(vectors @ (pencil.mass * x)))

    def residual(y: NodeVector) -> NodeVector:
        moved = form.pencil(y)
        return moved.apply(x) - values[own] * moved.mass * x

    # Perturbation theory for this one eigenvector; the derivative of eigh is NaN if any two eigenvalues coincide.
    resolvent = jnp.where(jnp.arange(len(x)) == own, 0.0, 1 / (values[own] - values))
    jacobian = (vectors.T * resolvent) @ vectors @ jax.jacfwd(residual)(x)
    return jacobian - jnp.outer(x, x @ jacobian), values, own


@float64_rules()
def local_rate(
    graph: GraphLike, p: Scalar, x: NodeVector, *, normalized: bool = False, a: Scalar | None = None
) -> LocalRate:
    """The local rate of plain SCF at the eigenvector x, by autodiff. It uses dense matrices.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        p: in (1, 10].
        x: an eigenvector.
        normalized: weigh the nodes by their degrees.
        a: the sharpness of softabs, as in `Solver`.

    Example:
        >>> x = pl.eigenpair(nx.path_graph(6), 1.8).eigenvector
        >>> round(pl.local_rate(nx.path_graph(6), 1.8, x).rate, 3)
        0.2
    """
    check_p(p)
    domain = eigenproblem_domain(as_graph(graph), normalized, None)
    graph = domain.graph
    Dense().check_size(graph)
    form, scale = unit_form(graph, jnp.asarray(p), a, domain.measure)
    jacobian, values, own = _jacobian(form, unit(jnp.asarray(checked_vector("x", x, graph))))
    rate = magnitude(np.linalg.eigvals(jacobian)).max() if np.isfinite(jacobian).all() else np.inf
    return LocalRate(float(rate), float(scale * Modes(values[1:], jacobian).spectral_gap), int(own) + 1)


@float64_rules()
def convergence_rates(graph: GraphLike, ps: Sequence[float], *, normalized: bool = False) -> Any:
    """A data frame with a row for each p: the local rate, the observed one, `2 - p`, delta and the rank.

    The observed rate is the mean ratio of successive steps of plain SCF, started a little off the solution.

    Args:
        graph: a `Graph`, a NetworkX graph or a sparse adjacency matrix.
        ps: the exponents.
        normalized: weigh the nodes by their degrees.

    Example:
        >>> pl.convergence_rates(nx.path_graph(6), [1.8])["autodiff"].round(3).tolist()
        [0.2]
    """
    import pandas as pd

    rows = []
    for p in ps:
        solution = eigenpair(graph, p, solver=SCF(backend=Dense()), normalized=normalized, starts=1)
        if not solution.converged:
            raise InputError(f"No rate at p = {p}, where the solve did not converge. {solution.message}")
        x = solution.eigenvector
        local = local_rate(graph, p, x, normalized=normalized)
        # A function of x keeps its ties, and so stays within reach of the linearization.
        plain = SCF(safeguard=False, tol=1e-8, max_steps=40, backend=Dense())
        nearby = x + 1e-2 * x**3 / (x**2).max()
        steps = eigenpair(graph, p, solver=plain, normalized=normalized, start=nearby).history.to_frame().step_error
        tail = steps.dropna().to_numpy()[-6:]
        observed = (tail[-1] / tail[0]) ** (1 / (len(tail) - 1)) if len(tail) > 1 else np.nan
        rows.append((p, local.rate, observed, 2 - p, local.delta, local.rank))
    return pd.DataFrame(rows, columns=["p", "autodiff", "observed", "two_minus_p", "delta", "rank"])
