"""MATLAB files up to version 7. SciPy's compiled reader can end the process on a damaged one, so it is not used."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from plapjax.data.formats.matrices import chosen, compressed, reported_as, stored_graph
from plapjax.data.source import Source
from plapjax.errors import InputError
from plapjax.operators.graph import Graph

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8", 16: "u1"}
_MATRIX = 14
_COMPRESSED = 15
_STRUCT = 2
_SPARSE = 5
_NUMERIC = range(6, 16)
_COMPLEX = 0x800
_LOGICAL = 0x200


class _Parser:
    """Level 5 files are nested elements, each with a tag of its type and size."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.order = "<" if source.data[126:128] == b"IM" else ">"
        self.expanded = 0

    def elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(self.order + "II", data, at)
            if kind >> 16:  # a small element shares the eight bytes of its tag
                yield kind & 0xFFFF, data[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
                continue
            if at + 8 + size > len(data):
                raise InputError("this MATLAB file is damaged or cut short.")
            content = data[at + 8 : at + 8 + size]
            at = at + 8 + size + (kind != _COMPRESSED) * (-size % 8)
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                inner = stream.decompress(content, max(1, self.source.max_bytes + 1 - self.expanded))
                self.expanded += len(inner)
                self.source.check_bytes(self.expanded)
                if not stream.eof:
                    raise InputError("this MATLAB file is damaged or cut short.")
                yield from self.elements(memoryview(inner))
            else:
                yield kind, content

    def array(self, element: tuple[int, memoryview]) -> np.ndarray:
        values = np.frombuffer(element[1], self.order + _TYPES[element[0]])
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def arrays(self, content: memoryview, name: str | None = None) -> Iterator[tuple[str, Any]]:
        """The numeric arrays in a variable, with those in a struct under dotted names."""
        parts = list(self.elements(content))
        flags = int(self.array(parts[0])[0]) if parts else 0
        if (kind := flags & 0xFF) not in (_STRUCT, _SPARSE, *_NUMERIC):
            return
        shape = self.array(parts[1])
        name = name or bytes(parts[2][1]).decode(errors="replace")
        rest = parts[3:]
        if kind == _STRUCT:
            length = int(self.array(rest[0])[0])
            fields = bytes(rest[1][1])
            for at, (_, value) in enumerate(rest[2:] if (shape == 1).all() else ()):
                field = fields[at * length : (at + 1) * length].split(b"\0")[0].decode(errors="replace")
                yield from self.arrays(value, f"{name}.{field}")
        elif kind == _SPARSE:
            indices = self.array(rest[0])
            starts = self.array(rest[1])
            # MATLAB tags the bytes of a logical matrix as doubles.
            single_bytes = flags & _LOGICAL and len(rest[2][1]) < 8 * starts[-1]
            values = self.array((2, rest[2][1]) if single_bytes else rest[2]) * (1j if flags & _COMPLEX else 1)
            yield name, compressed(self.source, values, indices, starts, shape, by_rows=False)
        else:
            yield name, (self.array(rest[0]) * (1j if flags & _COMPLEX else 1)).reshape(shape, order="F").squeeze()


def read_matlab(source: Source, variable: str | None) -> Graph:
    from scipy.io import loadmat

    if source.data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files are HDF5, which is not read. Save it again with save(..., '-v7').")
    with reported_as("MATLAB"), warnings.catch_warnings():
        if 0 in source.data[:4]:  # level 4, which SciPy reads in Python
            warnings.simplefilter("ignore")
            stored = loadmat(io.BytesIO(source.data), spmatrix=False)
            arrays = {name: value for name, value in stored.items() if value.dtype.kind in "biufc"}
        elif source.data[126:128] in (b"IM", b"MI"):
            parser = _Parser(source)
            variables = [content for kind, content in parser.elements(memoryview(source.data)[128:]) if kind == _MATRIX]
            arrays = dict(array for content in variables for array in parser.arrays(content))
        else:
            raise InputError("it does not start as a MATLAB file does. Name the --format.")
        return stored_graph(source, chosen(source, arrays, variable, ["Problem.A"]), 1)
