"""The quick way through a large, regular edge list. Anything irregular is left to the row-by-row reader."""

import io
import os
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import pairwise

import numpy as np

from plapjax.data.tables.arcs import WHOLE, Arcs, NumeralNames, Pairs, index_names
from plapjax.data.tables.cells import WHITESPACE, Row
from plapjax.data.tables.headers import SPREADSHEET_ERRORS
from plapjax.data.tables.sheets import TextSheet

BLOCK_BYTES = 2**20  # parsed side by side; with larger blocks, the parser asks the system for fresh memory each time
SCAN_BYTES = 2**18  # small enough for the temporaries of a scan to stay in cache


def _index_numbers(blocks: list[Pairs], pool: Executor) -> tuple[Pairs, Sequence[str]]:
    """A lookup table where the ids are dense enough for one to be small, and a hash table where they are not."""
    import pandas as pd

    starts = np.cumsum([0, *map(len, blocks)])
    largest = max(block.max() for block in blocks)
    if largest > 8 * starts[-1]:
        ids, numbers = pd.factorize(np.concatenate(blocks).ravel())
        order = np.argsort(numbers)
        table = np.empty(len(order), np.int32)
        numbers = numbers[order]
        blocks = np.split(ids.reshape(-1, 2), starts[1:-1])
        table[order] = np.arange(len(order))
    else:
        used = np.zeros(largest + 1, bool)
        list(pool.map(lambda block: used.put(block, True), blocks))
        table = np.cumsum(used, dtype=np.int32) - 1
        numbers = np.flatnonzero(used)
    codes = np.empty((2, starts[-1]), np.int32).T

    def look_up(block: Pairs, start: int) -> None:
        codes[start : start + len(block)] = table[block]

    list(pool.map(look_up, blocks, starts))
    return codes, NumeralNames(numbers)


def _spells_numbers_oddly(body: bytes, delimiter: str) -> bool:
    """Whether a field may be like 007 or +7, which read as a number would merge with 7."""
    if any(
        sign in body and body.count(sign) > body.count(b"e" + sign) + body.count(b"E" + sign) for sign in (b"+", b"-")
    ):
        return True
    data = np.frombuffer(b"\n" + body, np.uint8)
    for start in range(0, len(data), SCAN_BYTES):
        piece = data[start : start + SCAN_BYTES + 2]
        opens_field = (piece[:-2] <= ord(",")) | (piece[:-2] == ord(delimiter))
        if (opens_field & (piece[1:-1] == ord("0")) & (piece[2:] - ord("0") < 10)).any():
            return True
    return False


def _parse_block(
    sheet: TextSheet, width: int, span: slice, ends: list[int], weight: int | None, numerals: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """The ends and weights in some whole lines. Raises `ValueError` if anything is irregular."""
    import pandas as pd

    body = sheet.text[span]
    delimiter = sheet.delimiter
    if any(marker.encode() in body for marker in sheet.markers) or (
        weight is not None and delimiter == ";" and b"." in body
    ):
        raise ValueError
    if numerals and _spells_numbers_oddly(body, delimiter):
        raise ValueError
    # Before 3.1, pandas counts leading zeros among the 17 digits that it reads, unless it is told to be exact.
    careless = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact = careless and weight is not None and (b",000" if delimiter == ";" else b".000") in body
    frame = pd.read_csv(
        io.BytesIO(body),
        sep=r"\s+" if delimiter == WHITESPACE and b"\t" in body else delimiter,
        header=None,
        dtype=None if numerals else dict.fromkeys(ends, object),
        na_filter=False,
        skipinitialspace=True,
        low_memory=False,
        decimal="," if delimiter == ";" else ".",
        **({"float_precision": "round_trip"} if exact else {}),
    )
    if frame.shape[1] < width or any((frame[at] != "").any() for at in range(width, frame.shape[1])):
        raise ValueError
    last = frame[width - 1].to_numpy()
    columns = [frame[end].to_numpy() for end in ends]
    if (last.dtype == object and (last == "").any()) or (numerals and any(each.dtype != np.int64 for each in columns)):
        raise ValueError
    weights = None if weight is None else frame[weight].to_numpy()
    if weights is not None and not (weights.dtype.kind in "if" and np.isfinite(weights).all() and weights.min() >= 0):
        raise ValueError
    narrow = numerals and max(each.max() for each in columns) < 2**31 - 1
    return np.stack(columns, axis=1, dtype=np.int32 if narrow else None), weights


def bulk_edges(sheet: TextSheet, sample: list[Row], width: int, ends: list[int], weight: int | None) -> Arcs | None:
    """The arcs from the first row of the `sample` on; or `None` if the table needs a closer look."""
    import pandas as pd

    if not sheet.delimiter.isascii() or sheet.dialect.decimal not in (
        None,
        "," if sheet.delimiter == ";" else ".",
    ):
        return None
    text = sheet.text
    edges = [sheet.offset_of(sample[0].line)]
    while edges[-1] < len(text):
        edges.append(text.index(b"\n", min(edges[-1] + BLOCK_BYTES, len(text) - 1)) + 1)
    spans = [slice(*pair) for pair in pairwise(edges)]
    whole = all(WHOLE.fullmatch(row.cells[end]) for row in sample for end in ends)
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        for numerals in (True, False) if whole else (False,):
            parse = partial(_parse_block, sheet, width, ends=ends, weight=weight, numerals=numerals)
            with suppress(ValueError, OverflowError):
                blocks, parts = zip(*pool.map(parse, spans), strict=True)
                break
        else:
            return None
        weights = None if weight is None else np.concatenate(parts)
        if numerals:
            return Arcs(*_index_numbers(list(blocks), pool), weights)
    codes, found = pd.factorize(np.concatenate(blocks).ravel())
    names = found.tolist()
    if "" in names or [*map(str.strip, names)] != names or not SPREADSHEET_ERRORS.isdisjoint(names):
        return None
    return Arcs(*index_names(codes.reshape(-1, 2), names), weights)
