"""The arguments that a trial's `[problem]` table describes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from plapjax.api.node_data import node_values
from plapjax.errors import InputError, suggest
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.operand import Operand, names_or_indices
from plapjax.runs.user_code import Code, is_reference, resolve

# Each condition on the boundary adds a surface density to one argument of the solvers.
CONDITIONS = {"robin": "potential", "steklov": "measure", "flux": "source"}


def _positions(key: str, names: Iterable[Any], graph: Operand) -> list[int]:
    """Names are compared as text, since the keys of a TOML table are nothing else."""
    index = {str(name): position for position, name in enumerate(names_or_indices(graph))}
    if len(index) < graph.num_nodes:
        raise InputError(f"Some nodes have names that print alike, so give {key} as a function.")
    wanted = [str(name) for name in names]
    for name in wanted:
        if name not in index:
            raise InputError(f"{key} names the unknown node {name!r}. {suggest(name, list(index)[:1000])}")
    return [index[name] for name in wanted]


def named_boundary(key: str, names: list[Any], graph: Operand) -> np.ndarray:
    """The mask of these nodes or, where a mesh is given names, of these regions."""
    if isinstance(graph, Mesh) and names and all(isinstance(name, str) for name in names):
        return np.asarray(graph._named_nodes(names))
    return np.isin(np.arange(graph.num_nodes), _positions(key, names, graph))


def _argument(key: str, given: Any, graph: Operand, code: Code) -> Any:
    if is_reference(given):
        made = resolve(given, code)(graph)
        if made is None:
            raise InputError(f"problem.{key} is {given!r}, which returned None. Does it lack a return?")
        return made
    if key == "boundary":
        names = [given] if isinstance(given, str) else given
        is_mask = len(names) > 2 and set(names) <= {0, 1}  # as in a call
        return names if is_mask else named_boundary("problem.boundary", names, graph)
    if not isinstance(given, dict):
        return given
    if isinstance(graph, Mesh) and any(name in graph.regions or name == "all" for name in given if not name.isdigit()):
        raise InputError(f"problem.{key} takes nodes. For a condition on a region, use problem.robin, steklov or flux.")
    values = np.zeros(graph.num_nodes)
    values[_positions(f"problem.{key}", given, graph)] = list(given.values())
    return values


def _surface_term(key: str, coefficients: dict[str, float], graph: Operand) -> np.ndarray:
    if not isinstance(graph, Mesh):
        raise InputError(f"{key} names regions of a mesh, and this is a {type(graph).__name__}.")
    densities = {
        value: graph.surface_density(*(name for name, each in coefficients.items() if each == value))
        for value in coefficients.values()
    }
    total = sum(densities.values())
    if len(densities) > 1 and not np.allclose(total, graph.surface_density(*coefficients), rtol=1e-9, atol=0):
        raise InputError(f"{key} gives different numbers to regions that share a face: {', '.join(coefficients)}.")
    return np.sum([value * density for value, density in densities.items()], axis=0)


def with_conditions(
    arguments: dict[str, Any], conditions: dict[str, dict[str, float]], graph: Operand, prefix: str
) -> dict[str, Any]:
    """Each condition has a coefficient for each of its regions. A user writes its name after the `prefix`."""
    arguments = dict(arguments)
    for name, coefficients in conditions.items():
        for region, value in coefficients.items():
            if not np.isfinite(value) or (value < 0 and name != "flux"):
                rule = "finite" if name == "flux" else "finite and not negative"
                raise InputError(f"{prefix}{name} must be {rule}, but it is {value:g} on {region!r}.")
        term = _surface_term(prefix + name, coefficients, graph)
        key = CONDITIONS[name]
        arguments[key] = term + node_values(key, arguments.get(key, 0.0), graph)
    return arguments


def posed(section: dict[str, Any], graph: Operand, code: Code) -> dict[str, Any]:
    arguments = {key: _argument(key, given, graph, code) for key, given in section.items() if key not in CONDITIONS}
    conditions = {key: given for key, given in section.items() if key in CONDITIONS}
    return with_conditions(arguments, conditions, graph, "problem.")
