"""`plapjax cluster`."""

import argparse
from pathlib import Path
from typing import Any

from plapjax.cli.data import export, exported, given, load, report_agreement, report_head, store, summary_head
from plapjax.clustering.paper import PAPER_P, paper_cut
from plapjax.clustering.partition import Partition
from plapjax.clustering.setup import DEFAULT_P, DEFAULT_STARTS
from plapjax.data.write import check_destination, json_bytes, node_table
from plapjax.errors import InputError
from plapjax.plots.canvas import literal, panels, png
from plapjax.plots.clusters import plot_clusters, plot_hierarchy
from plapjax.plots.curves import plot_eigenvector
from plapjax.runs.datasets import Dataset, agreement, check_provable

SUMMARY_VERSION = 1
OUTPUTS = ("labels.csv", "clusters.png", "summary.json")


def _summary(file: str, data: Dataset, parts: Partition, settings: dict[str, Any]) -> dict[str, Any]:
    solution = parts.solution
    certificate = solution and {
        "p": settings["p"],
        "eigenvalue": float(solution.eigenvalue),
        "gap": float(solution.gap),
        "converged": bool(solution.converged),
    }
    found = {
        "k": parts.k,
        "cut": parts.cut,
        "score": parts.score,
        "lower_bound": parts.lower_bound,
        "sizes": parts.sizes,
        "stages": parts.stages,
        "certificate": certificate,
        "hierarchy": [split._asdict() for split in parts.hierarchy],
        "settings": settings,
        "notes": list(parts.notes),
    }
    return (
        summary_head(SUMMARY_VERSION, file, data)
        | found
        | ({} if data.truth is None else agreement(data.truth, parts.labels))
    )


def _report(summary: dict[str, Any]) -> list[str]:
    sizes = ", ".join(map(str, summary["sizes"][:12])) + (", ..." if summary["k"] > 12 else "")
    lines = report_head(summary)
    lines.append(f"{summary['cut'].upper()} {summary['score']:.6g}, cluster sizes {sizes}")
    if "proved" in summary:
        share = (
            "this cut is optimal" if summary["proved"] else f"{summary['lower_bound'] / summary['score']:.1%} of this"
        )
        lines.append(f"Proved: no cut is below {summary['lower_bound']:.6g} ({share})")
    if summary["stages"]:
        lines.append(
            "After each stage: " + ", ".join(f"{name} {score:.6g}" for name, score in summary["stages"].items())
        )
    if certificate := summary["certificate"]:
        verdict = "certified" if certificate["converged"] else "NOT certified"
        lines.append(
            "Eigenvalue {eigenvalue:.8g} at p = {p:g}, duality gap {gap:.1e}: ".format(**certificate) + verdict
        )
    return lines + report_agreement(summary)


def _figure(summary: dict[str, Any], data: Dataset, parts: Partition) -> bytes:
    figure, axes = panels(2 if parts.k > 2 or parts.solution is not None else 1, size=(6, 5))
    plot_clusters(data.graph if data.points is None else data.points, parts, axes[0])
    axes[0].set_title(literal(f"{Path(summary['file']).name}: {parts.cut.upper()} {parts.score:.4g}"))
    if parts.k > 2:
        plot_hierarchy(parts, axes[1]).set_title("Splits")
    elif parts.solution is not None:
        plot_eigenvector(parts.solution, axes[1]).set_title(f"Eigenvector at p = {summary['settings']['p']:g}")
    return png(figure)


def _searched(arguments: argparse.Namespace, data: Dataset) -> tuple[Partition, dict[str, Any]]:
    settings: dict[str, Any] = {"p": DEFAULT_P, "starts": DEFAULT_STARTS, "refine": True, "min_size": 1}
    settings |= given(arguments, (*settings, "seed"))
    if settings["starts"] == "auto":  # the search screens its own starts
        settings["starts"] = DEFAULT_STARTS
    return data.clusters(**settings, **given(arguments, ("k", "cut", "certify"))), settings


def _as_in_the_paper(arguments: argparse.Namespace, data: Dataset) -> tuple[Partition, dict[str, Any]]:
    others = given(arguments, ("refine", "min_size", "certify"))
    if others or arguments.k not in (None, 2) or arguments.starts not in (None, "auto"):
        raise InputError("--paper makes two clusters from one start, and takes only --p, --cut and --starts auto.")
    settings = {"p": PAPER_P, "paper": True} | given(arguments, ("p", "starts"))
    return paper_cut(data.graph, settings["p"], **given(arguments, ("cut", "starts"))), settings


def cluster_command(arguments: argparse.Namespace) -> int:
    check_destination(arguments.out, OUTPUTS + exported(arguments), arguments.overwrite)
    if arguments.prove:
        check_provable(arguments.k, arguments.cut)
    data = load(arguments)
    parts, settings = (_as_in_the_paper if arguments.paper else _searched)(arguments, data)
    summary = _summary(arguments.file, data, parts, settings)
    if arguments.prove:
        summary |= data.proof(parts, arguments.seed)
    contents = node_table(parts.names, {"cluster": parts.labels.tolist()}), _figure(summary, data, parts)
    files = dict(zip(OUTPUTS, (*contents, json_bytes(summary)), strict=True))
    return store(arguments, export(arguments, data, parts, "cluster") | files, _report(summary))
