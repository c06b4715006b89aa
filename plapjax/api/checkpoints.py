"""Equinox checkpoints of every release. They are a bare row of arrays, so each release's layout is kept here."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from plapjax.api.eigenpairs import Eigenpairs
from plapjax.api.nepv import NEPvSolution
from plapjax.api.poisson import PoissonSolution
from plapjax.errors import InputError
from plapjax.methods.solver import Solver, with_options
from plapjax.operators.description import DIGEST_WORDS, Description
from plapjax.operators.meshes.mesh import Mesh
from plapjax.solve.solution import COLUMNS, History, Solution
from plapjax.solve.stopping import DEFAULT_LEVEL_TOL

T = TypeVar("T")


class _Layout(NamedTuple):
    """Whether graphs have a `digest` of their names and histories one `table`, and the fields that results `lack`.

    With `level_tol`, each solver stored one, even if its user gave none. Without `cell_regions`, meshes had only
    regions of nodes.
    """

    digest: bool
    table: bool
    lack: tuple[str, ...]
    level_tol: bool = True
    cell_regions: bool = False


_SINCE_0_6 = ("work",)
_SINCE_0_5 = ("error_bound", "in_doubt", "complete", *_SINCE_0_6)
_SINCE_0_4 = ("skipped", "residuals", *_SINCE_0_5)
_SINCE_0_3 = ("projected", *_SINCE_0_4)
_LAYOUTS = {
    "0.6.0": _Layout(digest=True, table=True, lack=(), level_tol=False, cell_regions=True),
    "0.5.0": _Layout(digest=True, table=True, lack=_SINCE_0_6),
    "0.4.0": _Layout(digest=True, table=True, lack=_SINCE_0_5),
    "0.3.0": _Layout(digest=True, table=True, lack=_SINCE_0_4),
    "0.2.0": _Layout(digest=False, table=True, lack=_SINCE_0_3),
    "0.1.0": _Layout(digest=False, table=False, lack=_SINCE_0_3),
}
_RESULTS = (Solution, Eigenpairs, NEPvSolution, PoissonSolution)
# What a field holds where its release did not compute it.
_NOT_COMPUTED = {"residuals": np.nan, "error_bound": np.inf, "work": -1} | dict.fromkeys(
    ("skipped", "projected", "in_doubt", "complete"), False
)


def load_leaves(path: str | PathLike[str], like: T) -> T:
    """`equinox.tree_deserialise_leaves`, for checkpoints with a `Graph` or a result that any release wrote.

    Node names are not stored, so a graph has those of the one in `like`. A history keeps its stored length.

    Args:
        path: a file from `equinox.tree_serialise_leaves`. As there, a name without a suffix gets ".eqx".
        like: a pytree of the same structure and shapes.

    Example:
        >>> import equinox as eqx
        >>> graph = pl.Graph.from_networkx(nx.path_graph("abc"))
        >>> eqx.tree_serialise_leaves("graph.eqx", graph.with_weights([2, 3]))
        >>> pl.load_leaves("graph.eqx", graph).weights.tolist()
        [2.0, 3.0]
    """
    path = Path(path)
    arrays = _stored_arrays(path if path.suffix else path.with_suffix(".eqx"))
    misfits = []
    for release, layout in _LAYOUTS.items():
        remaining = iter(arrays)
        try:
            loaded = _filled(like, remaining, layout)
        except InputError as misfit:
            misfits.append(f"As {release} wrote it, {misfit}.")
            continue
        if next(remaining, None) is None:
            return loaded
        misfits.append(f"As {release} wrote it, arrays are left over.")
    raise InputError(f"{path} does not fit like. {' '.join(misfits)}")


def _stored_arrays(path: Path) -> list[np.ndarray]:
    arrays = []
    try:
        with path.open("rb") as file:
            while file.peek(1):
                arrays.append(np.load(file))
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} is not a readable Equinox checkpoint: {error}") from None
    return arrays


def _filled(like: T, arrays: Iterator[np.ndarray], layout: _Layout) -> T:
    def fill(node: Any) -> Any:
        if isinstance(node, Description):
            if layout.digest and node.digest is not None:
                _next_like(np.empty(DIGEST_WORDS, np.int32), arrays, any_shape=True)
            return node
        if isinstance(node, History):
            return _history(node, arrays, layout)
        if isinstance(node, _RESULTS):
            return _result(node, arrays, layout)
        if isinstance(node, Solver):
            return _solver(node, arrays, layout)
        if isinstance(node, Mesh):
            return _mesh(node, arrays, layout)
        return _next_like(node, arrays)

    whole: tuple[type, ...] = (Description, History)
    if layout.lack:
        whole += _RESULTS
    if layout.level_tol:
        whole += (Solver,)
    if not layout.cell_regions:
        whole += (Mesh,)
    return jax.tree.map(fill, like, is_leaf=lambda node: isinstance(node, whole))


def _result(like: Any, arrays: Iterator[np.ndarray], layout: _Layout) -> Any:
    lacking = [name for name in layout.lack if hasattr(like, name)]
    without = replace(like, **dict.fromkeys(lacking))
    loaded = _filled(without, arrays, layout._replace(lack=()))
    blanks = {
        name: jax.tree.map(partial(jnp.full_like, fill_value=_NOT_COMPUTED[name]), getattr(like, name))
        for name in lacking
    }
    return replace(loaded, **blanks)


def _solver(like: Solver, arrays: Iterator[np.ndarray], layout: _Layout) -> Solver:
    """Where `like` has the default `level_tol`, the stored default of old becomes that of today."""
    unset = like.level_tol is None
    stored = with_options(like, level_tol=DEFAULT_LEVEL_TOL) if unset else like
    loaded = _filled(stored, arrays, layout._replace(level_tol=False))
    return with_options(loaded, level_tol=None) if unset and loaded.level_tol == DEFAULT_LEVEL_TOL else loaded


def _mesh(like: Mesh, arrays: Iterator[np.ndarray], layout: _Layout) -> Mesh:
    """The regions that were not stored are those of `like`. A file that is read again may have gained some."""
    points, cells, weights, boundary = _filled((like.points, like.cells, like.weights, like.boundary), arrays, layout)
    masks = []
    for following in arrays:
        if following.dtype != bool:
            arrays = chain([following], arrays)
            break
        masks.append(following)
    regions = like.regions
    if len(masks) == len(regions):
        regions = _filled(regions, iter(masks), layout)
    elif not all(any(np.array_equal(mask, each) for each in regions.values()) for mask in masks):
        raise InputError("a mesh has other regions")
    edges, description = _filled((like._edges, like._description), arrays, layout)
    stored = {"points": points, "cells": cells, "weights": weights, "boundary": boundary, "regions": regions}
    return like._changed(**stored, _edges=edges, _description=description)


def _history(like: History, arrays: Iterator[np.ndarray], layout: _Layout) -> History:
    columns = [_next_like(like.table, arrays, any_shape=True) for _ in range(1 if layout.table else len(COLUMNS))]
    if len(set(map(np.shape, columns))) > 1:
        raise InputError("the columns of a history differ in shape")
    table = columns[0] if layout.table else jnp.stack(columns, axis=-1)
    level_p = _next_like(like.level_p, arrays, any_shape=True)
    stored = History(table, level_p, _next_like(like.level_vectors, arrays, any_shape=True))
    if table is not None and (table.ndim, table.shape[-1:]) != (like.table.ndim, (len(COLUMNS),)):
        raise InputError(f"a history has the shape {table.shape}")
    return History(stored.table, stored.level_p, stored.level_vectors)  # reading them turns marks into NaN


def _next_like(like: Any, arrays: Iterator[np.ndarray], any_shape: bool = False) -> Any:
    """The next array, as the same kind of leaf. Equinox stores only arrays and numbers."""
    if not (eqx.is_array_like(like) or isinstance(like, jax.ShapeDtypeStruct)):
        return like
    stored = next(arrays, None)
    if stored is None:
        raise InputError("arrays are missing")
    if stored.shape != np.shape(like) and not any_shape:
        raise InputError(f"an array has the shape {stored.shape}, not {np.shape(like)}")
    if isinstance(like, np.ndarray):
        return stored
    if isinstance(like, jax.Array | jax.ShapeDtypeStruct):
        return jnp.asarray(stored.view(like.dtype) if stored.dtype.kind == "V" else stored)  # NumPy has no bfloat16
    return type(like)(stored.item())
