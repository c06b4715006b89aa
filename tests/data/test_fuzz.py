import sys
from pathlib import Path

import pytest
from helpers import python


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc to cap the memory")
def test_only_input_errors_come_out_of_damaged_files():
    finished = python(Path(__file__).with_name("fuzz.py"), 60)
    assert finished.returncode == 0 and " 0 faults" in finished.stdout, finished.stdout + finished.stderr[-300:]
