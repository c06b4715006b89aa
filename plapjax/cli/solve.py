"""`plapjax solve`."""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from plapjax._arrays import Array
from plapjax._tracing import to_host
from plapjax.api.eigenpair import eigenpair
from plapjax.api.eigenpairs import eigenpairs
from plapjax.api.ground_state import ground_state
from plapjax.api.poisson import solve_poisson
from plapjax.bounds.eigenvalue_bounds import bounds_meet
from plapjax.bounds.question import Question, checked_question
from plapjax.cli.data import FOR_FILES, FOR_POINTS, given, load, store, summary_head
from plapjax.data.meshes.read import MESH_SUFFIXES, read_mesh
from plapjax.data.meshes.write import mesh_bytes
from plapjax.data.write import check_destination, json_bytes, node_table
from plapjax.errors import InputError
from plapjax.operators.meshes.mesh import Mesh
from plapjax.operators.operand import names_or_indices
from plapjax.plots.canvas import literal, panels, png
from plapjax.plots.curves import plot_eigenvector
from plapjax.plots.fields import plot_field
from plapjax.runs.datasets import MESH_MODELS, Dataset, from_file, mesh_model
from plapjax.runs.posing import CONDITIONS, named_boundary, with_conditions
from plapjax.solve.solution import Status

SUMMARY_VERSION = 1
OUTPUTS = ("fields.csv", "fields.png", "summary.json")
MESH_OUTPUT = "fields.vtu"
MOST_PANELS = 12


class _Solved(NamedTuple):
    """The `fields` by name, a `title` for each, and the entries of the summary."""

    fields: dict[str, Array]
    titles: list[str]
    summary: dict[str, Any]


def _load(arguments: argparse.Namespace) -> Dataset:
    name = arguments.file
    is_model = name.startswith("demo:") and name.removeprefix("demo:") in MESH_MODELS
    is_file = name.lower().removesuffix(".gz").endswith(MESH_SUFFIXES)
    if not (is_model or is_file):
        if given(arguments, ("refine", "merge")):
            raise InputError(f"--refine and --merge apply to meshes, whose names end in {', '.join(MESH_SUFFIXES)}.")
        if not arguments.signed:
            return load(arguments)
        options = given(arguments, FOR_FILES)
        return from_file(
            Path(name), points=False, largest_component=arguments.largest_component, signed=True, **options
        )
    stray = [
        *given(arguments, FOR_FILES + FOR_POINTS),
        *(key for key in ("signed", "points") if getattr(arguments, key)),
    ]
    if stray := [key for key in stray if key != "max_bytes"]:
        raise InputError(f"--{stray[0].replace('_', '-')} does not apply to a mesh.")
    mesh = (
        mesh_model(name.removeprefix("demo:"))
        if is_model
        else read_mesh(name, **given(arguments, ("merge", "max_bytes")))
    )
    return Dataset(mesh.refined(arguments.refine or 0), None, None).restricted(arguments.largest_component)


def _verdicts(status: Array, gap: Array) -> dict[str, Any]:
    codes = np.ravel(status).tolist()
    return {
        "converged": [code == Status.CONVERGED for code in codes],
        "status": [Status(code).name.lower() for code in codes],
        "gap": np.ravel(gap).tolist(),
    }


def _conditions(arguments: argparse.Namespace) -> dict[str, dict[str, float]]:
    listed = given(arguments, tuple(CONDITIONS))
    for name, pairs in listed.items():
        if len(dict(pairs)) < len(set(pairs)):
            raise InputError(f"--{name} gives one region two different numbers.")
    return {name: dict(pairs) for name, pairs in listed.items()}


def _source_problem(arguments: argparse.Namespace, graph: Any, problem: dict[str, Any]) -> _Solved:
    stray = ["prove"] if arguments.prove else list(given(arguments, ("count", "steklov")))
    if stray:
        raise InputError(f"--{stray[0]} is for eigenpairs, and does not go with --source or --flux.")
    found = to_host(solve_poisson(graph, arguments.p, **problem))
    summary = {"problem": "source", "energy": float(found.energy), "excess": float(found.excess)}
    return _Solved({"x": found.x}, [f"energy {found.energy:.8g}"], summary | _verdicts(found.status, found.gap))


