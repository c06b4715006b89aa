"""The site. Its source is the whole repository, so that the pages' links work both there and here."""

import re
import shutil
from typing import Any

import plapjax

project, release = "plapjax", plapjax.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.katex"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "experiments/*.ipynb"]
html_theme, html_title, html_show_copyright = "furo", "plapjax", False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
nb_execution_mode = "off"  # the notebooks are stored with their output, and the tests run them
suppress_warnings = ["misc.highlighting_failure"]
katex_options, katex_css_path = 'output: "mathml"', "katex-math.css"  # so that the formulas need no network

default_role, autodoc_typehints, autodoc_preserve_defaults = "code", "none", True
autodoc_inherit_docstrings, napoleon_custom_sections = False, [("Attributes", "params_style")]

NOTEBOOKS = (
    "scf_and_gradients",
    "own_solver",
    "eigenpairs",
    "boundaries",
    "operators",
    "meshes",
    "learning",
    "first_clustering",
)


def _with_contents(app: Any, name: str, source: list[str]) -> None:
    """The side bar follows the README's tables of pages, each under the heading of its first column."""
    if name == root_doc:
        tables = re.findall(r"^\| ([\w ]+) \| topic \|\n((?:\|.*\n)+)", source[0], re.MULTILINE)
        parts = {title: re.findall(r"^\| \[.*?\]\((docs/\w+)\.md\)", rows, re.MULTILINE) for title, rows in tables}
        parts["notebooks"] = [f"experiments/{each}" for each in NOTEBOOKS]
        parts["reference"].append("CHANGELOG")
        for caption, entries in parts.items():
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(entries) + "\n```\n"
    source[0] = re.sub(r"^(```\w+) title=\S+", r"\1", source[0], flags=re.MULTILINE).replace("```csv", "```text")


def _with_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Any) -> None:
    app.connect("source-read", _with_contents)
    app.connect("build-finished", _with_index)
