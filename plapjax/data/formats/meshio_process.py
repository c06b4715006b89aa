"""A script that reads one mesh with meshio and stores its arrays. It does not import plapjax, to start quickly.

python meshio_process.py FILE ARRAYS.npz MOST_BYTES
"""

import json
import sys
from contextlib import suppress
from typing import Any

import numpy as np

REGION_PREFIX = "region:"


def _regions(mesh: Any) -> dict[str, list[np.ndarray]]:
    """The nodes of each physical group and named set, in pieces."""
    regions: dict[str, list[np.ndarray]] = {name: [nodes] for name, nodes in mesh.point_sets.items()}
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            pairs = zip(mesh.cells, members, strict=False)
            regions.setdefault(name, []).extend(block.data[each] for block, each in pairs if each is not None)
    names = {tuple(np.ravel(key).tolist()): name for name, key in mesh.field_data.items()}
    for block, tags in zip(mesh.cells, mesh.cell_data.get("gmsh:physical", []), strict=False):
        for tag in set(tags.tolist()) - {0}:
            # Gmsh numbers the groups of each dimension separately.
            name = names.get((tag, block.dim), f"{('point', 'curve', 'surface', 'volume')[block.dim]}_{tag}")
            regions.setdefault(name, []).append(block.data[tags == tag])
    for name, values in mesh.point_data.items():
        if name.startswith(REGION_PREFIX):
            regions[name.removeprefix(REGION_PREFIX)] = [np.flatnonzero(values)]
    return {name: pieces for name, pieces in regions.items() if pieces}


def main(path: str, arrays: str, most_bytes: str) -> None:
    import meshio

    with suppress(ImportError, ValueError, OSError):  # where the system has no such limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (int(most_bytes),) * 2)
    mesh = meshio.read(path)
    regions = _regions(mesh)
    stored = {f"cells_{at}": np.asarray(block.data, np.int64) for at, block in enumerate(mesh.cells)}
    for at, pieces in enumerate(regions.values()):
        stored[f"region_{at}"] = np.concatenate([np.ravel(each) for each in pieces]).astype(np.int64)
    index = json.dumps({"types": [block.type for block in mesh.cells], "regions": list(regions)})
    np.savez(arrays, points=np.asarray(mesh.points, float), index=index, allow_pickle=False, **stored)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except Exception as error:
        sys.exit(f"{type(error).__name__}: {error}")
