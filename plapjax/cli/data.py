"""The input of `plapjax cluster` and `plapjax embed`, and how both describe it."""

import argparse
from pathlib import Path
from typing import Any

from plapjax import __version__
from plapjax.errors import InputError
from plapjax.runs.datasets import Dataset, from_file, from_model

_FOR_ANY_FILE = ("format", "delimiter", "decimal", "header", "comments", "encoding", "max_bytes")
_FOR_GRAPHS = ("source_column", "target_column", "weight_column", "variable", "max_nodes")
_FOR_POINTS = ("label_column", "id_column", "feature_columns", "neighbors", "kernel")


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def load(arguments: argparse.Namespace) -> Dataset:
    is_demo, largest = arguments.file.startswith("demo:"), arguments.largest_component
    options = given(arguments, _FOR_ANY_FILE + _FOR_GRAPHS + _FOR_POINTS)
    usable = () if is_demo else _FOR_ANY_FILE + (_FOR_POINTS if arguments.points else _FOR_GRAPHS)
    if stray := [name for name in options if name not in usable]:
        where = "to demo data" if is_demo else "with --points" if arguments.points else "without --points"
        raise InputError(f"--{stray[0].replace('_', '-')} does not apply {where}.")
    if is_demo:
        return from_model(arguments.file.removeprefix("demo:"), seed=0, largest_component=largest)
    return from_file(Path(arguments.file), points=arguments.points, largest_component=largest, **options)


def summary_head(format_version: int, file: str, data: Dataset) -> dict[str, Any]:
    return {
        "format_version": format_version,
        "plapjax": __version__,
        "file": file.encode(errors="backslashreplace").decode(),
        "nodes": data.graph.num_nodes,
        "edges": data.graph.num_edges,
    }


def report_head(summary: dict[str, Any]) -> list[str]:
    size = f"{summary['file']}: {summary['nodes']:,} nodes, {summary['edges']:,} edges"
    return [size, *(f"Note: {note}" for note in summary["notes"])]
