"""Matrix Market. SciPy's reader ends the process on some malformed files and misreads others, so it is not used."""

import io
import re
from contextlib import suppress

import numpy as np
import scipy.sparse

from plapjax.data.formats.matrices import matrix_graph
from plapjax.data.graphs import graph_of_pairs
from plapjax.data.numbers import parse_index
from plapjax.data.source import Source
from plapjax.data.tables.cells import Row, numbered_lines
from plapjax.errors import InputError
from plapjax.operators.graph import Graph
from plapjax.operators.weights import check_weights

_WORDS = {"matrix", "coordinate", "array", "real", "double", "integer", "unsigned-integer", "pattern", "general"}
_MIRRORED = {"symmetric", "hermitian"}


def _rows(body: bytes, size_line: int) -> list[Row]:
    """The entries with their lines, which only an error needs."""
    return [Row(size_line + at, words) for at, line in numbered_lines(body) if (words := line.split("%")[0].split())]


def _numbers(body: bytes, size_line: int, flat: bool) -> np.ndarray:
    """A row for each line or, if `flat`, for each number."""
    plain = re.sub(rb"%[^\n]*", b"", body) if b"%" in body else body
    if not plain.strip():
        return np.empty((0, 0))
    if not plain.translate(None, b"0123456789+-.eEdD \t\n"):
        plain = plain.translate(bytes.maketrans(b"dD", b"ee"))  # as Fortran writes exponents
        with suppress(ValueError):
            return np.loadtxt(io.BytesIO(b"\n".join(plain.split()) if flat else plain), ndmin=2)
    rows = _rows(body, size_line)
    for line, words in rows:
        for word in words:
            if not re.fullmatch(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?", word):
                raise InputError(f"line {line} has {word!r}, which is not a finite number with a decimal point.")
        if len(words) != len(rows[0].cells) and not flat:
            raise InputError(f"line {line} has {len(words)} fields, but line {rows[0].line} has {len(rows[0].cells)}.")
    raise InputError("its entries hold a character that is neither part of a number nor a space.")


def _array(values: np.ndarray, size: int, mirrored: bool, line: int) -> np.ndarray:
    expected = size * (size + 1) // 2 if mirrored else size**2
    if values.size != expected:
        raise InputError(f"line {line} promises {expected} entries, but {values.size} follow.")
    if not mirrored:
        return values.reshape(size, size).T
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size)] = values.ravel()
    return matrix + np.triu(matrix, 1).T


def read_matrix_market(source: Source, text: bytes) -> Graph:
    banner = re.match(rb"(?i)\s*%%?MatrixMarket([^\n]*)", text)
    head = re.search(rb"(?m)^[ \t]*[^%\s][^\n]*\n", text)
    if head is None:
        raise InputError("a Matrix Market file needs a size line. Name the --format.")
    line = text.count(b"\n", 0, head.end())
    body = text[head.end() :]
    kind = set(banner[1].decode().lower().split() if banner else ())
    if unknown := kind - _WORDS - _MIRRORED:
        raise InputError(f"its banner says {min(unknown)!r}, but a graph needs a matrix of real, non-negative weights.")
    sizes = [parse_index(word, line, "a size", least=0) for word in head[0].decode().split("%")[0].split()]
    if len(sizes) != (2 if "array" in kind else 3):
        raise InputError(
            f"line {line} must give the rows, the columns and, except for an array, the entries. Name the --format."
        )
    source.check_nodes(size := max(sizes[:2]))
    if sizes[0] != sizes[1] or not size:
        raise InputError(
            f"line {line} declares {sizes[0]} rows and {sizes[1]} columns, but the matrix must be square and not empty."
        )
    entries = _numbers(body, line, "array" in kind)
    mirrored = bool(kind & _MIRRORED)
    names = range(1, size + 1)
    if "array" in kind:
        matrix = _array(entries, size, mirrored, line)
        check_weights(matrix.ravel(), lambda at: f"entry ({at // size + 1}, {at % size + 1})", source.signed)
        return matrix_graph(matrix, names, source.signed)

    widths = (2,) if "pattern" in kind else (3,) if kind & {"real", "double", "integer", "unsigned-integer"} else (2, 3)
    if len(entries) != sizes[2] or (len(entries) and entries.shape[1] not in widths):
        raise InputError(
            f"line {line} promises {sizes[2]} entries of {widths[-1]} fields, but {entries.size} fields follow."
        )
    if not banner:
        source.notes.append(f"read as Matrix Market without its banner, with the sizes on line {line}")
    entries = entries if len(entries) else np.empty((0, 2))
    places = entries[:, :2]
    weighted = entries.shape[1] == 3
    if (bad := ((places != np.rint(places)) | (places < 1) | (places > size)).any(axis=1)).any():
        at, words = _rows(body, line)[int(np.argmax(bad))]
        raise InputError(
            f"line {at} has the entry ({words[0]}, {words[1]}), but indices are whole numbers from 1 to {size}."
        )
    pairs = places.astype(np.int32) - 1
    values = entries[:, 2] if weighted else np.ones(len(entries))
    check_weights(
        values,
        lambda at: f"entry ({pairs[at, 0] + 1}, {pairs[at, 1] + 1}) on line {_rows(body, line)[at].line}",
        source.signed,
    )
    if mirrored:
        return graph_of_pairs(np.sort(pairs, axis=1), values if weighted else None, names, source.signed)
    return matrix_graph(scipy.sparse.coo_array((values, tuple(pairs.T)), (size, size)), names, source.signed, weighted)