def _proofs(last: Question, values: Array, converged: list[bool]) -> dict[str, Any]:
    """Only the first pair bounds its variational eigenvalue from above, so only that can be `proved`."""
    first = last.place - (len(values) - 1)
    uppers = [float(values[0]) if converged[0] else np.inf] + [np.inf] * (len(values) - 1)
    lowers = [last._replace(place=first + pair).proof(upper).bound for pair, upper in enumerate(uppers)]
    return {"lower_bound": lowers, "proved": list(map(bounds_meet, lowers, uppers))}


def _eigenproblem(arguments: argparse.Namespace, graph: Any, problem: dict[str, Any]) -> _Solved:
    found: Any
    # What cannot be proved is refused before the solve.
    last = max(arguments.count or 1, 1) - 1
    question = checked_question(graph, arguments.p, last, **problem) if arguments.prove else None
    if arguments.count not in (None, 1):
        found = eigenpairs(graph, arguments.count, arguments.p, **problem)
    elif problem.keys() & {"boundary", "potential"}:
        found = ground_state(graph, arguments.p, **problem)
    else:
        found = eigenpair(graph, arguments.p, **problem)
    values, vectors = to_host(found._pairs())
    summary = {"problem": "eigenpairs", "eigenvalues": values.tolist()} | _verdicts(found.status, found.gap)
    if question is not None:
        summary |= _proofs(question, values, summary["converged"])
    fields = {f"x{at}": vector for at, vector in enumerate(vectors, 1)}
    return _Solved(fields, [f"eigenvalue {value:.8g}" for value in values], summary)


def _figure(graph: Any, solved: _Solved, title: str) -> bytes:
    figure, axes = panels(min(len(solved.fields), MOST_PANELS))
    for ax, x, text in zip(axes, solved.fields.values(), solved.titles, strict=False):
        (plot_field(graph, x, ax) if isinstance(graph, Mesh) else plot_eigenvector(x, ax)).set_title(text)
    figure.suptitle(literal(title))
    return png(figure)


def solve_command(arguments: argparse.Namespace) -> int:
    check_destination(arguments.out, (*OUTPUTS, MESH_OUTPUT), arguments.overwrite)
    data = _load(arguments)
    graph = data.graph
    conditions = _conditions(arguments)
    problem = with_conditions(given(arguments, ("source", "potential")), conditions, graph, "--")
    if arguments.boundary is not None:
        problem["boundary"] = named_boundary("--boundary", arguments.boundary.split(","), graph)
    with jax.enable_x64(True):
        solved = (_source_problem if "source" in problem else _eigenproblem)(arguments, graph, problem)

    summary = summary_head(SUMMARY_VERSION, arguments.file, data) | {"command": "solve"}
    summary |= {name: getattr(arguments, name) for name in ("p", "boundary", "source", "potential")}
    summary |= {name: conditions.get(name) for name in CONDITIONS}
    summary |= solved.summary | {"held": int(np.sum(problem.get("boundary", 0))), "notes": list(graph.notes)}
    table = node_table(names_or_indices(graph), {name: x.tolist() for name, x in solved.fields.items()})
    figure = _figure(graph, solved, f"{Path(summary['file']).name}: p = {arguments.p:g}")
    files = {MESH_OUTPUT: mesh_bytes(graph, ".vtu", node_fields=solved.fields)} if isinstance(graph, Mesh) else {}
    files |= dict(zip(OUTPUTS, (table, figure, json_bytes(summary)), strict=True))

    cells = "cells" if isinstance(graph, Mesh) else "edges"
    lines = [f"{summary['file']}: {summary['nodes']:,} nodes, {summary['held']:,} held, {summary['edges']:,} {cells}"]
    lines += [f"Note: {note}" for note in graph.notes]
    for name, title, gap, status in zip(solved.fields, solved.titles, summary["gap"], summary["status"], strict=True):
        verdict = "certified" if status == "converged" else f"NOT certified ({status})"
        lines.append(f"{name}: {title}, duality gap {gap:.1e}: {verdict}")
    for name, bound, proved in zip(
        solved.fields, summary.get("lower_bound", ()), summary.get("proved", ()), strict=False
    ):
        ending = ", so the bounds meet" if proved else ""
        lines.append(f"{name}: the variational eigenvalue in its place is at least {bound:.8g}{ending}")
    return store(arguments, files, lines)
