"""Variants of SCF: Anderson's mixing, damping and a level shift."""

import jax
import numpy as np
import pandas as pd

import plapjax as pl
from suites.common import Places, load

jax.config.update("jax_enable_x64", True)


def mixing(places: Places) -> pd.DataFrame:
    """Eigensolves to an error of 1e-8, with the paper's continuation."""
    variants = {"plain": {}, "Anderson": {"mixing": pl.Anderson()}, "damped": {"mixing": pl.Damping(0.5)}}
    variants["shifted"] = {"level_shift": 1.0}
    rows = []
    for name in ("dolphins.gml", "football.gml", "lesmis.graph"):
        for p in (1.5, 1.3, 1.2):
            row = {"graph": name, "p": p}
            for variant, options in variants.items():
                solver = pl.SCF(safeguard=False, tol=1e-8, **options)
                found = pl.eigenpair(load(name, places.data), p, solver=solver)
                row[variant] = int(found.steps) if found.converged else np.nan
            rows.append(row)
    return pd.DataFrame(rows)
