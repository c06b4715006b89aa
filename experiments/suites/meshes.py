"""Steps on meshes as they are refined, and their four lowest pairs."""

import jax
import numpy as np
import pandas as pd

import plapjax as pl
from suites.common import Places

jax.config.update("jax_enable_x64", True)


def mesh_steps(places: Places) -> pd.DataFrame:
    """Steps over all levels of p, on the disc with its rim held. A solve that did not converge has NaN."""
    rows = []
    for rings in (10, 30, 90):
        mesh = pl.Mesh.disc(rings)
        for problem in ("ground state", "source"):
            row = {"problem": problem, "nodes": mesh.num_nodes}
            for p in (1.05, 1.2, 1.5, 3, 10):
                if problem == "source":
                    found = pl.solve_poisson(mesh, p, boundary=mesh.boundary, source=1.0)
                else:
                    found = pl.ground_state(mesh, p, boundary=mesh.boundary)
                row[f"p = {p}"] = int(found.steps) if found.converged else np.nan
            rows.append(row)
    return pd.DataFrame(rows)
