"""Figures. Each function draws on `ax`, or on a new one, and returns it."""

from plapjax.plots.clusters import plot_candidates, plot_clusters, plot_hierarchy
from plapjax.plots.curves import plot_comparison, plot_convergence, plot_eigenvector, plot_rates, plot_sweep
from plapjax.plots.fields import plot_field
from plapjax.plots.profiles import plot_profile
from plapjax.plots.spectra import plot_branches, plot_cheeger

__all__ = [
    "plot_branches",
    "plot_candidates",
    "plot_cheeger",
    "plot_clusters",
    "plot_comparison",
    "plot_convergence",
    "plot_eigenvector",
    "plot_field",
    "plot_hierarchy",
    "plot_profile",
    "plot_rates",
    "plot_sweep",
]
