"""Adjacency matrices in .npy and .npz files. Nothing is unpickled."""

import io
import warnings
import zipfile
from typing import Any

import numpy as np
import scipy.sparse

from plapjax.data.formats.matrices import chosen, compressed, reported_as, stored_graph
from plapjax.data.source import Source
from plapjax.errors import InputError
from plapjax.operators.graph import Graph


class _Pickled(InputError):
    pass


def load_npy(source: Source, data: bytes) -> np.ndarray:
    with reported_as("NumPy"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of headers that old versions wrote
        stream = io.BytesIO(data)
        formats = np.lib.format
        read = formats.read_array_header_1_0 if formats.read_magic(stream) == (1, 0) else formats.read_array_header_2_0
        shape, _, dtype = read(stream)
        if dtype.hasobject:
            raise _Pickled("it holds pickled Python objects, which are never loaded. Save a numeric array.")
        source.check_bytes(int(np.prod(shape, dtype=object)) * max(dtype.itemsize, 1))
        return np.load(io.BytesIO(data), allow_pickle=False)


def read_npy(source: Source) -> Graph:
    return stored_graph(source, load_npy(source, source.data), 0)


def _saved_by_scipy(source: Source, arrays: dict[str, Any]) -> Any:
    kind = arrays["format"].astype(str).item()
    shape = arrays["shape"]
    data = arrays["data"]
    source.check_nodes(int(shape.max()))
    if kind in ("csr", "csc"):
        return compressed(source, data, arrays["indices"], arrays["indptr"], shape, kind == "csr")
    if kind == "bsr":  # checked as the matrix of its blocks
        if data.ndim != 3 or 0 in data.shape[1:]:
            raise InputError("its sparse matrix has empty blocks.")
        compressed(source, np.ones(len(data)), arrays["indices"], arrays["indptr"], shape // data.shape[1:], True)
    return scipy.sparse.load_npz(io.BytesIO(source.data))


def read_npz(source: Source, variable: str | None) -> Graph:
    """As `scipy.sparse.save_npz` or `numpy.savez` writes it; CSR parts under a prefix, as in `adj_indptr`, too."""
    with reported_as(".npz"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        source.check_bytes(sum(member.file_size for member in archive.infolist()))
        arrays = {}
        pickled = None
        for name in archive.namelist():
            try:
                arrays[name.removesuffix(".npy")] = load_npy(source, archive.read(name))
            except _Pickled as error:
                pickled = error  # such as a dictionary of names beside the graph
        if {"format", "shape", "data"} <= arrays.keys():
            return stored_graph(source, _saved_by_scipy(source, arrays), 0)
        prefixes = [name.removesuffix("indptr") for name in arrays if name.endswith("indptr")]
        sparse = [prefix.rstrip("_.") for prefix in prefixes if {prefix + "indices", prefix + "shape"} <= arrays.keys()]
        for prefix in prefixes:
            if prefix.rstrip("_.") in sparse:
                indices, starts, shape = (arrays.pop(prefix + part) for part in ("indices", "indptr", "shape"))
                data = arrays.pop(prefix + "data", np.ones(len(indices)))
                arrays[prefix.rstrip("_.")] = compressed(source, data, indices, starts, shape, True)
        if pickled and not any(each.ndim == 2 for each in arrays.values()):
            raise pickled
        usual = [name for name in sparse if name.startswith("adj")]
        return stored_graph(
            source,
            chosen(source, arrays, variable if variable in arrays else variable and variable.rstrip("_."), usual),
            0,
        )
