"""The input of the commands that take a file, and how they describe it and store their results."""

import argparse
from pathlib import Path
from typing import Any

from plapjax import __version__
from plapjax.clustering.partition import Partition
from plapjax.data.tables.roles import NUMBERED_NODES
from plapjax.data.write import check_destination, network_bytes, write_files
from plapjax.errors import InputError, MayBePoints
from plapjax.operators.graph import renamed
from plapjax.runs.datasets import Dataset, from_file, from_model

_FOR_ANY_FILE = ("format", "sheet", "delimiter", "decimal", "header", "comments", "encoding", "max_bytes")
_FOR_GRAPHS = ("source_column", "target_column", "weight_column", "bipartite", "variable", "max_nodes")
FOR_POINTS = ("label_column", "id_column", "feature_columns", "footer", "neighbors", "kernel")
_EITHER = "its numbers could be nodes or measurements. Pass --points, or the --source-column and --target-column."
FOR_FILES = _FOR_ANY_FILE + _FOR_GRAPHS


def given(arguments: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def load(arguments: argparse.Namespace) -> Dataset:
    is_demo = arguments.file.startswith("demo:")
    largest = arguments.largest_component
    options = given(arguments, _FOR_ANY_FILE + _FOR_GRAPHS + FOR_POINTS)
    usable = () if is_demo else _FOR_ANY_FILE + (FOR_POINTS if arguments.points else _FOR_GRAPHS)
    if stray := [name for name in options if name not in usable]:
        where = "to demo data" if is_demo else "with --points" if arguments.points else "without --points"
        raise InputError(f"--{stray[0].replace('_', '-')} does not apply {where}.")
    if is_demo:
        return from_model(arguments.file.removeprefix("demo:"), seed=0, largest_component=largest)
    return from_file(Path(arguments.file), points=arguments.points, largest_component=largest, **options)


def _as_points(arguments: argparse.Namespace) -> Dataset:
    return load(argparse.Namespace(**vars(arguments) | {"points": True}))


def load_either(arguments: argparse.Namespace) -> Dataset:
    """A graph or points, as the flags say, or else as the table leaves no doubt."""
    if arguments.points or given(arguments, FOR_POINTS):
        return _as_points(arguments)
    if given(arguments, (*_FOR_GRAPHS, "format")):
        return load(arguments)
    try:
        data = load(arguments)
    except MayBePoints as complaint:
        return _unless_edges(arguments, complaint)
    if NUMBERED_NODES in data.graph.notes:
        raise InputError(f"{arguments.file}: {_EITHER}")
    return data


def _unless_edges(arguments: argparse.Namespace, complaint: MayBePoints) -> Dataset:
    """The points of a table that was no graph, if no two of its features could be the ends of edges."""
    try:
        data = _as_points(arguments)
    except InputError as error:
        raise InputError(f"{complaint} As points, it fails too: {error}") from None
    if data.points is not None and (data.points % 1 == 0).all(axis=0).sum() > 1:
        raise InputError(f"{arguments.file}: {_EITHER}")
    return data._replace(graph=renamed(data.graph, data.graph.names, ["took each row for a point", *data.graph.notes]))


def store(arguments: argparse.Namespace, files: dict[str, bytes], report: list[str]) -> int:
    check_destination(arguments.out, files, arguments.overwrite)  # another run may have finished meanwhile
    write_files(arguments.out, files)
    print("\n".join([*report, f"Wrote {', '.join(files)} to {arguments.out}"]))
    return 0


def exported(arguments: argparse.Namespace) -> tuple[str, ...]:
    return () if arguments.export is None else (f"graph.{arguments.export}",)


def export(arguments: argparse.Namespace, data: Dataset, parts: Partition, attribute: str) -> dict[str, bytes]:
    """The graph with its labels, if `--export` asks for it."""
    return {
        name: network_bytes(data.graph, {attribute: parts.labels}, arguments.export) for name in exported(arguments)
    }


def report_agreement(summary: dict[str, Any]) -> list[str]:
    line = "Against the known labels: accuracy {accuracy:.3f}, ARI {ari:.3f}, NMI {nmi:.3f}"
    return [line.format(**summary)] if "ari" in summary else []


def summary_head(format_version: int, file: str, data: Dataset) -> dict[str, Any]:
    return {
        "format_version": format_version,
        "plapjax": __version__,
        "file": file.encode(errors="backslashreplace").decode(),
        "nodes": data.graph.num_nodes,
        "edges": len(data.graph.weights),
    }


def report_head(summary: dict[str, Any]) -> list[str]:
    size = f"{summary['file']}: {summary['nodes']:,} nodes, {summary['edges']:,} edges"
    return [size, *(f"Note: {note}" for note in summary["notes"])]
