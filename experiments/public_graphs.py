"""The public graphs for `configs/comparison.toml`, from the folder that PLAPJAX_DATA names."""

import os
from pathlib import Path

import plapjax as pl


def load(name: str) -> pl.Graph:
    if "PLAPJAX_DATA" not in os.environ:
        raise pl.InputError("Set PLAPJAX_DATA to the folder of public data.")
    return pl.largest_component(pl.read_graph(Path(os.environ["PLAPJAX_DATA"], "graphs", name)))
