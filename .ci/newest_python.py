"""Print the path of the newest working Python on the PATH or under pyenv, if it is newer than this one."""

import os
import re
import subprocess
import sys
from pathlib import Path


def version(python: Path) -> tuple[int, ...]:
    """Empty for one that does not run, as the shim of an inactive pyenv version does not."""
    script = "import sys, venv; assert sys.version_info.releaselevel == 'final'; print(*sys.version_info[:2])"
    finished = subprocess.run([python, "-c", script], capture_output=True, text=True)
    return tuple(int(part) for part in finished.stdout.split())


pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
pythons = [path for folder in folders for path in folder.glob("python3.*") if re.fullmatch(r"python3\.\d+", path.name)]
newest = max(pythons, key=version, default=None)
if newest is not None and version(newest) > sys.version_info[:2]:
    print(newest)
