"""What the name of a column says."""

import re
from itertools import pairwise

from plapjax.errors import InputError, suggest

_END = r"(?:node|vertex)?(?:id|name|label)?"
_SOURCE = re.compile(rf"(?:source|src|from|tail|start|origin|sender){_END}")
_TARGET = re.compile(rf"(?:target|tgt|dst|dest|destination|to|head|end|receiver){_END}")
_TWINS = {"1": "2", "a": "b", "i": "j"}
WEIGHTS = ("weight", "weights", "edgeweight", "w", "value", "count", "strength", "similarity", "affinity")
LENGTHS = re.compile(r".*(?:distance|length|dissimilarity|duration|cost).*|dist|len|km|miles|traveltime")
TIMES = re.compile(r"timeset|ts|(?:unix)?(?:time|date)(?:time|stamp)?|epoch")
ASIDES = re.compile(rf"id|label|type|year|{TIMES.pattern}")
ROW_NAMES = re.compile(r"|(?:node|sample|row|point|item|edge)?(?:id|index|idx|name)|unnamed0|sample|row|no|nr")
LABELS = re.compile(
    r"(?:true|class)?(?:labels?|class|classes|target|cluster|group|category|species|gt|groundtruth)(?:id)?"
)
SPREADSHEET_ERRORS = frozenset(
    {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"}
)
_WHOLE = re.compile(r"[-+]?[0-9]{1,25}(?:\.0*)?|[-+]?[0-9]\.[0-9]{1,25}e\+[0-9]{2}")


def plain_name(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.lower())


def named_ends(header: list[str], letters: bool = True) -> tuple[int, int] | None:
    """The source and the target, if the header says in so many words which they are, or with `letters` by `u, v`."""
    names = [plain_name(cell) for cell in header]
    ends = [[at for at, name in enumerate(names) if pattern.fullmatch(name)] for pattern in (_SOURCE, _TARGET)]
    if ends[0] and ends[1]:
        return ends[0][0], ends[1][0]
    if letters and names[:2] in (["u", "v"], ["i", "j"]):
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


def is_id_name(name: str) -> bool:
    if plain_name(name) in ("no", "nr"):  # as likely nitric oxide as a number
        return False
    return bool(ROW_NAMES.fullmatch(plain_name(name)) or re.search(r"(?i:[\W_]id)$|[a-z]I[Dd]$|^(?i:id)[\W_]", name))


def may_be_two_kinds(one: str, other: str) -> bool:
    """For two columns of numbered nodes. Unlike `from` and `to`, `user` and `film` need not number the same ones."""
    if (
        min(len(one), len(other)) < 2
        or named_ends([one, other])
        or named_ends([other, one])
        or twin_columns([one, other])
    ):
        return False
    return whole_number(one) is None


def may_be_weights(name: str, distinct: int) -> bool:
    """For a numeric column beside the ends of edges, with this many `distinct` values."""
    return distinct > 1 and not is_id_name(name) and not ASIDES.fullmatch(plain_name(name))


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
