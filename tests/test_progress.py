"""The progress bar."""

import gc
import re

import networkx as nx
import pytest
import tqdm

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
