"""Numbers as people write them: with a decimal point or a decimal comma, and perhaps grouped in thousands."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from plapjax.errors import InputError

MISSING = frozenset({"", "?", "na", "n/a", "#n/a", "nan", "null", "none", "-", "."})
_SPACES = " \u202f'"
_NUMBER = re.compile(rf"[-+\u2212]?(?:[0-9]{{1,3}}(?:[.,{_SPACES}][0-9]{{3}})+|[0-9]*)[.,]?[0-9]*(?:[eE][-+]?[0-9]+)?")
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_number(cell: str) -> bool:
    return len(cell) < 1100 and bool(_NUMBER.fullmatch(cell) and re.match(r"[^eE]*[0-9]", cell))


def _decimal_mark(cells: Sequence[str], where: Callable[[int], str], semicolons: bool) -> str:
    """The mark that some cell proves. A cell like 1,234 proves nothing."""
    proof: dict[str, int] = {}
    doubtful: dict[str, int] = {}
    for at, cell in enumerate(cells):
        if (last := max(cell.rfind("."), cell.rfind(","))) >= 0 and is_number(cell):
            mark = cell[last]
            if cell.count(mark) > 1:
                mark = "," if mark == "." else "."
            (doubtful if _EITHER.fullmatch(cell) else proof).setdefault(mark, at)
    if len(proof) == 2:
        first, second = sorted(proof.values())
        raise InputError(
            f"{where(second)} has {cells[second]!r}, but {where(first)} has {cells[first]!r}: mixed decimal marks."
        )
    if proof:
        return next(iter(proof))
    usual, unusual = ",." if semicolons else ".,"
    if unusual in doubtful:
        at = doubtful[unusual]
        raise InputError(f"{where(at)} has {cells[at]!r}, a fraction or thousands. Name the decimal mark (--decimal).")
    return usual


def parse_numbers(
    cells: Sequence[str], where: Callable[[int], str], decimal: str | None = None, semicolons: bool = False
) -> np.ndarray:
    """Finite numbers, or an error at the place that `where` names."""
    if decimal is None and not semicolons and all(map(_PLAIN.fullmatch, cells)):
        values = np.array(cells, float)
    else:
        decimal = decimal or _decimal_mark(cells, where, semicolons)
        grouping = "." if decimal == "," else ","
        groups = re.compile(rf"^([-+]?[1-9][0-9]{{0,2}}(?:[{grouping}{_SPACES}][0-9]{{3}})+)(?![0-9])")
        values = np.empty(len(cells))
        for at, cell in enumerate(cells):
            plain = groups.sub(lambda match: re.sub(r"[^-+0-9]", "", match[0]), cell.replace("\u2212", "-"))
            if grouping in plain or not _PLAIN.fullmatch(plain := plain.replace(decimal, ".")):
                fault = "a missing value" if cell.lower() in MISSING else "not a finite number"
                raise InputError(f"{where(at)} has {cell!r}, which is {fault}.")
            values[at] = float(plain)
    if not np.isfinite(values).all():
        at = int(np.argmin(np.isfinite(values)))
        raise InputError(f"{where(at)} has {cells[at]!r}, which is not a finite number.")
    return values


def parse_index(cell: str, line: int, what: str, most: float = np.inf, least: int = 1) -> int:
    if not (cell.isascii() and cell.isdigit() and len(cell) < 100 and least <= int(cell) <= most):
        span = f"from {least}" + ("" if most == np.inf else f" to {most}")
        raise InputError(f"line {line} has {cell!r} as {what}, which must be a whole number {span}.")
    return int(cell)
