"""Feed every reader seeded mutations of good files, under a cap on time and memory. Only InputError may come out.

python tests/data/fuzz.py [mutations for each file] [first seed]
"""

import faulthandler
import io
import random
import re
import resource
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import meshio
import numpy as np
from writers import network, point_files, weighted_files

import plapjax as pl

SECONDS, SPARE_BYTES = 20, 2**31
TOKENS = b"0 -1 1e999 nan 99999999999999999999 2147483648 1.5 +2 \" ' { } [ ] < % # * , ; \\ \xff \xc3\xa9".split()


def mutated(content, rng):
    if content.startswith(b"PK") and rng.random() < 0.8:  # or the archive's checksums would stop every change
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
            chosen = rng.choice(old.namelist())
            for name in old.namelist():
                new.writestr(name, mutated(old.read(name), rng) if name == chosen else old.read(name))
        return buffer.getvalue()
    for _ in range(rng.randint(1, 3)):
        # The start of a file says the most about the rest.
        at = int(len(content) * rng.random() ** rng.choice([1, 3]))
        word = re.compile(rb"[\w.]+|\Z").search(content, at)
        rows, token = content.splitlines(keepends=True) or [b""], rng.choice([*TOKENS, b"", b"\n"])
        row = min(len(rows) - 1, content.count(b"\n", 0, at))
        content = rng.choice(
            [
                content[:at],
                content[:at] + bytes([rng.choice([0, 1, 127, 255, rng.randrange(256)])]) + content[at + 1 :],
                content[:at] + bytes([rng.randrange(256)]) + content[at + 1 :],
                content[:at] + token + content[at:],
                content[:at] + content[at + rng.randint(1, 20) :],
                content[: word.start()] + token + content[word.end() :],
                b"".join(rows[:row] + rng.choice([0, 2]) * [rows[row]] + rows[row + 1 :]),
                b"".join(rows[: rng.randint(1, 4)]),
            ]
        )
    return content


def mesh_files():
    mesh = pl.Mesh.rectangle(2)
    stored = meshio.Mesh(np.pad(mesh.points, ((0, 0), (0, 1))), {"triangle": mesh.cells})
    formats = {"a.msh": "gmsh22", "a.vtu": "vtu", "a.vtk": "vtk", "a.mesh": "medit", "a.stl": "stl", "a.ply": "ply"}
    with tempfile.TemporaryDirectory() as folder:
        for name, kind in (formats | {"a.obj": "obj", "a.off": "off"}).items():
            stored.write(Path(folder, name), kind)
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def main(rounds=100, first_seed=0):
    files = [(pl.read_graph, *file) for file in weighted_files(network(0, named=True)).items()]
    files += [
        (pl.read_graph, "graph.sif", "A\tpp\tB\tC\nD\n"),
        (pl.read_graph, "graph.tgf", "1 Ash\n2 Elm\n3\n#\n1 2 0.5\n2 3 2\n"),
        (
            pl.read_graph,
            "graph.gdf",
            "nodedef>name,label\na,'A'\nb,B\nedgedef>node1,node2,weight INT default 2\na,b,3\n",
        ),
        (pl.read_graph, "two.net", "*Vertices 3 1\n*Matrix\n1 2\n"),
    ]
    files += [(pl.read_points, *file) for file in point_files(np.arange(12.0).reshape(6, 2) / 7).items()]
    files += [(pl.read_mesh, *file) for file in mesh_files().items()]
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, 2 * (used + SPARE_BYTES,))
    warnings.simplefilter("error")
    faults, accepted, tried = 0, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        for read, name, content in files:
            # Each mesh is read in a process of its own, which takes a hundred times as long.
            for seed in range(first_seed, first_seed + (rounds // 30 if read is pl.read_mesh else rounds)):
                tried += 1
                path, rng = Path(folder, name), random.Random(f"{name} {seed}")
                path.write_bytes(mutated(content if isinstance(content, bytes) else content.encode(), rng))
                print(f"\r{name}, seed {seed}", end="", file=sys.stderr)  # names the case that ends the process
                faulthandler.dump_traceback_later(SECONDS, exit=True)
                try:
                    read(path)
                    accepted += 1
                except pl.InputError:
                    pass
                except Exception:
                    faults += 1
                    print(f"{name}, seed {seed}: {traceback.format_exc(-1)}")
    print(f"{tried} files, {accepted} read, {faults} faults")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
