"""A file's text, and its numbers one after another, whether they are words or packed."""

import abc
from dataclasses import dataclass

import numpy as np

from plapjax.errors import InputError

Column = tuple[str, int]  # a NumPy type, and how many of them stand together


def text_of(data: bytes) -> str:
    """Comments come in any encoding. A name that is not UTF-8 keeps its bytes as escapes, and so stays distinct."""
    if b"\0" in data:
        raise InputError("this is not a text file, or not in UTF-8.")
    return data.decode(errors="backslashreplace")


def lines_of(data: bytes, comment: str) -> list[str]:
    """Those that hold anything before a comment."""
    return [kept for line in text_of(data).splitlines() if (kept := line.partition(comment)[0].strip())]


def _check_room(count: int, size: int, left: int) -> None:
    if count < 0 or count * size > left:
        raise InputError(f"it is cut short: it declares {count:,} entries, and does not hold them.")


class Numbers(abc.ABC):
    at: int

    @abc.abstractmethod
    def table(self, count: int, *columns: Column) -> list[np.ndarray]:
        """The next `count` records, as one array of rows for each column."""

    def take(self, count: int, kind: str) -> np.ndarray:
        return self.table(1, (kind, count))[0][0]

    def one(self, kind: str) -> int:
        return int(self.take(1, kind)[0])

    def counted(self, count_kind: str, kind: str) -> list[int]:
        """A list that begins with its length."""
        return self.take(self.one(count_kind), kind).tolist()


@dataclass
class Words(Numbers):
    words: list[bytes] | list[str]
    at: int = 0

    def table(self, count: int, *columns: Column) -> list[np.ndarray]:
        ends = np.cumsum([width for _, width in columns]).tolist()
        _check_room(count * ends[-1], 1, len(self.words) - self.at)
        words = self.words[self.at : self.at + count * ends[-1]]
        self.at += len(words)
        parts = np.split(np.array(words, float).reshape(count, ends[-1]), ends[:-1], axis=1)
        return [part if kind[0] == "f" else _whole(part) for part, (kind, _) in zip(parts, columns, strict=True)]


def _whole(values: np.ndarray) -> np.ndarray:
    whole = values.astype(int)
    if (whole != values).any():
        raise ValueError(f"{values[whole != values][0]} stands where a whole number must")
    return whole


@dataclass
class Packed(Numbers):
    data: bytes
    at: int
    byte_order: str

    def table(self, count: int, *columns: Column) -> list[np.ndarray]:
        record = np.dtype([("", self.byte_order + kind, (width,)) for kind, width in columns])
        _check_room(count, record.itemsize, len(self.data) - self.at)
        rows = np.ndarray(count, record, self.data, self.at)
        self.at += count * record.itemsize
        return [rows[f"f{at}"].astype(float if kind[0] == "f" else int) for at, (kind, _) in enumerate(columns)]
