"""A pickle names the module of each class. These are the modules of the releases, and where their classes are now."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PUBLIC = "plapjax"
OLD_PATHS = {
    "plapjax.clustering.embedder": PUBLIC,
    "plapjax.clustering.estimator": PUBLIC,
    "plapjax.clustering.estimators": PUBLIC,
    "plapjax.clustering.recursion": "plapjax.clustering.partition",
    "plapjax.graphs.cells": "plapjax.operators.cells",
    "plapjax.graphs.description": "plapjax.operators.description",
    "plapjax.graphs.graph": "plapjax.operators.graph",
    "plapjax.graphs.links": "plapjax.operators.links",
    "plapjax.graphs.matrix": PUBLIC,
    "plapjax.graphs.meshes.mesh": PUBLIC,
    "plapjax.graphs.meshes.topology": "plapjax.operators.meshes.topology",
    "plapjax.graphs.points": "plapjax.data.points",
    "plapjax.graphs.signed": PUBLIC,
    "plapjax.graphs.similarity": PUBLIC,
    "plapjax.graphs.sweep": PUBLIC,
    "plapjax.graphs.tables.features": PUBLIC,
    "plapjax.io.points": PUBLIC,
    "plapjax.io.tables.bulk": "plapjax.data.tables.arcs",
    "plapjax.io.tables.points": PUBLIC,
    "plapjax.solvers.backends": PUBLIC,
    "plapjax.solvers.base": PUBLIC,
    "plapjax.solvers.certificate": PUBLIC,
    "plapjax.solvers.derivative": PUBLIC,
    "plapjax.solvers.eigenpair": PUBLIC,
    "plapjax.solvers.eigenpairs": PUBLIC,
    "plapjax.solvers.gradient": PUBLIC,
    "plapjax.solvers.ground_state": PUBLIC,
    "plapjax.solvers.inverse_power": PUBLIC,
    "plapjax.solvers.linalg.dense": PUBLIC,
    "plapjax.solvers.linalg.sparse": PUBLIC,
    "plapjax.solvers.nepv": PUBLIC,
    "plapjax.solvers.poisson": PUBLIC,
    "plapjax.solvers.problems.iterate": "plapjax.problem.iterate",
    "plapjax.solvers.rate": PUBLIC,
    "plapjax.solvers.scf": PUBLIC,
    "plapjax.solvers.solution": "plapjax.solve.solution",
    "plapjax.solvers.steps.gradient": PUBLIC,
    "plapjax.solvers.steps.inverse_power": PUBLIC,
    "plapjax.solvers.steps.mixing": PUBLIC,
    "plapjax.solvers.steps.scf": PUBLIC,
    "plapjax.solvers.transforms.derivative": PUBLIC,
}


class _OldModules:
    """A finder and loader for Python's import system. A package above an old module is empty."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        is_old = any(f"{old}.".startswith(f"{name}.") for old in OLD_PATHS)
        return ModuleSpec(name, self, is_package=True) if is_old else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in OLD_PATHS:
            home = import_module(OLD_PATHS[module.__name__])
            vars(module)["__getattr__"] = lambda name: getattr(home, name)


def serve_old_paths() -> None:
    """Python's own finders come first, so a module that exists is never hidden."""
    sys.meta_path.append(_OldModules())
