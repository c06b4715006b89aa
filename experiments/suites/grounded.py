"""Boundaries and sources: beside CVXPY, at scale, with a gradient, and the width of the ground state's bracket."""

import warnings
from functools import partial
from statistics import geometric_mean
from typing import Any

import jax
import numpy as np
import pandas as pd
import scipy.sparse

import plapjax as pl
from suites.common import FIVE_GRAPHS, Places, in_fresh_process, load, peak_gib, timed, warm

jax.config.update("jax_enable_x64", True)

HELD_SHARE = 0.02


def _held(graph: pl.Graph, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """A random boundary, and normal values."""
    rng = np.random.default_rng(seed)
    boundary = rng.permutation(graph.num_nodes) < max(2, HELD_SHARE * graph.num_nodes)
    return boundary, rng.normal(size=graph.num_nodes)


def _by_cvxpy(graph: pl.Graph, p: float, boundary: np.ndarray, values: np.ndarray) -> np.ndarray:
    import cvxpy

    nodes = scipy.sparse.eye_array(graph.num_nodes, format="csr")
    incidence = (nodes[graph.heads] - nodes[graph.tails]).tocsc()
    free = cvxpy.Variable(int((~boundary).sum()))
    across = incidence[:, ~boundary] @ free + incidence @ (boundary * values)
    with warnings.catch_warnings(action="ignore"):  # of how it represents the power
        cvxpy.Problem(cvxpy.Minimize(graph.weights @ cvxpy.power(cvxpy.abs(across), p))).solve()
    x = values.copy()
    x[~boundary] = free.value
    return x


def poisson(places: Places) -> pd.DataFrame:
    """To a gap of 1e-8, beside CVXPY's default; and the time with a gradient in the weights, over that without."""
    rows = []
    for name in ("power", "4elt"):
        graph = load(name, places.data)
        boundary, values = _held(graph)

        def loss(weights: Any, p: Any) -> Any:
            return pl.solve_poisson(graph.with_weights(weights), p, boundary=boundary, values=values).x @ values

        programs = jax.jit(loss), jax.jit(jax.grad(loss))
        for p in (1.2, 1.5, 3.0, 6.0):
            solve = partial(pl.solve_poisson, graph, p, boundary=boundary, values=values)
            found = solve()
            spent = warm(solve, 5)
            with_gradient = warm(lambda: jax.grad(loss)(graph.weights, p), 5)
            jitted, jitted_gradient = (warm(lambda: each(graph.weights, p), 3) for each in programs)
            x, theirs = timed(lambda: _by_cvxpy(graph, p, boundary, values))
            energy = graph.weights @ abs(x[graph.heads] - x[graph.tails]) ** p / p
            row = {"graph": name, "p": p, "steps": int(found.steps), "gap": float(found.gap), "seconds": spent}
            row |= {"speedup": theirs / spent, "cvxpy_excess": energy / float(found.energy) - 1}
            row |= {"with_gradient": with_gradient / spent}
            rows.append(row | {"jitted_seconds": jitted, "jitted_with_gradient": jitted_gradient / jitted})
    table = pd.DataFrame(rows)
    print(table[["speedup", "with_gradient", "jitted_with_gradient"]].agg(geometric_mean))
    return table


def _at_scale(size: int, p: float) -> dict[str, Any]:
    for count in (1000, size):  # the first warms up
        graph = pl.largest_component(pl.knn_graph(pl.two_moons(count, 3)[0]))
        boundary, values = _held(graph)
        found, spent = timed(lambda: pl.solve_poisson(graph, p, boundary=boundary, values=values))
    return {"nodes": size, "steps": int(found.steps), "gap": float(found.gap), "seconds": spent, "gib": peak_gib()}


def poisson_scaling(places: Places) -> pd.DataFrame:
    """At p = 1.5, on ten neighbours of two moons in three dimensions."""
    return pd.DataFrame([in_fresh_process(_at_scale, size, 1.5) for size in (10_000, 100_000, 1_000_000)])


def brackets(places: Places) -> pd.DataFrame:
    """`1 - lower_bound / eigenvalue`, over five boundaries on each small graph, and one on each large one."""
    rows = []
    for name in (*FIVE_GRAPHS, "power", "4elt"):
        graph = load(name, places.data)
        small = name in FIVE_GRAPHS
        for seed in range(5 if small else 1):
            for p in (1.05, 1.2, 1.5, 3, 6, 10):
                found, spent = timed(lambda: pl.ground_state(graph, p, boundary=_held(graph, seed)[0]))
                width = float(1 - found.lower_bound / found.eigenvalue)
                rows.append(("small" if small else name, p, bool(found.converged), width, spent))
    runs = pd.DataFrame(rows, columns=["graph", "p", "converged", "width", "seconds"])
    columns = {"converged": ("converged", "mean"), "median": ("width", "median"), "worst": ("width", "max")}
    return runs.groupby(["graph", "p"], sort=False).agg(**columns, seconds=("seconds", "median")).reset_index()
