"""A file with sections or a second header is no plain table, however well its rows fit one."""

import re

from plapjax.data.numbers import is_number
from plapjax.data.tables.cells import Row, is_text, split_rows
from plapjax.data.tables.headers import named_ends
from plapjax.data.tables.sheets import Sheet
from plapjax.errors import InputError

_SUSPECT = rb'[ \t#%*\["=-]*(?:source|src|from|node|vert|edge|link|arcs|id\b|u\W+v\b)'
_SECTION = re.compile(r"(?i)[\s#%*\[=-]*(?:nodes|vertices|edges|links|arcs|(?:node|edge) ?(?:list|def>.*))[\s\]:=,;-]*")
_NODE_HEADER = re.compile(r"(?i)(?:node ?)?id,(?:label|name)\b.*")


def _refuse(line: int, what: str) -> None:
    raise InputError(
        f"line {line} {what}, so this is not one table. Keep only the edges in the file or, if every row is an edge, "
        "pass --format edgelist."
    )


def _words_among_numbers(sheet: Sheet, body: list[Row]) -> Row | None:
    worded = [row for row in body if not all(map(is_number, row.cells[:2]))]
    alone = sheet.complete and len(worded) == 1 and len(body) > 3 and worded[0] is not body[-1]
    return worded[0] if alone and all(map(is_text, worded[0].cells)) else None


def check_one_table(sheet: Sheet) -> None:
    """Titles and the header come before the second full row. The same header may come again, as in joined files."""
    full = [row for row in sheet.rows if len(row.cells) >= min(2, sheet.width) and not sheet.is_marked(row)]
    header = next(
        (
            at
            for at, row in enumerate(full[:3])
            if named_ends(row.cells)
            and not any(map(is_number, (cell for each in full[:at] for cell in each.cells[:1])))
        ),
        0,
    )
    if len(full) < header + 2:
        return
    known = [row.cells for row in full[: header + 1]]
    for line, text in sheet.lines_like(_SUSPECT, full[header + 1].line + 1):
        words = text.strip()
        if _SECTION.fullmatch(words) and (line < sheet.rows[-1].line or not sheet.complete):
            _refuse(line, "opens a section")
        cells = [cell for row in split_rows([(0, words.replace('"', ""))], sheet.delimiter) for cell in row.cells]
        is_header = all(is_text(cell) or not cell for cell in cells) and not words.startswith(sheet.markers)
        if is_header and cells not in known and (named_ends(cells) or _NODE_HEADER.fullmatch(",".join(cells))):
            _refuse(line, "is a second header")
    row = _words_among_numbers(sheet, [row for row in full[header + 1 :] if row.cells not in known])
    if row and row is not full[header + 1]:
        _refuse(row.line, "looks like a second header")
