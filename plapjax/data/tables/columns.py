"""What the values of a column look like."""

import re
from functools import cached_property
from itertools import pairwise

from plapjax.data.numbers import is_number
from plapjax.data.tables.cells import is_text
from plapjax.data.tables.headers import plain_name, whole_number

_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}.*|[0-9]{1,2}[./][0-9]{1,2}[./][0-9]{4}.*")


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
