"""Zip files, Excel workbooks and Parquet files, each unpacked to the one file or table that it holds."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from plapjax.data.formats.matrices import reported_as
from plapjax.data.source import Source, normalized_text
from plapjax.data.tables.cells import Dialect, Row
from plapjax.data.tables.sheets import Sheet
from plapjax.data.tables.typed import StoredTable, with_vectors_spread
from plapjax.errors import InputError, suggest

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


def _cell(value: Any) -> str:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return "" if value is None else normalized_text(str(int(value) if is_whole else value)).strip()


def _sheet_rows(source: Source, sheet: Any) -> list[tuple[Any, ...]]:
    rows = []
    cells = 0
    sheet.reset_dimensions()  # which some writers declare wrongly
    for row in sheet.iter_rows(values_only=True):
        source.check_bytes(8 * (cells := cells + len(row) + 1))
        rows.append(row)
    return rows


def _excel_rows(source: Source, wanted: str | None) -> list[tuple[Any, ...]]:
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
    if len(book.sheetnames) > 1:
        source.notes.append(f"read the sheet {tables[0]!r}")
    return sheets[tables[0]]


def excel_sheet(source: Source, wanted: str | None, dialect: Dialect) -> Sheet:
    """Pandas would not stop at the limit on size, and would turn a cell's error into a blank."""
    with reported_as("Excel"):
        values = _excel_rows(source, wanted)
    width = max(map(len, values), default=0)
    # One stored string can stand in any number of cells.
    source.check_bytes(width * len(values) + sum(len(cell) for row in values for cell in row if isinstance(cell, str)))
    rows = [Row(line, [*map(_cell, row), *[""] * (width - len(row))]) for line, row in enumerate(values, 1)]
    rows = [row for row in rows if any(row.cells)]
    margin = min((next(at for at, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return Sheet((Row(line, cells[margin:]) for line, cells in rows), replace(dialect, decimal=dialect.decimal or "."))


def parquet_table(source: Source) -> StoredTable:
    import pyarrow.parquet

    with reported_as("Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(source.data))
        about = file.metadata
        packed = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        source.check_bytes(max(packed, 2 * about.num_rows * about.num_columns))
        batches = []
        size = 0
        # One stored value can stand for a whole column, so the rows come a few at a time.
        for batch in file.iter_batches(min(BATCH_ROWS, max(1024, source.max_bytes // max(packed, 1)))):
            size += batch.nbytes
            source.check_bytes(size)
            batches.append(batch)
        if not batches:
            raise InputError("it holds no data.")
        frame = pyarrow.Table.from_batches(batches, file.schema_arrow).to_pandas(integer_object_nulls=True)
        return StoredTable(with_vectors_spread(frame))
