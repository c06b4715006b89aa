"""The arguments that a trial's `[problem]` table describes."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from plapjax.errors import InputError, suggest
from plapjax.graphs.graph import Graph
from plapjax.runs.user_code import Code, is_reference, resolve


def _positions(key: str, names: Iterable[Any], graph: Graph) -> list[int]:
    """Names are compared as text, since the keys of a TOML table are nothing else."""
    index = {str(name): position for position, name in enumerate(graph.names)}
    if len(index) < graph.num_nodes:
        raise InputError(f"Some nodes have names that print alike, so give problem.{key} as a function.")
    wanted = [str(name) for name in names]
    for name in wanted:
        if name not in index:
            raise InputError(f"problem.{key} names the unknown node {name!r}. {suggest(name, list(index)[:1000])}")
    return [index[name] for name in wanted]


def _argument(key: str, given: Any, graph: Graph, code: Code) -> Any:
    if is_reference(given):
        return resolve(given, code)(graph)
    if key == "boundary":
        return np.isin(np.arange(graph.num_nodes), _positions(key, given, graph))
    if not isinstance(given, dict):
        return given
    values = np.zeros(graph.num_nodes)
    values[_positions(key, given, graph)] = list(given.values())
    return values


def posed(section: dict[str, Any], graph: Graph, code: Code) -> dict[str, Any]:
    return {key: _argument(key, given, graph, code) for key, given in section.items()}
