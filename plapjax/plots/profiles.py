"""Dolan and Moré's performance profile."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from plapjax._work import Work
from plapjax.errors import InputError, check_choice
from plapjax.plots.canvas import axes_or_new, literal

HIGHER = 1e-4  # relative: above the error that a duality gap of 1e-6 leaves, and below most gaps between local minima
_COLUMNS = ("problem", "solver", "status", "eigenvalue")


def _rows(results: Any) -> Any:
    """A row for each problem and solver."""
    import pandas as pd

    if hasattr(results, "by_problem"):
        return results.by_problem
    if isinstance(results, pd.DataFrame):
        return results
    if hasattr(results, "table"):
        results = [results]
    problems = results.items() if isinstance(results, Mapping) else enumerate(results)
    tables = [each.table.reset_index().assign(problem=str(name)) for name, each in problems]
    return pd.concat(tables) if tables else pd.DataFrame()


def ends_higher(rows: Any) -> Any:
    """Whether each solve converged above the lowest eigenvalue that any converged at on its problem."""
    converged = rows["status"] == "converged"
    lowest = rows["eigenvalue"].where(converged).groupby(rows["problem"]).transform("min")
    return converged & (rows["eigenvalue"] > (1 + HIGHER) * lowest)


def plot_profile(results: Any, ax: Axes | None = None, *, against: str = "seconds") -> Axes:
    """For each solver, the share of the problems that it solves within a factor of the cheapest solver's cost.

    A problem is solved if the solver converged, at the lowest eigenvalue that any converged at. Where a solver ends
    higher, its label says how often, and a dotted line counts those problems too.

    Args:
        results: a run, a list of the results of `compare`, or a data frame with the columns problem, solver, status,
            eigenvalue, and the cost.
        ax: where to draw.
        against: the cost, "seconds", "steps", or a count of `work`: "products", "factors", "linear_solves" or
            "eigensolves".

    Example:
        >>> solvers = {"SCF": pl.SCF(backend=pl.Sparse()), "inverse power": pl.InversePower(backend=pl.Sparse())}
        >>> ax = pl.plots.plot_profile([pl.compare(nx.path_graph(n), 1.5, solvers) for n in (5, 9)], against="steps")
    """
    check_choice("cost", against, ("seconds", "steps", *Work._fields))
    rows = _rows(results).reset_index(drop=True)
    if "energy" in rows and "eigenvalue" not in rows:  # a source problem has one minimum
        rows = rows.assign(eigenvalue=1.0)
    missing = [name for name in (*_COLUMNS, against) if name not in rows]
    if missing:
        raise InputError(f"A profile needs solves of one eigenpair, but these results have no {', '.join(missing)}.")
    converged = rows["status"] == "converged"
    cost = rows[against].astype(float).clip(lower=1e-9 if against == "seconds" else 1).where(converged)
    ratio = cost / cost.groupby(rows["problem"]).transform("min")
    higher = ends_higher(rows)

    ax = axes_or_new(ax)
    end = 1.5 * np.fmax(ratio.max(), 2)

    def draw(ratios: Any, **style: Any) -> Any:
        solved = np.sort(ratios.dropna())
        shares = np.append(np.arange(len(solved) + 1), len(solved)) / rows["problem"].nunique()
        return ax.step([1, *solved, end], shares, where="post", **style)[0]

    for name, own in ratio.groupby(rows["solver"], sort=False):
        above = higher[own.index]
        line = draw(own[~above], label=literal(f"{name} (ends higher on {above.sum()})" if above.any() else name))
        if above.any():
            draw(own, color=line.get_color(), linestyle=":", linewidth=1)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(1, end), ylim=(0, 1.02), xlabel=f"{against.replace('_', ' ')}, over the least of any solver")
    ax.set_ylabel(f"share of the {rows['problem'].nunique()} problems solved")
    ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return ax
