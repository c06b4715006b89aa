"""A sparse factor of B' C B, for an operator that no graph resembles. A compiled program calls the host for it."""

import hashlib
from typing import Any

import jax
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu

from plapjax._arrays import EPS, Array, NodeVector
from plapjax._tracing import from_words, is_traced, to_words
from plapjax._work import Work, add_work
from plapjax.linalg.krylov import Action
from plapjax.linalg.pencil import Pencil

_LATEST: list[tuple[bytes, Action]] = []  # the factor of the last callback, which the next ones are likely to need


def _factored(operator: Any, conductance: Array) -> Action:
    matrix = operator.sparse_gram(conductance)
    diagonal = matrix.diagonal()
    used = operator.free_nodes & (diagonal > 0)
    scale = np.where(used, 1 / np.sqrt(np.where(used, diagonal, 1.0)), 0.0)
    # The small shift lets the factorization survive a null vector. It is in the preconditioner only.
    scaled = scipy.sparse.diags_array(scale) @ matrix @ scipy.sparse.diags_array(scale)
    scaled += scipy.sparse.diags_array(np.where(used, 64 * EPS, 1.0))
    try:
        factor = splu(scaled.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return lambda load: load * np.nan
    return lambda load: scale * factor.solve(scale * np.asarray(load))


def exact_inverse(pencil: Pencil) -> Action:
    add_work(Work(factors=1))
    parts = pencil.graph, pencil.conductance
    if not is_traced(parts):
        return _factored(*parts)
    leaves, structure = jax.tree.flatten(parts)
    are_real = [leaf.dtype.kind == "f" for leaf in leaves]

    def on_host(load: Array, *packed: Array) -> Array:
        arrays = [np.ascontiguousarray(each) for each in packed]
        key = b"".join(hashlib.blake2b(each.tobytes()).digest() for each in arrays)
        invert = dict(_LATEST).get(key)
        with np.errstate(all="ignore"):
            if invert is None:
                unpacked = [from_words(each) if real else each for each, real in zip(arrays, are_real, strict=True)]
                invert = _factored(*jax.tree.unflatten(structure, unpacked))
                _LATEST[:] = [(key, invert)]
            return to_words(invert(from_words(np.asarray(load))))

    # A callback runs in the precision of the caller's program, which would round float64.
    packed = [to_words(each) if real else each for each, real in zip(leaves, are_real, strict=True)]

    def invert(load: NodeVector) -> NodeVector:
        words = to_words(load)
        shape = jax.ShapeDtypeStruct(words.shape, words.dtype)
        return from_words(jax.pure_callback(on_host, shape, words, *packed, vmap_method="sequential"))

    return invert
