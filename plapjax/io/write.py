"""Write results atomically, and never over earlier ones unless asked."""

import csv
import io
import json
import os
import re
import secrets
import shutil
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

from plapjax.errors import InputError

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+](?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def write_files(folder: Path, files: dict[str, bytes]) -> None:
    """Write every file in full under a temporary name, and only then move them into place, in order."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
            with staged[path].open("xb") as file:
                if path.exists():  # before the content, which the old permissions may be there to hide
                    shutil.copymode(path, staged[path])
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def check_destination(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse, before any work, a folder that cannot take these files."""
    existing = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"Cannot write to {folder}: {existing} is not a writable folder.")
    taken = [name for name in names if (folder / name).exists()]
    if taken and not overwrite:
        raise InputError(f"{folder} already holds {', '.join(taken)}. Choose another folder, or pass --overwrite.")


def as_text(name: Hashable) -> str:
    """A name that no spreadsheet runs as a formula: such a one gets a leading apostrophe."""
    text = str(name)
    return "'" + text if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def node_table(names: Iterable[Hashable], columns: dict[str, Iterable[float]]) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(["node", *columns])
    writer.writerows(zip(map(as_text, names), *columns.values(), strict=True))
    return buffer.getvalue().encode()


def json_bytes(content: Any) -> bytes:
    """Strict JSON, in which a number that is not finite becomes null."""
    finite = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return (json.dumps(finite, indent=2, ensure_ascii=False) + "\n").encode()
