"""What the name of a column says, and what its values look like."""

import re
from functools import cached_property
from itertools import pairwise

from plapjax.errors import InputError, suggest
from plapjax.io.numbers import is_number
from plapjax.io.tables.cells import is_text

_END = r"(?:node|vertex)?(?:id|name|label)?"
_SOURCE = re.compile(rf"(?:source|src|from|tail|start|origin|sender){_END}")
_TARGET = re.compile(rf"(?:target|tgt|dst|dest|destination|to|head|end|receiver){_END}")
_TWINS = {"1": "2", "a": "b", "i": "j"}
WEIGHTS = ("weight", "weights", "edgeweight", "w", "value", "count", "strength", "similarity", "affinity")
TIMES = re.compile(r"timeset|ts|(?:unix)?(?:time|date)(?:time|stamp)?|epoch")
ASIDES = re.compile(rf"id|label|type|year|{TIMES.pattern}")
ROW_NAMES = re.compile(r"|(?:node|sample|row|point|item|edge)?(?:id|index|idx|name)|unnamed0|sample|row|no|nr")
LABELS = re.compile(
    r"(?:true|class)?(?:labels?|class|classes|target|cluster|group|category|species|gt|groundtruth)(?:id)?"
)
_WHOLE = re.compile(r"[-+]?[0-9]{1,25}(?:\.0*)?|[-+]?[0-9]\.[0-9]{1,25}e\+[0-9]{2}")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*|[0-9]{1,2}[./][0-9]{1,2}[./][0-9]{4}.*")


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def named_ends(header: list[str]) -> tuple[int, int] | None:
    """The source and the target, if the header says in so many words which they are."""
    names = [plain_name(cell) for cell in header]
    ends = [[at for at, name in enumerate(names) if pattern.fullmatch(name)] for pattern in (_SOURCE, _TARGET)]
    if ends[0] and ends[1]:
        return ends[0][0], ends[1][0]
    if names[:2] in (["u", "v"], ["i", "j"]):
        return 0, 1
    ends_of_nodes = twin_columns(header)
    return ends_of_nodes if ends_of_nodes and re.fullmatch("(?:node|vertex|id).", names[ends_of_nodes[0]]) else None


def twin_columns(header: list[str]) -> tuple[int, int] | None:
    """The first two neighbours that are named like `gene1` and `gene2`, if there is no `gene3`."""
    names = [plain_name(cell) for cell in header]
    for at, (name, following) in enumerate(pairwise(names)):
        if len(name) > 1 and following == name[:-1] + _TWINS.get(name[-1], "?") and name[:-1] + "3" not in names:
            return at, at + 1
    return None


def whole_number(cell: str) -> int | None:
    if not _WHOLE.fullmatch(cell):
        return None
    return int(cell) if cell.isdigit() else int(value) if (value := float(cell)).is_integer() else None


class Column:
    """The cells of one column under a reading, and its name, which is empty if there is no header."""

    def __init__(self, name: str, cells: list[str]) -> None:
        self.name = name
        self.plain = plain_name(name)
        self.cells = cells

    @cached_property
    def values(self) -> set[str]:
        return set(self.cells)

    @property
    def is_distinct(self) -> bool:
        return len(self.values) == len(self.cells)

    @cached_property
    def wholes(self) -> list[int]:
        """The values if all are whole numbers, and else none."""
        found = []
        for cell in self.cells:
            if (value := whole_number(cell)) is None:
                return []
            found.append(value)
        return found

    @cached_property
    def is_numeric(self) -> bool:
        return bool(self.wholes) or all(map(is_number, self.values))

    @property
    def is_fractional(self) -> bool:
        return not self.wholes and self.is_numeric and any(re.search("[.,eE]", cell) for cell in self.values)

    @property
    def is_words(self) -> bool:
        return all(is_text(cell) and not re.search("[0-9]", cell) for cell in self.values)

    @property
    def is_counter(self) -> bool:
        return len(self.wholes) >= 5 and all(after - before == 1 for before, after in pairwise(self.wholes))

    @property
    def is_time(self) -> bool:
        """Dates, as text or like 20240131; or seconds since 1970, or their thousandths or millionths."""
        if all(map(_DATE.fullmatch, self.values)):
            return True
        if self.wholes and all(re.fullmatch("(?:19|20)[0-9]{2}[01][0-9][0-3][0-9]", cell) for cell in self.values):
            return True
        if not (
            self.is_numeric
            and all(
                re.fullmatch(r"[0-9.]{9,30}|[0-9.]{3,30}[eE]\+?[0-9]+", each) and each.count(".") < 2
                for each in self.values
            )
        ):
            return False
        low = min(map(float, self.values))
        high = max(map(float, self.values))
        return any(3e8 * unit <= low and high <= 4e9 * unit for unit in (1, 1e3, 1e6, 1e9))

    def overlap(self, other: "Column") -> float:
        """The share of their values that two columns have in common. The two ends of edges have many."""
        return len(self.values & other.values) / len(self.values | other.values)


def column_name(header: list[str] | None, column: int) -> str:
    return repr(header[column]) if header and header[column] else str(column + 1)


def find_column(wanted: str | int, header: list[str] | None, width: int) -> int:
    """The position of a column given by name, in any letter case, or by number: from 1, or from -1 at the end."""
    text = str(wanted).strip()
    for same in (str, str.lower):
        if isinstance(wanted, str) and (
            matches := [at for at, name in enumerate(header or []) if same(name) == same(text)]
        ):
            if len(matches) > 1:
                raise InputError(f"{len(matches)} columns are named {text!r}. Give the column's number.")
            return matches[0]
    number = -1 if text == "last" else int(text) if re.fullmatch(r"-?[0-9]+", text) else 0
    if 0 < abs(number) <= width:
        return number - 1 if number > 0 else width + number
    hint = suggest(text, header) if header else f"The file has no header, so give a number from 1 to {width}."
    raise InputError(f"there is no column {text!r}. {hint}")
