"""Zip files, Excel workbooks and Parquet files, each unpacked to the one file or table that it holds."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from plapjax.data.formats.matrices import reported_as
from plapjax.data.source import Source
from plapjax.data.tables.cells import Dialect
from plapjax.data.tables.frames import with_vectors_spread
from plapjax.errors import InputError, suggest

TABLE_CONTAINERS = ("xlsx", "parquet")
_NO_DATA = re.compile(
    r"(?i)\..*|read_?me.*|(?:licen[cs]e|copying|citation)(?:\.(?:txt|cff|rst))?|.*\.(?:md|html?|pdf|png|jpg|bib)"
)
BATCH_ROWS = 65_536


def _archive(source: Source) -> zipfile.ZipFile:
    """No member gives more than it declares, so the limit is checked before any is unpacked."""
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    source.check_bytes(sum(member.file_size for member in archive.infolist()))
    return archive


def zip_kind(source: Source) -> str:
    """What a file that is a zip inside really is."""
    if source.suffix in (".npz", ".xlsx"):
        return source.suffix[1:]
    with reported_as("zip"):
        names = _archive(source).namelist()
    return "xlsx" if "xl/workbook.xml" in names else "npz" if all(name.endswith(".npy") for name in names) else "zip"


def unzipped(source: Source, own_suffixes: Iterable[str]) -> Source:
    """Its one data file. Beside a file with one of the `own_suffixes`, a .txt file is taken for a description."""
    with reported_as("zip"):
        archive = _archive(source)
        files = [each.filename for each in archive.infolist() if not each.is_dir()]
        names = [name for name in files if not _NO_DATA.fullmatch(PurePosixPath(name).name) and "__MACOSX" not in name]
        if any(PurePosixPath(name).suffix.lower() in own_suffixes for name in names):
            names = [name for name in names if not name.lower().endswith(".txt")]
        if len(names) != 1:
            raise InputError(
                f"it holds {len(names)} data files: {', '.join((names or files)[:8])}. Unpack the one that you mean."
            )
        source.notes.append(f"read {names[0]} from the zip")
        return source.holding(names[0], archive.read(names[0]))


def _cell(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


def _sheet_rows(source: Source, sheet: Any) -> list[tuple[Any, ...]]:
    rows = []
    cells = 0
    sheet.reset_dimensions()  # which some writers declare wrongly
    for row in sheet.iter_rows(values_only=True):
        source.check_bytes(8 * (cells := cells + len(row) + 1))
        rows.append(row)
    return rows


def _excel_text(source: Source, wanted: str | None) -> str:
    import openpyxl

    _archive(source)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        sheets = {sheet.title: _sheet_rows(source, sheet) for sheet in book.worksheets if wanted in (None, sheet.title)}
    if not sheets:
        raise InputError(f"there is no sheet {wanted!r}. {suggest(wanted, book.sheetnames)}")
    tables = [name for name, rows in sheets.items() if sum(len(row) - row.count(None) > 1 for row in rows) > 1]
    if len(tables := tables or [name for name, rows in sheets.items() if rows] or [*sheets][:1]) > 1:
        raise InputError(f"several sheets could be meant: {', '.join(map(repr, tables))}. Name one (--sheet).")
    source.notes += [f"read the sheet {tables[0]!r}"] * (len(book.sheetnames) > 1)
    rows = sheets[tables[0]]
    buffer = io.StringIO()
    margin = min(
        (next(at for at, cell in enumerate(row) if cell is not None) for row in rows if row.count(None) < len(row)),
        default=0,
    )
    width = max(map(len, rows), default=0)
    writer = csv.writer(buffer, lineterminator="\n")
    for row in rows:
        writer.writerow([*map(_cell, row), *[None] * (width - len(row))][margin:])
        source.check_bytes(buffer.tell())
    return buffer.getvalue()


def _parquet_table(source: Source, dialect: Dialect) -> tuple[str, Dialect]:
    import pandas as pd
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(source.data))
    buffer = io.StringIO()
    about = file.metadata
    packed = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    source.check_bytes(max(packed, 2 * about.num_rows * about.num_columns))
    index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    # An index that is a range is stored as its ends alone. Without a name it names the rows, but is no column.
    ranges = [each for each in index if isinstance(each, dict)]
    counted = next((each for each in ranges if each["name"] is not None), None)
    named = counted is not None or len(ranges) < len(index)
    done = 0
    # One stored value can stand for a whole column, so the rows come a few at a time.
    for batch in file.iter_batches(min(BATCH_ROWS, max(1024, source.max_bytes // max(packed, 1)))):
        frame = with_vectors_spread(batch.to_pandas(integer_object_nulls=True))
        if counted:
            frame.index = pd.Index(
                counted["start"] + counted["step"] * (done + np.arange(len(frame))), name=counted["name"]
            )
        done += len(frame)
        frame.to_csv(buffer, header=not buffer.tell(), index=named, lineterminator="\n")
        source.check_bytes(buffer.tell())
    numbers = next((range(each["start"], each["stop"], each["step"]) for each in ranges if not named), None)
    if numbers is not None and len(numbers) != done:  # another program has changed the rows, and kept the metadata
        numbers = None
    return buffer.getvalue(), replace(
        dialect, header=True, comments="", indices=len(index) * named, row_numbers=numbers
    )


def as_table(source: Source, kind: str, dialect: Dialect, sheet: str | None) -> tuple[Source, Dialect]:
    """The cells as CSV, and how to read that."""
    with reported_as("Excel" if kind == "xlsx" else "Parquet"):
        text, dialect = (_excel_text(source, sheet), dialect) if kind == "xlsx" else _parquet_table(source, dialect)
    dialect = replace(dialect, delimiter=",", decimal=dialect.decimal or ".")
    table = source.holding("table.csv", text.encode(errors="replace"))
    table.encoding = "utf-8"
    return table, dialect
