"""The figures of a run, drawn from its table and stored arrays."""

import textwrap
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from plapjax.operators.graph import Graph
from plapjax.plots.canvas import literal, panels
from plapjax.plots.clusters import plot_clusters
from plapjax.plots.curves import plot_comparison, plot_convergence
from plapjax.plots.profiles import plot_profile
from plapjax.solve.solution import COLUMNS

Arrays: TypeAlias = Callable[[str], dict[str, np.ndarray]]
MOST_PANELS = 12


def _varying(table: pd.DataFrame, columns: list[str]) -> list[str]:
    """The settings that tell rows apart. One that follows from those before it adds nothing."""
    kept: list[str] = []
    for column in columns:
        if len(table[[*kept, column]].drop_duplicates()) > (len(table[kept].drop_duplicates()) if kept else 1):
            kept.append(column)
    return kept


def _names(table: pd.DataFrame, columns: list[str]) -> pd.Series:
    def part(column: str, value: object) -> str:
        shown = f"{value:g}" if isinstance(value, float) else value
        return value if isinstance(value, str) else f"{column.split('.')[-1]} = {shown}"

    leading = sorted(columns, key=lambda column: column not in ("data.model", "data.file", "data.points"))
    shown = _varying(table, leading)
    rows = (table.loc[trial, shown].dropna() for trial in table.index)
    return pd.Series([", ".join(part(*item) for item in row.items()) for row in rows], table.index)


def _title(text: str) -> str:
    return literal(textwrap.fill(text, 50))


def _first_panels(count: int, columns: int = 3, per_item: int = 1) -> tuple[Figure, list]:
    figure, axes = panels(min(count, MOST_PANELS) * per_item, columns)
    if count > MOST_PANELS:
        figure.suptitle(f"The first {MOST_PANELS} of {count}")
    return figure, axes


def _summary(table: pd.DataFrame, settings: list[str], arrays: Arrays) -> Figure:
    """Results against the swept number with the most values; a line joins the medians over the seeds."""
    numeric = [
        name for name in settings if name != "seed" and table[name].dtype.kind in "if" and table[name].notna().all()
    ]
    across = max(["p", *numeric] if "p" in table else [*numeric, "seed"], key=lambda name: table[name].nunique())
    names = _names(table, [name for name in settings if name not in ("seed", across)])
    shown = [
        name
        for name in (
            ("eigenvalue", "energy", "rcc", "steps", "gap") if "steps" in table else ("score", "ari", "groups")
        )
        if name in table
    ]
    if "certified" in table:
        shown = [*[name for name in table if name.startswith("eigenvalue_")][: MOST_PANELS - 1], "certified"]
    figure, axes = panels(len(shown), 2)
    for ax, result in zip(axes, shown, strict=True):
        values = table[result].astype(float).clip(lower=1e-16 if result == "gap" else None)
        for at, (name, rows) in enumerate(values.groupby(names, sort=False)):
            style = "o-" if at < 10 else "s--"  # the colours repeat after ten
            (line,) = ax.plot(rows.groupby(table[across]).median(), style, label=literal(name))
            ax.plot(table.loc[rows.index, across], rows, ".", color=line.get_color(), alpha=0.4)
        for set_scale, data in ((ax.set_xscale, table[across]), (ax.set_yscale, values)):
            set_scale("log" if 0 < 30 * data.min() < data.max() else "linear")
        ax.set(xlabel=across, ylabel=result)
    if 1 < names.nunique() <= 20:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, fontsize="small")
    return figure


def _convergence(table: pd.DataFrame, settings: list[str], arrays: Arrays) -> Figure:
    figure, axes = _first_panels(len(table))
    for ax, (trial, name) in zip(axes, _names(table, settings).items(), strict=False):
        stored = arrays(trial)
        plot_convergence(pd.DataFrame({column: stored[f"history_{column}"] for column in COLUMNS}), ax)
        ax.set_title(_title(name), fontsize="medium")
    return figure


def problems_and_solvers(table: pd.DataFrame, settings: list[str]) -> tuple[pd.Series, pd.Series]:
    """For each trial, a name from the settings that pose its problem, and one from those that say how to solve it."""
    of_solver = [name for name in settings if name.startswith(("solver.", "eigenpair."))]
    problems = _names(table, [name for name in settings if name not in of_solver])
    return problems, _names(table, of_solver).replace("", "solver")


def profile_figure(by_problem: pd.DataFrame) -> Figure:
    """Trials that an earlier release ran have no count of products."""
    counted = "products" in by_problem and by_problem["products"][by_problem["steps"].notna()].notna().all()
    costs = ("seconds", "steps", "products") if counted else ("seconds", "steps")
    figure, axes = panels(len(costs), size=(6, 5))
    for ax, against in zip(axes, costs, strict=True):
        plot_profile(by_problem, ax, against=against)
    return figure


def _comparison(table: pd.DataFrame, settings: list[str], arrays: Arrays) -> Figure:
    problems, solvers = problems_and_solvers(table, settings)
    figure, axes = _first_panels(problems.nunique(), columns=2 if problems.nunique() <= 3 else 4, per_item=2)
    for at, problem in enumerate(problems.unique()[:MOST_PANELS]):
        curves = []
        for trial in table.index[problems == problem]:
            stored = arrays(trial)
            curve = {name: stored[f"curve_{name}"] for name in ("step", "seconds", "objective")}
            curves.append(pd.DataFrame(curve).assign(solver=solvers[trial]))
        for ax, against in zip(axes[2 * at :], ("step", "seconds"), strict=False):
            plot_comparison(pd.concat(curves), ax, against=against).set_title(_title(problem), fontsize="medium")
    return figure


def _clusters(table: pd.DataFrame, settings: list[str], arrays: Arrays) -> Figure:
    figure, axes = _first_panels(len(table))
    for ax, (trial, name) in zip(axes, _names(table, settings).items(), strict=False):
        stored = arrays(trial)
        if "points" in stored:
            plot_clusters(stored["points"], stored["labels"], ax)
        elif "edges" in stored:
            plot_clusters(
                Graph.from_edges(stored["edges"], stored["weights"], names=stored["names"].tolist()),
                stored["labels"],
                ax,
            )
        else:  # the graph was too large to store with each trial
            ax.bar(*np.unique(stored["labels"], return_counts=True))
            ax.set(xlabel="cluster", ylabel="nodes")
        ax.set_title(_title(name), fontsize="medium")
    return figure


FIGURES = {"summary": _summary, "convergence": _convergence, "comparison": _comparison, "clusters": _clusters}
