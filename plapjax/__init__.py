"""Differentiable graph p-Laplacian eigenproblems and p-spectral clustering in JAX.

Names load on first use, so that the command line pays only for the libraries it needs.
"""

from importlib import import_module as _import_module
from typing import Any as _Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["InputError"],
    "graphs.graph": ["Graph"],
    "graphs.topology": ["largest_component"],
    "graphs.similarity": ["knn_graph", "nearest_neighbors", "epsilon_graph", "gaussian_graph"],
    "graphs.models": ["block_model", "two_moons"],
    "graphs.cuts": ["cut_score", "cheeger_bounds"],
    "graphs.sweep": ["sweep"],
    "solvers.eigenpair": ["eigenpair"],
    "solvers.certificate": ["certify", "Certificate"],
    "solvers.solution": ["Solution", "Status"],
    "solvers.base": ["Solver"],
    "solvers.steps.scf": ["SCF"],
    "solvers.steps.gradient": ["Gradient"],
    "solvers.steps.inverse_power": ["InversePower"],
    "solvers.linalg.backends": ["Dense", "Sparse"],
    "solvers.derivative": ["DerivativeWarning"],
    "solvers.nepv": ["solve_nepv"],
    "solvers.rate": ["local_rate", "convergence_rates"],
    "clustering.cluster": ["cluster"],
    "clustering.partition": ["Partition"],
    "clustering.estimator": ["PSpectralClustering"],
    "io.read": ["read_graph"],
    "io.points": ["read_points"],
    "runs.comparison": ["compare", "tune_learning_rate"],
    "runs.sweep": ["run"],
    "runs.folder": ["load_run"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
_MODULES = ["plots", "problem"]

__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        return _import_module(f"plapjax.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'plapjax' has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f"plapjax.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
