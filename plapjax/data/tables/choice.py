"""The choice among the readings of a table."""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar

from plapjax.errors import InputError, Undecided

T = TypeVar("T")


class Reading(NamedTuple, Generic[T]):
    """One way to read a table, which its shape and the look of its columns allow.

    Attributes:
        text: the reading in words.
        flags: for each question that a flag decides, this reading's answer, as the flags that give it.
        read: reads the whole file this way, or raises `InputError` at what does not fit.
        stated: whether the file itself says so, as a header of `source,target` does. That rules out the rest.
        notes: what else the user should know if it is chosen.
    """

    text: str
    flags: dict[str, str]
    read: Callable[[], T]
    stated: bool = False
    notes: Sequence[str] = ()


def choose(readings: Sequence[Reading[T]], same: Callable[[T, T], bool], notes: list[str]) -> T:
    """The result of the one reading that fits the whole file. If none does, the first one's complaint is raised."""
    fitting: list[tuple[Reading[T], T]] = []
    complaints = []
    for reading in [each for each in readings if each.stated] or readings:
        try:
            result = reading.read()
        except Undecided:
            raise
        except InputError as complaint:
            complaints.append(complaint)
            continue
        if not any(same(result, other) for _, other in fitting):
            fitting.append((reading, result))
    if not fitting:
        raise complaints[0]
    if len(fitting) > 1:
        rivals = [reading for reading, _ in fitting[:3]]
        open_ = [key for key in rivals[0].flags if len({each.flags[key] for each in rivals if key in each.flags}) > 1]
        options = [
            f"{each.text} ({' '.join(each.flags[key] for key in open_ if key in each.flags)})" for each in rivals
        ]
        raise InputError(f"it can be read in several ways. Pass the flags of the right one: {'; or '.join(options)}.")
    reading, result = fitting[0]
    notes += [f"read as {reading.text}", *reading.notes]
    return result


def header_flag(has_header: bool) -> dict[str, str]:
    return {"header": "--header" if has_header else "--no-header"}
