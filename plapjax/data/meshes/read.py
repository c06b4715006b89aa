"""Read a mesh."""

import os
from pathlib import Path

from plapjax.data.meshes.assembly import assembled
from plapjax.data.meshes.contents import Contents
from plapjax.data.meshes.hanging import hanging_nodes
from plapjax.data.meshes.includes import with_includes
from plapjax.data.meshes.process import parse_apart, readers
from plapjax.data.read import naming
from plapjax.data.source import Source
from plapjax.errors import InputError, check_choice
from plapjax.operators.description import Description
from plapjax.operators.meshes.mesh import Mesh

MAX_MESH_BYTES = 2**28
MESH_SUFFIXES = tuple(readers(MAX_MESH_BYTES))
GRAPHICS_SUFFIXES = (".stl", ".ply", ".obj", ".off")


def _check_ties(contents: Contents, merge: bool | None) -> None:
    """A mesh can join only points that are equal."""
    if contents.periodic:
        if merge is None or merge:
            raise InputError(
                "it has periodic pairs, which a Mesh cannot join. merge=False (--no-merge) leaves them apart."
            )
        contents.notes.append("left its periodic pairs apart")
    if contents.constraint:
        if merge is None:
            raise InputError(
                f"it ties nodes together by {contents.constraint}, as at a joint or a periodic boundary. "
                "merge=True (--merge) joins the points that are equal, and merge=False (--no-merge) joins none."
            )
        contents.notes.append(f"did not apply its constraints, such as {contents.constraint}")


def read_mesh(path: str | os.PathLike, *, merge: bool | None = None, max_bytes: int = MAX_MESH_BYTES) -> Mesh:
    """Read a mesh, which may be gzipped. `notes` says what was changed.

    Groups, sets, markers and labels become regions. Polygons and solid cells are split into simplices, cells of a
    higher order keep their corners, and unused points are dropped.

    Args:
        path: of Gmsh, VTK, Medit, Abaqus, Nastran, Netgen or SU2; or STL, PLY, OBJ or OFF. The suffix says which.
        merge: whether points that are equal become one. By default they do in the last four formats. In the others
            they may be a crack, and stay apart; but for touching parts, constraints or hanging nodes, you must decide.
            `False` also leaves periodic pairs apart, for which a file is otherwise refused.
        max_bytes: a limit on the size after unpacking, with the files that it includes.

    Example:
        >>> _ = Path("tile.off").write_text("OFF\\n3 1 0\\n0 0 0\\n1 0 0\\n0 1 0\\n3 0 1 2\\n")
        >>> pl.read_mesh("tile.off")
        Mesh(nodes=3, triangles=1, regions=[])
    """
    with naming(path):
        source = Source(Path(path), max_bytes=max_bytes)
        check_choice("suffix", source.suffix, MESH_SUFFIXES)
        contents = parse_apart(with_includes(source), source.suffix, max_bytes)
        _check_ties(contents, merge)
        mesh = assembled(contents, True if merge is None and source.suffix in GRAPHICS_SUFFIXES else merge)
        hanging = hanging_nodes(mesh)
        if len(hanging) and merge is None:
            raise InputError(
                f"it has {len(hanging)} hanging nodes, such as that at {mesh.points[hanging[0]]}, so its cells do not "
                "conform. Export a conforming mesh. With merge=True or merge=False it is read with a crack there."
            )
        if len(hanging):
            contents.notes.append(f"left cracks at {len(hanging)} hanging nodes")
    return mesh._changed(_description=Description(None, tuple(contents.notes)) if contents.notes else None)
