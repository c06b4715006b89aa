"""`plapjax embed`."""

import argparse
from pathlib import Path

from plapjax.cli.data import load, report_head, store, summary_head
from plapjax.clustering.embedding import embed
from plapjax.data.write import check_destination, json_bytes, node_table
from plapjax.errors import InputError
from plapjax.plots.canvas import literal, panels, png
from plapjax.plots.spectra import draw_embedding
from plapjax.solve.solution import Status

SUMMARY_VERSION = 1
OUTPUTS = ("embedding.csv", "embedding.png", "summary.json")


def embed_command(arguments: argparse.Namespace) -> int:
    check_destination(arguments.out, OUTPUTS, arguments.overwrite)
    data = load(arguments)
    if not data.graph.num_edges:
        raise InputError("The graph has no edges, so there is nothing to embed by.")
    settings = {name: getattr(arguments, name) for name in ("count", "p", "normalized", "starts")}
    found = embed(data.graph, **settings)
    statuses = [Status(code).name.lower() for code in found.status]
    summary = summary_head(SUMMARY_VERSION, arguments.file, data) | {"command": "embed"} | settings
    summary |= {
        "eigenvalues": found.eigenvalues.tolist(),
        "converged": (found.status == Status.CONVERGED).tolist(),
        "status": statuses,
        "gap": found.gap.tolist(),
        "morse_index": found.morse_index.tolist(),
        "skipped": found.skipped.tolist(),
        "notes": [*data.graph.notes, *found.component_notes, *found.convergence_notes],
    }
    figure, (ax,) = panels(1, size=(6, 5))
    draw_embedding(ax, found.vectors, data.graph.names, data.truth)
    ax.set_title(literal(f"{Path(summary['file']).name}: p = {arguments.p:g}"))
    columns = {f"x{at}": column for at, column in enumerate(found.vectors.T.tolist(), 1)}
    contents = node_table(data.graph.names, columns), png(figure), json_bytes(summary)

    lines = report_head(summary)
    for name, value, gap, status in zip(columns, found.eigenvalues, found.gap, statuses, strict=True):
        verdict = "certified" if status == "converged" else f"NOT certified ({status})"
        lines.append(f"{name}: eigenvalue {value:.8g}, duality gap {gap:.1e}: {verdict}")
    if found.skipped.any():
        lines.append(f"An eigenvalue may be missing below x{found.skipped.argmax() + 1}.")
    return store(arguments, dict(zip(OUTPUTS, contents, strict=True)), lines)
