"""The progress bar."""

import gc
import importlib
import re

import nbformat
import networkx as nx
import pytest
import tqdm
from nbclient import NotebookClient

import plapjax as pl
from plapjax import _progress


def test_ctrl_c_while_the_bar_is_first_drawn_leaves_no_second_error(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    monkeypatch.setattr(tqdm.tqdm, "refresh", interrupted)
    monkeypatch.setattr("sys.unraisablehook", (errors := []).append)
    with pytest.raises(KeyboardInterrupt), _progress.Progress("work", 1, enabled=True) as bar:
        bar.advance()
    gc.collect()
    assert not errors


def test_the_clock_starts_at_the_work_and_a_refusal_binds_inner_bars(monkeypatch, capsys):
    monkeypatch.setattr("plapjax._progress.DELAY_SECONDS", 0)
    monkeypatch.setattr("plapjax._progress._someone_is_watching", lambda: True)
    points = pl.two_moons(60, 2)[0]
    pl.find_groups(points, progress=False), pl.cluster(nx.karate_club_graph(), progress=False)
    assert not capsys.readouterr().err
    pl.find_groups(points)
    assert {len(time) for time in re.findall(r"\d+(?::\d\d)+", capsys.readouterr().err)} == {len("00:00")}


def test_a_script_that_imports_the_kernel_gets_no_bar(monkeypatch, capsys):
    importlib.import_module("ipykernel.ipkernel")
    monkeypatch.setattr(_progress, "DELAY_SECONDS", 0)
    with _progress.Progress("work", 1) as bar:
        bar.advance()
    assert not capsys.readouterr().err


def test_a_notebook_gets_a_bar():
    code = "from plapjax import _progress\n_progress.DELAY_SECONDS = 0\n_progress.Progress('counting', 1).advance()"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    NotebookClient(notebook).execute()
    assert "counting" in str(notebook.cells[0].outputs)
