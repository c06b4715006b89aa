import pytest

import plapjax as pl
from plapjax.data.meshes.process import parse


@pytest.fixture
def read_in_process(monkeypatch):
    """`read_mesh` without the second process, whose start would take most of a test's time."""
    monkeypatch.setattr("plapjax.data.meshes.read.parse_apart", parse)
    return pl.read_mesh
