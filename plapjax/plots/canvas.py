"""Axes to draw on, colours, and figures as files."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


class NotebookFigure(Figure):
    """A plain figure shows in a notebook only after pyplot has drawn something."""

    def _repr_png_(self) -> bytes:
        return png(self)


def panels(count: int, columns: int = 3, size: tuple[float, float] = (5, 4)) -> tuple[Figure, list[Axes]]:
    """A figure that needs no display, with `count` axes."""
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = NotebookFigure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def cluster_colours(labels: Any) -> np.ndarray:
    """Strong colours for the first ten clusters, and their pale twins for the next ten; then they repeat."""
    labels = np.asarray(labels) % 20
    return colormaps["tab20"](2 * (labels % 10) + labels // 10)


def literal(text: object) -> str:
    """Text that Matplotlib will not take for mathematics."""
    return str(text).replace("$", r"\$")


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks shows as boxes
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()
