"""The files that an input deck of Abaqus or Nastran includes, put in their places."""

import codecs
import os
import re
from pathlib import Path

from plapjax.data.source import Source
from plapjax.errors import InputError

MAX_INCLUDES = 1000
# `kept` is what stays of the line. Abaqus also takes the data of one keyword from a file.
_ABAQUS = rb"(?:\*INCLUDE|(?P<kept>\*(?:NODE|ELEMENT)[ \t]*(?=,)[^\r\n]*?))[ \t]*,\s*INPUT[ \t]*=[ \t]*"
_ABAQUS += rb'(?P<name>"[^"]*"|[^,\r\n]*)(?P<rest>[^\r\n]*)'
_NASTRAN = rb"(?P<kept>)INCLUDE[ \t]*(?P<name>'[^']*'|[^\r\n$]*)(?P<rest>)"
_PATTERNS = {".inp": _ABAQUS, ".bdf": _NASTRAN, ".nas": _NASTRAN}


def with_includes(source: Source) -> bytes:
    """A name is taken from the folder of the first file. All files together are held to its `max_bytes`."""
    sizes = [len(source.data)]

    def included(found: re.Match[bytes]) -> bytes:
        name = os.fsdecode(re.sub(rb"\s*\n\s*", b"", found["name"].strip().strip(b"\"'"))).replace("\\", "/")
        path = Path(source.path.parent, name)
        if not path.is_file():
            raise InputError(f"it includes {name!r}, which is not a file in {source.path.parent}.")
        if len(sizes) > MAX_INCLUDES:
            raise InputError(f"it includes files over {MAX_INCLUDES:,} times. {name!r} may include itself.")
        data = Source(path, max_bytes=source.max_bytes).data if path.stat().st_size else b""
        sizes.append(len(data))
        source.check_bytes(sum(sizes))
        keyword = found["kept"] + found["rest"] if found["kept"] else b""
        return b"\n".join([keyword, data.removeprefix(codecs.BOM_UTF8), b""])

    data = source.data.removeprefix(codecs.BOM_UTF8)
    if source.suffix not in _PATTERNS:
        return data
    pattern = re.compile(rb"(?im)(?<![^\r\n])[ \t]*" + _PATTERNS[source.suffix])
    count = 1
    while count:
        data, count = pattern.subn(included, data)
    return data


def flattened_deck(path: Path, max_bytes: int) -> bytes | None:
    """The file with what it includes, or `None` if it includes nothing."""
    if not path.name.lower().removesuffix(".gz").endswith(tuple(_PATTERNS)):
        return None
    source = Source(path, max_bytes=max_bytes)
    whole = with_includes(source)
    return None if whole == source.data.removeprefix(codecs.BOM_UTF8) else whole
