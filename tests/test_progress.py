"""The progress bar."""

import gc

import pytest
import tqdm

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
