"""Sets of faces, of any dimension below that of the cells: facets, edges and single corners.

Each face is marked in one cell that has it, by one bit of that cell's integer. So a set keeps its shape under `jit`,
and follows the cells when they are selected, renumbered or written to a file.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Int

from plapjax._arrays import Array, namespace
from plapjax.operators.meshes.topology import CHILDREN, Cells, Faces

Marks: TypeAlias = Int[np.ndarray, " cells"]


@cache
def _subsets(corners: int) -> list[tuple[int, ...]]:
    """The corners of the face that each bit stands for. Written files rely on this order."""
    return [each for size in range(1, corners) for each in combinations(range(corners), size)]


def located(cells: Cells, faces: Int[np.ndarray, "faces size"]) -> tuple[np.ndarray, np.ndarray]:
    """For each face, a cell that has it, or -1 if none does; and its bit there."""
    wanted = np.isin(cells, faces)
    rows, owners, bits = [faces], [], []
    for bit, subset in enumerate(_subsets(cells.shape[1])):
        if len(subset) == faces.shape[1]:
            near = np.flatnonzero(wanted[:, subset].all(axis=1))
            rows.append(cells[near][:, subset])
            owners.append(near)
            bits.append(np.full(len(near), bit))
    numbers = Faces.of(np.concatenate(rows), faces.shape[1]).slots[0]
    found = np.full((2, numbers.max() + 1), [[-1], [0]])
    candidates = numbers[len(faces) :]
    firsts = np.unique(candidates, return_index=True)[1]
    found[:, candidates[firsts]] = np.concatenate(owners)[firsts], np.concatenate(bits)[firsts]
    return found[0, numbers[: len(faces)]], found[1, numbers[: len(faces)]]


def marks_at(owners: np.ndarray, bits: np.ndarray, count: int) -> Marks:
    marks = np.zeros(count, np.int32)
    np.bitwise_or.at(marks, owners, 1 << bits)
    return marks


def marked_faces(cells: Cells, marks: Marks) -> Iterator[Int[np.ndarray, "faces size"]]:
    for bit, subset in enumerate(_subsets(cells.shape[1])):
        yield cells[marks >> bit & 1 == 1][:, subset]


def marked_facets(marks: Int[Array, " cells"], corners: int) -> Bool[Array, "cells corners"]:
    """Whether the facet opposite each corner is in the set."""
    bits = len(_subsets(corners)) - 1 - np.arange(corners, dtype=np.int32)
    return marks[:, None] >> bits & 1 == 1


def outer_facets(cells: Int[Array, "cells corners"]) -> Bool[Array, "cells corners"]:
    """Whether no other cell has the facet opposite each corner."""
    xp = namespace(cells)
    corners = cells.shape[1]
    opposite = np.array(_subsets(corners)[::-1][:corners])
    facets = xp.sort(cells[:, opposite], axis=2).reshape(-1, corners - 1)
    order = xp.lexsort(facets.T)
    differs = xp.pad((xp.diff(facets[order], axis=0) != 0).any(axis=1), 1, constant_values=True)
    return (differs[1:] & differs[:-1])[xp.argsort(order)].reshape(cells.shape)


def halved_marks(marks: Marks, corners: int) -> Marks:
    """Those of the children: each marked face hands its mark to the faces of its own dimension that lie in it."""
    subsets = _subsets(corners)
    between = [*combinations(range(corners), 1), *combinations(range(corners), 2)]
    finer = np.zeros((len(marks), len(CHILDREN[corners])), np.int32)
    for at, child in enumerate(CHILDREN[corners]):
        for bit, subset in enumerate(subsets):
            span = tuple(sorted({corner for each in subset for corner in between[child[each]]}))
            if len(span) == len(subset):
                finer[:, at] |= (marks >> subsets.index(span) & 1) << bit
    return finer.ravel()


def nodes_of(
    cells: Array, size: int, inside: Bool[Array, " cells"] | None, marks: Int[Array, " cells"] | None
) -> np.ndarray:
    """The mask of the corners of these cells and faces."""
    mask = np.zeros(size, bool)
    if inside is not None:
        mask[cells[inside]] = True
    if marks is not None:
        for faces in marked_faces(np.asarray(cells), np.asarray(marks)):
            mask[faces] = True
    return mask
