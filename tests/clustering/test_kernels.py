import shutil

import pytest
from helpers import ROOT, python

SCRIPT = (
    "from plapjax.clustering.discrete.kernel import noise; noise(1, 2); print(sum(noise.stats.cache_hits.values()))"
)


@pytest.mark.slow
def test_the_cache_ends_when_a_criterion_changes(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "plapjax", tmp_path / "plapjax", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    hits = [python("-c", SCRIPT, cwd=tmp_path).stdout.strip() for _ in range(2)]
    with (tmp_path / "plapjax/clustering/cuts.py").open("a") as file:
        file.write("SPECK_SHARE = 0.02\n")
    assert [*hits, python("-c", SCRIPT, cwd=tmp_path).stdout.strip()] == ["0", "1", "0"]
