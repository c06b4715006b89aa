"""Line plots of solves, vectors and sweeps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from plapjax.clustering.sweep import sweep
from plapjax.data.objects import GraphLike
from plapjax.errors import check_choice
from plapjax.plots.canvas import axes_or_new, literal

MOST_POINTS = 4000
SMALLEST_ERROR = 1e-14
_CURVES = {
    "step_error": "step error",
    "residual": "residual at the target p",
    "regularized_residual": "regularized residual",
    "error": "error",
    "gap": "duality gap",
}


def plot_convergence(
    solution: Any,
    ax: Axes | None = None,
    *,
    curves: tuple[str, ...] = ("step_error", "residual", "regularized_residual"),
) -> Axes:
    """Columns of the history against the step. `solution` may also be its `history.to_frame()`.

    Args:
        solution: the result of `eigenpair`.
        ax: where to draw.
        curves: the names of the columns.

    Example:
        >>> ax = pl.plots.plot_convergence(pl.eigenpair(nx.path_graph(6), 1.5))
    """
    ax = axes_or_new(ax)
    frame = solution.history.to_frame() if hasattr(solution, "history") else solution
    for at, name in enumerate(curves):
        check_choice("curve", name, _CURVES)
        ax.semilogy(frame["step"], np.maximum(frame[name], 1e-17), ["-", "-", "--"][at % 3], label=_CURVES[name])
    for step in frame.groupby("p")["step"].min():
        ax.axvline(step, color="0.88", linewidth=0.7, zorder=0)
    ax.set(xlabel="step (grey lines start a level of p)")
    ax.legend(fontsize="small")
    return ax


def plot_eigenvector(x: Any, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """The entries of a vector, or of a solution's eigenvector, in increasing order.

    Args:
        x: a vector or a `Solution`.
        ax: where to draw.
        label: for the legend.

    Example:
        >>> ax = pl.plots.plot_eigenvector(pl.eigenpair(nx.path_graph(6), 1.5))
    """
    ax = axes_or_new(ax)
    values = np.sort(np.asarray(getattr(x, "eigenvector", x)))
    ranks = np.unique(np.linspace(0, len(values) - 1, MOST_POINTS).astype(int))
    ax.plot(ranks, values[ranks], ".-" if len(values) <= 200 else "-", label=label)
    ax.set(xlabel="nodes, sorted", ylabel="entry")
    if label is not None:
        ax.legend(fontsize="small")
    return ax


def plot_sweep(graph: GraphLike, x: Any, ax: Axes | None = None, *, cut: str = "rcc", label: str | None = None) -> Axes:
    """The score at each threshold of a vector, with the best one marked.

    Args:
        graph, x, cut: as in `sweep`.
        ax: where to draw.
        label: for the legend.

    Example:
        >>> ax = pl.plots.plot_sweep(nx.path_graph(6), np.arange(6))
    """
    ax = axes_or_new(ax)
    profile = sweep(graph, getattr(x, "eigenvector", x), cut).profile
    allowed = np.flatnonzero(np.isfinite(profile))
    shown = np.union1d(allowed[:: -(-len(allowed) // MOST_POINTS)], [best := np.argmin(profile)])
    (line,) = ax.plot(shown + 1, profile[shown], label=label)
    ax.plot(best + 1, profile[best], "o", color=line.get_color())
    ax.set(xlabel="nodes below the threshold", ylabel=cut.upper(), yscale="log" if profile[best] > 0 else "linear")
    if label is not None:
        ax.legend(fontsize="small")
    return ax


def plot_comparison(curves: Any, ax: Axes | None = None, *, against: str = "step") -> Axes:
    """Each solver's error in F_p against "step" or "seconds", from a comparison or its `curves`.

    Args:
        curves: the result of `compare`.
        ax: where to draw.
        against: "step" or "seconds".

    Example:
        >>> ax = pl.plots.plot_comparison(pl.compare(nx.path_graph(6), 1.5, {"SCF": pl.SCF()}))
    """
    check_choice("axis", against, ("step", "seconds"))
    ax = axes_or_new(ax)
    curves = getattr(curves, "curves", curves)
    lowest = curves["objective"].min()
    for name, rows in curves.groupby("solver", sort=False):
        ax.plot(rows[against], np.maximum(rows["objective"] / lowest - 1, SMALLEST_ERROR), label=literal(name))
    ax.set(yscale="log", ylabel="$F_p$ over the lowest found, minus 1")
    if against == "step":
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set(xlabel="steps", xlim=(0, None))
    else:
        ax.set(xscale="log", xlabel="seconds, without compiling")
        # The default labels of a short logarithmic axis run into each other.
        short = curves["seconds"].max() < 300 * curves["seconds"].min()
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if short else (1,)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
    ax.legend(fontsize="small")
    return ax


def plot_rates(rates: Any, ax: Axes | None = None) -> Axes:
    """The result of `convergence_rates`, with the gap delta on a second axis.

    Args:
        rates: that data frame.
        ax: where to draw.

    Example:
        >>> ax = pl.plots.plot_rates(pl.convergence_rates(nx.path_graph(6), [1.8, 1.6]))
    """
    ax = axes_or_new(ax)
    ax.plot(rates["p"], rates["two_minus_p"], "-", color="0.6", label="2 - p")
    ax.plot(rates["p"], rates["autodiff"], "o", fillstyle="none", markersize=9, label="rate by autodiff")
    ax.plot(rates["p"], rates["observed"], "x", label="observed rate")
    twin = ax.twinx()
    twin.plot(rates["p"], rates["delta"], "s:", color="C2", label=r"gap $\delta$")
    twin.set(ylabel=r"gap $\delta$", ylim=(0, 1.1 * rates["delta"].max()))
    ax.set(xlabel="p", ylabel="contraction per step", ylim=(0, None))
    lines = [*ax.get_lines(), *twin.get_lines()]
    twin.legend(handles=lines, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
    return ax
