"""The one place where a file becomes bytes and text: size limits, gzip, encodings and line ends."""

import gzip
import io
import unicodedata
import zlib
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from plapjax.errors import InputError

MAX_NODES = 20_000_000
MAX_BYTES = 2**30
CHUNK = 2**22
NAME_THE_ENCODING = "Name its encoding, as in --encoding cp1252 or --encoding utf-16, or else its --format."

_GZIP = b"\x1f\x8b"


def normalized_text(text: str) -> str:
    """Names that look the same must be the same, however they were typed or pasted."""
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " "))


@dataclass
class Source:
    """A file being read, its limits, and the notes on what was assumed. If `signed`, it may hold negative weights."""

    path: Path
    encoding: str | None = None
    max_nodes: int = MAX_NODES
    max_bytes: int = MAX_BYTES
    signed: bool = False
    notes: list[str] = field(default_factory=list)
    data: bytes = field(init=False, repr=False)

    def __post_init__(self) -> None:
        try:
            with self.path.open("rb") as file:
                stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
                self.data = self._drain(stream, self.path.stat().st_size)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"the gzip data is damaged or cut short ({error}).") from None
        except OSError as error:
            raise InputError(f"{error.strerror}.") from None
        if not self.data:
            raise InputError("the file is empty.")

    def holding(self, name: str, data: bytes) -> "Source":
        """A file that was unpacked from this one, under the same limits and with the same notes."""
        inner = copy(self)
        inner.path = Path(name)
        inner.data = self._drain(gzip.GzipFile(fileobj=io.BytesIO(data)), len(data)) if data[:2] == _GZIP else data
        if not inner.data:
            raise InputError("it holds no data.")
        return inner

    def _drain(self, stream: IO[bytes] | gzip.GzipFile, size: int) -> bytes:
        self.check_bytes(size)
        chunks = list[bytes]()
        total = 0
        while chunk := stream.read(CHUNK if chunks else max(CHUNK, size)):
            total += len(chunk)
            self.check_bytes(total)
            chunks.append(chunk)
        return b"".join(chunks)

    @property
    def suffix(self) -> str:
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    def check_bytes(self, count: int) -> None:
        if count > self.max_bytes:
            raise InputError(
                f"it holds or expands to more than the limit of {self.max_bytes:,} bytes. "
                "If that is right, raise max_bytes (--max-bytes)."
            )

    def check_nodes(self, count: int) -> None:
        if count > self.max_nodes:
            raise InputError(
                f"it declares {count:,} nodes, over the limit of {self.max_nodes:,}. "
                "If that is right, raise max_nodes (--max-nodes)."
            )

    def utf8(self, advice: str = NAME_THE_ENCODING) -> bytes:
        """The text as UTF-8, without a byte-order mark and with every line ended by a line feed."""
        data = self.data
        if self.encoding is not None or not data.isascii():
            data = normalized_text(self._decoded(advice)).encode(errors="replace")
        if b"\r" in data:
            data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        data = data.rstrip(b"\x1a\x00")
        if b"\x00" in data:
            raise InputError(f"this is not a text file, or not in {self.encoding or 'UTF-8'}. {advice}")
        return data if data.endswith(b"\n") else data + b"\n"

    def _decoded(self, advice: str) -> str:
        try:
            return self.data.decode(self.encoding or "utf-8")
        except UnicodeDecodeError as error:
            line = self.data.count(b"\n", 0, error.start) + 1
            wanted = self.encoding or "UTF-8"
            raise InputError(f"line {line} is not valid {wanted}, or this is not a text file. {advice}") from None
        except (LookupError, ValueError):
            raise InputError(f"the encoding {self.encoding!r} is unknown, or not one for text.") from None
