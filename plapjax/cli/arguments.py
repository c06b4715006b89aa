"""The flags."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from plapjax import __version__
from plapjax.errors import InputError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def _delimiter(text: str) -> str:
    return {"tab": "\t", r"\t": "\t", "space": " "}.get(text, text)


def _starts(text: str) -> int | str:
    if text != "auto" and not text.lstrip("+-").isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto")
    return text if text == "auto" else int(text)


_GRAPHS = "a graph or points file; or demo:two_moons, demo:block_model or demo:karate"


def _add_places(command: argparse.ArgumentParser, outputs: str, inputs: str = _GRAPHS) -> None:
    command.add_argument("file", help=inputs)
    command.add_argument("--out", type=Path, required=True, help=f"the folder for {outputs}")
    command.add_argument("--overwrite", action="store_true", help="replace earlier results in that folder")


def _add_embed(command: argparse.ArgumentParser) -> None:
    _add_places(command, "embedding.csv, summary.json and embedding.png")
    add = command.add_argument_group("embedding").add_argument
    add("--count", type=int, default=2, help="the number of eigenvectors (default 2)")
    add("--p", type=float, default=1.5, help="the exponent, above 1 and up to 10 (default 1.5)")
    add("--starts", type=_starts, default="auto", help="for the first eigenvector: a number, or auto (the default)")
    add("--normalized", action="store_true", help="weigh the nodes by their degrees")
    add("--largest-component", action="store_true", help="embed only the largest component")
    _add_reading(command)


def _by_region(text: str) -> list[tuple[str, float]]:
    pairs = [part.rsplit("=", 1) if "=" in part else (part, "1") for part in text.split(",")]
    try:
        return [(name, float(value)) for name, value in pairs]
    except ValueError:
        raise argparse.ArgumentTypeError(f"it takes names with numbers, such as left=2,top, not {text!r}") from None


def _add_solve(command: argparse.ArgumentParser) -> None:
    meshes = "a mesh or a graph; or demo:rectangle, demo:disc, demo:l_shape, demo:interval, demo:box or demo:karate"
    _add_places(command, "fields.csv, fields.vtu, summary.json and fields.png", meshes)
    add = command.add_argument_group("problem").add_argument
    add("--p", type=float, required=True, help="the exponent, above 1 and up to 10")
    add("--count", type=int, help="the number of eigenpairs (default 1)")
    add("--boundary", metavar="NAME", help="hold these regions or nodes at 0, with commas; 'all' is a mesh's whole rim")
    add("--source", type=float, metavar="F", help="solve for this constant source, in place of eigenpairs")
    add("--potential", type=float, metavar="V", help="add this constant potential")
    on_regions: dict[str, Any] = {"type": _by_region, "action": "extend", "metavar": "NAME[=C]"}
    add(
        "--robin",
        **on_regions,
        help="Robin's condition on these regions, with commas; the coefficient C is 1 by default",
    )
    add("--steklov", **on_regions, help="Steklov's condition: the measure lies on these regions")
    add("--flux", **on_regions, help="solve for the flux C into these regions, in place of eigenpairs")
    add("--prove", action="store_true", help="prove a lower bound on each eigenvalue, on a graph")
    add("--refine", type=int, metavar="N", help="halve the edges of a mesh N times")
    add("--merge", action=argparse.BooleanOptionalAction, help="join a mesh's repeated points (default: by format)")
    add("--signed", action="store_true", help="keep a graph's negative weights")
    add("--largest-component", action="store_true", help="solve on the largest component")
    _add_reading(command)


def _add_export(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--export", choices=("gexf", "graphml"), help="also write the graph with its labels, for Gephi"
    )


def _add_groups(command: argparse.ArgumentParser) -> None:
    _add_places(command, "labels.csv, summary.json and groups.png")
    _add_export(command)
    add = command.add_argument_group("grouping").add_argument
    add("--k", type=int, help="the number of groups (default: chosen from the graph)")
    add("--seed", type=int, default=0, help="the same seed gives the same groups (default 0)")
    add("--largest-component", action="store_true", help="search only the largest component")
    _add_reading(command)


def _add_cluster(command: argparse.ArgumentParser) -> None:
    _add_places(command, "labels.csv, summary.json and clusters.png")
    _add_export(command)
    add = command.add_argument_group("clustering").add_argument
    add("--k", type=int, help="the number of clusters (default 2)")
    add(
        "--cut",
        type=str.lower,
        help="rcc, ncc, rcut, ncut or balanced (default rcc for k = 2, else rcut)",
    )
    add("--p", type=float, help="how far toward 1 to follow the eigenvector (default 1.02)")
    add("--starts", type=_starts, help="the number of starts (default 8); auto suits --paper too")
    add("--no-refine", dest="refine", action="store_const", const=False, help="skip discrete refinement")
    add(
        "--paper",
        action="store_true",
        help="run the paper's Algorithm 3 alone, to --p (default 1.2), and its threshold",
    )
    add("--min-size", type=int, help="the fewest nodes in a cluster (default 1)")
    add("--seed", type=int, default=0, help="the same seed gives the same clusters (default 0)")
    add("--certify", action=argparse.BooleanOptionalAction, help="converge the eigenpair (default: up to 2,000 nodes)")
    add("--prove", action="store_true", help="prove a lower bound on every cut, for k = 2 and rcc or ncc")
    add("--largest-component", action="store_true", help="cluster only the largest component")
    _add_reading(command)


def _add_reading(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("files", "A column is a name, or a number from 1.").add_argument
    add(
        "--format",
        help="edgelist, adjacency, mtx, metis, pajek, sif, dimacs, gml, graphml, gexf, json, tgf, gdf, mat, npz, npy; "
        "for points table, arff, npy",
    )
    add("--source-column", help="the first node of each edge")
    add("--target-column", help="the second node of each edge")
    add("--weight-column", help="the column or attribute of the weights; 'none' ignores them")
    add("--bipartite", action=argparse.BooleanOptionalAction, help="whether the two columns hold two kinds of node")
    add("--sheet", help="the sheet of an Excel workbook")
    add("--variable", help="the matrix in a MATLAB or .npz file")
    add("--delimiter", type=_delimiter, help="one character, 'tab' or 'space'")
    add("--decimal", help="the decimal mark, . or ,")
    add("--header", action=argparse.BooleanOptionalAction, help="whether the table has a header")
    add("--comments", help="the characters that start a comment line")
    add("--encoding", help="such as cp1250 or utf-16 (default UTF-8)")
    add("--max-nodes", type=int, help="the most nodes a file may declare (default 20,000,000)")
    add("--max-bytes", type=int, help="the most bytes a file may expand to (default 1 GiB)")

    add = command.add_argument_group("points").add_argument
    add("--points", action="store_true", help="the file has one point a row")
    add("--label-column", help="known labels, to score clusters against or to colour an embedding")
    add("--id-column", help="the names of the points")
    add("--feature-columns", type=lambda text: text.split(","), help="the features, separated by commas")
    add("--footer", action=argparse.BooleanOptionalAction, help="whether the last row holds totals, and is no point")
    add("--neighbors", type=int, help="the neighbours of each point (default 10)")
    add("--kernel", help="local, paper or connectivity (default local)")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="plapjax", description="Eigenpairs, sources and cuts of the p-Laplacian.", allow_abbrev=False)
    top.add_argument("--version", action="version", version=f"plapjax {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    _add_solve(commands.add_parser("solve", help="find eigenpairs, or solve for a source", allow_abbrev=False))
    _add_groups(commands.add_parser("groups", help="find the groups of a network or of points", allow_abbrev=False))
    _add_cluster(commands.add_parser("cluster", help="minimize a named cut of a graph or points", allow_abbrev=False))
    _add_embed(commands.add_parser("embed", help="embed a graph or points by eigenvectors", allow_abbrev=False))
    add = commands.add_parser("run", help="run or resume the trials of a config", allow_abbrev=False).add_argument
    add("config", type=Path, help="a TOML file")
    add("--out", type=Path, required=True, help="the run folder")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="override a value, as in solvers.a=1e5")
    add("--workers", type=int, default=1, help="the number of local processes")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    return top
