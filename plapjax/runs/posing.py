"""The arguments that a trial's `[problem]` table describes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from plapjax.errors import InputError, suggest
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.operand import Operand, names_or_indices
from plapjax.runs.user_code import Code, is_reference, resolve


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
    values = np.zeros(graph.num_nodes)
    values[_positions(f"problem.{key}", given, graph)] = list(given.values())
    return values


def posed(section: dict[str, Any], graph: Operand, code: Code) -> dict[str, Any]:
    return {key: _argument(key, given, graph, code) for key, given in section.items()}
