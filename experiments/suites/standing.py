"""Time and peak memory beside other solvers, each in a fresh process, at two sizes."""

import os
from typing import Any

import jax
import optax
import pandas as pd

import plapjax as pl
from suites.common import Places, in_fresh_process, one_branch, peak_gib, random_boundary, timed
from suites.other_solvers import by_cvxpy, by_lobpcg, by_newton

jax.config.update("jax_enable_x64", True)

LBFGS_UPDATES = 2000  # on each level of p


def _moons(size: int) -> pl.Graph:
    return pl.largest_component(pl.knn_graph(pl.two_moons(size, 3)[0]))


def _eigenpair(way: str, size: int) -> tuple[tuple[float, bool], float]:
    graph = _moons(size)
    if way == "LOBPCG at p = 2":
        return timed(lambda: (by_lobpcg(graph), True))
    solvers = {
        "plapjax": pl.SCF(),
        "plapjax, quick": pl.SCF.quick(),
        "L-BFGS": pl.Gradient(optax.lbfgs(), tol=1e-3, check_every=250, max_steps=LBFGS_UPDATES, dp=1.0),
    }
    found, spent = timed(lambda: jax.block_until_ready(one_branch(graph, 1.5, solver=solvers[way])))
    print(way, size, "gap", float(found.gap), "steps", int(found.steps), flush=True)
    return (float(found.eigenvalue), bool(found.converged)), spent


def _held_values(way: str, size: int) -> tuple[tuple[float, bool], float]:
    graph = _moons(size)
    boundary, values = random_boundary(graph)
    if way == "CVXPY":
        return timed(lambda: (by_cvxpy(graph, 1.5, boundary, values), True))
    found, spent = timed(lambda: pl.solve_poisson(graph, 1.5, boundary=boundary, values=values))
    return (float(found.energy), bool(found.converged)), spent


def _l_shape(way: str, steps: int) -> tuple[tuple[float, bool], float]:
    """Both ways start from the points and the cells."""
    shape = pl.Mesh.l_shape(steps)
    if way == "Newton":
        return timed(lambda: (by_newton(shape.points, shape.cells, 3, -10), True))

    def solve() -> tuple[float, bool]:
        mesh = pl.Mesh(shape.points, shape.cells)
        found = pl.solve_poisson(mesh, 3, boundary=mesh.boundary, source=-10.0)
        return float(found.energy), bool(found.converged)

    return timed(solve)


PROBLEMS = {
    "eigenpair": (_eigenpair, ("plapjax", "plapjax, quick", "L-BFGS", "LOBPCG at p = 2"), (10_000, 100_000)),
    "held values": (_held_values, ("plapjax", "CVXPY"), (5_000, 50_000)),
    "L-shape": (_l_shape, ("plapjax", "Newton"), (128, 512)),
}


def _measured(problem: str, way: str, size: int) -> dict[str, Any]:
    os.environ["PLAPJAX_CACHE"] = "off"
    (value, converged), spent = PROBLEMS[problem][0](way, size)
    return {"value": value, "converged": converged, "seconds": spent, "gib": peak_gib()}


def standing(places: Places) -> pd.DataFrame:
    """First calls, so imports and compiling count."""
    return pd.DataFrame(
        {"problem": problem, "way": way, "size": size} | in_fresh_process(_measured, problem, way, size)
        for problem, (_, ways, sizes) in PROBLEMS.items()
        for way in ways
        for size in sizes
    )
