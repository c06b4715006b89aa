"""`plapjax groups`."""

import argparse
from pathlib import Path
from typing import Any

from plapjax.cli.data import export, exported, load_either, report_agreement, report_head, store, summary_head
from plapjax.clustering.evidence import Groups
from plapjax.data.write import check_destination, json_bytes, node_table
from plapjax.plots.canvas import literal, panels, png
from plapjax.plots.clusters import plot_candidates, plot_clusters, plot_hierarchy
from plapjax.runs.datasets import Dataset, agreement

SUMMARY_VERSION = 1
OUTPUTS = ("labels.csv", "groups.png", "summary.json")


def _summary(arguments: argparse.Namespace, data: Dataset, found: Groups) -> dict[str, Any]:
    summary = summary_head(SUMMARY_VERSION, arguments.file, data) | {"command": "groups"}
    summary |= {
        name: getattr(found, name) for name in ("k", "criterion", "reason", "cut", "score", "sizes", "evidence")
    }
    summary |= {
        "inside": found.inside.tolist(),
        "outside": found.outside.tolist(),
        "candidates": found.candidates.reset_index().to_dict("records"),
        "hierarchy": [split._asdict() for split in found.hierarchy],
        "settings": {"k": arguments.k, "seed": arguments.seed},
        "notes": list(found.notes),
    }
    return summary | ({} if data.truth is None else agreement(data.truth, found.labels))


def _figure(name: str, data: Dataset, found: Groups) -> bytes:
    figure, axes = panels(1 + (found.k > 2) + bool(found.rivals), size=(5.5, 5))
    plot_clusters(data.graph if data.points is None else data.points, found, axes[0])
    axes[0].set_title(literal(f"{Path(name).name}: {found.k} group{'s' * (found.k > 1)}"))
    if found.k > 2:
        plot_hierarchy(found, axes[1]).set_title("Hierarchy")
    if found.rivals:
        plot_candidates(found, axes[-1]).set_title("Evidence for each k")
    return png(figure)


def groups_command(arguments: argparse.Namespace) -> int:
    check_destination(arguments.out, OUTPUTS + exported(arguments), arguments.overwrite)
    data = load_either(arguments)
    found = data.groups(arguments.k, arguments.seed, arguments.neighbors, arguments.kernel)
    summary = _summary(arguments, data, found)
    contents = node_table(found.names, {"cluster": found.labels.tolist()}), _figure(summary["file"], data, found)
    files = export(arguments, data, found, "cluster") | dict(
        zip(OUTPUTS, (*contents, json_bytes(summary)), strict=True)
    )
    head = report_head(summary | {"notes": ()})  # the result prints its own
    return store(arguments, files, [*head, repr(found), *report_agreement(summary)])
