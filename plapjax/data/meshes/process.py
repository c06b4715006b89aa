"""Parse one file in a process of its own, under limits on time and memory.

On a damaged file a library can print, crash, loop for ever or ask for any amount of memory.
"""

import os
import pickle
import struct
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from plapjax.data.meshes.contents import Block, Contents, Kind
from plapjax.data.meshes.formats import abaqus, gmsh, graphics, medit, nastran, netgen, ply, su2, vtk
from plapjax.data.meshes.polygons import triangulated
from plapjax.errors import InputError

# What the process may spend: at the least, and for each byte of the file.
SECONDS, SECONDS_PER_BYTE = 10.0, 3e-6
MEMORY, MEMORY_PER_BYTE = 2**31, 50


def readers(max_bytes: int) -> dict[str, Callable[[bytes], Contents]]:
    return {
        ".msh": gmsh.read_gmsh,
        ".vtu": partial(vtk.read_xml, max_bytes=max_bytes),
        ".vtk": partial(vtk.read_legacy, max_bytes=max_bytes),
        ".mesh": medit.read_text,
        ".meshb": medit.read_binary,
        ".inp": abaqus.read_abaqus,
        ".bdf": nastran.read_nastran,
        ".nas": nastran.read_nastran,
        ".vol": netgen.read_netgen,
        ".su2": su2.read_su2,
        ".stl": graphics.read_stl,
        ".ply": ply.read_ply,
        ".obj": graphics.read_obj,
        ".off": graphics.read_off,
    }


def _split_polygons(contents: Contents) -> None:
    """Here, since the time grows with the square of a polygon's corners. The faces of solids are cut with them."""
    if contents.dimension != 2:
        return
    counts = {"quadrilaterals": 0, "polygons": 0}
    for at, (kind, corners, places) in enumerate(contents.blocks):
        size = corners.shape[1]
        if kind.dimension == 2 and size > 3:
            triangles = triangulated(contents.points, corners).reshape(-1, 3)
            contents.blocks[at] = Block(Kind.TRIANGLE, triangles, np.repeat(places, size - 2))
            counts["quadrilaterals" if size == 4 else "polygons"] += len(corners)
    contents.notes += [f"split {count} {name} into triangles" for name, count in counts.items() if count]


def parse(data: bytes, suffix: str, max_bytes: int) -> Contents:
    try:
        with np.errstate(all="ignore"):
            contents = readers(max_bytes)[suffix](data).resolved()
            if not all(np.isfinite(contents.points[block.corners]).all() for block in contents.blocks):
                raise InputError("a cell has a point with a missing or infinite coordinate.")
            _split_polygons(contents)
    except InputError:
        raise
    except MemoryError:
        raise InputError("what it holds or declares does not fit in memory.") from None
    except (ValueError, TypeError, LookupError, OverflowError, struct.error) as error:
        raise InputError(f"it is damaged, or is not a {suffix} file: {str(error)[:200]}.") from None
    return contents


def parse_apart(data: bytes, suffix: str, max_bytes: int) -> Contents:
    command = [sys.executable, "-P", "-m", __name__, suffix, str(int(max_bytes))]
    seconds = SECONDS + SECONDS_PER_BYTE * len(data)
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    environment = os.environ | {"PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"}
    try:
        finished = subprocess.run(command, input=data, capture_output=True, timeout=seconds, env=environment)
    except subprocess.TimeoutExpired:
        raise InputError(f"it was not read within the limit of {seconds:.0f} s for its size.") from None
    if finished.returncode:
        said = finished.stderr.decode(errors="replace").strip().rpartition("\n")[2][-200:]
        raise InputError(f"its reader failed, so it is damaged or declares too much. {said}")
    result = pickle.loads(finished.stdout)
    if isinstance(result, InputError):
        raise result
    return result


def main(suffix: str, max_bytes: str) -> None:
    data = sys.stdin.buffer.read()
    with suppress(ImportError, ValueError, OSError):  # where the system has no such limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY + MEMORY_PER_BYTE * len(data),) * 2)
    with os.fdopen(os.dup(1), "wb") as results:
        os.dup2(2, 1)  # what a library prints must not get among the results
        try:
            pickle.dump(parse(data, suffix, int(max_bytes)), results)
        except InputError as error:
            pickle.dump(error, results)


if __name__ == "__main__":
    main(*sys.argv[1:])
